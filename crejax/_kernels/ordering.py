"""Exact, stable ordering by integer keys."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Real, UInt, UInt32

from crejax._kernels.platforms import (
    Where,
    by_platform,
    count_one,
    histogram,
    read,
    row_numbers,
    totals_before,
    varying_like,
    write,
)

_Rows = TypeVar("_Rows")
_CACHE_BYTES = 2**22  # at most 2^23, or a row and a digit would not fit one word
_DIGIT_BITS = 11  # 2,048 counters and their write positions still fit the fastest caches


class _Digits(NamedTuple):
    """Each digit's place in the keys, and how often each of its values occurs."""

    shift: UInt[Array, "*digits"]
    counts: UInt32[Array, "*digits values"]

    @classmethod
    def of(cls, keys: UInt[Array, " n"]) -> "_Digits":
        """The counts do not depend on the order, so one loop serves every pass of a sort."""
        shifts = range(0, 8 * keys.itemsize, _DIGIT_BITS)

        def count(tables: list[Array], key: Array) -> tuple[list[Array], None]:
            both = zip(tables, shifts, strict=True)
            return [count_one(table, _digit(key, shift))[0] for table, shift in both], None

        zeros = varying_like([jnp.zeros(2**_DIGIT_BITS, jnp.uint32)] * len(shifts), keys)
        return cls(jnp.array(shifts, keys.dtype), jnp.stack(lax.scan(count, zeros, keys)[0]))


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
    serial = _cached_radix_order if keys.size * keys.itemsize <= _CACHE_BYTES else _radix_order
    return by_platform(serial, parallel_order, keys)


def order_of_labels(labels: UInt[Array, " n"], size: int) -> UInt32[Array, " n"]:
    """`order_of` for keys below `size`, which need a single counting pass."""

    def serial(labels: Array) -> Array:
        rows = labels, row_numbers(len(labels))
        return _distribute(rows, lambda row: row[0], histogram(labels, size))[1]

    return by_platform(serial, parallel_order, labels)


def parallel_order(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    return lax.sort((keys, row_numbers(len(keys))), num_keys=1, is_stable=True)[1]


def _radix_order(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    """A least-significant-digit radix sort, which moves each key with its row's number."""

    def by_digit(rows: tuple[Array, Array], digit: _Digits) -> tuple[tuple[Array, Array], None]:
        return _distribute(rows, lambda row: _digit(row[0], digit.shift), digit.counts), None

    rows = varying_like((keys, row_numbers(len(keys))), keys)
    return lax.scan(by_digit, rows, _Digits.of(keys))[0][1]


def _cached_radix_order(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    """While the keys fit the cache it is faster to move one word: a row and its next digit."""

    def by_digit(words: Array, digit: _Digits) -> tuple[Array, None]:
        def moved(word: Array) -> Array:
            row = word >> _DIGIT_BITS
            return row << _DIGIT_BITS | _digit(read(keys, row & needed), next_shift)

        next_shift = digit.shift + _DIGIT_BITS
        needed = jnp.where(next_shift < 8 * keys.itemsize, ~jnp.uint32(0), 0)  # not after the last
        return _distribute(words, lambda word: _digit(word, 0), digit.counts, moved), None

    words = row_numbers(len(keys)) << _DIGIT_BITS | _digit(keys, 0)
    return lax.scan(by_digit, words, _Digits.of(keys))[0] >> _DIGIT_BITS


def _digit(key: UInt[Array, "*shape"], shift: Array | int) -> UInt32[Array, "*shape"]:
    return (key >> shift).astype(jnp.uint32) & (2**_DIGIT_BITS - 1)


def _distribute(
    rows: _Rows,
    label_of: Callable[[Any], Array],
    counts: UInt32[Array, " labels"],
    moved: Callable = lambda row: row,
) -> _Rows:
    """A stable counting sort, given how often each label occurs."""

    def move(state: tuple[Array, _Rows], row: _Rows) -> tuple[tuple[Array, _Rows], None]:
        ends, end = count_one(state[0], label_of(row))
        placed = jax.tree.map(lambda table, one: write(table, end - 1, one), state[1], moved(row))
        return (ends, placed), None

    start = varying_like((totals_before(counts), jax.tree.map(jnp.empty_like, rows)), rows)
    return lax.scan(move, start, rows)[0][1]
