"""Detecting the delimiter, and splitting lines of text into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crejax._errors import InputError
from crejax._reading.options import ReadOptions
from crejax._reading.values.numbers import is_missing, is_number
from crejax._reading.values.suffixes import without_prefix

_COMMENT_MARKER = re.compile(r"(#+|%+|//|!|```)")
_HASH_VALUE = re.compile(r"#(?:\d+|[0-9a-fA-F]{6})")
_TOKEN = re.compile(r'"([^"]*)"(?!\S)|(\d{4}-\d\d-\d\d \d\d:\S+|\S+)')
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_NAME_WITH_UNIT = re.compile(r"\S+(?: [\[(][^\])]*[\])](?!\S))?")
# Detection looks at the first cells of a row only, so that a wide table is not slow.
_MAX_CELLS_EXAMINED = 50
# A delimiter must give this share of the rows one width. The rest may be titles and notes.
_MIN_EVEN_SHARE = 0.6
# A cycle of widths must occur this often. With fewer repeats, ragged lines could form one.
_MIN_CYCLES = 3
# Splitting at wide gaps alone merges cells, so it needs stronger evidence.
_MIN_ALIGNED_SHARE = 0.9


class Row(NamedTuple):
    """A row's cells, and the number from 1 of the line on which it starts."""

    line: int
    cells: list[str]


def count_of(char: str, text: bytes) -> int:
    """How often `char` occurs. NumPy counts faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(char)))


def comment_marker(cell: str) -> str | None:
    """The marker with which a cell starts a comment, or None. #N/A, #12 and #ff8800 are values."""
    cell = cell.strip()
    if not (match := _COMMENT_MARKER.match(cell)):
        return None
    is_value = _HASH_VALUE.fullmatch(cell) or (cell != "#" and is_missing(cell))
    return None if is_value else match[1]


