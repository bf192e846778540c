"""Cutting a column into bins by rank, with ties kept together.

A run of equal values goes to the bin of its middle rank. A column with no more distinct values
than bins gets one bin per value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, UInt, UInt32

from crejax._kernels.ordering import parallel_order
from crejax._kernels.platforms import (
    by_platform,
    histogram,
    read,
    row_numbers,
    take,
    totals_before,
    unsigned_below,
    write,
)


@dataclass(frozen=True)
class Binning:
    """A cut of `n` ranks into bins: see `starts` for the rules, which differ by a row or so."""

    n: int
    rule: Literal["longer first", "even", "fixed size"]
    number: int
    values_kept: int = 0  # this many distinct values get a bin each, even if there are fewer cuts

    @property
    def starts(self) -> UInt32[np.ndarray, " bins"]:
        """The first rank of each bin. `number` counts rows under "fixed size", or else bins."""
        if self.rule == "fixed size":
            return np.arange(0, self.n, self.number).astype(np.uint32)
        bins = min(self.number, self.n)
        index = np.arange(bins, dtype=np.int64)
        if self.rule == "even":
            return (-(-index * self.n // bins)).astype(np.uint32)
        size, longer = divmod(self.n, bins)
        return (index * size + np.minimum(index, longer)).astype(np.uint32)

    @property
    def bins(self) -> int:
        """Every bin number is below this."""
        return max(len(self.starts), self.values_kept)

    def halved(self) -> "Binning":
        """About half as many bins, except for columns that have one bin per value now."""
        number = 2 * self.number if self.rule == "fixed size" else max(self.bins // 2, 1)
        return Binning(self.n, self.rule, number, values_kept=self.bins)


def binner(binnings: Sequence[Binning]) -> Callable[[UInt[Array, " n"]], UInt[Array, "cuts n"]]:
    """A function from a column's keys to its bins under each binning, for use on many columns."""
    n = binnings[0].n
    edges = np.unique(np.concatenate([binning.starts for binning in binnings]))
    # The edges of all binnings together cut the ranks into slices, each inside one bin of each.
    bin_of_slice = np.stack([np.searchsorted(one.starts, edges, "right") - 1 for one in binnings])
    bins = np.array([[binning.bins] for binning in binnings], np.uint32)
    # The barrier keeps XLA from evaluating a table of n entries at compile time.
    edges_below = by_platform(
        totals_before,
        lambda marks: jnp.cumsum(marks) - marks,
        histogram(lax.optimization_barrier(jnp.asarray(edges)), n + 1),
    )
    serial = partial(_select, limit=len(edges))

    def from_runs(find_runs: Callable[..., _Runs], keys: Array, edges_below: Array) -> Array:
        runs = find_runs(keys, edges_below)
        by_rank = jnp.asarray(bin_of_slice, jnp.uint32)[:, take(edges_below, runs.middle + 1) - 1]
        bin_of_run = jnp.where(runs.distinct <= bins, runs.number, by_rank)
        # Without the barrier XLA would work out a run's bin again for each of its rows.
        bin_of_run = lax.optimization_barrier(bin_of_run.astype(unsigned_below(int(bins.max()))))
        return jax.vmap(take, in_axes=(0, None))(bin_of_run, runs.of_row)

    return lambda keys: by_platform(
        partial(from_runs, serial), partial(from_runs, _sort), keys, edges_below
    )


class _Runs(NamedTuple):
    """Runs of neighbouring ranks that are equal in value, or else lie inside one slice."""

    of_row: UInt32[Array, " n"]
    middle: UInt32[Array, " runs"]
    # If there are few distinct values, their count and each run's place among them.
    distinct: UInt32[Array, ""]
    number: UInt32[Array, " runs"]


def _sort(keys: UInt[Array, " n"], _edges_below: UInt32[Array, " n+1"]) -> _Runs:
    n = len(keys)
    order = parallel_order(keys)
    ascending = take(keys, order)
    run = jnp.cumsum(ascending != jnp.concatenate([ascending[:1], ascending[:-1]]), dtype="uint32")
    sizes = histogram(run, n)
    middle = jnp.cumsum(sizes) - 1 - sizes // 2
    return _Runs(jnp.zeros_like(run).at[order].set(run), middle, run[-1] + 1, row_numbers(n))


class _Search(NamedTuple):
    bucket: UInt32[Array, " n"]
    unread_bits: UInt32[Array, ""]
    # Per bucket: twice the number of open buckets below it, plus one if it is open itself.
    code: UInt32[Array, " size"]
    middle: UInt32[Array, " size"]
    opened: UInt32[Array, ""]
    largest_open: UInt32[Array, ""]
    few_values: Bool[Array, ""]


def _select(keys: UInt[Array, " n"], edges_below: UInt32[Array, " n+1"], *, limit: int) -> _Runs:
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
        counts = histogram(bucket, size)
        few_values = search.few_values & (jnp.count_nonzero(counts) <= limit)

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
    found = lax.while_loop(
        lambda search: (search.unread_bits > 0) & (search.largest_open > 1),
        refine,
        everything_in_one_bucket,
    )
    distinct = jnp.where(found.few_values, found.opened, jnp.uint32(n + 1))
    return _Runs(found.bucket, found.middle, distinct, found.code >> 1)
