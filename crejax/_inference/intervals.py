"""`bootstrap`: the indices with their confidence intervals."""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from numbers import Integral, Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, PRNGKeyArray, UInt32

from crejax._errors import InputError
from crejax._inference.bounds import (
    Replicates,
    Totals,
    binned_bounds,
    quantile_for,
    with_coarse_grids,
)
from crejax._inference.estimates import Bounds
from crejax._inference.half_sampling import (
    BLOCKS_PER_ROUND,
    HalfSampling,
    half_sample_indexing,
    half_sampling_footprint,
    splits_per_block,
)
from crejax._inference.small_cells import lost_in_cells
from crejax._kernels.cells import Categories, make_cells
from crejax._kernels.devices import each
from crejax._kernels.padding import ceil_div
from crejax._kernels.platforms import Where, row_numbers
from crejax._kernels.programs import compiled
from crejax._measures.arguments import (
    as_categories,
    as_clusters,
    as_table,
    as_where,
    check_order,
    check_static,
)
from crejax._measures.decomposition import Decomposition, FitChecks, Indices
from crejax._measures.estimators.base import Estimator, check_estimator
from crejax._measures.estimators.binned import Binned, Sums, cells_footprint
from crejax._measures.estimators.debiased import Debiased
from crejax._measures.outputs import Ordered, map_masks, map_outputs
from crejax._records.tail import Tail

# Five splits. With fewer degrees of freedom the series in `quantile_for` loses its accuracy.
_MIN_REPLICATES = 10
# With so many replicates of bins, a standard error is itself good to 3%.
_BINNED_SPLITS = 500


class Intervals(eqx.Module):
    """Indices with their confidence intervals, as `bootstrap` returns them.

    It is a pytree. An interval is not symmetric about its estimate: it reaches further on the
    side where the estimator's bias is likely to put the true value. `r2` and `dependent` describe
    the table, and are the same in all four parts.

    Attributes:
        estimate: The `Indices` of the whole table.
        low: The lower end of each interval, as an `Indices`.
        high: The upper end of each interval, as an `Indices`.
        stderr: The standard error of each estimate, as an `Indices`. It holds sampling noise only.

    Example:
        >>> import jax
        >>> import numpy as np
        >>> import crejax
        >>> x = np.random.default_rng(0).normal(size=(20_000, 2))
        >>> result = crejax.bootstrap(x, x[:, 0] + x[:, 1], key=jax.random.key(0))
        >>> print(result.low.cre < result.estimate.cre < result.high.cre)
        True
    """

    estimate: Indices
    low: Indices
    high: Indices
    stderr: Indices


class EstimatorWithErrors(Estimator):
    """An estimator that is not binned, and gives `bootstrap` its intervals itself."""

    @abstractmethod
    def _bounds(
        self,
        x: Array,
        y: Array,
        where: Where,
        key: UInt32[Array, " words"],
        clusters: Array | None,
        *,
        decomposition: Decomposition,
        totals: bool,
        splits: int | None,
        level: float,
        categories: Categories,
        mesh: Mesh | None,
    ) -> tuple[Bounds, Bounds | None, FitChecks]:
        """Those of the decomposition's results, and of the total effects if they are wanted."""


def bootstrap(
    x: ArrayLike,
    y: ArrayLike,
    *,
    key: PRNGKeyArray,
    where: ArrayLike | None = None,
    tail: Tail = "upper",
    order: int = 1,
    totals: bool = False,
    replicates: int | None = None,
    level: float = 0.95,
    estimator: Estimator = Debiased(),
    categories: Mapping[int, int] | None = None,
    clusters: ArrayLike | None = None,
    mesh: Mesh | None = None,
) -> Intervals:
    """`indices` with confidence intervals for the CRE, every index and the remainder.

    The method is half-sampling: each replicate recomputes the indices on a random half of the rows.
    The table is sorted only once, and memory does not grow with `replicates`.

    The rows are taken to be independent. The intervals are too narrow for repeated rows, unless
    `clusters` says which they are. They may also be too narrow for an output that a few extreme
    rows dominate.

    Args:
        x: The inputs, of shape (n, d), with at least 8 rows. Only the order of each column
            matters, and equal values share a bin.
        y: The output, of shape (n,), or several outputs, of shape (n, ...).
        key: A JAX random key. The same key gives the same intervals on any mesh.
        where: Booleans that choose the rows, of shape (n,) or that of `y`. They may be traced.
            The result is that of the chosen rows alone, or NaN if they are too few.
        tail: Which end of the output is the danger. "lower" is the same as passing `-y`.
        order: 1 for single inputs, or 2 for pairs as well.
        totals: Also give each input's total effect. This needs `Emulated()`.
        replicates: The number of half-samples, at least 10. They come in complementary pairs.
            By default bins take 1,000. `Emulated()` takes 24, and never more than 200.
        level: The confidence level: how often an interval should hold the true value.
        estimator: `Debiased()`, `PlugIn()`, or `Emulated()` for a table with few rows.
        categories: The number of labels of each column that holds unordered codes 0, 1, ...,
            such as `{2: 5}`. Each label gets its own bin, and any other value gives NaN.
        clusters: An integer for each row. Rows with the same integer are resampled together.
        mesh: The devices among which to share the inputs, outputs, pairs and replicates.

    Returns:
        An `Intervals`, whose arrays have the leading axes `y.shape[1:]`.

    Example:
        In a sum of two equal normals, each has the index 1 - sqrt(1/2) = 0.29.

        >>> import jax
        >>> import numpy as np
        >>> import crejax
        >>> x = np.random.default_rng(0).normal(size=(20_000, 2))
        >>> result = crejax.bootstrap(x, x[:, 0] + x[:, 1], key=jax.random.key(0))
        >>> print(result.low.first[0] < 1 - 0.5**0.5 < result.high.first[0])
        True
    """
    x, y = as_table(x, y, where, tail)
    check_order(order)
    check_estimator(estimator, Binned | EstimatorWithErrors)
    if replicates is not None:
        check_replicates(replicates)
    check_level(level)
    check_static(totals=totals)
    operands = x, y, as_where(where, y), _key_data(key), as_clusters(clusters, len(x))
    splits = None if replicates is None else ceil_div(int(replicates), 2)
    options: dict[str, Any] = {
        "order": order,
        "level": float(level),
        "categories": as_categories(categories, x.shape[1]),
        "mesh": mesh,
    }
    if isinstance(estimator, EstimatorWithErrors):
        own: Any = estimator._as_operand(x.shape[1])
        return _own_intervals(*operands, own, totals=bool(totals), splits=splits, **options)
    if totals:
        raise estimator._no_totals()
    options["estimator"] = estimator
    return _bootstrap(*operands, splits=splits or _BINNED_SPLITS, **options)


