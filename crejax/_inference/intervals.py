"""Intervals that allow for sampling noise, for small cells and for a coarse grid."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real
from statistics import NormalDist
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from crejax._errors import InputError
from crejax._inference.halving import Halving, Spread
from crejax._kernels.cells import Categories, Grid, make_cells
from crejax._kernels.devices import on_mesh
from crejax._measures.arguments import as_categories, as_table, check_estimator, check_order
from crejax._measures.decomposition import Indices, Terms
from crejax._measures.entropy import Sums
from crejax._measures.estimators import Debiased, Estimator
from crejax._measures.outputs import order_outputs

FEWEST_REPLICATES = 10


class Intervals(eqx.Module):
    """Indices with their intervals.

    `stderr` is the sampling noise alone. `low` and `high` reach further than it on the side where
    the estimate is likely to be off, so they are not symmetric about `estimate`.
    """

    estimate: Indices
    low: Indices
    high: Indices
    stderr: Indices


class Bounds(NamedTuple):
    """The fields of `Intervals`, with the results along one axis as `Terms` lays them out."""

    estimate: Float[Array, "... results"]
    low: Float[Array, "... results"]
    high: Float[Array, "... results"]
    stderr: Float[Array, "... results"]


def bootstrap(
    x: ArrayLike,
    y: ArrayLike,
    *,
    key: PRNGKeyArray,
    order: int = 1,
    replicates: int = 1000,
    level: float = 0.95,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
    clusters: ArrayLike | None = None,
    mesh: Mesh | None = None,
) -> Intervals:
    """`indices` with intervals for the CRE, every index and the remainder.

    Each replicate recomputes the indices on a random half of the rows. The table is ordered only
    once, and memory does not grow with `replicates`. Rows are taken to be independent draws: the
    intervals are too narrow for repeated rows unless `clusters` says which they are, and for
    outputs that a few extreme rows dominate.

    Args:
        key: a JAX random key. The same key gives the same intervals, on any mesh.
        replicates: how many halves; they come in complementary pairs.
        level: how often an interval should hold the true value.
        clusters: an integer for each row; rows with the same one are resampled together.
        mesh: devices among which to share the inputs, outputs, pairs and replicates.

    See `indices` for the other arguments.
    """
    x, y = as_table(x, y)
    check_order(order)
    check_estimator(estimator)
    check_resampling(replicates, level)
    if clusters is not None:
        clusters = jnp.asarray(clusters)
        if clusters.shape != (len(x),) or not jnp.issubdtype(clusters.dtype, jnp.integer):
            raise InputError(f"clusters must hold one integer for each of the {len(x)} rows.")
        clusters = clusters.astype(jnp.uint32)
    options = (order, int(replicates), float(level), estimator)
    return _bootstrap(
        x, y, _as_key(key), clusters, *options, as_categories(categories, x.shape[1]), mesh
    )


@partial(jax.jit, static_argnums=range(4, 10))
def _bootstrap(
    x: Array,
    y: Array,
    key: PRNGKeyArray,
    clusters: Array | None,
    order: int,
    replicates: int,
    level: float,
    estimator: Estimator,
    categories: Categories,
    mesh: Mesh | None,
) -> Intervals:
    terms = Terms.up_to(order, x.shape[1])
    grids = terms.grids(estimator, len(x))
    splits = -(-replicates // 2)

    def program(x: Array, y: Array, key: PRNGKeyArray, clusters: Array | None) -> Intervals:
        cells = make_cells(x, with_coarse_grids(grids), categories, mesh)
        ordered = order_outputs(y, mesh)
        sums = Sums.like(estimator, ordered)
        whole = sums.whole(ordered)
        closed = 1 - sums.conditional(cells, ordered, mesh) / whole[:, None]
        halving = Halving(cells.first(len(grids)), terms, estimator, key, splits, clusters, mesh)
        spreads = lax.map(halving.spread_of, ordered)
        bound = partial(bounds_of, terms, quantile=quantile_for(level, splits))
        bounds = jax.vmap(bound)(ordered.scale, whole, closed, spreads)
        shaped = (part.reshape(*y.shape[1:], -1) for part in bounds)
        return Intervals(*(terms.as_indices(part, order) for part in shaped))

    return on_mesh(mesh, program, x, y, key, clusters)


def with_coarse_grids(grids: list[Grid]) -> list[Grid]:
    """The grids, then each with half as many bins an axis, to show how much the grid matters."""
    return grids + [Grid(grid.columns, grid.binning.halved()) for grid in grids]


def bounds_of(
    terms: Terms,
    scale: Float[Array, ""],
    cre: Float[Array, ""],
    closed: Float[Array, " 2*grids"],
    spread: Spread,
    quantile: float,
) -> Bounds:
    """One output's intervals, from its closed indices on `with_coarse_grids`.

    Each of two biases is extrapolated to zero, and widens the interval on its own side only.
    """
    fine, coarse = jnp.split(closed, 2)
    estimate = terms.decompose(cre, fine)
    # Halving the rows doubles the bias that comes from small cells.
    cell_bias = spread.closed - fine
    # Halving the bins makes cells larger, which is taken out first. What is left is 3 times the
    # error along one smooth axis; the coarser grid of a set is only trusted to converge linearly.
    sizes = np.array([len(columns) for columns in terms.sets], fine.dtype)
    grid_change = jnp.maximum(fine - coarse - cell_bias * (1 - 0.5**sizes), 0)
    grid_bias = -grid_change / np.where(sizes == 1, 3, 1).astype(fine.dtype)
    corrected = terms.decompose(
        jnp.stack([2 * cre - spread.cre, cre]), fine - jnp.stack([cell_bias, grid_bias])
    )
    shifts = corrected - estimate
    flat = spread.variance == 0  # where the square root has no gradient
    stderr = jnp.where(flat, 0, jnp.sqrt(jnp.where(flat, 1, spread.variance)))
    stderr = jnp.where(jnp.isnan(estimate), jnp.nan, stderr)
    low = estimate - quantile * stderr + jnp.minimum(shifts, 0).sum(axis=0)
    high = estimate + quantile * stderr + jnp.maximum(shifts, 0).sum(axis=0)
    unit = jnp.where(np.arange(len(estimate)) == 0, scale, 1)
    return Bounds(estimate * unit, low * unit, high * unit, stderr * unit)


def quantile_for(level: float, splits: int) -> float:
    """Student's two-sided quantile, by its expansion in 1/splits: SciPy is slow to import."""
    z = NormalDist().inv_cdf(0.5 + level / 2)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return z + sum(term / splits**power for power, term in enumerate(terms, 1))


def check_resampling(replicates: object, level: object) -> None:
    """`replicates` is None where it will be chosen later."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; not {level!r}.")
    if replicates is not None and not (
        isinstance(replicates, Integral) and int(replicates) >= FEWEST_REPLICATES
    ):
        raise InputError(
            f"replicates must be a whole number of at least {FEWEST_REPLICATES}, not "
            f"{replicates!r}. A few hundred give steady intervals."
        )


def _as_key(key: PRNGKeyArray) -> PRNGKeyArray:
    try:
        if jax.eval_shape(jax.random.key_data, key).ndim == 1:
            return key
    except (TypeError, ValueError):
        pass
    raise InputError(f"key must be one JAX random key, such as jax.random.key(0); not {key!r}.")
