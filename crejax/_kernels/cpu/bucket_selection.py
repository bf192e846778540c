"""The bins of a long column without heavy ties, from a single count of its rows.

The rows are counted into buckets of a few rows each, which ascend with the keys. Nearly every
bucket lies within one bin. Only the rows of those that straddle an edge, one or two in a hundred,
are ranked. How evenly the buckets fill decides how long that takes, but never the bins.

Reductions are written as loops here, since XLA compiles `sum` or `min` as several operations.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float32, UInt, UInt32

from crejax._kernels.cpu.counting import histogram, increment, totals_before
from crejax._kernels.platforms import (
    Where,
    read,
    row_numbers,
    take,
    unsigned_below,
    write,
)

# On fewer rows, it would take hundreds of calls to win back the time that this takes to compile.
_MIN_ROWS = 2**18
# Smaller buckets need fewer comparisons but more counters. With 17, those of 2^20 rows can still be
# numbered in two bytes.
_ROWS_PER_BUCKET = 17
# With more comparisons than this, radix selection is the faster.
_MAX_COMPARISONS_PER_ROW = 4
# The keys' range is cut into segments, few enough that a sample shows how the rows are shared.
_SEGMENT_BITS = 10
_SAMPLE_ROWS = 2**14
# If more rows of the sample equal the one before, the ties would almost surely fill the buckets.
_MAX_REPEATS = 3

BinOfRank = Callable[[UInt32[Array, "*ranks"]], UInt[Array, "cuts *ranks"]]


def worth_trying(n: int, edges: int) -> bool:
    """Whether the column is long, and even buckets would use at most half of the comparisons."""
    return n >= _MIN_ROWS and 2 * edges * _ROWS_PER_BUCKET**2 <= _MAX_COMPARISONS_PER_ROW * n


def bins_by_buckets(
    keys: UInt[Array, " n"],
    where: Where,
    edges_below: UInt32[Array, " n+1"],
    bin_of_rank: BinOfRank,
    fallback: Callable[[], UInt[Array, "cuts n"]],
    *,
    limit: int,
) -> UInt[Array, "cuts n"]:
    """For each row, the bin of the middle rank among its ties.

    `edges_below[r]` is the number of edges below rank r, and there are at most `limit` edges.
    `fallback` gives the bins instead if the straddling buckets are too full, or if the column may
    have at most `limit` distinct values, which must then be counted.
    """
    size = len(keys) // _ROWS_PER_BUCKET
    budget = _MAX_COMPARISONS_PER_ROW * len(keys)
    sample = _sample(keys, where)

    def count() -> tuple[Array, Array]:
        bucket_of_row = _bucket_numbers(keys, where, sample, size)
        return bucket_of_row, histogram(bucket_of_row, size + 1)

    def skip() -> tuple[Array, Array]:
        return jnp.zeros(len(keys), unsigned_below(size + 1)), jnp.zeros(size + 1, jnp.uint32)

    # Heavy ties leave every bucket empty, and so reach the fallback without a pass over the rows.
    bucket_of_row, counts = lax.cond(sample.repeats <= _MAX_REPEATS, count, skip)
    totals, buckets = _survey(counts, edges_below)
    bin_of_bucket = bin_of_rank(buckets.last_rank)

    def by_comparing() -> Array:
        bins = jnp.stack([take(table, bucket_of_row) for table in bin_of_bucket])
        # By the Cauchy-Schwarz inequality, the budget allows at most sqrt(limit * budget) rows.
        # Twice as many leave room for the rounding of `comparisons`.
        capacity = 2 * math.isqrt(limit * budget)
        straddlers = _collect(keys, bucket_of_row, buckets, buckets.first_slot[-1], capacity)
        return _place(straddlers, bucket_of_row, buckets, bins, bin_of_rank)

    usable = (totals.comparisons <= float(budget)) & (totals.occupied > limit)
    return lax.cond(usable, by_comparing, fallback)


class _Sample(NamedTuple):
    """Evenly spaced rows of a column, and three facts about the chosen ones."""

    keys: UInt[Array, " sample"]
    chosen: Bool[Array, " sample"] | None
    low: UInt[Array, ""]
    high: UInt[Array, ""]
    repeats: UInt32[Array, ""]  # the keys that equal the one before


def _sample(keys: UInt[Array, " n"], where: Where) -> _Sample:
    stride = len(keys) // _SAMPLE_ROWS | 1  # An odd stride is less likely to match a design's.
    rows = keys[::stride], None if where is None else where[::stride]

    def visit(before: tuple[Array, ...], row: tuple[Array, Array | None]) -> tuple[tuple, None]:
        previous, low, high, repeats = before
        key, chosen = row
        after = key, jnp.minimum(low, key), jnp.maximum(high, key), repeats + (key == previous)
        if chosen is not None:
            after = jax.tree.map(partial(jnp.where, chosen), after, before)
        return after, None

    zero = jnp.zeros((), keys.dtype)
    start = (zero, ~zero, zero, jnp.uint32(0))
    _, low, high, repeats = lax.scan(visit, start, rows)[0]
    return _Sample(*rows, low, high, repeats)


def _bucket_numbers(
    keys: UInt[Array, " n"], where: Where, sample: _Sample, size: int
) -> UInt[Array, " n"]:
    """A non-decreasing function of the keys that spreads them about evenly below `size`.

    It is the sample's distribution function, linear within each segment of its range. A
    float's key is roughly its logarithm, so long tails get segments of their own. The rows that
    are not chosen get the number `size`.
    """

    def position(keys: Array) -> Array:
        """The place in the range, as a fraction of 32 bits."""
        offset = jnp.clip(keys, sample.low, sample.high) - sample.low
        stretched = offset << lax.clz((sample.high - sample.low) | 1)
        return (stretched >> (8 * keys.itemsize - 32)).astype(jnp.uint32)

    within_bits = 32 - _SEGMENT_BITS
    # A segment that the sample missed may still hold rows, so each gets one more visit.
    visits = (
        histogram(position(sample.keys) >> within_bits, 2**_SEGMENT_BITS + 1, sample.chosen) + 1
    )
    visits_before = totals_before(visits)
    place = position(keys)
    segment = place >> within_bits
    # The level counts the visits below a key, in fixed point.
    fraction_bits = 32 - (len(sample.keys) + len(visits)).bit_length()
    fraction = (place << _SEGMENT_BITS) >> (32 - fraction_bits)
    level = (take(visits_before, segment) << fraction_bits) + fraction * take(visits, segment)
    # Rounding may merge two levels, but a single product can never swap them.
    scale = size / 2**fraction_bits / visits_before[-1].astype(jnp.float32)
    bucket = jnp.minimum((level.astype(jnp.float32) * scale).astype(jnp.uint32), size - 1)
    bucket = bucket if where is None else jnp.where(where, bucket, size)
    return bucket.astype(unsigned_below(size + 1))


class _Totals(NamedTuple):
    rows: UInt32[Array, ""]
    occupied: UInt32[Array, ""]  # the buckets that hold a row
    comparisons: Float32[Array, ""]  # To rank the straddlers. An integer could overflow.


class _Buckets(NamedTuple):
    last_rank: UInt32[Array, " buckets"]
    straddlers: UInt32[Array, " buckets"]  # all of a bucket's rows if it straddles an edge, or none
    first_slot: UInt32[Array, " buckets"]  # the straddlers in lower buckets


def _survey(
    counts: UInt32[Array, " buckets"], edges_below: UInt32[Array, " n+1"]
) -> tuple[_Totals, _Buckets]:
    """Find the buckets that straddle an edge. The last, of the rows not chosen, counts as empty."""

    def add(below: _Totals, bucket: tuple[Array, Array]) -> tuple[_Totals, tuple[Array, Array]]:
        count, number = bucket
        count = jnp.where(number < len(counts) - 1, count, 0)
        end = below.rows + count
        straddles = read(edges_below, end) > read(edges_below, below.rows + 1)
        straddlers = jnp.where(straddles, count, 0)
        totals = _Totals(
            rows=end,
            occupied=below.occupied + (count > 0),
            comparisons=below.comparisons + straddlers.astype(jnp.float32) ** 2,
        )
        return totals, (jnp.maximum(end, 1) - 1, straddlers)

    zero = jnp.uint32(0)
    nothing = _Totals(zero, zero, jnp.float32(0))
    totals, (last_rank, straddlers) = lax.scan(add, nothing, (counts, row_numbers(len(counts))))
    # The running sum has a loop of its own, since a larger body would not be one native loop.
    return totals, _Buckets(last_rank, straddlers, totals_before(straddlers))


class _Straddlers(NamedTuple):
    """The rows to be ranked, in slots that are grouped by bucket."""

    used: UInt32[Array, ""]  # the number of slots that hold a row
    rows: UInt32[Array, " capacity"]
    keys: UInt[Array, " capacity"]


def _collect(
    keys: UInt[Array, " n"],
    bucket_of_row: UInt[Array, " n"],
    buckets: _Buckets,
    count: UInt32[Array, ""],
    capacity: int,
) -> _Straddlers:
    """A counting sort of the straddlers by bucket."""

    def is_settled(row: Array) -> Array:
        return read(buckets.straddlers, read(bucket_of_row, row)) == 0

    def add_next(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        row, ends, rows, their_keys = state
        row = lax.while_loop(is_settled, lambda row: row + 1, row)
        ends, end = increment(ends, read(bucket_of_row, row))
        return row + 1, ends, write(rows, end - 1, row), write(their_keys, end - 1, read(keys, row))

    zero = jnp.zeros_like(count)
    slots = jnp.zeros(capacity, jnp.uint32), jnp.zeros(capacity, keys.dtype)
    start = (zero, buckets.first_slot, *slots)
    return _Straddlers(count, *lax.fori_loop(zero, count, add_next, start)[2:])


def _place(
    straddlers: _Straddlers,
    bucket_of_row: UInt[Array, " n"],
    buckets: _Buckets,
    bins: UInt[Array, "cuts n"],
    bin_of_rank: BinOfRank,
) -> UInt[Array, "cuts n"]:
    """Correct each straddler's bins, by comparing it with every row in its bucket."""
    zero = jnp.zeros_like(straddlers.used)

    def correct(slot: Array, bins: Array) -> Array:
        row = read(straddlers.rows, slot)
        key = read(straddlers.keys, slot)
        bucket = read(bucket_of_row, row)

        def compare(other_slot: Array, halves_above: Array) -> Array:
            other = read(straddlers.keys, other_slot)
            return halves_above + (other > key) + (other >= key)

        # A larger key counts as two halves, and an equal one as one.
        first = read(buckets.first_slot, bucket)
        halves_above = lax.fori_loop(first, first + read(buckets.straddlers, bucket), compare, zero)
        middle = read(buckets.last_rank, bucket) - (halves_above >> 1)
        return lax.dynamic_update_index_in_dim(bins, bin_of_rank(middle), row, axis=1)

    return lax.fori_loop(zero, straddlers.used, correct, bins)