@compiled
def _own_intervals(
    x: Array,
    y: Array,
    where: Array | None,
    key: Array,
    clusters: Array | None,
    estimator: EstimatorWithErrors,
    *,
    order: int,
    mesh: Mesh | None,
    **options: Any,
) -> Intervals:
    decomposition = Decomposition.up_to(order, x.shape[1])

    def of_rows(y: Array, where: Where, mesh: Mesh | None) -> Any:
        operands = x, y, where, key, clusters
        return estimator._bounds(*operands, decomposition=decomposition, mesh=mesh, **options)

    bounds, totals, checks = map_masks(of_rows, y, where, cells_footprint(x), mesh)
    parts = zip(bounds, totals or [None] * len(bounds), strict=True)
    return Intervals(
        *(decomposition.as_indices(part, order, total, checks) for part, total in parts)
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
    bounds_of_output = partial(binned_bounds, decomposition, quantile=quantile_for(level, splits))
    clusters = None if clusters is None else clusters.astype(jnp.uint32)
    block_size = splits_per_block(splits)
    all_blocks = ceil_div(splits, block_size)
    blocks = min(all_blocks, BLOCKS_PER_ROUND)
    round_size = blocks * block_size
    first_blocks = np.arange(0, all_blocks, blocks, dtype=np.uint32)
    footprint = half_sampling_footprint(len(x)) + 64 * round_size * len(decomposition.sets)

    def of_rows(y: Array, where: Where, mesh: Mesh | None) -> Bounds:
        grids = with_coarse_grids(estimator._grids(decomposition.sets, len(x), where))
        cells = make_cells(x, grids, categories, where, mesh)
        sums = Sums.for_rows(estimator, y, where)
        indexing = half_sample_indexing(cells.indexing)
        sampling = HalfSampling(cells, indexing, sums, key, clusters, blocks, block_size, mesh)
        sizes = cells.typical_sizes(sums.cumulative.dtype, mesh)

        def totals_of(output: Ordered) -> Totals:
            # Only the totals are kept, so memory does not grow with the number of rounds.
            def of_round(first_block: Array) -> Totals:
                cres = sampling.round(output, first_block)
                # The last round may make too many splits. A CRE of 0 marks them as unusable.
                surplus = first_block * block_size + row_numbers(round_size) >= splits
                return Replicates.of(decomposition, jnp.where(surplus[:, None], 0, cres)).totals()

            rounds = each(None, of_round, first_blocks, footprint)
            return Totals(*(part.sum(axis=0) for part in rounds))

        def of_block(ordered: Ordered) -> Bounds:
            cre = sums.cre(ordered)
            conditional = sums.conditional(cells, ordered, mesh)
            totals = each(None, totals_of, ordered, footprint)
            lost = jax.vmap(lambda values: lost_in_cells(values, sums.rows, sizes))(ordered.values)
            return jax.vmap(bounds_of_output)(ordered.scale, cre, conditional, lost, totals)

        return map_outputs(of_block, y, where, footprint, None)

    bounds = map_masks(of_rows, y, where, footprint + cells_footprint(x), mesh)
    return Intervals(*(decomposition.as_indices(part, order) for part in bounds))


def check_level(level: object) -> None:
    check_static(level=level)
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; not {level!r}.")


def check_replicates(replicates: object) -> None:
    check_static(replicates=replicates)
    if not isinstance(replicates, Integral) or int(replicates) < _MIN_REPLICATES:
        raise InputError(
            f"replicates must be a whole number of at least {_MIN_REPLICATES}, not "
            f"{replicates!r}. A few hundred give steady intervals."
        )


def _key_data(key: PRNGKeyArray) -> UInt32[Array, " words"]:
    """The words of one random key, whether it is typed or raw."""
    with suppress(TypeError, ValueError):
        data = jax.random.key_data(key if isinstance(key, jax.Array) else jax.device_put(key))
        if data.ndim == 1:
            return data
    raise InputError(f"key must be one JAX random key, such as jax.random.key(0); not {key!r}.")
