"""Outputs in descending order, which is all that the measures need of them."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, Real, UInt32

from crejax._kernels.devices import each
from crejax._kernels.ordering import order_of, sort_keys
from crejax._kernels.platforms import take
from crejax._measures.arguments import float_type

_Result = TypeVar("_Result")
_BLOCK_VALUES = 2**18
_FEWEST_IN_BLOCK = 4


class Ordered(NamedTuple):
    """One output, or several along a leading axis."""

    order: UInt32[Any, "*k n"]  # None where the rows have been put in this order already
    # Centred on the median and divided by `scale`, so that sums neither cancel nor overflow.
    values: Float[Array, "*k n"]
    scale: Float[Array, "*k"]  # NaN if the output holds NaN or infinity


def order_outputs(y: Real[Array, "n ..."]) -> Ordered:
    """Order each output once. The trailing axes of `y` become one leading axis."""
    return lax.map(_order_one, y.astype(float_type(y)).reshape(len(y), -1).T)


def map_outputs(
    function: Callable[[Ordered], _Result], y: Real[Array, "n ..."], mesh: Mesh | None
) -> _Result:
    """Apply `function` to blocks of ordered outputs; its leading axis becomes the axes of `y`.

    A block is large enough to share the work on each grid, and small enough for the cache.
    """
    columns = y.reshape(len(y), -1)
    count = columns.shape[1]
    blocks = -(-count // max(_BLOCK_VALUES // len(y), _FEWEST_IN_BLOCK))
    blocks = min(-(-blocks // mesh.size) * mesh.size, count) if mesh else blocks
    width = -(-count // blocks)
    starts = np.minimum(np.arange(blocks) * width, count - width)  # the last ones may overlap

    def of_block(start: Array) -> _Result:
        return function(order_outputs(lax.dynamic_slice_in_dim(columns, start, width, axis=1)))

    block = np.arange(count).reshape(y.shape[1:]) // width
    place = np.arange(count).reshape(y.shape[1:]) - starts[block]
    return jax.tree.map(lambda leaf: leaf[block, place], each(mesh, of_block, starts))


def _order_one(y: Float[Array, " n"]) -> Ordered:
    order = order_of(~sort_keys(y))
    descending = take(y, order)
    fixed = lax.stop_gradient(descending)
    # NaN and infinity sort to the two ends, so the half range shows them.
    reach = fixed[0] / 2 - fixed[-1] / 2
    scale = jnp.where(reach > 0, reach, 1)
    values = (descending - fixed[len(y) // 2]) / scale
    usable = jnp.isfinite(reach)
    return Ordered(order, jnp.where(usable, values, jnp.nan), jnp.where(usable, scale, jnp.nan))
