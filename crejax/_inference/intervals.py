"""`bootstrap`: the indices with their intervals."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, PRNGKeyArray, UInt32

from crejax._errors import InputError
from crejax._inference.bounds import (
    Bounds,
    Replicates,
    Totals,
    bounds_of,
    quantile_for,
    with_coarse_grids,
)
from crejax._inference.half_sampling import (
    BLOCKS_PER_ROUND,
    HalfSampling,
    block_size,
    halved_recipes,
    halving_footprint,
)
from crejax._inference.small_cells import lost_in_cells
from crejax._kernels.cells import Categories, make_cells
from crejax._kernels.devices import each
from crejax._kernels.modes import compiled
from crejax._kernels.platforms import Where, row_numbers
from crejax._measures.arguments import as_categories, as_clusters, as_table, as_where, check_order
from crejax._measures.decomposition import Decomposition, Indices
from crejax._measures.estimators.base import check_estimator
from crejax._measures.estimators.binned import Binned, Sums, cells_footprint
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.outputs import Ordered, map_masks, map_outputs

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
    where: ArrayLike | None = None,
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
    intervals are too narrow for repeated rows unless `clusters` says which they are, and may
    be for outputs that a few extreme rows dominate.

    Args:
        key: a JAX random key. The same key gives the same intervals, on any mesh.
        replicates: how many halves; they come in complementary pairs.
        level: how often an interval should hold the true value.
        clusters: an integer for each row; rows with the same one are resampled together.
        mesh: devices among which to share the inputs, outputs, pairs and replicates.

    See `indices` for the other arguments.
    """
    x, y = as_table(x, y, where)
    check_order(order)
    check_estimator(estimator, Binned)
    check_replicates(replicates)
    check_level(level)
    return _bootstrap(
        x,
        y,
        as_where(where, y),
        _key_data(key),
        as_clusters(clusters, len(x)),
        order=order,
        splits=-(-int(replicates) // 2),
        level=float(level),
        estimator=estimator,
        categories=as_categories(categories, x.shape[1]),
        mesh=mesh,
    )


@compiled
def _bootstrap(
    x: Array,
    y: Array,
    where: Array | None,
    key: Array,
    clusters: Array | None,
    *,
    order: int,
    splits: int,
    level: float,
    estimator: Binned,
    categories: Categories,
    mesh: Mesh | None,
) -> Intervals:
    decomposition = Decomposition.up_to(order, x.shape[1])
    bound = partial(bounds_of, decomposition, quantile=quantile_for(level, splits))
    clusters = None if clusters is None else clusters.astype(jnp.uint32)
    size = block_size(splits)
    blocks = min(-(-splits // size), BLOCKS_PER_ROUND)
    first_blocks = np.arange(0, -(-splits // size), blocks, dtype=np.uint32)
    footprint = halving_footprint(len(x)) + 64 * blocks * size * len(decomposition.sets)

    def of_rows(y: Array, where: Where, mesh: Mesh | None) -> Bounds:
        grids = with_coarse_grids(estimator._grids(decomposition.sets, len(x), where))
        cells = make_cells(x, grids, categories, where, mesh)
        sums, recipes = Sums.for_rows(estimator, y, where), halved_recipes(cells.recipes)
        halving = HalfSampling(cells, recipes, sums, key, clusters, blocks, size, mesh)
        sizes = cells.typical_sizes(sums.cumulative.dtype, mesh)

        def totals_of(output: Ordered) -> Totals:
            # Only the totals are kept, so memory does not grow with the rounds.
            def of_round(first_block: Array) -> Totals:
                left = halving.round(output, first_block)
                spare = first_block * size + row_numbers(blocks * size) >= splits
                return Replicates.of(decomposition, jnp.where(spare[:, None], 0, left)).totals()

            rounds = each(None, of_round, first_blocks, footprint)
            return Totals(*(part.sum(axis=0) for part in rounds))

        def of_block(ordered: Ordered) -> Bounds:
            whole, left = sums.whole(ordered), sums.conditional(cells, ordered, mesh)
            totals = each(None, totals_of, ordered, footprint)
            lost = jax.vmap(lambda values: lost_in_cells(values, sums.rows, sizes))(ordered.values)
            return jax.vmap(bound)(ordered.scale, whole, left, lost, totals)

        return map_outputs(of_block, y, where, footprint, None)

    bounds = map_masks(of_rows, y, where, footprint + cells_footprint(x), mesh)
    return Intervals(*(decomposition.as_indices(part, order) for part in bounds))


def check_level(level: object) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; not {level!r}.")


def check_replicates(replicates: object) -> None:
    if not isinstance(replicates, Integral) or int(replicates) < _FEWEST_REPLICATES:
        raise InputError(
            f"replicates must be a whole number of at least {_FEWEST_REPLICATES}, not "
            f"{replicates!r}. A few hundred give steady intervals."
        )


def _key_data(key: PRNGKeyArray) -> UInt32[Array, " words"]:
    try:
        if (
            data := jax.random.key_data(key if isinstance(key, jax.Array) else jax.device_put(key))
        ).ndim == 1:
            return data
    except (TypeError, ValueError):
        pass
    raise InputError(f"key must be one JAX random key, such as jax.random.key(0); not {key!r}.")
