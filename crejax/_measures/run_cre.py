"""The debiased CRE of the runs that did not fail, and its gradient.

The number of good runs changes from one trial to the next, which would recompile `crejax.cre`
each time. The estimator is a weighted sum of the sorted values, so NumPy does it in float64.
"""

from functools import lru_cache

import numpy as np
from jaxtyping import Float64
from scipy.special import digamma

Runs = Float64[np.ndarray, " n"]

# CRE weighs the upper tail, so the lower tail's is that of the negative.
SIGN_OF = {"upper": 1.0, "lower": -1.0}


def run_cre(y: Runs) -> float:
    """NaN if fewer than two runs are good."""
    good = np.sort(y[np.isfinite(y)])
    return float(_gap_weights(len(good)) @ np.diff(good)) if len(good) > 1 else np.nan


def run_cre_gradient(y: Runs) -> Runs:
    """The derivative of `run_cre` by each run's output; zero for a failed run."""
    good = np.flatnonzero(np.isfinite(y))
    gradient = np.zeros_like(y)
    if len(good) > 1:
        by_rank = -np.diff(_gap_weights(len(good)), prepend=0.0, append=0.0)
        gradient[good[np.argsort(y[good])]] = by_rank
    return gradient


@lru_cache(maxsize=8)
def _gap_weights(count: int) -> Float64[np.ndarray, " count-1"]:
    above = np.arange(count - 1, 0, -1.0)
    return (above * (digamma(count) - digamma(above)) + (above == 1)) / count
