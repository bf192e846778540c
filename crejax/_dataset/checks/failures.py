"""Rows that are dropped, and what they say about the table."""

import math

import numpy as np
from jaxtyping import Bool

from crejax._dataset.dataset import Dataset, shown
from crejax._dataset.pairwise import slice_numbers
from crejax._errors import Finding, listed
from crejax._reading.table import Column

_SLICES = 20
_FALSE_ALARMS = 1e-3


def check(rows: Dataset) -> list[Finding]:
    """How many rows are dropped, and then the inputs that their failing depends on."""
    columns, bad = {**rows.inputs, **rows.outputs}, ~rows.good
    gaps = {name: one.missing.sum() for name, one in columns.items() if one.missing.any()}
    if not gaps:
        return []
    where = listed([f"{name!r} ({count:,})" for name, count in gaps.items()])
    dropped = (
        f"{bad.sum():,} of {len(bad):,} rows are dropped for missing or infinite values in {where}."
    )
    found = (_clustering(*item, bad, len(rows.inputs)) for item in rows.inputs.items())
    causes = [finding for _, finding in sorted(filter(None, found))[:3]]
    return [Finding("dropped", tuple(gaps), dropped), *causes]


def _clustering(
    name: str, column: Column, bad: Bool[np.ndarray, " n"], inputs: int
) -> tuple[float, Finding] | None:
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
    return -surprise[best], Finding(
        "failures",
        (name,),
        f"The failures depend on {name!r}: {of_failed[best]:.0%} of the dropped rows have it "
        f"{f'at {low}' if low == high else f'between {low} and {high}'}. The results describe "
        "only the runs that worked, and may understate its importance.",
    )
