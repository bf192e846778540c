"""A sum over rows, weighted by each row's cell and by its place within that cell."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, UInt, UInt32

from crejax._kernels.ordering import order_of_labels
from crejax._kernels.platforms import (
    by_platform,
    count_one,
    histogram,
    read,
    row_numbers,
    take,
    totals_before,
    unsigned_below,
    varying_like,
    write,
)

_SHORT_TABLE = 2**16
_STRETCH = 1024
_MOST_TOGETHER, _FEWEST_OUTPUTS = 5, 8


def grids_together(grids: int, outputs: int, n: int) -> int:
    """How many grids `sum_by_rank` should be given at once."""
    if outputs < _FEWEST_OUTPUTS or n > _SHORT_TABLE:
        return 1
    return -(-grids // -(-grids // _MOST_TOGETHER))


class RankWeights(NamedTuple):
    """The k-th row met in a cell of m rows weighs `of_size[m] - of_rank[k]`, from k = 1."""

    sizes: UInt32[Array, "grids cells"]
    of_size: Float[Array, " n+1"]
    of_rank: Float[Array, " n+1"]


@jax.custom_jvp
def sum_by_rank(
    values: Float[Array, "k n"],
    order: UInt32[Array, "k n"] | None,
    cell: UInt[Array, "grids n"],
    weights: RankWeights,
) -> Float[Array, "k grids"]:
    """The sum of `values[t]` times the weight of row `order[t]`, or of row t without an order."""
    together = len(cell) > 1 and order is not None
    serial = _by_counting_together if together else partial(_for_each, _by_counting)
    return by_platform(serial, partial(_for_each, _by_sorting), values, order, cell, weights)


@sum_by_rank.defjvp
def _derivative(operands: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The sum is linear in the values, and nothing else carries a gradient."""
    return sum_by_rank(*operands), _for_each(_by_sorting, tangents[0], *operands[1:])  # pyright: ignore[reportArgumentType]


def _for_each(
    form: Callable[..., Array],
    values: Array,
    order: Array | None,
    cell: Array,
    weights: RankWeights,
) -> Array:
    def of_grid(grid: tuple[Array, Array]) -> Array:
        of_cell = take(weights.of_size, grid[1])
        return lax.map(lambda one: form(*one, grid[0], of_cell, weights.of_rank), (values, order))

    return lax.map(of_grid, (cell, weights.sizes)).T


def _by_counting_together(values: Array, order: Array, cell: Array, weights: RankWeights) -> Array:
    """The loop's time is that of its reads, so it makes two a grid, and shares the others.

    A row's cells are packed into words, and each cell's counter points straight at its next weight.
    """
    grids, bits = len(cell), 8 * cell.itemsize
    starts, table = _weights_by_size(weights)
    table, starts = _without_clamping(table), list(map(_without_clamping, starts))
    step = 32 // bits

    def pack(part: UInt[Array, "few n"]) -> UInt[Array, " n"]:
        word = sum(one.astype(jnp.uint32) << bits * at for at, one in enumerate(part))
        return _without_clamping(jnp.astype(word, unsigned_below(2 ** (bits * len(part)))))

    words = lax.optimization_barrier([pack(cell[at : at + step]) for at in range(0, grids, step)])

    def visit(state: list[tuple], item: tuple[Array, Array]) -> tuple[list[tuple], None]:
        value, row = item
        packed, after = [read(one, row & (len(one) - 1)).astype(jnp.uint32) for one in words], []
        for grid, (pointers, total) in enumerate(state):
            here = packed[grid // step] >> (bits * grid % 32) & (len(pointers) - 1)
            pointers, at = count_one(pointers, here)
            after.append((pointers, total + value * read(table, at & (len(table) - 1))))
        return after, None

    def of_output(output: tuple[Array, Array]) -> Array:
        start = varying_like([(one, jnp.zeros((), values.dtype)) for one in starts], values, cell)
        return jnp.stack([total for _, total in lax.scan(visit, start, output)[0]])

    return lax.map(of_output, (values, order))


def _weights_by_size(
    weights: RankWeights,
) -> tuple[UInt32[Array, "grids cells"], Float[Array, " table"]]:
    """Where each cell's weights start in a table that holds them once for each size that occurs."""
    sizes, n = weights.sizes.ravel(), len(weights.of_size) - 1
    cells = row_numbers(len(sizes))
    owner = take(jnp.zeros(n + 1, jnp.uint32).at[sizes].max(cells), sizes)
    lengths = jnp.where(owner == cells, sizes, 0)
    starts = totals_before(lengths)

    def fill(table: Array, run: tuple[Array, Array]) -> tuple[Array, None]:
        start, size = run

        def put(place: Array, table: Array) -> Array:
            weight = read(weights.of_size, size) - read(weights.of_rank, place)
            return write(table, start + place, weight)

        return lax.fori_loop(jnp.uint32(1), size + 1, put, table), None

    empty = varying_like(jnp.zeros(len(weights.sizes) * n + 1, weights.of_size.dtype), sizes)
    return take(starts, owner).reshape(weights.sizes.shape), lax.scan(
        fill, empty, (starts, lengths)
    )[0]


def _without_clamping(table: Array) -> Array:
    """Padded to a power of two: a mask on an index then spares XLA its bounds checks."""
    return jnp.pad(table, (0, (1 << (len(table) - 1).bit_length()) - len(table)))


def _by_counting(
    values: Array, order: Array | None, cell: Array, of_cell: Array, of_rank: Array
) -> Array:
    n = len(cell)
    if n > _SHORT_TABLE and order is not None:  # the cells outgrow the cache
        cell, order = take(cell, order), None

    def visit(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        here = read(cell, step if order is None else read(order, step))
        seen, place = count_one(state[0], here)
        return seen, state[1] + read(values, step) * (read(of_cell, here) - read(of_rank, place))

    # A single running sum would lose digits in float32.
    def of_stretch(seen: Array, start: Array) -> tuple[Array, Array]:
        return lax.fori_loop(start, jnp.minimum(start + _STRETCH, n), visit, (seen, zero))

    unseen, zero = varying_like(
        (jnp.zeros_like(of_cell, jnp.uint32), jnp.zeros((), values.dtype)), values, cell
    )
    return lax.scan(of_stretch, unseen, jnp.arange(0, n, _STRETCH, dtype=jnp.uint32))[1].sum()


def _by_sorting(
    values: Array, order: Array | None, cell: Array, of_cell: Array, of_rank: Array
) -> Array:
    visited = cell if order is None else take(cell, order)
    sizes = histogram(visited, len(of_cell))
    grouped = order_of_labels(visited, len(of_cell))
    position = jnp.zeros_like(grouped).at[grouped].set(row_numbers(len(cell)))
    place = position + 1 - take(jnp.cumsum(sizes) - sizes, visited)
    return (values * (take(of_cell, visited) - take(of_rank, place))).sum()
