"""Rows that are dropped for missing values, and the inputs on which that depends."""

import math

import numpy as np
from jaxtyping import Bool

from crejax._dataset.dataset import Dataset, shown
from crejax._dataset.pairwise import slice_numbers
from crejax._dataset.stats import FALSE_ALARM_RATE
from crejax._errors import Finding, listed
from crejax._reading.table import Column

_SLICES_SCANNED = 20  # Locates failures to 5% of an input's rows. More ranges would cost power.
_MAX_CAUSES_NAMED = 3  # Each has a warning of its own, and more would crowd out other warnings.


def check(dataset: Dataset) -> list[Finding]:
    """Say how many rows are dropped, and then which inputs predict that a row is dropped."""
    columns = {**dataset.inputs, **dataset.outputs}
    dropped = ~dataset.good
    counts = {name: (column.missing & dropped).sum() for name, column in columns.items()}
    if not (gaps := {name: count for name, count in counts.items() if count}):
        return []
    sentence = (
        f"{dropped.sum():,} of {len(dropped):,} rows are dropped for missing or infinite values "
        f"in {listed([f'{name!r} ({count:,})' for name, count in gaps.items()])}."
    )
    level = FALSE_ALARM_RATE / len(dataset.inputs)
    scans = (_scan(name, column, dropped, level) for name, column in dataset.inputs.items())
    causes = [finding for _, finding in sorted(filter(None, scans))[:_MAX_CAUSES_NAMED]]
    return [Finding("dropped", tuple(gaps), sentence), *causes]


def _scan(
    name: str, column: Column, dropped: Bool[np.ndarray, " n"], level: float
) -> tuple[float, Finding] | None:
    """Find the range or label of an input in which dropped rows are most over-represented.

    Returns:
        A bound on the log of the p-value, and the warning. None if it is not significant.
    """
    values = column.values[~column.missing]
    failed = dropped[~column.missing]
    if failed.all() or not failed.any():
        return None
    slices = values if column.kind == "category" else slice_numbers(values, _SLICES_SCANNED)
    rows_before = np.concatenate([[0], np.cumsum(np.bincount(slices))])
    failed_before = np.concatenate([[0], np.cumsum(np.bincount(slices, failed))])
    # The candidates are each label by itself, or every range of neighbouring slices.
    if column.kind == "category":
        first = last = np.arange(len(rows_before) - 1)
    else:
        first, last = np.triu_indices(len(rows_before) - 1)
    row_share = (rows_before[last + 1] - rows_before[first]) / len(values)
    failed_share = (failed_before[last + 1] - failed_before[first]) / failed.sum()
    # Chernoff's bound on the chance of such an excess, which holds for a handful of rows too.
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = failed_share * np.log(failed_share / row_share)
        outside = (1 - failed_share) * np.log((1 - failed_share) / (1 - row_share))
    divergence = np.nansum([inside, outside], axis=0)
    log_p = np.where(failed_share > row_share, -failed.sum() * divergence, 0)
    best = log_p.argmin()
    if log_p[best] > math.log(level / len(log_p)):
        return None
    in_range = values[failed & (slices >= first[best]) & (slices <= last[best])]
    low = shown(column, in_range.min())
    high = shown(column, in_range.max())
    where = f"at {low}" if low == high else f"between {low} and {high}"
    sentence = (
        f"The failures depend on {name!r}: {failed_share[best]:.0%} of the dropped rows have it "
        f"{where}. The results describe only the runs that worked, and may understate this "
        "input's importance."
    )
    return log_p[best], Finding("failures", (name,), sentence)
