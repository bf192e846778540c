"""A sum over rows, weighted by each row's cell and by its place within that cell."""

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
    varying_like,
    write,
)

_SHORT_TABLE = 2**16
_LANES = 1024


@jax.custom_jvp
def sum_by_place(
    values: Float[Array, " n"],
    order: UInt32[Array, " n"] | None,
    cell: UInt[Array, " n"],
    of_cell: Float[Array, " cells"],
    of_place: Float[Array, " n+1"],
) -> Float[Array, ""]:
    """The sum of `values[t]` times the weight of row `order[t]`, or of row t without an order.

    The k-th row met in cell c weighs `of_cell[c] - of_place[k]`, counting from k = 1.
    """
    return by_platform(_by_counting, _by_sorting, values, order, cell, of_cell, of_place)


@sum_by_place.defjvp
def _derivative(operands: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The sum is linear in the values, and nothing else carries a gradient."""
    return _by_sorting(*operands), _by_sorting(tangents[0], *operands[1:])


def _by_counting(
    values: Array, order: Array | None, cell: Array, of_cell: Array, of_place: Array
) -> Array:
    # On a long table the cells outgrow the cache, so they are gathered in a pass of their own,
    # and a single running sum would lose digits in float32, so there are many.
    long = len(cell) > _SHORT_TABLE
    if long and order is not None:
        cell, order = take(cell, order), None

    def visit(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        seen, sums = state
        here = read(cell, step if order is None else read(order, step))
        seen, place = count_one(seen, here)
        term = read(values, step) * (read(of_cell, here) - read(of_place, place))
        lane = step & (_LANES - 1)
        return seen, write(sums, lane, read(sums, lane) + term) if long else sums + term

    start = (jnp.zeros(len(of_cell), jnp.uint32), jnp.zeros(_LANES if long else (), values.dtype))
    start = varying_like(start, values, cell)
    return lax.fori_loop(jnp.uint32(0), jnp.uint32(len(cell)), visit, start)[1].sum()


def _by_sorting(
    values: Array, order: Array | None, cell: Array, of_cell: Array, of_place: Array
) -> Array:
    visited = cell if order is None else take(cell, order)
    sizes = histogram(visited, len(of_cell))
    grouped = order_of_labels(visited, len(of_cell))
    position = jnp.zeros_like(grouped).at[grouped].set(row_numbers(len(cell)))
    place = position + 1 - take(jnp.cumsum(sizes) - sizes, visited)
    return (values * (take(of_cell, visited) - take(of_place, place))).sum()
