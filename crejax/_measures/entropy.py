"""The cumulative residual entropy of a sample."""

from functools import lru_cache

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Float64

from crejax._kernels.platforms import Where
from crejax._kernels.programs import compiled
from crejax._measures.arguments import as_outputs, as_where
from crejax._measures.estimators.base import check_estimator
from crejax._measures.estimators.binned import Binned, Sums
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.outputs import map_masks, map_outputs, output_footprint
from crejax._records.tail import Tail


def cre(
    y: ArrayLike,
    *,
    where: ArrayLike | None = None,
    tail: Tail = "upper",
    estimator: Binned = Debiased(),
) -> Float[Array, "..."]:
    """The cumulative residual entropy of `y`: the integral of -S ln S for its survival function S.

    The upper tail weighs most. Pass `-y` for the lower tail.

    Args:
        y: A sample of shape (n,), or several, of shape (n, ...), with at least 2 rows.
        where: Booleans that choose the rows, of shape (n,) or that of `y`. They may be traced.
        tail: Which end of the output is the danger. "lower" is the same as passing `-y`.
        estimator: `Debiased()` or `PlugIn()`.

    Returns:
        The CRE in the unit of `y`, of shape `y.shape[1:]`. It is 0 for a constant. It is NaN if the
        chosen rows hold NaN or infinity, or are fewer than two.

    Example:
        A uniform distribution's CRE is a quarter of its range.

        >>> import numpy as np
        >>> import crejax
        >>> print(f"{crejax.cre(np.linspace(0, 8, 1000)):.2f}")
        2.00
    """
    check_estimator(estimator, Binned)
    y = as_outputs(y, where, min_rows=2, tail=tail)
    return _cre(y, as_where(where, y), estimator=estimator)


@compiled
def _cre(y: Array, where: Array | None, *, estimator: Binned) -> Float[Array, "..."]:
    def of_rows(y: Array, where: Where, _: object) -> Float[Array, "..."]:
        sums = Sums.for_rows(estimator, y, where)
        return map_outputs(lambda ordered: sums.cre(ordered) * ordered.scale, y, where, 0, None)

    return map_masks(of_rows, y, where, 2 * output_footprint(y), None)


def sample_cre(y: Float64[np.ndarray, " n"], estimator: Binned = Debiased()) -> float:
    """`cre` of the finite values. It uses NumPy, so a new count of them compiles nothing."""
    ascending = np.sort(y[np.isfinite(y)])
    if len(ascending) < 2:
        return np.nan
    # A dot product would make BLAS start threads, which then spin while they wait for more work.
    return float((gap_weights(len(ascending), estimator) * np.diff(ascending)).sum())


def sample_cre_gradient(y: Float64[np.ndarray, " n"]) -> Float64[np.ndarray, " n"]:
    """The gradient of `sample_cre`. It is zero for the values that are not finite."""
    rows = np.flatnonzero(np.isfinite(y))
    gradient = np.zeros_like(y)
    gradient[rows[np.argsort(y[rows])]] = -np.diff(gap_weights(len(rows)), prepend=0, append=0)
    return gradient


@lru_cache(maxsize=8)
def gap_weights(count: int, estimator: Binned = Debiased()) -> Float64[np.ndarray, " count-1"]:
    """The weight in the CRE of each gap between `count` ascending values."""
    above = np.arange(count - 1, 0, -1.0)
    return above * np.cumsum(estimator._weight(above)) / count
