"""Records that take several lines each, as HSPICE and Fortran programs write wide tables.

Wrapping usually shows as a cycle in the lines' numbers of cells. If all the lines are equally wide,
the header gives a record's length, and the values must confirm it.
"""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from crejax._errors import InputError
from crejax._numbers import parse_cell
from crejax._reading.layout.delimiters import Splitter, comment_marker, period_of
from crejax._reading.layout.header import all_units, is_rule
from crejax._reading.values.numbers import is_number, is_text
from crejax._reading.values.suffixes import without_prefix

_MIN_LINES = 6  # Fewer lines cannot show a cycle.
_MAX_HEADER_LEVELS = 3  # A taller header is wrapped, and not names above descriptions.
# The range of the number of records over which two lines' values are compared. With 8, two samples
# of one quantity have disjoint ranges with a chance of 1 in 6,000.
_MIN_RECORDS_COMPARED = 8
_MAX_RECORDS_COMPARED = 30
_MAX_CELLS_COMPARED = 12
_MIN_UNLIKE = 0.5  # The share of their cells in which the lines of a record must differ.
_MIN_Z = 4.5  # Alike lines exceed this z once in 150,000 tests, and a file gets 24 tests.
# The least gap between two ranges, relative to the shorter. Closer ones may be the two halves of
# one range, between which Sobol and Halton sequences alternate.
_MIN_GAP = 0.5
# The last lines of the sample are not judged: they may be a footer, or cut off.
_FOOTER_LINES = 3

Lines = Sequence[list[str]]


def find_wrapping(sample: str, first_line: int, splitter: Splitter) -> tuple[int, int] | None:
    """The number of the first wrapped line and the lines per record; None if nothing is wrapped."""
    origin = splitter.origin
    spaced = splitter.delimiter == " "
    lines = Splitter(splitter.delimiter, origin).rows(sample, first_line)
    rows = [row for row in lines if _is_content(row.cells)]
    first = next((i for i, row in enumerate(rows) if _is_data(row.cells)), len(rows))
    data = [row.cells for row in rows[first:-_FOOTER_LINES]]
    widths = list(map(len, data))
    if len(data) < _MIN_LINES:
        return None
    names = list(takewhile(lambda row: _is_names(row.cells), reversed(rows[:first])))[::-1]
    for length in range(len(names), 1, -1):
        header = [row.cells for row in names[-length:]]
        cycle = list(map(len, header))
        is_cycle = widths == (cycle * len(widths))[: len(widths)]
        if is_cycle and _is_wrapped_header(header, data, spaced):
            return names[-length].line, length

    above = len(rows[first - 1].cells) if first else 0
    period = period_of(widths)
    if period != 1:
        # If the header is as wide as one of the lines, the shorter lines have only lost cells.
        return (rows[first].line, period) if period and above not in widths else None
    width = widths[0]
    if names and above > width and above % width == 0:
        length = above // width
        return (rows[first].line, length) if _are_one_record(data, length, spaced) else None
    if width > 2 and _share_unlike(data, 2) == 1:
        raise InputError(
            f"From line {rows[first].line} of {origin}, the rows alternate between two kinds that "
            "differ in every column, as if each run took two lines. Put each run on one line. If "
            "every line is a run already, sort them by a column."
        )
    return None


def _is_wrapped_header(header: Lines, data: Lines, spaced: bool) -> bool:
    """Whether lines of words that are as wide as the lines of data are one list of names."""
    if len(set(map(len, header))) > 1:
        return True
    if len(header) > _MAX_HEADER_LEVELS and len(data) < _MIN_RECORDS_COMPARED * len(header):
        return True
    return _are_one_record(data, len(header), spaced)


def unwrapped(text: str, length: int, splitter: Splitter) -> str:
    """The text with each record on one line. Empty lines keep the records' line numbers."""
    delimiter = splitter.delimiter
    lines = text.split("\n")
    content = [i for i, line in enumerate(lines) if _is_content(line.split(delimiter))]
    # A delimiter at the end of the first line marks a continuation. Otherwise a trailing delimiter
    # ends an empty cell.
    joint = "" if delimiter != " " and lines[0].rstrip().endswith(delimiter) else delimiter
    for start in range(0, len(content), length):
        first, *others = content[start : start + length]
        lines[first] = joint.join(lines[i].strip(" \r") for i in (first, *others))
        for i in others:
            lines[i] = ""
    return "\n".join(lines)


