"""Exact, stable ordering by integer keys."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Real, UInt, UInt32

from crejax._kernels.platforms import (
    Where,
    by_platform,
    count_one,
    histogram,
    row_numbers,
    totals_before,
    varying_like,
    write,
)

_DIGIT_BITS = 11  # 2,048 counters and their write positions still fit the fastest caches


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
    """The largest key for every row that is not chosen."""
    return keys if where is None else jnp.where(where, keys, ~keys.dtype.type(0))


def order_of(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    """The rows by ascending key; equal keys keep their order."""
    return by_platform(_radix_order, parallel_order, keys)


def order_of_labels(labels: UInt[Array, " n"], size: int) -> UInt32[Array, " n"]:
    """`order_of` for keys below `size`, which need a single counting pass."""

    def serial(labels: Array) -> Array:
        return _distribute(labels, lambda label: label, size)[1]

    return by_platform(serial, parallel_order, labels)


def parallel_order(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    return lax.sort((keys, row_numbers(len(keys))), num_keys=1, is_stable=True)[1]


def _radix_order(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    """A least-significant-digit radix sort."""

    def digit(shift: Array, key: Array) -> Array:
        return (key >> shift).astype(jnp.uint32) & (2**_DIGIT_BITS - 1)

    def by_digit(state: tuple[Array, Array], shift: Array) -> tuple[tuple[Array, Array], None]:
        return _distribute(state[0], partial(digit, shift), 2**_DIGIT_BITS, state[1]), None

    shifts = jnp.arange(0, 8 * keys.dtype.itemsize, _DIGIT_BITS, dtype=keys.dtype)
    return lax.scan(by_digit, varying_like((keys, row_numbers(len(keys))), keys), shifts)[0][1]


def _distribute(
    keys: UInt[Array, " n"],
    label_of: Callable[[Array], Array],
    size: int,
    rows: UInt32[Array, " n"] | None = None,
) -> tuple[UInt[Array, " n"], UInt32[Array, " n"]]:
    """A stable counting sort of keys and their rows by a label below `size`."""
    rows = row_numbers(len(keys)) if rows is None else rows

    def place(state: tuple[Array, ...], item: tuple[Array, Array]) -> tuple[tuple, None]:
        filled, new_keys, new_rows = state
        key, row = item
        filled, end = count_one(filled, label_of(key))
        return (filled, write(new_keys, end - 1, key), write(new_rows, end - 1, row)), None

    starts = totals_before(histogram(label_of(keys), size))
    empty = (starts, jnp.empty_like(keys), jnp.empty_like(rows))
    return lax.scan(place, varying_like(empty, keys), (keys, rows))[0][1:]