def usual_width(rows: Iterable[list[str]]) -> tuple[int, float]:
    """The commonest number of cells, and its share, in the rows that are most likely data."""
    rows = [cells for cells in rows if any(cells) and not comment_marker(cells[0])]
    numeric = [
        cells
        for cells in rows
        if any(is_number(without_prefix(c.strip())) for c in cells[:_MAX_CELLS_EXAMINED])
    ]
    later = numeric[len(numeric) // 3 :] or rows
    counts = Counter(map(len, later))
    width = max(counts, key=lambda width: (counts[width], width), default=0)
    return width, counts[width] / max(1, len(later))


def period_of(widths: list[int]) -> int | None:
    """The length of the shortest cycle that these numbers of cells repeat, if there is one."""
    periods = range(1, len(widths) // _MIN_CYCLES + 1)
    return next((k for k in periods if widths[k:] == widths[:-k]), None)


@dataclass(frozen=True)
class Splitter:
    """Splits text into rows at `delimiter`.

    A delimiter of " " means any run of blanks. A line that then has more than `width` cells is
    split again in ways that keep names such as "wall thickness" whole.
    """

    delimiter: str
    origin: str
    width: int | None = None

    def rows(self, text: str, first_line: int) -> Iterator[Row]:
        lines = io.StringIO(text, newline="")
        if self.delimiter == " ":
            yield from map(Row._make, enumerate(map(self._split_at_blanks, lines), first_line))
            return
        # A comment's own quotes must not swallow the lines below it.
        unquoted = (
            raw.replace('"', "") if raw[0] == "#" and raw.count('"') % 2 else raw for raw in lines
        )
        reader = csv.reader(unquoted, delimiter=self.delimiter, skipinitialspace=True)
        line = first_line
        try:
            for cells in reader:
                following = first_line + reader.line_num
                if following > line + 1 and self._swallows_rows(cells):
                    raise csv.Error
                yield Row(line, cells)
                line = following
        except csv.Error as error:
            raise InputError(
                f"Line {line} of {self.origin} opens a quotation mark that is not closed, or has a "
                f"cell of over {csv.field_size_limit():,} characters. Correct that line."
            ) from error

    def even_columns(self, text: str, width: int) -> list[list[str]] | None:
        """A fast path: the columns of unquoted lines of `width` cells each, or else None."""
        text = text.replace("\r\n", "\n")
        if self.delimiter == " " or '"' in text or "\r" in text:
            return None
        lines = text.split("\n")[:-1]
        if {line.count(self.delimiter) for line in lines} != {width - 1}:
            return None
        cells = self.delimiter.join(lines).split(self.delimiter)
        return [cells[i::width] for i in range(width)]

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Whether a cell of several lines holds rows of data, as after an unclosed quote."""
        rows = [line.split(self.delimiter) for cell in cells for line in cell.splitlines()[1:]]
        return any(len(row) >= max(2, len(cells)) and any(map(is_number, row)) for row in rows)

    def _split_at_blanks(self, line: str) -> list[str]:
        plain = '"' not in line and ":" not in line
        cells = line.split() if plain else [quoted or bare for quoted, bare in _TOKEN.findall(line)]
        if self.width is None or len(cells) <= self.width:
            return cells
        line = line.strip()
        marker = cells[:1] if cells[0] == comment_marker(line) else []
        line = line.removeprefix("".join(marker)).strip()
        for other in (_WIDE_GAP.split(line), _NAME_WITH_UNIT.findall(line)):
            if len(other) == self.width and not any(map(_only_numbers, other)):
                return marker + other
        return cells


def _only_numbers(cell: str) -> bool:
    """Whether the cell is several numbers, which should have been separate cells."""
    return " " in cell and all(is_number(word) or is_missing(word) for word in cell.split())


def find_splitter(sample: str, first_line: int, options: ReadOptions, origin: str) -> Splitter:
    """The delimiter that cuts the sample into even rows and leaves the most numbers whole."""
    delimiter = options.delimiter or _detect_delimiter(sample, options, origin)
    if delimiter != " ":
        return Splitter(delimiter, origin)
    width, share = usual_width(row.cells for row in Splitter(" ", origin).rows(sample, first_line))
    aligned = [_WIDE_GAP.split(line.strip()) for line in sample.splitlines() if line.strip()]
    wide_width, wide_share = usual_width(aligned)
    fits = not any(_only_numbers(cell) for cells in aligned[-20:] for cell in cells)
    if fits and 1 < wide_width < width and wide_share >= max(share, _MIN_ALIGNED_SHARE):
        width = wide_width
    return Splitter(" ", origin, width)


class _Score(NamedTuple):
    """How well a delimiter splits the sample. `digits` counts the characters read as numbers."""

    is_even: bool
    has_header: bool
    digits: int


def _detect_delimiter(sample: str, options: ReadOptions, origin: str) -> str:
    """Try each delimiter on the sample, and return the best by `_Score`."""
    scores: dict[str, _Score] = {}
    for delimiter in "\t;|, ":
        if delimiter != " " and delimiter not in sample:
            continue
        try:
            rows = [row.cells for row in Splitter(delimiter, origin).rows(sample, 1)]
        except InputError:  # the true delimiter will report it, with the right line
            rows = [line.split(delimiter) for line in sample.splitlines()]
        width, share = usual_width(rows)
        if width < 2 and delimiter != " ":
            continue
        even = [
            [c.strip() for c in cells[:_MAX_CELLS_EXAMINED]]
            for cells in rows
            if len(cells) == width
        ]
        last_cells = (cell for cells in even[-30:] for cell in cells)
        digits = sum(len(cell) for cell in last_cells if is_number(without_prefix(cell)))
        headed = bool(even) and all(even[0][1:]) and not any(map(is_number, even[0]))
        if delimiter == " " and any(
            score.is_even and score.has_header for score in scores.values()
        ):
            continue  # blanks are also found inside names and labels
        # Wrapped records count as even too, since their lines' widths form a cycle.
        is_even = share > _MIN_EVEN_SHARE or bool(period_of(list(map(len, rows[len(rows) // 2 :]))))
        scores[delimiter] = _Score(is_even, headed and width > 1, digits)
        if delimiter == " " and width == 1 and "," in scores and digits > scores[","].digits:
            return _single_comma_delimiter(rows, options, origin)
    return max(scores, key=lambda char: (scores[char].is_even, scores[char].digits))


def _single_comma_delimiter(rows: list[list[str]], options: ReadOptions, origin: str) -> str:
    """Decide whether a row such as 1,5 is one number or two, or ask the user."""
    lines = [" ".join(cells) for cells in rows if cells and not comment_marker(cells[0])]
    if options.decimal:
        return " " if options.decimal == "," else ","
    if any(line.count(",") != 1 or "." in line for line in lines[len(lines) // 2 :][:1]):
        return ","
    if not is_number(lines[0]) and "," not in lines[0]:
        return " "
    raise InputError(
        f"Rows of {origin} such as {lines[-1][:40]!r} may be one number or two. "
        "Say which: --decimal comma or --delimiter comma."
    )
