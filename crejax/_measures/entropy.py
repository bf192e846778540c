"""The cumulative residual entropy of a sample."""

from functools import lru_cache

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Float64

from crejax._kernels.modes import compiled
from crejax._kernels.platforms import Where
from crejax._measures.arguments import as_outputs, as_where
from crejax._measures.estimators.base import check_estimator
from crejax._measures.estimators.binned import Binned, Sums
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.outputs import map_masks, map_outputs, output_footprint


def cre(
    y: ArrayLike, *, where: ArrayLike | None = None, estimator: Binned = Debiased()
) -> Float[Array, "..."]:
    """The cumulative residual entropy of `y`, in its unit: the integral of -S ln S.

    S is the survival function, so the upper tail weighs most; pass `-y` for the lower one. `y`
    has shape (n,), or (n, ...) for several outputs. A constant gives 0, and NaN or infinity NaN.
    `where` chooses rows, as for `indices`; fewer than two give NaN.
    """
    check_estimator(estimator, Binned)
    y = as_outputs(y, where, min_rows=2)
    return _cre(y, as_where(where, y), estimator=estimator)


@compiled
def _cre(y: Array, where: Array | None, *, estimator: Binned) -> Float[Array, "..."]:
    def of_rows(y: Array, where: Where, _: object) -> Float[Array, "..."]:
        sums = Sums.for_rows(estimator, y, where)
        return map_outputs(lambda ordered: sums.cre(ordered) * ordered.scale, y, where, 0, None)

    return map_masks(of_rows, y, where, 2 * output_footprint(y), None)


def sample_cre(y: Float64[np.ndarray, " n"], estimator: Binned = Debiased()) -> float:
    """`cre` of the finite values, in NumPy, which compiles nothing for a new count of them."""
    good = np.sort(y[np.isfinite(y)])
    if len(good) < 2:
        return np.nan
    # Not a dot product, for which BLAS would start threads that spin until the next one.
    return float((gap_weights(len(good), estimator) * np.diff(good)).sum())


def sample_cre_gradient(y: Float64[np.ndarray, " n"]) -> Float64[np.ndarray, " n"]:
    good, gradient = np.flatnonzero(np.isfinite(y)), np.zeros_like(y)
    gradient[good[np.argsort(y[good])]] = -np.diff(gap_weights(len(good)), prepend=0, append=0)
    return gradient


@lru_cache(maxsize=8)
def gap_weights(count: int, estimator: Binned = Debiased()) -> Float64[np.ndarray, " count-1"]:
    """What each gap between ascending values counts for."""
    above = np.arange(count - 1, 0, -1.0)
    return above * np.cumsum(estimator._weight(above)) / count
