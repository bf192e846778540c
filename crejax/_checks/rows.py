"""The rows that can be used, as the checks and the estimators take them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Float64, Int

from crejax._checks.repeats import Repeats, find_repeats
from crejax._reading.selection.select import Selection
from crejax._reading.table import Column

Groups = Mapping[str, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Rows:
    """The `good` rows of a table, complete in these outputs. `groups` hold column numbers."""

    inputs: Mapping[str, Column]
    outputs: Mapping[str, Column]
    good: Bool[np.ndarray, " n"]
    groups: Groups
    drawn: bool = False  # known to be separate draws

    def __len__(self) -> int:
        return int(self.good.sum())

    @cached_property
    def x(self) -> Float[np.ndarray, "m d"]:
        return np.column_stack([exact_values(one, self.good) for one in self.inputs.values()])

    def y(self, name: str) -> Float64[np.ndarray, " m"]:
        return shifted_values(self.outputs[name], self.good)

    @cached_property
    def labels(self) -> dict[int, int]:
        """The number of categories in each column that has them."""
        columns = enumerate(self.inputs.values())
        return {i: int(self.x[:, i].max()) + 1 for i, one in columns if one.kind == "category"}

    @cached_property
    def repeats(self) -> Repeats:
        if self.drawn:
            return Repeats(None, len(self), 1, [])
        return find_repeats(self.x, self.y(next(iter(self.outputs))))


def choose_rows(selection: Selection, groups: Groups, *, drawn: bool = False) -> Iterator[Rows]:
    """Outputs that miss the same rows share them."""
    batches: dict[bytes, dict[str, Column]] = {}
    for name, column in selection.outputs.items():
        batches.setdefault(np.packbits(column.missing).tobytes(), {})[name] = column
    incomplete = np.any([column.missing for column in selection.inputs.values()], axis=0)
    for outputs in batches.values():
        good = ~(incomplete | next(iter(outputs.values())).missing)
        yield Rows(selection.inputs, outputs, good, groups, drawn)


def exact_values(column: Column, good: Bool[np.ndarray, " n"]) -> Float[np.ndarray, " m"]:
    """A column's good rows as floats in the same order, for which large integers become ranks."""
    values = column.values[good]
    if column.kind == "category" or (values.dtype.kind in "iu" and _too_large(values)):
        values = np.unique(values, return_inverse=True)[1]
    return values if values.dtype.kind == "f" else values.astype(np.float64)


def shifted_values(column: Column, good: Bool[np.ndarray, " n"]) -> Float64[np.ndarray, " m"]:
    """A column's good rows, less an offset where float64 could not hold their differences."""
    values = column.values[good]
    if values.dtype.kind in "iu" and _too_large(values):
        values = (values - values.min()).view(np.uint64)  # right even if the difference wraps
    return values.astype(np.float64)


def slice_numbers(values: np.ndarray, count: int) -> Int[np.ndarray, " n"]:
    """Slices of about equal count, numbered in order from 0; few values get a slice each."""
    distinct, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= count:
        return place
    middle = (np.cumsum(counts) - counts / 2) * count // len(values)
    return np.unique(middle, return_inverse=True)[1][place]


def shown(column: Column, value: Any) -> str:
    if column.kind == "date":
        return np.datetime_as_string(np.datetime64(int(value), "us"), unit="auto").strip()
    return repr(column.labels[int(value)]) if column.kind == "category" else f"{value:.6g}"


def _too_large(values: np.ndarray) -> bool:
    return values.size > 0 and max(int(values.max()), -int(values.min())) > 2**53
