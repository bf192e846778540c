"""The small statistical tools that several checks share."""

import numpy as np
from jaxtyping import Float, Int

# The chance that one check warns about a sound table, over all the columns or pairs that it tests.
# It is small because several checks run on every table, and false warnings teach users to skip all.
FALSE_ALARM_RATE = 1e-3


def min_ranks(values: np.ndarray) -> Int[np.ndarray, " n"]:
    """How many values are smaller than each one. Equal values share their lowest rank."""
    return np.searchsorted(np.sort(values), values)


def rank_correlation(x: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "d d"]:
    """The correlation of the columns' ranks, which is NaN for a constant column.

    A tiny ridge keeps the matrix invertible when one column is a copy of another.
    """
    with np.errstate(invalid="ignore"):
        return np.corrcoef([min_ranks(column) for column in x.T]) + 1e-9 * np.eye(x.shape[1])


def reduced_chi_squared_quantile(
    freedom: Int[np.ndarray, "*shape"] | int, z: float
) -> Float[np.ndarray, "*shape"]:
    """The quantile of chi-squared / `freedom` at the normal score `z` (Wilson and Hilferty)."""
    variance = 2 / (9 * freedom)
    return (1 - variance + z * np.sqrt(variance)) ** 3
