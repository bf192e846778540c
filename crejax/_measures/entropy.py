"""The cumulative residual entropy of a sample."""

from functools import lru_cache, partial

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Float64

from crejax._measures.arguments import as_outputs
from crejax._measures.estimators.base import check_estimator
from crejax._measures.estimators.binned import Binned, Sums
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.outputs import order_outputs


def cre(y: ArrayLike, *, estimator: Binned = Debiased()) -> Float[Array, "..."]:
    """The cumulative residual entropy of `y`, in its unit: the integral of -S ln S.

    S is the survival function, so the upper tail weighs most; pass `-y` for the lower one. `y`
    has shape (n,), or (n, ...) for several outputs. A constant gives 0, and NaN or infinity NaN.
    """
    check_estimator(estimator, Binned)
    return _cre(as_outputs(y, fewest_rows=2), estimator)


@partial(jax.jit, static_argnums=1)
def _cre(y: Array, estimator: Binned) -> Float[Array, "..."]:
    ordered = order_outputs(y)
    return (Sums.for_rows(estimator, y).whole(ordered) * ordered.scale).reshape(y.shape[1:])


def host_cre(y: Float64[np.ndarray, " n"]) -> float:
    """`cre` of the finite values, in NumPy, for searches whose count of good runs changes."""
    good = np.sort(y[np.isfinite(y)])
    return float(gap_weights(len(good)) @ np.diff(good)) if len(good) > 1 else np.nan


def host_cre_gradient(y: Float64[np.ndarray, " n"]) -> Float64[np.ndarray, " n"]:
    good, gradient = np.flatnonzero(np.isfinite(y)), np.zeros_like(y)
    gradient[good[np.argsort(y[good])]] = -np.diff(gap_weights(len(good)), prepend=0, append=0)
    return gradient


@lru_cache(maxsize=8)
def gap_weights(count: int) -> Float64[np.ndarray, " count-1"]:
    """What each gap between ascending values counts for in the default estimator."""
    above = np.arange(count - 1, 0, -1.0)
    return above * np.cumsum(Debiased()._weight(above)) / count
