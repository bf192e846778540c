"""`definitions.sum_by_rank` for many outputs and grids, in the form that suits the device."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
from jax import lax
from jaxtyping import Array, Float, UInt, UInt32

from crejax._kernels import definitions
from crejax._kernels.cpu.cell_sums import sum_one_grid, sum_several_grids
from crejax._kernels.ordering import histogram, order_of_labels
from crejax._kernels.platforms import by_platform, take


class RankWeights(NamedTuple):
    """The k-th largest value in a cell of m rows weighs `of_size[m] - of_rank[k]`, from k = 1."""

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
    """The weighted sum of each output's descending values under each grid.

    `order` gives the row of each value, or is None if `cell` is in the values' order already.
    """
    share_a_loop = len(cell) > 1 and order is not None
    serial = sum_several_grids if share_a_loop else partial(_for_each, sum_one_grid)
    return by_platform(serial, partial(_for_each, _by_sorting), values, order, cell, weights)


@sum_by_rank.defjvp
def _derivative(operands: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The sum is linear in the values, and nothing else carries a gradient.

    JAX cannot transpose the serial loop, so the tangent follows the definition on every device.
    """
    return sum_by_rank(*operands), _for_each(_by_sorting, tangents[0], *operands[1:])


def _for_each(
    form: Callable[..., Array],
    values: Array,
    order: Array | None,
    cell: Array,
    weights: RankWeights,
) -> Float[Array, "k grids"]:
    """Apply a form for one output and one grid to all of them."""

    def of_grid(grid: tuple[Array, Array]) -> Array:
        cell, sizes = grid
        of_cell = take(weights.of_size, sizes)
        return lax.map(
            lambda output: form(*output, cell, of_cell, weights.of_rank), (values, order)
        )

    return lax.map(of_grid, (cell, weights.sizes)).T


def _by_sorting(
    values: Array, order: Array | None, cell: Array, of_cell: Array, of_rank: Array
) -> Float[Array, ""]:
    cell = cell if order is None else take(cell, order)
    return definitions.sum_by_rank(values, cell, of_cell, of_rank, _group_by_cell)


def _group_by_cell(cell: UInt[Array, " n"], size: int) -> tuple[Array, Array]:
    """`definitions.group_by_cell` in the device's own form, which keeps a CPU's gradient fast."""
    return histogram(cell, size), order_of_labels(cell, size)
