"""Which rows can be used, and what the others say about the table."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int

from crejax._present.text import listed
from crejax._tables.table import Column

_SLICES = 20
_FALSE_ALARMS = 1e-3


class Rows(NamedTuple):
    good: Bool[np.ndarray, " n"]
    warnings: list[str]


def usable_rows(inputs: Mapping[str, Column], outputs: Mapping[str, Column]) -> Rows:
    """The rows that are complete in all these columns, with warnings about the dropped ones."""
    gaps = {name: one.missing for name, one in {**inputs, **outputs}.items() if one.missing.any()}
    bad = np.zeros_like(next(iter(inputs.values())).missing)
    for missing in gaps.values():
        bad |= missing
    if not gaps:
        return Rows(~bad, [])
    where = listed([f"{name!r} ({missing.sum():,})" for name, missing in gaps.items()])
    warnings = [
        f"{bad.sum():,} of {len(bad):,} rows are dropped for missing or infinite values in {where}."
    ]
    findings = [
        finding
        for name, column in inputs.items()
        if (finding := _clustering(name, column, bad, len(inputs)))
    ]
    return Rows(~bad, warnings + [message for _, message in sorted(findings)[:3]])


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


def _clustering(
    name: str, column: Column, bad: Bool[np.ndarray, " n"], inputs: int
) -> tuple[float, str] | None:
    """The range of an input that holds most more than its share of dropped rows, if any does."""
    values, failed = column.values[~column.missing], bad[~column.missing]
    if failed.all() or not failed.any():
        return None
    slices = values if column.kind == "category" else slice_numbers(values, _SLICES)
    rows_to = np.concatenate([[0], np.cumsum(np.bincount(slices))])
    failed_to = np.concatenate([[0], np.cumsum(np.bincount(slices, failed))])
    if column.kind == "category":
        first = last = np.arange(len(rows_to) - 1)
    else:
        first, last = np.triu_indices(len(rows_to) - 1)
    of_rows = (rows_to[last + 1] - rows_to[first]) / len(values)
    of_failed = (failed_to[last + 1] - failed_to[first]) / failed.sum()
    # Chernoff's bound on the chance of such an excess, which holds for a handful of rows too.
    with np.errstate(divide="ignore", invalid="ignore"):
        parts = [p * np.log(p / q) for p, q in ((of_failed, of_rows), (1 - of_failed, 1 - of_rows))]
    surprise = np.where(of_failed > of_rows, failed.sum() * np.nansum(parts, axis=0), 0)
    best = surprise.argmax()
    if surprise[best] < math.log(len(surprise) * inputs / _FALSE_ALARMS):
        return None
    inside = values[failed & (slices >= first[best]) & (slices <= last[best])]
    low, high = shown(column, inside.min()), shown(column, inside.max())
    return -surprise[best], (
        f"The failures depend on {name!r}: {of_failed[best]:.0%} of the dropped rows have it "
        f"{f'at {low}' if low == high else f'between {low} and {high}'}. The results describe "
        "only the runs that worked, and may understate its importance."
    )
