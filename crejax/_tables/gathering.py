"""One column of a text file, gathered block by block so that its numbers never pile up as text."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import nan

import numpy as np
from jaxtyping import Int, Real

from crejax._tables.cells import Cells, Context, interpret
from crejax._tables.columns import number_column, tidy
from crejax._tables.header import is_text
from crejax._tables.numbers import MISSING_LABELS, evident_mark, is_number, parse_number
from crejax._tables.table import Column

_EXACT = 2**53


class Gatherer:
    """Takes a column's cells in order, and keeps as text only those that are not numbers.

    `dtype` is the type that the latest cells parsed to without help, or None if they did not.
    """

    def __init__(self, sample: Sequence[str], mark: str | None) -> None:
        texts = sum(map(is_text, sample))
        # A few levels beside text may be labels, which must keep their spelling.
        self._numeric = not texts or len(set(filter(is_number, sample))) > max(12, texts)
        self.mark = mark
        self.dtype: type | None = None
        self._code_of: dict[str, int] = {}
        self._blocks: list[tuple[np.ndarray | None, np.ndarray | None]] = []
        if self._numeric:
            self._plain_numbers(sample)

    def add_numbers(self, numbers: Real[np.ndarray, " n"]) -> None:
        self._blocks.append((numbers, None))

    def add_labels(self, codes: Int[np.ndarray, " n"], labels: Sequence[str]) -> None:
        self._blocks.append((None, self._encode(labels)[codes]))

    def add_cells(self, cells: Sequence[str]) -> None:
        if not self._numeric:
            self._blocks.append((None, self._encode(cells)))
            return
        if (numbers := self._plain_numbers(cells)) is not None:
            self.add_numbers(numbers)
            return
        self.mark = self.mark or evident_mark(map(tidy, cells))
        values = [self._number(cell) for cell in cells]
        left = np.array([value is None for value in values], bool)
        codes = np.full(len(cells), -1, np.int32)
        codes[left] = self._encode([c for c, v in zip(cells, values, strict=True) if v is None])
        self._blocks.append((np.array(values, np.float64), codes if left.any() else None))

    @property
    def holds_labels(self) -> bool:
        return not self._numeric

    def _encode(self, cells: Sequence[str]) -> Int[np.ndarray, " n"]:
        code_of = self._code_of
        return np.array([code_of.setdefault(cell, len(code_of)) for cell in cells], np.int32)

    def _plain_numbers(self, cells: Sequence[str]) -> Real[np.ndarray, " n"] | None:
        """The cells as numbers, if Python reads every one rightly."""
        self.dtype = None
        joined = "\0".join(cells)
        if "_" in joined or ("." in joined and self.mark != "."):
            return None
        if self.mark == ",":
            cells = joined.replace(",", ".").split("\0")
        if "." not in joined and "," not in joined:
            with suppress(ValueError, OverflowError):
                numbers = np.array(list(map(int, cells)), np.int64)
                self.dtype = int
                return numbers
        try:
            numbers = np.array([nan if c in MISSING_LABELS else float(c) for c in cells])
        except ValueError:
            return self._fortran_numbers(joined)
        large = np.flatnonzero(np.abs(numbers) >= _EXACT)
        if any(cells[row].strip(" +-").isdecimal() for row in large):
            return None
        self.dtype = float if self.mark else int
        return numbers

    def _fortran_numbers(self, joined: str) -> Real[np.ndarray, " n"] | None:
        if self.mark == "." and "D" in joined:
            with suppress(ValueError):
                return np.array(list(map(float, joined.replace("D", "E").split("\0"))))
        return None

    def _number(self, cell: str) -> float | None:
        """The cell's value, or None to keep its text until the whole column can be judged."""
        if self.mark == "." and "." in cell and "_" not in cell:
            with suppress(ValueError):
                return float(cell)
        if self.mark is None:
            return None
        value = parse_number(tidy(cell), self.mark)
        return None if isinstance(value, int) and abs(value) >= _EXACT else value

    def column(self, context: Context) -> Column:
        """The finished column. The gatherer gives up its blocks."""
        blocks, self._blocks = self._blocks, []
        if not all(n is not None and n.dtype == np.int64 for n, _ in blocks):
            blocks = [self._exactly(*block) for block in blocks]
        if not self._code_of:
            numbers = np.concatenate([numbers for numbers, _ in blocks if numbers is not None])
            return number_column(numbers, context.options, None)
        codes = np.concatenate(
            [np.full(len(n), -1, np.int32) if c is None else c for n, c in blocks]
        )  # pyright: ignore[reportArgumentType]
        numbers = None
        if any(n is not None and not np.isnan(n).all() for n, _ in blocks):
            numbers = np.concatenate([np.full(len(c), nan) if n is None else n for n, c in blocks])  # pyright: ignore[reportArgumentType]
            context = replace(context, options=replace(context.options, decimal=self.mark))
        return interpret(
            Cells(codes, list(self._code_of), numbers), replace(context, mark=self.mark)
        )

    def _exactly(
        self, numbers: np.ndarray | None, codes: np.ndarray | None
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Integers too large for a float go back to text before they join floats."""
        if numbers is not None and numbers.dtype == np.int64 and len(numbers):
            if numbers.max() >= _EXACT or numbers.min() <= -_EXACT:
                return None, self._encode(list(map(str, numbers.tolist())))
        return numbers, codes