def _is_content(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return bool(filled) and not comment_marker(filled[0]) and not is_rule(filled)


def _is_data(cells: list[str]) -> bool:
    cells = cells[:_MAX_CELLS_COMPARED]
    return 2 * sum(is_number(without_prefix(cell.strip())) for cell in cells) > len(cells)


def _is_names(cells: list[str]) -> bool:
    names = [cell.strip() for cell in cells if cell.strip()]
    if names[0].startswith(("$", ".", "*")):  # A title or a comment of SPICE.
        return False
    return all(map(is_text, names)) and not (len(names) > 1 and all_units(names))


def _are_one_record(data: Lines, length: int, spaced: bool) -> bool:
    """Whether each `length` lines hold different quantities, and so form one record.

    Tables separated by blanks often wrap, so there one position that differs is enough. That does
    not hold if the lines may alternate between a factor's levels or between the halves of a range.
    """
    if _share_unlike(data, length) >= _MIN_UNLIKE:
        return True
    pairs = _by_position(data, length) if spaced else []
    values = [(_values(left), _values(right)) for left, right in pairs]
    has_factor = any(len({*left, *right}) <= len(left) for left, right in pairs)
    has_halves = any(a and b and 0 <= _gap(a, b) < _MIN_GAP for a, b in values)
    return not (has_factor or has_halves) and any(_differ_in_distribution(*v) for v in values)


def _by_position(data: Lines, length: int) -> list[tuple[Sequence[str], Sequence[str]]]:
    """For each position, the cells of the records' first lines and those of their last."""
    records = len(data) // length
    if records < _MIN_RECORDS_COMPARED:
        return []
    first, last = (
        list(zip(*data[line::length][:records], strict=True))[-_MAX_CELLS_COMPARED:]
        for line in (0, length - 1)
    )
    return list(zip(first, last, strict=True))


def _share_unlike(data: Lines, length: int) -> float:
    """The share of positions at which a record's first and last lines hold different quantities."""
    pairs = _by_position(data[: _MAX_RECORDS_COMPARED * length], length)
    return sum(_are_unlike(*map(_values, pair)) for pair in pairs) / max(len(pairs), 1)


def _are_unlike(a: list[float], b: list[float]) -> bool:
    """Whether two lists of values differ in type, or have ranges that lie apart."""
    if not a or not b:
        return bool(a or b)
    varies = [len(set(values)) > 1 for values in (a, b)]
    if not all(varies):  # Two constants are more likely the levels of one factor.
        return any(varies)
    is_whole = [all(value == round(value) for value in values) for values in (a, b)]
    return is_whole[0] != is_whole[1] or _gap(a, b) >= _MIN_GAP


def _gap(a: list[float], b: list[float]) -> float:
    """The distance between two ranges, relative to the shorter. It is negative if they overlap."""
    distance = max(min(a) - max(b), min(b) - max(a))
    shorter = min(max(a) - min(a), max(b) - min(b))
    return distance / shorter if shorter else math.copysign(math.inf, distance)


def _differ_in_distribution(a: list[float], b: list[float]) -> bool:
    """Rank-sum tests of the values, and of their distances from the median."""
    if not a or not b:
        return False
    values = np.array(a + b)
    pairs = len(a) * len(b)
    error = math.sqrt(pairs * (len(values) + 1) / 3)
    return any(
        abs(np.sign(np.subtract.outer(x[: len(a)], x[len(a) :])).sum()) > _MIN_Z * error
        for x in (values, np.abs(values - np.median(values)))
    )


def _values(cells: Sequence[str]) -> list[float]:
    values = (parse_cell(without_prefix(cell.strip()).replace(",", "."), ".") for cell in cells)
    return [value for value in values if value is not None and math.isfinite(value)]
