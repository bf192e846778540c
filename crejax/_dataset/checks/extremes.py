"""Values that lie far from all the others, and outputs that vary only by rounding error.

The thresholds are judgement: they trade a missed oddity against a warning on a sound table.
"""

import shlex

import numpy as np
from jaxtyping import Float64

from crejax._dataset.dataset import Dataset
from crejax._errors import Finding
from crejax._reading.table import Column

_MAX_DISCRETE_LEVELS = 10  # Among so few values, a far one that repeats is just another level.
_MIN_CODE_GAP = 2  # In ranges of the other values. A bound that values pile up on lies nearer.
_MAX_EXTREME_ROWS = 10  # Few enough for the user to look at each.
_MIN_DOMINANT_SHARE = 0.15  # Of the CRE. Rows that hold less cannot move the indices much.
_MIN_EXCESS_OVER_EXPONENTIAL = 3  # On a small table, a few rows hold much of any output's CRE.

# A spread, relative to the size of the values, that is taken for rounding error in float64.
_ROUNDING_SPREAD = 2e-13  # About a thousand rounding steps, as a long calculation accumulates.
_CANCELLATION_SPREAD = 1e-10  # Subtracting large numbers leaves larger errors, of few values.
_MAX_CANCELLATION_VALUES = 32  # A real spread on a large offset takes many more values.


def check(dataset: Dataset) -> list[Finding]:
    """Warn about values that look like a code for a failed run, such as -9999."""
    columns = {**dataset.inputs, **dataset.outputs}
    return [finding for name in columns for finding in _failure_codes(name, columns[name])]


def _failure_codes(name: str, column: Column) -> list[Finding]:
    """A far-off value that repeats is more often a code for "failed" than a result."""
    blank = column.missing if column.not_applicable is None else column.not_applicable
    values = column.values[~(column.missing | blank)]
    if column.kind != "number" or len(values) == 0:
        return []
    findings = []
    for extreme in (values.min(), values.max()):
        others = values[values != extreme]
        repeats = len(values) - len(others)
        if not 2 <= repeats <= len(others):
            continue
        low = float(others.min())
        high = float(others.max())
        gap = max(low - float(extreme), float(extreme) - high)
        if gap > _MIN_CODE_GAP * (high - low) and len(np.unique(others)) > _MAX_DISCRETE_LEVELS:
            sentence = (
                f"In {name!r}, the value {extreme:.15g} occurs in {repeats:,} rows and is far from "
                "all the others. If it marks failed runs, drop them with "
                f"--missing {shlex.quote(f'{name}={extreme:.15g}')}."
            )
            findings.append(Finding("code", (name,), sentence))
    return findings


def is_rounding(y: Float64[np.ndarray, " n"], dtype: np.dtype) -> bool:
    """Whether the values differ only as the rounding errors of one number of this `dtype` would."""
    spread = np.ptp(y)
    size = np.abs(y).max()
    # A spread beyond the precision of float32 is real, and whole numbers are exact.
    if spread > 1e-6 * size or (y == y.round()).all():
        return False
    if dtype == np.float32:  # It has so few digits that only the last two bits count as error.
        return bool(spread <= 4 * np.spacing(np.float32(size)))
    if spread < _ROUNDING_SPREAD * size:
        return True
    return bool(
        spread < _CANCELLATION_SPREAD * size and len(np.unique(y)) <= _MAX_CANCELLATION_VALUES
    )


def dominance(name: str, y: Float64[np.ndarray, " n"]) -> list[Finding]:
    """Warn if a few rows at either end hold far more of the CRE than an exponential tail would."""
    n = len(y)
    count = min(_MAX_EXTREME_ROWS, max(n // 20, 1))  # At most 5% of the rows.
    above = np.arange(n - 1, 0, -1)
    log_ratio = np.log(n / above)
    # Each gap between neighbouring values adds one term to the plug-in estimate of the CRE.
    terms = np.diff(np.sort(y) / np.abs(y).max()) * above * log_ratio
    exponential_share = log_ratio[-count:].sum() / log_ratio.sum()
    ends = {"most extreme": terms[-count:], "most extreme on the safe side": terms[:count]}
    for end, end_terms in ends.items():
        share = end_terms.sum() / terms.sum()
        if share > max(_MIN_DOMINANT_SHARE, _MIN_EXCESS_OVER_EXPONENTIAL * exponential_share):
            sentence = (
                f"A few rows dominate {name!r}: the {count} {end} account for {share:.0%} of its "
                "uncertainty (CRE), so the intervals may be too narrow. Check those rows, add "
                "runs, or analyse the logarithm if ratios are what matters."
            )
            return [Finding("dominance", (name,), sentence)]
    return []
