"""One column of a text file, gathered block by block so that its numbers never pile up as text."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import nan
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Real

from crejax._tables.cells import Cells, Context, interpret
from crejax._tables.columns import number_column, tidy
from crejax._tables.header import is_text
from crejax._tables.numbers import MISSING_LABELS, evident_mark, is_number, parse_number
from crejax._tables.table import Column

_EXACT = 2**53


class _Block(NamedTuple):
    """Some rows, as in `Cells`. A part that says nothing is a constant, and takes no memory."""

    numbers: Real[np.ndarray, " n"]
    codes: Int[np.ndarray, " n"]


def _numbers_only(numbers: Real[np.ndarray, " n"]) -> _Block:
    return _Block(numbers, np.broadcast_to(np.int32(-1), len(numbers)))


def _texts_only(codes: Int[np.ndarray, " n"]) -> _Block:
    return _Block(np.broadcast_to(nan, len(codes)), codes)


class Gatherer:
    """Takes a column's cells in order, and keeps as text only those that are not numbers.

    `dtype` is the type that the latest cells parsed to without help, or None if they did not.
    """

    def __init__(self, sample: Sequence[str], mark: str | None) -> None:
        self.mark = mark
        self.dtype: type | None = None
        self.holds_labels = False
        self._code_of: dict[str, int] = {}
        self._blocks: list[_Block] = []
        if self._plain_numbers(sample) is None and (texts := sum(map(is_text, sample))):
            # A few numbers beside text may be labels, which must keep their spelling.
            self.holds_labels = len(set(filter(is_number, sample))) <= max(12, texts)

    def add_numbers(self, numbers: Real[np.ndarray, " n"]) -> None:
        self._blocks.append(_numbers_only(numbers))

    def add_labels(self, codes: Int[np.ndarray, " n"], labels: Sequence[str]) -> None:
        self._blocks.append(_texts_only(self._encode(labels)[codes]))

    def add_cells(self, cells: Sequence[str]) -> None:
        if self.holds_labels:
            self._blocks.append(_texts_only(self._encode(cells)))
            return
        self.mark = self.mark or evident_mark(cells)
        if (numbers := self._plain_numbers(cells)) is not None:
            self.add_numbers(numbers)
            return
        values = [self._number(cell) for cell in cells]
        left = [row for row, value in enumerate(values) if value is None]
        codes = np.full(len(cells), -1, np.int32)
        codes[left] = self._encode([cells[row] for row in left])
        self._blocks.append(_Block(np.array(values, np.float64), codes))

    def column(self, context: Context) -> Column:
        """The finished column. The gatherer gives up its blocks."""
        blocks, self._blocks = self._blocks, []
        if any(block.numbers.dtype != np.int64 for block in blocks):
            blocks = [self._fit_for_floats(block) for block in blocks]
        numbers = None if self.holds_labels else np.concatenate([one.numbers for one in blocks])
        if numbers is not None and not self._code_of:
            return number_column(numbers, context.options, None)
        if numbers is None or np.isnan(numbers).all():
            numbers, context = None, replace(context, mark=self.mark)
        else:  # the texts must be read as the numbers were
            context = replace(context, options=replace(context.options, decimal=self.mark))
        codes = np.concatenate([block.codes for block in blocks])
        return interpret(Cells(codes, list(self._code_of), numbers), context)

    def _encode(self, cells: Sequence[str]) -> Int[np.ndarray, " n"]:
        code_of = self._code_of
        return np.array([code_of.setdefault(cell, len(code_of)) for cell in cells], np.int32)

    def _plain_numbers(self, cells: Sequence[str]) -> Real[np.ndarray, " n"] | None:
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

    def _fit_for_floats(self, block: _Block) -> _Block:
        """Integers that a float cannot hold go back to text, from which they are read exactly."""
        numbers = block.numbers
        if numbers.dtype == np.int64 and ((numbers >= _EXACT) | (numbers <= -_EXACT)).any():
            return _texts_only(self._encode(list(map(str, numbers.tolist()))))
        return block


def _fortran_numbers(joined: str) -> Real[np.ndarray, " n"] | None:
    if "." in joined and "D" in joined:
        with suppress(ValueError):
            return np.array(list(map(float, joined.replace("D", "E").split("\0"))))
    return None
