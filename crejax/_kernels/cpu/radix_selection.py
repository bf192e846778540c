"""`definitions.runs_of_ties` without a sort: find only as much of the order as the bins need."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, UInt, UInt32

from crejax._kernels.cpu.counting import histogram
from crejax._kernels.definitions import Runs
from crejax._kernels.platforms import Where, read, take, write

# More buckets save passes over the rows, but beyond 2^20 their counters outgrow the cache.
_MAX_TABLE_BITS = 20
# Every pass must be able to split each open bucket by this many bits, or it gains too little.
_MIN_DIGIT_BITS = 4


class _Search(NamedTuple):
    """The state between two passes over the rows."""

    bucket: UInt32[Array, " n"]  # the bucket of each row
    unread_bits: UInt32[Array, ""]  # the low bits of the keys that no pass has used yet
    # For each bucket, twice the number of open buckets below it, plus one if it is open itself.
    code: UInt32[Array, " size"]
    middle: UInt32[Array, " size"]  # the middle rank of each bucket
    opened: UInt32[Array, ""]  # the number of open buckets
    largest_open: UInt32[Array, ""]  # the most rows in an open bucket
    few_values: Bool[Array, ""]  # whether the distinct values are still being counted


def runs_by_selection(
    keys: UInt[Array, " n"], where: Where, edges_below: UInt32[Array, " n+1"], *, limit: int
) -> Runs:
    """Find all the bins' edges at once by radix selection, which is exact.

    Rows are counted into buckets by the leading bits of their keys. A bucket stays open if an edge
    falls in it, and is then split by the next bits. The buckets between two open ones are merged.
    In the end each bucket is a run: its keys are equal, or no edge falls between them.

    While at most `limit` buckets are occupied they all stay open, so that the distinct values are
    counted. `edges_below[r]` is the number of edges below rank r.
    """
    n = len(keys)
    table_bits = max(min(n.bit_length() - 2, _MAX_TABLE_BITS), limit.bit_length() + _MIN_DIGIT_BITS)
    size = 2**table_bits + limit + 1

    def refine(search: _Search) -> _Search:
        # The digit is as narrow as it can be without costing a pass, since buckets cost time too.
        widest = table_bits - (32 - lax.clz(search.opened - 1))
        passes = lax.div(search.unread_bits + widest - 1, widest)
        width = lax.div(search.unread_bits + passes - 1, passes)
        unread_bits = search.unread_bits - width
        mask = (jnp.uint32(1) << width) - 1
        digit = (keys >> unread_bits.astype(keys.dtype)).astype(jnp.uint32) & mask
        code = take(search.code, search.bucket)
        # Each open bucket gets mask + 1 new ones, and each gap between open buckets gets one.
        bucket = (code >> 1) * (mask + 2) + (code & 1) * (digit + 1)
        counts = histogram(bucket, size, where)
        few_values = lax.cond(
            search.few_values, lambda: jnp.count_nonzero(counts) <= limit, lambda: search.few_values
        )

        def classify(at: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            start, code, middle, opened, largest = state
            count = read(counts, at)
            end = start + count
            holds_edge = read(edges_below, end) > read(edges_below, start)
            is_open = (holds_edge | few_values & (count > 0)).astype(jnp.uint32)
            code = write(code, at, 2 * opened + is_open)
            middle = write(middle, at, jnp.maximum(end - (count >> 1), 1) - 1)
            return end, code, middle, opened + is_open, jnp.maximum(largest, count * is_open)

        zero = jnp.uint32(0)
        used = search.opened * (mask + 2) + 1
        start = (zero, search.code, search.middle, zero, zero)
        _, code, middle, opened, largest = lax.fori_loop(zero, used, classify, start)
        return _Search(bucket, unread_bits, code, middle, opened, largest, few_values)

    everything_in_one_bucket = _Search(
        bucket=jnp.zeros(n, jnp.uint32),
        unread_bits=jnp.uint32(8 * keys.dtype.itemsize),
        code=jnp.ones(size, jnp.uint32),
        middle=jnp.zeros(size, jnp.uint32),
        opened=jnp.uint32(1),
        largest_open=jnp.uint32(n),
        few_values=jnp.bool(True),
    )
    final = lax.while_loop(
        lambda search: (search.unread_bits > 0) & (search.largest_open > 1),
        refine,
        everything_in_one_bucket,
    )
    distinct = jnp.where(final.few_values, final.opened, jnp.uint32(n + 1))
    return Runs(final.bucket, final.middle, distinct, final.code >> 1)
