"""Lines of text into rows of cells, and which delimiter does that."""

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

_MARKER = re.compile(r"(#+|%+|//|!|```)")
_TAG = re.compile(r"#(?:\d+|[0-9a-fA-F]{6})")
_TOKEN = re.compile(r'"([^"]*)"(?!\S)|(\d{4}-\d\d-\d\d \d\d:\S+|\S+)')
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_WITH_UNIT = re.compile(r"\S+(?: [\[(][^\])]*[\])](?!\S))?")
_CELLS_JUDGED = 50


class Row(NamedTuple):
    line: int
    cells: list[str]


def count_of(char: str, text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(char)))  # outruns bytes.count


def comment_marker(cell: str) -> str | None:
    """The sign with which a first cell starts a comment, unlike #N/A, #12 and #ff8800."""
    if not (match := _MARKER.match(cell := cell.strip())):
        return None
    is_value = _TAG.fullmatch(cell) or (cell != "#" and is_missing(cell))
    return None if is_value else match[1]


def usual_width(rows: Iterable[list[str]]) -> tuple[int, float]:
    """The commonest number of cells, and its share, in the rows that are most likely data."""
    rows = [cells for cells in rows if any(cells) and not comment_marker(cells[0])]
    numeric = [cells for cells in rows if any(is_number(c.strip()) for c in cells[:_CELLS_JUDGED])]
    later = numeric[len(numeric) // 3 :] or rows
    counts = Counter(map(len, later))
    width = max(counts, key=lambda width: (counts[width], width), default=0)
    return width, counts[width] / max(1, len(later))


@dataclass(frozen=True)
class Splitter:
    """Splits at `delimiter`; " " means any run of blanks, aiming at `width` cells if it can."""

    delimiter: str
    origin: str
    width: int | None = None

    def rows(self, text: str, first_line: int) -> Iterator[Row]:
        lines = io.StringIO(text, newline="")
        if self.delimiter == " ":
            yield from map(Row._make, enumerate(map(self._at_blanks, lines), first_line))
            return
        # A comment's own quotes must not swallow the lines below it.
        unquoted = (
            one.replace('"', "") if one[0] == "#" and one.count('"') % 2 else one for one in lines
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
                f"cell of over {csv.field_size_limit():,} characters. Mend that line."
            ) from error

    def even_columns(self, text: str, width: int) -> list[list[str]] | None:
        """The columns of whole lines that need no care, at a third of the cost of `rows`."""
        text = text.replace("\r\n", "\n")
        if self.delimiter == " " or '"' in text or "\r" in text:
            return None
        lines = text.split("\n")[:-1]
        if {line.count(self.delimiter) for line in lines} != {width - 1}:
            return None
        cells = self.delimiter.join(lines).split(self.delimiter)
        return [cells[i::width] for i in range(width)]

    def _swallows_rows(self, cells: list[str]) -> bool:
        inner = [line.split(self.delimiter) for cell in cells for line in cell.splitlines()[1:]]
        return any(len(one) >= max(2, len(cells)) and any(map(is_number, one)) for one in inner)

    def _at_blanks(self, line: str) -> list[str]:
        plain = '"' not in line and ":" not in line
        cells = line.split() if plain else [a or b for a, b in _TOKEN.findall(line)]
        if self.width is None or len(cells) <= self.width:
            return cells
        line = line.strip()
        marker = cells[:1] if cells[0] == comment_marker(line) else []
        line = line.removeprefix("".join(marker)).strip()
        for other in (_WIDE_GAP.split(line), _WITH_UNIT.findall(line)):
            if len(other) == self.width and not any(map(_only_numbers, other)):
                return marker + other
        return cells


def _only_numbers(cell: str) -> bool:
    return " " in cell and all(is_number(word) or is_missing(word) for word in cell.split())


def find_splitter(sample: str, first_line: int, options: ReadOptions, origin: str) -> Splitter:
    """The delimiter that cuts the sample into even rows and leaves the most numbers whole."""
    delimiter = options.delimiter or _detect(sample, options, origin)
    if delimiter != " ":
        return Splitter(delimiter, origin)
    width, share = usual_width(row.cells for row in Splitter(" ", origin).rows(sample, first_line))
    aligned = [_WIDE_GAP.split(line.strip()) for line in sample.splitlines()]
    wide_width, wide_share = usual_width(aligned)
    fits = not any(_only_numbers(cell) for cells in aligned[-20:] for cell in cells)
    if fits and 1 < wide_width < width and wide_share >= max(share, 0.9):
        width = wide_width
    return Splitter(" ", origin, width)


def _detect(sample: str, options: ReadOptions, origin: str) -> str:
    scores: dict[str, tuple[bool, bool, int]] = {}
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
        even = [[c.strip() for c in cells[:_CELLS_JUDGED]] for cells in rows if len(cells) == width]
        digits = sum(len(cell) for cells in even[-30:] for cell in cells if is_number(cell))
        headed = bool(even) and all(even[0][1:]) and not any(map(is_number, even[0]))
        if delimiter == " " and any(other[0] and other[1] for other in scores.values()):
            continue  # blanks are also found inside names and labels
        scores[delimiter] = (share > 0.6, headed and width > 1, digits)
        if delimiter == " " and width == 1 and "," in scores and digits > scores[","][2]:
            return _lone_comma(rows, options, origin)
    return max(scores, key=lambda one: (scores[one][0], scores[one][2]))


def _lone_comma(rows: list[list[str]], options: ReadOptions, origin: str) -> str:
    """Rows such as 1,5 are one number or two."""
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
