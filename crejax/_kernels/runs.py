"""Runs of ranks: as much of a column's order as it takes to place the edges of its bins."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, UInt, UInt32

from crejax._kernels.ordering import chosen_first, parallel_order
from crejax._kernels.platforms import (
    Where,
    histogram,
    read,
    row_numbers,
    take,
    varying_like,
    write,
)


class Runs(NamedTuple):
    """Runs of neighbouring ranks that are equal in value, or else lie inside one slice."""

    of_row: UInt32[Array, " n"]
    middle: UInt32[Array, " runs"]
    # If there are few distinct values, their count and each run's place among them.
    distinct: UInt32[Array, ""]
    number: UInt32[Array, " runs"]


def runs_by_sorting(
    keys: UInt[Array, " n"], where: Where, _edges_below: UInt32[Array, " n+1"]
) -> Runs:
    n, keys = len(keys), chosen_first(keys, where)
    order = parallel_order(keys)
    ascending = take(keys, order)
    run = jnp.cumsum(ascending != jnp.concatenate([ascending[:1], ascending[:-1]]), dtype="uint32")
    of_row = jnp.zeros_like(run).at[order].set(run)
    sizes = histogram(of_row, n, where)
    middle = jnp.maximum(jnp.cumsum(sizes) - sizes // 2, 1) - 1
    return Runs(of_row, middle, (sizes > 0).sum(dtype=jnp.uint32), row_numbers(n))


class _Search(NamedTuple):
    bucket: UInt32[Array, " n"]
    unread_bits: UInt32[Array, ""]
    # Per bucket: twice the number of open buckets below it, plus one if it is open itself.
    code: UInt32[Array, " size"]
    middle: UInt32[Array, " size"]
    opened: UInt32[Array, ""]
    largest_open: UInt32[Array, ""]
    few_values: Bool[Array, ""]


def runs_by_selection(
    keys: UInt[Array, " n"], where: Where, edges_below: UInt32[Array, " n+1"], *, limit: int
) -> Runs:
    """Find all the edges at once by radix selection, which is exact and needs no sort.

    Rows are counted into buckets by the leading bits of their keys. A bucket stays open if an
    edge falls in it, and is then split by the next bits; the buckets between two open ones are
    merged. While there are at most `limit` occupied buckets all stay open, to count the values.
    """
    n = len(keys)
    table_bits = max(min(n.bit_length() - 2, 20), limit.bit_length() + 4)
    size = 2**table_bits + limit + 1

    def refine(search: _Search) -> _Search:
        # The digit is as narrow as it can be without costing a pass, since buckets cost time too.
        widest = table_bits - (32 - lax.clz(search.opened - 1))
        passes = lax.div(search.unread_bits + widest - 1, widest)
        width = lax.div(search.unread_bits + passes - 1, passes)
        unread_bits, mask = search.unread_bits - width, (jnp.uint32(1) << width) - 1
        digit = (keys >> unread_bits.astype(keys.dtype)).astype(jnp.uint32) & mask
        code = take(search.code, search.bucket)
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

        zero, used = jnp.uint32(0), search.opened * (mask + 2) + 1
        start = varying_like((zero, search.code, search.middle, zero, zero), keys)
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
    found = lax.while_loop(
        lambda search: (search.unread_bits > 0) & (search.largest_open > 1),
        refine,
        varying_like(everything_in_one_bucket, keys),
    )
    distinct = jnp.where(found.few_values, found.opened, jnp.uint32(n + 1))
    return Runs(found.bucket, found.middle, distinct, found.code >> 1)
