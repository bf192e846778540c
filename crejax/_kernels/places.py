"""Weights that depend on a row's cell and on its place within that cell."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, UInt32

from crejax._kernels.forms import by_platform, count_one, histogram, read, row_numbers, take
from crejax._kernels.ordering import parallel_order


def place_weights(
    cell: UInt32[Array, " n"],
    order: UInt32[Array, " n"],
    of_cell: Float[Array, " cells"],
    of_place: Float[Array, " n+1"],
) -> Float[Array, " n"]:
    """Visit the rows in `order`; the k-th met in cell c gets `of_cell[c] - of_place[k]`, k >= 1."""
    return by_platform(_by_counting, _by_sorting, cell, order, of_cell, of_place)


def _by_counting(cell: Array, order: Array, of_cell: Array, of_place: Array) -> Array:
    def visit(seen: Array, row: Array) -> tuple[Array, Array]:
        here = read(cell, row)
        seen, place = count_one(seen, here)
        return seen, read(of_cell, here) - read(of_place, place)

    return lax.scan(visit, jnp.zeros(len(of_cell), jnp.uint32), order)[1]


def _by_sorting(cell: Array, order: Array, of_cell: Array, of_place: Array) -> Array:
    visited = take(cell, order)
    sizes = histogram(visited, len(of_cell))
    grouped = parallel_order(visited)
    position = jnp.zeros_like(grouped).at[grouped].set(row_numbers(len(order)))
    place = position + 1 - take(jnp.cumsum(sizes) - sizes, visited)
    return take(of_cell, visited) - take(of_place, place)
