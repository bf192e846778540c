"""Which rows can be used, and what the others say about the table."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from crejax._checks.column_values import shown, slice_numbers
from crejax._errors import listed
from crejax._reading.table import Column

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
