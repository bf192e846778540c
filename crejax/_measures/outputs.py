"""Outputs in descending order, which is all that the measures need of them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, Real, UInt32

from crejax._kernels.devices import each
from crejax._kernels.forms import take
from crejax._kernels.ordering import order_of, sort_keys
from crejax._measures.arguments import as_float


class Ordered(NamedTuple):
    """One output, or several along a leading axis."""

    order: UInt32[Array, "*k n"]
    # Centred on the median and divided by `scale`, so that sums neither cancel nor overflow.
    values: Float[Array, "*k n"]
    scale: Float[Array, "*k"]  # NaN if the output holds NaN or infinity


def order_outputs(y: Real[Array, "n ..."], mesh: Mesh | None = None) -> Ordered:
    """Order each output once. The trailing axes of `y` become one leading axis."""
    return each(mesh, _order_one, as_float(y).reshape(len(y), -1).T)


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
