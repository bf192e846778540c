"""The binned estimator in its plain, data-parallel form: sort, index a grid, sum by cell.

1. Rank each input and cut the ranks into bins (`runs_of_ties`, `bins_of_rows`).
2. Give each row the number of its cell in the grid over a set of inputs (`cell_numbers`).
3. Put the rows in descending order of the output (`stable_order`).
4. Sum the outputs, each weighted by its cell's size and its rank in that cell (`sum_by_rank`).

That sum over the number of rows is the conditional CRE. Accelerators run these functions, and the
loops in `cpu/` must agree with them. Here is the plug-in estimator on a grid of 2 by 2 cells. Each
cell holds two outputs that are 1 apart, so its CRE is ln(2) / 2.

>>> x = jnp.array([[0, 1, 2, 3, 4, 5, 6, 7], [0, 1, 6, 7, 2, 3, 4, 5]], jnp.uint32)
>>> y = jnp.array([0.0, 1, 10, 11, 20, 21, 30, 31])
>>> bins = [bins_of_rows(runs_of_ties(keys), lambda rank: rank // 4, 2, "u1") for keys in x]
>>> cell = cell_numbers(bins, strides=(1, 2))
>>> order = stable_order(-y)
>>> of_cell = jnp.log(histogram(cell, 4))  # ln m, for a cell of m rows
>>> of_rank = jnp.array([0, 0, 2 * jnp.log(2)])  # k ln k - (k - 1) ln(k - 1)
>>> print(f"{sum_by_rank(y[order], cell[order], of_cell, of_rank) / 8:.3f}")
0.347
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax, vmap
from jaxtyping import Array, DTypeLike, Float, UInt, UInt32

from crejax._kernels.platforms import Where, row_numbers, take


class Runs(NamedTuple):
    """Runs of neighbouring ranks that must share a bin, such as those of equal values."""

    of_row: UInt32[Array, " n"]  # the run of each row
    middle: UInt32[Array, " runs"]  # the middle rank of each run, from 0
    # The count of distinct values and each run's position among them. They need only be right
    # if the values are few enough to get a bin each.
    distinct: UInt32[Array, ""]
    position: UInt32[Array, " runs"]


def stable_order(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    """The row numbers by ascending key. Equal keys keep their order."""
    return lax.sort((keys, row_numbers(len(keys))), num_keys=1, is_stable=True)[1]


def histogram(labels: UInt[Array, " n"], size: int, where: Where = None) -> UInt32[Array, " size"]:
    """How often each of the labels 0 .. size - 1 occurs among the chosen rows: a segment sum."""
    ones = 1 if where is None else where.astype(jnp.uint32)
    return jnp.zeros(size, jnp.uint32).at[labels].add(ones, mode="promise_in_bounds")


def runs_of_ties(keys: UInt[Array, " n"], where: Where = None) -> Runs:
    """One run for each distinct key. Rows that are not chosen must have the largest key."""
    order = stable_order(keys)
    ascending = take(keys, order)
    run = jnp.cumsum(ascending != jnp.concatenate([ascending[:1], ascending[:-1]]), dtype="uint32")
    of_row = jnp.zeros_like(run).at[order].set(run)
    sizes = histogram(of_row, len(keys), where)
    middle = jnp.maximum(jnp.cumsum(sizes) - sizes // 2, 1) - 1
    return Runs(of_row, middle, (sizes > 0).sum(dtype=jnp.uint32), row_numbers(len(keys)))


def bins_of_rows(
    runs: Runs,
    bin_of_rank: Callable[[UInt32[Array, " runs"]], UInt32[Array, "*binnings runs"]],
    max_distinct: UInt32[Array, "*binnings 1"] | int,
    dtype: DTypeLike,
) -> UInt[Array, "*binnings n"]:
    """A run goes to the bin of its middle rank. Up to `max_distinct` values get a bin each."""
    by_rank = bin_of_rank(runs.middle)
    bin_of_run = jnp.where(runs.distinct <= max_distinct, runs.position, by_rank)
    # Without the barrier XLA would work out a run's bin again for each of its rows.
    bin_of_run = lax.optimization_barrier(bin_of_run.astype(dtype))
    look_up = take if bin_of_run.ndim == 1 else vmap(take, in_axes=(0, None))
    return look_up(bin_of_run, runs.of_row)


def cell_numbers(bins: Iterable[UInt[Array, " n"]], strides: Iterable[Any]) -> UInt32[Array, " n"]:
    """The flat index of each row in a grid, from its bin along each axis."""
    axes = zip(bins, strides, strict=True)
    return reduce(jnp.add, [along.astype(jnp.uint32) * stride for along, stride in axes])


def group_by_cell(cell: UInt[Array, " n"], size: int) -> tuple[Array, Array]:
    """The size of each cell, and the row numbers by ascending cell."""
    return histogram(cell, size), stable_order(cell)


def sum_by_rank(
    descending: Float[Array, " n"],
    cell: UInt[Array, " n"],
    of_cell: Float[Array, " cells"],
    of_rank: Float[Array, " n+1"],
    group: Callable[[Array, int], tuple[Array, Array]] = group_by_cell,
) -> Float[Array, ""]:
    """The sum of the values, where the k-th largest in cell c weighs `of_cell[c] - of_rank[k]`.

    The rows come in descending order of value. `group` may be a faster form of `group_by_cell`.
    """
    sizes, grouped = group(cell, len(of_cell))
    position = jnp.zeros_like(grouped).at[grouped].set(row_numbers(len(cell)))
    rank = position + 1 - take(jnp.cumsum(sizes) - sizes, cell)
    return (descending * (take(of_cell, cell) - take(of_rank, rank))).sum()
