"""Sorting the outputs in descending order, and mapping a function over many of them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Real, UInt32

from crejax._kernels.devices import each
from crejax._kernels.ordering import chosen_first, order_of, sort_keys
from crejax._kernels.padding import ceil_div, round_up
from crejax._kernels.platforms import Where, by_form, row_numbers, take
from crejax._measures.arguments import float_type

_Result = TypeVar("_Result")
_VALUES_PER_BLOCK = 2**20  # A block of this many values stays in a typical CPU's cache.
_MIN_OUTPUTS_PER_BLOCK = 4  # Even if they outgrow the cache, a few outputs share each grid's cells.


class Ordered(NamedTuple):
    """One output in descending order, or several along a leading axis.

    The rows that are not chosen come last, with the value 0.
    """

    order: UInt32[Any, "*k n"]  # the row of each value; None if the inputs were reordered too
    # Centred on the median and divided by `scale`, so that sums neither cancel nor overflow.
    values: Float[Array, "*k n"]
    scale: Float[Array, "*k"]  # NaN if the output holds NaN or infinity


def order_output(y: Real[Array, " n"], where: Where) -> Ordered:
    y = y.astype(float_type(y))
    order = order_of(chosen_first(~sort_keys(y), where))
    rows = len(y) if where is None else jnp.maximum(where.sum(dtype=jnp.uint32), 1)
    descending = take(y, order)
    fixed = lax.stop_gradient(descending)
    # NaN and infinity sort to the two ends, so the half range shows them.
    half_range = fixed[0] / 2 - fixed[rows - 1] / 2
    usable = jnp.isfinite(half_range) & (rows > 1)
    varies = usable & (half_range > 0)
    scale = jnp.where(varies, half_range, 1)
    # An output without indices passes back no gradient, or its NaN would spoil the other outputs'.
    values = (jnp.where(varies, descending, fixed) - fixed[rows // 2]) / scale
    values = values if where is None else jnp.where(row_numbers(len(y)) < rows, values, 0)
    return Ordered(order, jnp.where(usable, values, jnp.nan), jnp.where(usable, scale, jnp.nan))


def output_footprint(y: Real[Array, "n ..."]) -> int:
    """The bytes that an accelerator needs to order one output."""
    return len(y) * (12 + 4 * float_type(y).itemsize)


def map_outputs(
    function: Callable[[Ordered], _Result],
    y: Real[Array, "n ..."],
    where: Where,
    footprint: int,
    mesh: Mesh | None,
) -> _Result:
    """Apply `function` to blocks of ordered outputs. The results get the output axes of `y`.

    A block is large enough to share the work on each grid, and small enough for a CPU's cache.
    `footprint` is the bytes that `function` needs for each output.
    """
    columns = y.reshape(len(y), -1)
    ordering = output_footprint(y)
    count = columns.shape[1]

    def in_blocks(max_width: int, columns: Array) -> _Result:
        blocks = ceil_div(count, max_width)
        blocks = min(round_up(blocks, mesh.size), count) if mesh else blocks
        width = ceil_div(count, blocks)
        starts = np.minimum(np.arange(blocks) * width, count - width)  # The last ones may overlap.

        def of_block(start: Array) -> _Result:
            # Transposing a whole block is faster than striding through the table for each column.
            block = lax.optimization_barrier(lax.dynamic_slice_in_dim(columns, start, width, 1).T)
            return function(each(None, partial(order_output, where=where), block, ordering))

        block = np.arange(count).reshape(y.shape[1:]) // width
        within_block = np.arange(count).reshape(y.shape[1:]) - starts[block]
        results = each(mesh, of_block, starts.astype(np.uint32), width * (ordering + footprint))
        return jax.tree.map(lambda leaf: leaf[block, within_block], results)

    cpu_width = max(_VALUES_PER_BLOCK // len(y), _MIN_OUTPUTS_PER_BLOCK)
    return by_form(partial(in_blocks, cpu_width), partial(in_blocks, 1), columns)


def map_masks(
    function: Callable[[Array, Where, Mesh | None], _Result],
    y: Real[Array, "n ..."],
    where: Bool[Array, "n ..."] | None,
    footprint: int,
    mesh: Mesh | None,
) -> _Result:
    """Call `function(y, where, mesh)` once, or for each output if each has its own `where`."""
    if where is None or where.ndim == 1:
        return function(y, where, mesh)
    items = y.reshape(len(y), -1).T, where.reshape(len(y), -1).T
    results = each(mesh, lambda item: function(item[0], item[1], None), items, footprint)
    return jax.tree.map(lambda leaf: leaf.reshape(y.shape[1:] + leaf.shape[1:]), results)
