"""A column's values as the checks and the estimators take them."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Float64, Int

from crejax._reading.table import Column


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
