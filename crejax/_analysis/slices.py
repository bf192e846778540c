"""The output's distribution within slices of an input, kept so that a saved result can draw it."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Int

from crejax._checks.column_values import shown, slice_numbers
from crejax._reading.table import Column
from crejax._records.analysis import Given, Slices

_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
_MOST_ROWS = 50_000
_MOST_LABELS = 20


def describe_given(
    inputs: Mapping[str, Column], output: Column, rows: Int[np.ndarray, " m"]
) -> Given:
    if len(rows) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
    y = output.values[rows].astype(np.float64)
    return Given(
        levels=list(_LEVELS),
        overall=_quantiles(y),
        inputs={name: _slices(column, column.values[rows], y) for name, column in inputs.items()},
    )


def _slices(column: Column, values: np.ndarray, y: np.ndarray) -> Slices:
    if column.kind == "category":
        codes, counts = np.unique(values, return_counts=True)
        commonest = np.sort(codes[np.argsort(-counts, kind="stable")[:_MOST_LABELS]])
        members = [values == code for code in commonest]
        at: list[float | str] = [column.labels[code] for code in commonest]
    else:
        numbers = slice_numbers(values, min(max(len(y) // 20, 2), 10))
        members = [numbers == number for number in range(numbers.max() + 1)]
        middles = [np.sort(values[one])[one.sum() // 2] for one in members]
        at = [shown(column, one) if column.kind == "date" else float(one) for one in middles]
    return Slices(kind=column.kind, at=at, quantiles=[_quantiles(y[one]) for one in members])


def _quantiles(y: np.ndarray) -> list[float]:
    return np.sort(y)[[int(level * len(y)) for level in _LEVELS]].tolist()
