"""The cumulative residual entropy of a sample, whole and within cells.

Summed by parts, a cell's CRE is linear in its values: the k-th largest of m has the weight
`cumulative[m] - of_place[k]`. The weights depend on the order alone, so they are its gradient too.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float, Float64, Real, UInt

from crejax._kernels.cells import Cells, Recipe
from crejax._kernels.devices import each
from crejax._kernels.places import sum_by_place
from crejax._kernels.platforms import histogram, take
from crejax._measures.arguments import as_outputs, check_estimator, float_type
from crejax._measures.estimators import Debiased, Estimator
from crejax._measures.outputs import Ordered, order_outputs


def cre(y: ArrayLike, *, estimator: Estimator = Debiased()) -> Float[Array, "..."]:
    """The cumulative residual entropy of `y`, in its unit: the integral of -S ln S.

    S is the survival function, so the upper tail weighs most; pass `-y` for the lower one. `y`
    has shape (n,), or (n, ...) for several outputs. A constant gives 0, and NaN or infinity NaN.
    """
    check_estimator(estimator)
    return _cre(as_outputs(y, fewest_rows=2), estimator)


@partial(jax.jit, static_argnums=1)
def _cre(y: Array, estimator: Estimator) -> Float[Array, "..."]:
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
    return above * np.cumsum(Debiased()._weight(above)) / count  # pyright: ignore[reportArgumentType]


class Sums(NamedTuple):
    """An estimator with its weights tabulated for n rows. Results are in `Ordered.scale`."""

    estimator: Estimator
    cumulative: Float[Array, " n+1"]
    of_place: Float[Array, " n+1"]

    @classmethod
    def for_rows(cls, estimator: Estimator, y: Real[Array, "n ..."]) -> "Sums":
        n, dtype = len(y), float_type(y)
        cumulative = estimator._cumulative_weights(n, dtype)
        above = jnp.arange(n + 1, dtype=dtype) - 1
        of_place = cumulative + above * estimator._weight(jnp.maximum(above, 1))
        # Without the barrier XLA would take the logarithms again for every grid.
        return cls(estimator, *lax.optimization_barrier((cumulative, of_place)))

    def whole(self, ordered: Ordered) -> Float[Array, "*k"]:
        weights = self.cumulative[-1] - self.of_place[1:]
        return (ordered.values * weights).sum(axis=-1) / len(weights)

    def within(self, cell: UInt[Array, " n"], size: int, ordered: Ordered) -> Float[Array, " k"]:
        """The conditional CRE of each output: the mean of the cells' CREs, weighted by size."""
        sizes = histogram(cell, size)
        of_cell = take(self.cumulative, sizes)

        def total(one: Ordered) -> Float[Array, ""]:
            return sum_by_place(one.values, one.order, cell, of_cell, self.of_place)

        return lax.map(total, ordered) / self.estimator._counted(sizes.astype(of_cell.dtype)).sum()

    def conditional(
        self, cells: Cells, ordered: Ordered, mesh: Mesh | None = None
    ) -> Float[Array, "k grids"]:
        """`within` for every grid."""

        def of_grid(recipe: Recipe) -> Float[Array, " k"]:
            return self.within(cells.of_rows(recipe), cells.size, ordered)

        return jnp.where(cells.valid, each(mesh, of_grid, cells.recipes).T, jnp.nan)
