"""Building the columns of a text file chunk by chunk, without holding every cell as text."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import nan

import numpy as np
from jaxtyping import Int, Real

from crejax._numbers import parse_cell
from crejax._reading.options import KeepingSpelling, ReadOptions
from crejax._reading.table import MAX_CATEGORIES, Column
from crejax._reading.values.column_types import interpret
from crejax._reading.values.columns import number_column, tidy, too_many_labels_column
from crejax._reading.values.dates import parse_iso_date
from crejax._reading.values.numbers import (
    MAX_EXACT_INTEGER,
    MISSING_LABELS,
    evident_mark,
    is_number,
    is_text,
)
from crejax._reading.values.raw_columns import MAX_NUMERIC_LEVELS, Context, RawColumn

# Text with more distinct values in the sample is time stamps or an identifier, not a factor.
_MAX_SAMPLE_LABELS = 100


class ColumnBuilder:
    """Takes a column's cells in order, and keeps as text only those that are not numbers.

    `mark` is the decimal mark. `dtype` is int or float if the latest cells were plain numbers of
    that type, and None otherwise; polars is asked for that type in the next chunk.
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
        """The finished column. Call it once: the chunks are released to save memory."""
        chunks = self._numbers
        self._numbers = []
        if any(chunk.dtype != np.int64 for chunk in chunks):
            self._keep_large_integers(chunks)
        numbers = np.concatenate(chunks) if chunks else None
        if numbers is not None and not self._code_of:
            return number_column(numbers, context.options, None)
        if numbers is None or np.isnan(numbers).all():
            numbers = None
            context = replace(context, mark=self.mark)
        else:  # the texts must be read as the numbers were
            context = replace(context, options=replace(context.options, decimal=self.mark))
        codes = np.full(self.rows, -1, np.int32)
        for rows, chunk_codes in self._texts:
            codes[rows] = chunk_codes
        return interpret(RawColumn(codes, list(self._code_of), numbers), context)

    def _add_values(self, values: Sequence[float | None], cells: Sequence[str]) -> None:
        """Add parsed values. Where one is None, keep the cell's text."""
        if unparsed := [row for row, value in enumerate(values) if value is None]:
            self._texts.append(
                (self.rows + np.array(unparsed), self._encode([cells[i] for i in unparsed]))
            )
        self.add_numbers(np.array(values, np.float64))

    def _encode(self, cells: Sequence[str]) -> Int[np.ndarray, " n"]:
        code_of = self._code_of
        return np.array([code_of.setdefault(cell, len(code_of)) for cell in cells], np.int32)

    def _keep_large_integers(self, chunks: list[Real[np.ndarray, " n"]]) -> None:
        """Integers that a float cannot hold go back to text, from which they are read exactly."""
        start = 0
        for chunk in chunks:
            if (
                chunk.dtype == np.int64
                and ((chunk >= MAX_EXACT_INTEGER) | (chunk <= -MAX_EXACT_INTEGER)).any()
            ):
                codes = self._encode(list(map(str, chunk.tolist())))
                self._texts.append((slice(start, start + len(chunk)), codes))
            start += len(chunk)


class LabelBuilder(ColumnBuilder):
    """A column of text. With `may_discard`, it only counts rows once it has too many labels."""

    def __init__(self, mark: str | None, may_discard: bool) -> None:
        super().__init__(mark)
        self._may_discard = may_discard

    @property
    def has_too_many_labels(self) -> bool:
        return self._may_discard and len(self._code_of) > 2 * MAX_CATEGORIES

    def add_cells(self, cells: Sequence[str]) -> None:
        self.add_labels(np.arange(len(cells)), cells)

    def add_labels(self, codes: Int[np.ndarray, " n"], labels: Sequence[str]) -> None:
        if not self.has_too_many_labels:
            rows = slice(self.rows, self.rows + len(codes))
            self._texts.append((rows, self._encode(labels)[codes]))
        self.rows += len(codes)

    def column(self, context: Context) -> Column:
        return (
            too_many_labels_column(self.rows)
            if self.has_too_many_labels
            else super().column(context)
        )


class TimestampBuilder(ColumnBuilder):
    """A column of ISO time stamps, nearly all different, stored as microseconds."""

    def add_cells(self, cells: Sequence[str]) -> None:
        self._add_values([parse_iso_date(cell.strip()) for cell in cells], cells)

    def column(self, context: Context) -> Column:
        column = super().column(context)
        ticks = np.where(column.missing, 0, column.values).astype(np.int64)
        return replace(column, values=ticks, kind="date") if column.kind == "number" else column


class NumberBuilder(ColumnBuilder):
    """A column that is mostly numbers."""

    def add_cells(self, cells: Sequence[str]) -> None:
        self.mark = self.mark or evident_mark(cells)
        if (numbers := self.plain_numbers(cells)) is not None:
            self.add_numbers(numbers)
        else:
            self._add_values([self._number(cell) for cell in cells], cells)

    def plain_numbers(self, cells: Sequence[str]) -> Real[np.ndarray, " n"] | None:
        """The cells as numbers if `int` or `float` reads each one correctly, or else None."""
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
        large = np.flatnonzero(np.abs(numbers) >= MAX_EXACT_INTEGER)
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
        value = parse_cell(tidy(cell), self.mark)
        return None if isinstance(value, int) and abs(value) >= MAX_EXACT_INTEGER else value


def _fortran_numbers(joined: str) -> Real[np.ndarray, " n"] | None:
    """Numbers with D for the exponent, such as 1.0D+03, from cells joined by NUL."""
    if "." in joined and "D" in joined:
        with suppress(ValueError):
            return np.array(list(map(float, joined.replace("D", "E").split("\0"))))
    return None


def builder_for(sample: Sequence[str], mark: str | None, options: ReadOptions) -> ColumnBuilder:
    """The builder that suits a column's first cells, chosen for speed and memory."""
    if isinstance(options, KeepingSpelling):
        return LabelBuilder(mark, may_discard=False)
    numbers = NumberBuilder(mark)
    if numbers.plain_numbers(sample) is not None or not (texts := list(filter(is_text, sample))):
        return numbers
    # A few numbers beside text may be labels, which must keep their spelling.
    if len(set(filter(is_number, sample))) > max(MAX_NUMERIC_LEVELS, len(texts)):
        return numbers
    distinct = list(dict.fromkeys(texts))
    if len(distinct) > _MAX_SAMPLE_LABELS and all(
        parse_iso_date(text) is not None for text in distinct
    ):
        return TimestampBuilder(mark)
    kind = interpret(RawColumn.of(distinct), Context(options, mark=mark)).kind
    # Two files are matched by their identifiers, which must then be kept in full.
    may_discard = (
        kind == "category" and len(distinct) > _MAX_SAMPLE_LABELS and options.output_file is None
    )
    return LabelBuilder(mark, may_discard)
