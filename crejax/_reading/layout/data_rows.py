"""Which rows under the header are runs, and the table that their columns make."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crejax._errors import InputError
from crejax._reading.layout.delimiters import Row, comment_marker
from crejax._reading.layout.header import Layout, is_rule, skipped
from crejax._reading.options import ReadOptions
from crejax._reading.table import Column, Table, table_of
from crejax._reading.values.columns import tidy
from crejax._reading.values.numbers import evident_mark, is_number, is_text

_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|count"
    r"|min(?:imum)?|max(?:imum)?|std|sd|(?:st|std|standard)\.? ?dev(?:iation)?|variance"
    r"|合计|合計)[.:]?",
    re.IGNORECASE,
)
_MOST_FOOTER_ROWS = 20
_SUSPECT_STARTS = (*" \t#%/!`=_~:\ufeff\xa0", "--")


class DataRows:
    """Passes over empty rows, comments, repeats of the header and a footer; refuses ragged rows."""

    def __init__(self, layout: Layout, origin: str, unit: str, notices: list[str]) -> None:
        self.layout, self.origin, self.unit = layout, origin, unit
        self.notices = notices + layout.notices
        self._repeats: list[int] = []
        self._not_first = {"", *layout.header[:1]}
        even = [row.cells for row in layout.data if len(row.cells) == layout.width]
        self.samples = list(zip(*even, strict=True)) or [()] * layout.width
        named = [i for i, name in enumerate(layout.names or []) if name]
        used = [i for i, sample in enumerate(self.samples) if any(sample)]
        self._needed = max([*named, *used], default=0) + 1

    def marks(self, options: ReadOptions) -> list[str | None]:
        """Each column's decimal mark: its own, or else the one that all the others agree on."""
        own = [options.decimal or evident_mark(sample, enough=3) for sample in self.samples]
        shown = set(own) - {None}
        return [mark or (next(iter(shown)) if len(shown) == 1 else None) for mark in own]

    def runs(self, rows: list[Row], *, last: bool) -> list[Row]:
        """The rows that are runs, each with one cell per column. `last` ends the table."""
        if last:
            rows = self._without_footer(rows)
        runs = []
        for row in rows:
            if len(row.cells) == self.layout.width and self.starts_run(row.cells[0]):
                runs.append(row)
            elif self._is_run(row):
                runs.append(self._evened(row, is_last=last and row is rows[-1]))
        return runs

    def starts_run(self, cell: str) -> bool:
        """Whether a full row with this first cell is a run beyond doubt."""
        return cell not in self._not_first and not cell.startswith(_SUSPECT_STARTS)

    def _is_run(self, row: Row) -> bool:
        cells = [tidy(cell) for cell in row.cells]
        if not any(cells):
            return self.layout.width == 1
        if cells == self.layout.header and any(map(is_text, cells)):
            self._repeats.append(row.line)
            return False
        hashed_number = cells[0][:1] == "#" and cells[0][1:].isdecimal()
        if comment_marker(cells[0]) or hashed_number:
            # A label may start with such a sign, but then the row's numbers are in place.
            labelled = 0 not in self.layout.numeric and len(cells) == self.layout.width
            return labelled and (
                hashed_number or any(is_number(cells[i]) for i in self.layout.numeric)
            )
        return not is_rule(cells) or (len(cells) == self.layout.width == 1)

    def _evened(self, row: Row, is_last: bool) -> Row:
        line, cells = row
        width = self.layout.width
        if (len(cells) >= self._needed or width == 1) and not "".join(cells[width:]).strip():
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
        end, footer = len(rows), []
        while end and len(footer) < _MOST_FOOTER_ROWS:
            cells = [tidy(cell) for cell in rows[end - 1].cells]
            if any(cells) and not is_rule(cells) and self._is_run(rows[end - 1]):
                if not self._is_footer(cells):
                    break
                footer.insert(0, Row(rows[end - 1].line, cells))
            end -= 1
        labels = {next(filter(None, row.cells)) for row in footer}
        # So many, or so alike, they are runs: ones that failed, or a level called "max".
        if len(footer) == _MOST_FOOTER_ROWS or len(labels) < len(footer):
            return rows
        where = "as a summary or note below the data."
        self.notices += skipped(footer, self.origin, self.unit, where)
        return rows[:end]

    def _is_footer(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        place = min(cells.index(filled[0]), self.layout.width - 1)
        sample = self.samples[place]
        if not is_text(filled[0]) or filled[0] in sample[: len(sample) * 2 // 3]:
            return False
        if _SUMMARY.fullmatch(filled[0]):
            return True
        wordy = 2 * sum(map(is_text, filled)) > len(filled)
        if len(cells) != self.layout.width:
            return wordy and (place in self.layout.numeric or not any(map(is_number, filled)))
        return wordy and len(filled) == 1 < self.layout.width

    def table(self, columns: Sequence[Column]) -> Table:
        if self._repeats:
            self.notices.append(
                f"Skipped the header where it repeats in {self.origin}, first in {self.unit} "
                f"{min(self._repeats)}."
            )
        headerless, pairs = self.layout.names is None, []
        names = self.layout.names or [""] * len(columns)
        for place, (name, column) in enumerate(zip(names, columns, strict=True), start=1):
            if name or not column.missing.all() or (headerless and place < self._needed):
                default = f"x{len(pairs) + 1}" if headerless else f"column {place}"
                pairs.append((name or default, replace(_without_total(column), unnamed=not name)))
        return table_of(pairs, self.origin, notices=self.notices, headerless=headerless)


def _without_total(column: Column) -> Column:
    """A last row of totals need not say so, and would outweigh every run."""
    if column.kind != "number" or len(column.values) < 9 or column.missing[-1]:
        return column
    rest, last = column.values[:-1], float(column.values[-1])
    if column.missing.any():
        rest = rest[~column.missing[:-1]]
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(rest.sum(dtype=np.float64))
    if not abs(last - total) < 1e-7 * abs(last) or abs(last) <= 2 * float(np.abs(rest).max()):
        return column
    notice = "ends in the sum of its other values, which is counted as missing."
    missing = np.append(column.missing[:-1], True)
    return replace(column, missing=missing, notices=(*column.notices, notice))
