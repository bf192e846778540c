"""One column of a text file, built chunk by chunk so that its values never pile up as text."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import nan

import numpy as np
from jaxtyping import Int, Real

from crejax._reading.options import ReadOptions
from crejax._reading.table import MAX_CATEGORIES, Column
from crejax._reading.values.column_types import Context, RawColumn, interpret
from crejax._reading.values.columns import countless_column, number_column, tidy
from crejax._reading.values.dates import iso_moment
from crejax._reading.values.numbers import (
    MISSING_LABELS,
    evident_mark,
    is_number,
    is_text,
    parse_number,
)

_EXACT = 2**53


class ColumnBuilder:
    """Takes a column's cells in order. A subclass keeps as text only what it cannot read.

    `dtype` is the type that the latest cells parsed to without help, or None if they did not.
    """

    def __init__(self, mark: str | None) -> None:
        self.mark = mark
        self.dtype: type | None = None
        self.rows = 0
        self._code_of: dict[str, int] = {}
        self._numbers: list[Real[np.ndarray, " n"]] = []
        self._texts: list[tuple[slice | Int[np.ndarray, " n"], Int[np.ndarray, " n"]]] = []

    def add_cells(self, cells: Sequence[str]) -> None:
        raise NotImplementedError

    def add_numbers(self, numbers: Real[np.ndarray, " n"]) -> None:
        self._numbers.append(numbers)
        self.rows += len(numbers)

    def column(self, context: Context) -> Column:
        """The finished column. The builder gives up its chunks."""
        chunks, self._numbers = self._numbers, []
        if any(chunk.dtype != np.int64 for chunk in chunks):
            self._spell_out_huge(chunks)
        numbers = np.concatenate(chunks) if chunks else None
        if numbers is not None and not self._code_of:
            return number_column(numbers, context.options, None)
        if numbers is None or np.isnan(numbers).all():
            numbers, context = None, replace(context, mark=self.mark)
        else:  # the texts must be read as the numbers were
            context = replace(context, options=replace(context.options, decimal=self.mark))
        codes = np.full(self.rows, -1, np.int32)
        for rows, some in self._texts:
            codes[rows] = some
        return interpret(RawColumn(codes, list(self._code_of), numbers), context)

    def _add_values(self, values: Sequence[float | None], cells: Sequence[str]) -> None:
        if left := [row for row, value in enumerate(values) if value is None]:
            self._texts.append((self.rows + np.array(left), self._encode([cells[i] for i in left])))
        self.add_numbers(np.array(values, np.float64))

    def _encode(self, cells: Sequence[str]) -> Int[np.ndarray, " n"]:
        code_of = self._code_of
        return np.array([code_of.setdefault(cell, len(code_of)) for cell in cells], np.int32)

    def _spell_out_huge(self, chunks: list[Real[np.ndarray, " n"]]) -> None:
        """Integers that a float cannot hold go back to text, from which they are read exactly."""
        start = 0
        for chunk in chunks:
            if chunk.dtype == np.int64 and ((chunk >= _EXACT) | (chunk <= -_EXACT)).any():
                codes = self._encode(list(map(str, chunk.tolist())))
                self._texts.append((slice(start, start + len(chunk)), codes))
            start += len(chunk)


class Labels(ColumnBuilder):
    """Text. Once it is `countless`, with more labels than can be used, it only counts rows."""

    def __init__(self, mark: str | None, may_give_up: bool) -> None:
        super().__init__(mark)
        self._may_give_up = may_give_up

    @property
    def countless(self) -> bool:
        return self._may_give_up and len(self._code_of) > 2 * MAX_CATEGORIES

    def add_cells(self, cells: Sequence[str]) -> None:
        self.add_labels(np.arange(len(cells)), cells)

    def add_labels(self, codes: Int[np.ndarray, " n"], labels: Sequence[str]) -> None:
        if not self.countless:
            rows = slice(self.rows, self.rows + len(codes))
            self._texts.append((rows, self._encode(labels)[codes]))
        self.rows += len(codes)

    def column(self, context: Context) -> Column:
        return countless_column(self.rows) if self.countless else super().column(context)


class Moments(ColumnBuilder):
    """Time stamps in ISO form, nearly all different, as microseconds."""

    def add_cells(self, cells: Sequence[str]) -> None:
        self._add_values([iso_moment(cell.strip()) for cell in cells], cells)

    def column(self, context: Context) -> Column:
        column = super().column(context)
        ticks = np.where(column.missing, 0, column.values).astype(np.int64)
        return replace(column, values=ticks, kind="date") if column.kind == "number" else column


class Numbers(ColumnBuilder):
    def add_cells(self, cells: Sequence[str]) -> None:
        self.mark = self.mark or evident_mark(cells)
        if (numbers := self.plain_numbers(cells)) is not None:
            self.add_numbers(numbers)
        else:
            self._add_values([self._number(cell) for cell in cells], cells)

    def plain_numbers(self, cells: Sequence[str]) -> Real[np.ndarray, " n"] | None:
        """The cells as numbers, if Python reads every one rightly."""
        self.dtype = None
        joined = "\0".join(cells)
        if "_" in joined or ("." in joined and self.mark != "."):
            return None
        if self.mark == "," and "," in joined:
            joined = joined.replace(",", ".")
            cells = joined.split("\0")
        if "." not in joined:
            with suppress(ValueError, OverflowError):
                numbers = np.array(list(map(int, cells)), np.int64)
                self.dtype = int
                return numbers
        try:
            numbers = np.array([nan if cell in MISSING_LABELS else float(cell) for cell in cells])
        except ValueError:
            return _fortran_numbers(joined)
        large = np.flatnonzero(np.abs(numbers) >= _EXACT)
        if any(cells[row].strip(" +-").isdecimal() for row in large.tolist()):
            return None
        self.dtype = float if "." in joined or "e" in joined or "E" in joined else int
        return numbers

    def _number(self, cell: str) -> float | None:
        """The cell's value, or None to keep its text until the whole column can be judged."""
        if self.mark == "." and "." in cell and "_" not in cell:
            with suppress(ValueError):
                return float(cell)
        if self.mark is None:
            return None
        value = parse_number(tidy(cell), self.mark)
        return None if isinstance(value, int) and abs(value) >= _EXACT else value


def _fortran_numbers(joined: str) -> Real[np.ndarray, " n"] | None:
    if "." in joined and "D" in joined:
        with suppress(ValueError):
            return np.array(list(map(float, joined.replace("D", "E").split("\0"))))
    return None


def builder_for(sample: Sequence[str], mark: str | None, options: ReadOptions) -> ColumnBuilder:
    """The builder that suits a column's first cells. The choice is one of speed and memory."""
    numbers = Numbers(mark)
    if numbers.plain_numbers(sample) is not None or not (texts := list(filter(is_text, sample))):
        return numbers
    # A few numbers beside text may be labels, which must keep their spelling.
    if len(set(filter(is_number, sample))) > max(12, len(texts)):
        return numbers
    distinct = list(dict.fromkeys(texts))
    if len(distinct) > 100 and all(iso_moment(text) is not None for text in distinct):
        return Moments(mark)
    kind = interpret(RawColumn.of(distinct), Context(options, mark=mark)).kind
    # Two files are matched by their identifiers, which must then be kept in full.
    may_give_up = kind == "category" and len(distinct) > 100 and options.output_file is None
    return Labels(mark, may_give_up)
