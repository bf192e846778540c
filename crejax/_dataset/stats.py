"""The small statistical tools that several checks share."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np
from jaxtyping import Float, Float64, Int

# The chance that one check warns about a sound table, over all the columns or pairs that it tests.
# It is small because several checks run on every table, and false warnings teach users to skip all.
FALSE_ALARM_RATE = 1e-3


def critical_z(level: float, tails: float = 1) -> float:
    """The normal deviate that any of so many `tails` exceeds with a chance of at most `level`."""
    return -NormalDist().inv_cdf(level / max(tails, 1))


def normal_scores(x: Float[np.ndarray, "n d"]) -> Float64[np.ndarray, "n d"]:
    """Each column mapped by rank to a standard normal. Equal values share their middle rank."""
    quantiles = _normal_quantiles(2 * len(x))
    scores = np.empty(x.shape[::-1])
    for row, column in zip(scores, x.T, strict=True):
        _, inverse, counts = np.unique(column, return_inverse=True, return_counts=True)
        row[:] = quantiles[2 * np.cumsum(counts) - counts - 1][inverse]
    return scores.T


@lru_cache(maxsize=2)
def _normal_quantiles(parts: int) -> Float64[np.ndarray, " parts-1"]:
    """At 1 / parts, 2 / parts and so on. SciPy takes longer to import than these to compute."""
    return np.fromiter(map(NormalDist().inv_cdf, (np.arange(1, parts) / parts).tolist()), float)


def min_ranks(values: np.ndarray) -> Int[np.ndarray, " n"]:
    """How many values are smaller than each one. Equal values share their lowest rank."""
    return np.searchsorted(np.sort(values), values)


def reduced_chi_squared_quantile(
    freedom: Int[np.ndarray, "*shape"] | float, z: float
) -> Float[np.ndarray, "*shape"]:
    """The quantile of chi-squared / `freedom` at the normal score `z` (Wilson and Hilferty)."""
    variance = 2 / (9 * freedom)
    return (1 - variance + z * np.sqrt(variance)) ** 3
