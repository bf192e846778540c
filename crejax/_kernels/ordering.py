"""Exact, stable sorting and counting of integer keys, in the form that suits the device."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Real, UInt, UInt32

from crejax._kernels import definitions
from crejax._kernels.cpu import counting, radix_sort
from crejax._kernels.platforms import Where, by_platform


def sort_keys(values: Real[Array, " n"]) -> UInt[Array, " n"]:
    """Unsigned integers in the order of `values`, equal exactly where the values are equal."""
    values = lax.stop_gradient(values)
    width = max(4, values.dtype.itemsize)
    unsigned = np.dtype(f"u{width}")
    sign = unsigned.type(1 << (8 * width - 1))
    if jnp.issubdtype(values.dtype, jnp.floating):
        bits = lax.bitcast_convert_type(values.astype(f"f{width}"), unsigned)
        # Negating the magnitude, rather than inverting it, gives -0.0 the key of 0.0.
        return jnp.where(bits >= sign, sign - (bits ^ sign), bits | sign)
    if jnp.issubdtype(values.dtype, jnp.signedinteger):
        return lax.bitcast_convert_type(values.astype(f"i{width}"), unsigned) ^ sign
    return values.astype(unsigned)


def chosen_first(keys: UInt[Array, " n"], where: Where) -> UInt[Array, " n"]:
    """The keys, with the largest possible key for every row that is not chosen."""
    return keys if where is None else jnp.where(where, keys, ~keys.dtype.type(0))


def order_of(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    """The row numbers by ascending key. Equal keys keep their order."""
    return by_platform(radix_sort.radix_order, definitions.stable_order, keys)


def order_of_labels(labels: UInt[Array, " n"], size: int) -> UInt32[Array, " n"]:
    """`order_of` for keys below `size`, which a CPU sorts in a single pass."""
    serial = partial(radix_sort.counting_order, size=size)
    return by_platform(serial, definitions.stable_order, labels)


def histogram(labels: UInt[Array, " n"], size: int, where: Where = None) -> UInt32[Array, " size"]:
    """How often each of the labels 0 .. size - 1 occurs among the chosen rows."""
    return by_platform(
        lambda labels, where: counting.histogram(labels, size, where),
        lambda labels, where: definitions.histogram(labels, size, where),
        labels,
        where,
    )
