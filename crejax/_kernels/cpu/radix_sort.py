"""`definitions.stable_order` by counting sort and least-significant-digit radix sort."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt, UInt32

from crejax._kernels.cpu.counting import histogram, increment, totals_before
from crejax._kernels.platforms import read, row_numbers, write

_Items = TypeVar("_Items")
# Keys of up to this many bytes stay in a typical cache. It cannot exceed 2^23, or a row number and
# a digit would not fit in one word.
_MAX_CACHED_KEY_BYTES = 2**22
_DIGIT_BITS = 11  # 2,048 counters and their write positions still fit in the fastest caches.


def radix_order(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    """The row numbers by ascending key. Equal keys keep their order."""
    fits_cache = keys.size * keys.itemsize <= _MAX_CACHED_KEY_BYTES
    return _order_moving_words(keys) if fits_cache else _order_moving_keys(keys)


def counting_order(labels: UInt[Array, " n"], size: int) -> UInt32[Array, " n"]:
    """`radix_order` for keys below `size`, which need a single pass."""
    rows = labels, row_numbers(len(labels))
    return _counting_sort(rows, lambda row: row[0], histogram(labels, size))[1]


class _Digits(NamedTuple):
    """Each digit's position in the keys, and how often each of its values occurs."""

    shift: UInt[Array, "*digits"]
    counts: UInt32[Array, "*digits values"]

    @classmethod
    def of(cls, keys: UInt[Array, " n"]) -> "_Digits":
        """The counts do not depend on the order, so one loop serves every pass of a sort."""
        shifts = range(0, 8 * keys.itemsize, _DIGIT_BITS)

        def count(tables: list[Array], key: Array) -> tuple[list[Array], None]:
            digits = zip(tables, shifts, strict=True)
            return [increment(table, _digit(key, shift))[0] for table, shift in digits], None

        zeros = [jnp.zeros(2**_DIGIT_BITS, jnp.uint32)] * len(shifts)
        return cls(jnp.array(shifts, keys.dtype), jnp.stack(lax.scan(count, zeros, keys)[0]))


def _order_moving_keys(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    """The usual radix sort, which moves each key together with its row number."""

    def by_digit(rows: tuple[Array, Array], digit: _Digits) -> tuple[tuple[Array, Array], None]:
        return _counting_sort(rows, lambda row: _digit(row[0], digit.shift), digit.counts), None

    rows = (keys, row_numbers(len(keys)))
    return lax.scan(by_digit, rows, _Digits.of(keys))[0][1]


def _order_moving_words(keys: UInt[Array, " n"]) -> UInt32[Array, " n"]:
    """While the keys are cached, it is faster to move one word: a row number and its next digit."""

    def by_digit(words: Array, digit: _Digits) -> tuple[Array, None]:
        next_shift = digit.shift + _DIGIT_BITS
        # The last pass needs no next digit, so it always reads row 0, which costs nothing.
        row_mask = jnp.where(next_shift < 8 * keys.itemsize, ~jnp.uint32(0), 0)

        def with_next_digit(word: Array) -> Array:
            row = word >> _DIGIT_BITS
            return row << _DIGIT_BITS | _digit(read(keys, row & row_mask), next_shift)

        return _counting_sort(words, lambda w: _digit(w, 0), digit.counts, with_next_digit), None

    words = row_numbers(len(keys)) << _DIGIT_BITS | _digit(keys, 0)
    return lax.scan(by_digit, words, _Digits.of(keys))[0] >> _DIGIT_BITS


def _digit(key: UInt[Array, "*shape"], shift: Array | int) -> UInt32[Array, "*shape"]:
    return (key >> shift).astype(jnp.uint32) & (2**_DIGIT_BITS - 1)


def _counting_sort(
    items: _Items,
    label_of: Callable[[Any], Array],
    counts: UInt32[Array, " labels"],
    update: Callable = lambda item: item,
) -> _Items:
    """A stable sort by label, given each label's count. `update` changes an item as it moves."""

    def move(state: tuple[Array, _Items], item: _Items) -> tuple[tuple[Array, _Items], None]:
        ends, placed = state
        ends, end = increment(ends, label_of(item))
        placed = jax.tree.map(lambda table, part: write(table, end - 1, part), placed, update(item))
        return (ends, placed), None

    start = (totals_before(counts), jax.tree.map(jnp.empty_like, items))
    return lax.scan(move, start, items)[0][1]
