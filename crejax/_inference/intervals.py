"""`bootstrap`: the indices with their intervals."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from crejax._errors import InputError
from crejax._inference.bounds import (
    Bounds,
    Replicates,
    Totals,
    bounds_of,
    quantile_for,
    with_coarse_grids,
)
from crejax._inference.halving import Halving
from crejax._kernels.cells import Categories, make_cells
from crejax._kernels.devices import on_mesh
from crejax._measures.arguments import as_categories, as_table, check_order
from crejax._measures.decomposition import Decomposition, Indices
from crejax._measures.estimators.base import check_estimator
from crejax._measures.estimators.binned import Binned, Sums
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.outputs import Ordered, map_outputs

_FEWEST_REPLICATES = 10


class Intervals(eqx.Module):
    """Indices with their intervals.

    `stderr` is the sampling noise alone. `low` and `high` reach further than it on the side where
    the estimate is likely to be off, so they are not symmetric about `estimate`.
    """

    estimate: Indices
    low: Indices
    high: Indices
    stderr: Indices


def bootstrap(
    x: ArrayLike,
    y: ArrayLike,
    *,
    key: PRNGKeyArray,
    order: int = 1,
    replicates: int = 1000,
    level: float = 0.95,
    estimator: Binned = Debiased(),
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
    check_estimator(estimator, Binned)
    check_replicates(replicates)
    check_level(level)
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
    estimator: Binned,
    categories: Categories,
    mesh: Mesh | None,
) -> Intervals:
    decomposition = Decomposition.up_to(order, x.shape[1])
    grids = estimator._grids(decomposition.sets, len(x))
    splits = -(-replicates // 2)

    def program(x: Array, y: Array, key: PRNGKeyArray, clusters: Array | None) -> Intervals:
        cells = make_cells(x, with_coarse_grids(grids), categories, mesh)
        sums = Sums.for_rows(estimator, y)
        halving = Halving(cells, sums, key, splits, clusters, mesh)
        bound = partial(bounds_of, decomposition, quantile=quantile_for(level, splits))

        def totals_of(output: Ordered) -> Totals:
            rounds = halving.rounds(
                output, lambda left: Replicates.of(decomposition, left).totals()
            )
            return Totals(*(part.sum(axis=0) for part in rounds))

        def of_block(ordered: Ordered) -> Bounds:
            whole, left = sums.whole(ordered), sums.conditional(cells, ordered, mesh)
            return jax.vmap(bound)(ordered.scale, whole, left, lax.map(totals_of, ordered))

        bounds = map_outputs(of_block, y, None)
        return Intervals(*(decomposition.as_indices(part, order) for part in bounds))

    return on_mesh(mesh, program, x, y, key, clusters)


def check_level(level: object) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; not {level!r}.")


def check_replicates(replicates: object) -> None:
    if not isinstance(replicates, Integral) or int(replicates) < _FEWEST_REPLICATES:
        raise InputError(
            f"replicates must be a whole number of at least {_FEWEST_REPLICATES}, not "
            f"{replicates!r}. A few hundred give steady intervals."
        )


def _as_key(key: PRNGKeyArray) -> PRNGKeyArray:
    try:
        if jax.eval_shape(jax.random.key_data, key).ndim == 1:
            return key
    except (TypeError, ValueError):
        pass
    raise InputError(f"key must be one JAX random key, such as jax.random.key(0); not {key!r}.")
