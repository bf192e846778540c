"""Which rows under the header are runs, and the table that their columns form."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crejax._errors import InputError
from crejax._reading.layout.delimiters import Row, comment_marker
from crejax._reading.layout.header import Layout, is_rule, skipped_notice
from crejax._reading.options import ReadOptions
from crejax._reading.table import Column, Table, table_of
from crejax._reading.values.columns import tidy
from crejax._reading.values.numbers import evident_mark, is_number, is_text
from crejax._reading.values.suffixes import without_prefix

_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|count"
    r"|min(?:imum)?|max(?:imum)?|std|sd|(?:st|std|standard)\.? ?dev(?:iation)?|variance"
    r"|合计|合計)[.:]?",
    re.IGNORECASE,
)
_PERCENTILE = re.compile(r"[\d.]+%")
# This many rows that look like a footer are more likely failed runs, so they are kept.
_MAX_FOOTER_ROWS = 20
# In a shorter column, the last value equals the sum of the others by chance too easily.
_MIN_ROWS_FOR_TOTAL = 9
# How closely a total must match the sum. It allows for a total printed to eight digits.
_TOTAL_RELATIVE_TOLERANCE = 1e-7
# A first cell that starts like this may be a comment, a ruled line or padding.
_SUSPECT_STARTS = (*" \t#%/!`=_~:\ufeff\xa0", "--")


class DataRows:
    """Skips empty rows, comments, repeated headers and a footer, and refuses ragged rows.

    `row_word` is what messages call a row: "line" in a text file and "row" in a sheet.
    """

    def __init__(self, layout: Layout, origin: str, row_word: str, notices: list[str]) -> None:
        self.layout = layout
        self.origin = origin
        self.row_word = row_word
        self.notices = notices + layout.notices
        self._repeated_header_lines: list[int] = []
        self._suspect_first_cells = {"", *layout.header[:1]}
        full_rows = [row.cells for row in layout.data if len(row.cells) == layout.width]
        self.samples = list(zip(*full_rows, strict=True)) or [()] * layout.width
        named = [i for i, name in enumerate(layout.names or []) if name]
        used = [i for i, sample in enumerate(self.samples) if any(sample)]
        self._min_cells = max([*named, *used], default=0) + 1

    def marks(self, options: ReadOptions) -> list[str | None]:
        """Each column's decimal mark: its own, or else the one that all the others agree on."""
        own = [
            options.decimal or evident_mark(map(without_prefix, sample), votes_needed=3)
            for sample in self.samples
        ]
        evident = set(own) - {None}
        common = evident.pop() if len(evident) == 1 else None
        return [mark or common for mark in own]

    def runs(self, rows: list[Row], *, last: bool) -> list[Row]:
        """The rows that are runs, each with one cell per column. `last` ends the table."""
        if last:
            rows = self._without_footer(rows)
        runs = []
        for row in rows:
            if len(row.cells) == self.layout.width and self.starts_run(row.cells[0]):
                runs.append(row)
            elif self._is_run(row):
                runs.append(self._padded(row, is_last=last and row is rows[-1]))
        return runs

    def starts_run(self, cell: str) -> bool:
        """Whether a full row with this first cell is a run beyond doubt."""
        return cell not in self._suspect_first_cells and not cell.startswith(_SUSPECT_STARTS)

    def _is_run(self, row: Row) -> bool:
        """Judge a doubtful row. A repeated header is recorded for a notice."""
        cells = [tidy(cell) for cell in row.cells]
        if not any(cells):
            return self.layout.width == 1
        if cells == self.layout.header and any(map(is_text, cells)):
            self._repeated_header_lines.append(row.line)
            return False
        hashed_number = cells[0][:1] == "#" and cells[0][1:].isdecimal()
        if comment_marker(cells[0]) or hashed_number:
            # A label may start with such a sign, but then the row's numbers are in place.
            labelled = 0 not in self.layout.numeric and len(cells) == self.layout.width
            return labelled and (
                hashed_number or any(is_number(cells[i]) for i in self.layout.numeric)
            )
        return not is_rule(cells) or (len(cells) == self.layout.width == 1)

    def _padded(self, row: Row, is_last: bool) -> Row:
        """The row with one cell per column. Only cells of unused columns may be added or cut."""
        line, cells = row
        width = self.layout.width
        if (len(cells) >= self._min_cells or width == 1) and not "".join(cells[width:]).strip():
            return Row(line, (cells + [""] * width)[:width])
        if len(cells) > width:
            cure = "Look for a delimiter inside a name or a number, or give --delimiter."
        elif is_last:
            cure = "The file seems to be cut off: remove that line, or copy the file again."
        else:
            cure = "Give it a cell for every column, with NA where there is no value."
        count = f"{len(cells):,} cell{'' if len(cells) == 1 else 's'}"
        raise InputError(
            f"Line {line} of {self.origin} has {count}, but the table has {width:,} columns. {cure}"
        )

    def _without_footer(self, rows: list[Row]) -> list[Row]:
        """Drop the totals and notes at the end, with a notice."""
        end = len(rows)
        footer = []
        while end and len(footer) < _MAX_FOOTER_ROWS:
            cells = [tidy(cell) for cell in rows[end - 1].cells]
            if any(cells) and not is_rule(cells) and self._is_run(rows[end - 1]):
                if not (self._is_footer(cells) or (footer and self._is_percentile(cells[0]))):
                    break
                footer.insert(0, Row(rows[end - 1].line, cells))
            end -= 1
        labels = {next(filter(None, row.cells)) for row in footer}
        # Many such rows, or a repeated label, mean runs that failed or a level called "max".
        if len(footer) == _MAX_FOOTER_ROWS or len(labels) < len(footer):
            return rows
        where = "as a summary or note below the data."
        self.notices += skipped_notice(footer, self.origin, self.row_word, where)
        return rows[:end]

    def _is_percentile(self, cell: str) -> bool:
        """Whether a first cell is a label such as 25%, which a summary has among its other rows."""
        return bool(_PERCENTILE.fullmatch(cell)) and "%" not in "".join(self.samples[0][:1])

    def _is_footer(self, cells: list[str]) -> bool:
        """Whether the row is a summary or a note. A label seen among the runs is neither."""
        filled = [cell for cell in cells if cell]
        position = min(cells.index(filled[0]), self.layout.width - 1)
        sample = self.samples[position]
        if not is_text(filled[0]) or filled[0] in sample[: len(sample) * 2 // 3]:
            return False
        if _SUMMARY.fullmatch(filled[0]):
            return True
        mostly_text = 2 * sum(map(is_text, filled)) > len(filled)
        if len(cells) != self.layout.width:
            return mostly_text and (
                position in self.layout.numeric or not any(map(is_number, filled))
            )
        return mostly_text and len(filled) == 1 < self.layout.width

    def table(self, columns: Sequence[Column]) -> Table:
        """Name the columns, and drop those that are both unnamed and empty."""
        if self._repeated_header_lines:
            self.notices.append(
                f"Skipped the header where it repeats in {self.origin}, first in {self.row_word} "
                f"{min(self._repeated_header_lines)}."
            )
        headerless = self.layout.names is None
        pairs = []
        names = self.layout.names or [""] * len(columns)
        for position, (name, column) in enumerate(zip(names, columns, strict=True), start=1):
            if name or not column.missing.all() or (headerless and position < self._min_cells):
                default = f"x{len(pairs) + 1}" if headerless else f"column {position}"
                pairs.append((name or default, replace(_without_total(column), unnamed=not name)))
        rows = len(columns[0].values)
        empty = Column(np.zeros(rows), np.ones(rows, bool), "number")
        pairs += [(name, empty) for name in self.layout.unfilled]
        return table_of(pairs, self.origin, notices=self.notices, headerless=headerless)


def _without_total(column: Column) -> Column:
    """Mark an unlabelled total in the last row as missing, since it would be a huge outlier."""
    if column.kind != "number" or len(column.values) < _MIN_ROWS_FOR_TOTAL or column.missing[-1]:
        return column
    rest = column.values[:-1]
    last = float(column.values[-1])
    if column.missing.any():
        rest = rest[~column.missing[:-1]]
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(rest.sum(dtype=np.float64))
    is_sum = abs(last - total) < _TOTAL_RELATIVE_TOLERANCE * abs(last)
    if not is_sum or abs(last) <= 2 * float(np.abs(rest).max()):
        return column
    notice = "ends in the sum of its other values, which is counted as missing."
    missing = np.append(column.missing[:-1], True)
    return replace(column, missing=missing, notices=(*column.notices, notice))
