"""Warnings about values far from all the others."""

import shlex

import numpy as np
from jaxtyping import Float64

from crejax._dataset.dataset import Dataset
from crejax._errors import Finding
from crejax._reading.table import Column

_FEW = 10


def check(rows: Dataset) -> list[Finding]:
    return [one for item in {**rows.inputs, **rows.outputs}.items() for one in _codes(*item)]


def _codes(name: str, column: Column) -> list[Finding]:
    """A far-off value that repeats is more often a code for "failed" than a result."""
    blank = column.missing if column.not_applicable is None else column.not_applicable
    values = column.values[~(column.missing | blank)]
    if column.kind != "number" or len(values) == 0:
        return []
    findings = []
    for end in (values.min(), values.max()):
        rest = values[values != end]
        if not 2 <= len(values) - len(rest) <= len(rest):
            continue
        low, high = float(rest.min()), float(rest.max())
        far = max(low - float(end), float(end) - high) > 2 * (high - low)
        if far and len(np.unique(rest)) > _FEW:
            sentence = (
                f"In {name!r} the far-off value {end:.15g} repeats in {len(values) - len(rest):,} "
                f"rows. If it marks failed runs, drop them with "
                f"--missing {shlex.quote(f'{name}={end:.15g}')}."
            )
            findings.append(Finding("code", (name,), sentence))
    return findings


def is_rounding(y: Float64[np.ndarray, " n"], dtype: np.dtype) -> bool:
    """Whether the values differ only as the rounding errors of one number would.

    Those stay in its last digits, or take a few values not far above. A real spread on a large
    offset takes many.
    """
    spread, size = np.ptp(y), np.abs(y).max()
    if spread > 1e-6 * size or (y == y.round()).all():
        return False
    if dtype == np.float32:
        return bool(spread <= 4 * np.spacing(np.float32(size)))
    return bool(spread < 2e-13 * size or (spread < 1e-10 * size and len(np.unique(y)) <= 32))


def dominance(name: str, y: Float64[np.ndarray, " n"]) -> list[Finding]:
    """Warn if the gaps at either end hold far more of the CRE than an exponential tail would."""
    n = len(y)
    few = min(_FEW, max(n // 20, 1))
    above = np.arange(n - 1, 0, -1)
    log_ratio = np.log(n / above)
    parts = np.diff(np.sort(y) / np.abs(y).max()) * above * log_ratio
    exponential = log_ratio[-few:].sum() / log_ratio.sum()
    for end, part in (("most extreme", parts[-few:]), ("furthest on the safe side", parts[:few])):
        share = part.sum() / parts.sum()
        if share > max(0.15, 3 * exponential):
            sentence = (
                f"A few rows dominate {name!r}: the {few} {end} hold {share:.0%} of its CRE, so "
                "the intervals may be too narrow. Check those rows, add runs, or analyse the "
                "logarithm if ratios are what matters."
            )
            return [Finding("dominance", (name,), sentence)]
    return []
