"""Cutting a column into bins by rank, with ties kept together.

A run of equal values goes to the bin of its middle rank. A column with no more distinct values
than bins gets one bin per value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, DTypeLike, UInt, UInt32

from crejax._kernels.platforms import (
    Where,
    by_platform,
    histogram,
    namespace_of,
    row_numbers,
    take,
    totals_before,
)
from crejax._kernels.runs import Runs, runs_by_selection, runs_by_sorting


@dataclass(frozen=True)
class Binning:
    """A cut of `n` ranks into bins: see `starts` for the rules, which differ by a row or so."""

    n: int
    rule: Literal["longer first", "even", "fixed size"]
    number: int  # of rows under "fixed size", or else of bins
    coarse: bool = False  # half as many bins, except for a column that has one bin per value
    # Pairs of a row count and the `number` from that count up, which is 0 where there is none.
    steps: tuple[tuple[int, int], ...] = ()

    @property
    def bins(self) -> int:
        """Every bin number is below this."""
        return -(-self.n // self.number) if self.rule == "fixed size" else min(self.number, self.n)

    def halved(self) -> "Binning":
        return replace(self, coarse=True)

    def following(self, number_at: Callable[[int], int]) -> "Binning":
        """With the `steps` of a function that never falls, for a row count that is traced."""

        def steps(low: int, high: int, at_low: int, at_high: int) -> list[tuple[int, int]]:
            if at_low == at_high or low + 1 == high:
                return [(high, at_high)] * (at_low != at_high)
            at_middle = number_at(middle := (low + high) // 2)
            return steps(low, middle, at_low, at_middle) + steps(middle, high, at_middle, at_high)

        return replace(self, steps=((0, 0), *steps(0, self.n, 0, self.number)))

    def number_at(self, rows: UInt32[Array, ""]) -> UInt32[Array, ""]:
        counts, numbers = np.minimum(self.steps, self.n).astype(np.uint32).T
        return jnp.where(counts <= rows, numbers, 0).max()

    def starts(self, rows: UInt32[Array, ""] | None) -> tuple[UInt[Any, " bins"], UInt[Any, ""]]:
        """The first rank of each bin, and how many distinct values would get a bin each.

        With only `rows` of the ranks in use, the bins that are left over start at 2^32 - 1.
        """
        if rows is None:
            xp, index, used, number = np, np.arange(self.bins), self.n, min(self.number, self.n)
        else:
            xp, index = jnp, row_numbers(self.bins)
            used, number = jnp.maximum(rows, 1), jnp.maximum(self.number_at(rows), 1)
        if self.rule == "fixed size":
            values_kept, size = (used + number - 1) // number, number * (1 + self.coarse)
            bins, starts = (used + size - 1) // size, index * size
        else:
            values_kept = xp.minimum(number, used)
            bins = xp.maximum(values_kept // (1 + self.coarse), 1)
            size, longer = used // bins, used % bins
            evenly = (index * longer + bins - 1) // bins
            starts = index * size + (evenly if self.rule == "even" else xp.minimum(index, longer))
        return xp.where(index < bins, starts, np.uint32(2**32 - 1)), values_kept


class Cuts(NamedTuple):
    """The edges of several binnings together cut the ranks into slices, each in one bin of each."""

    edges: UInt32[Any, " slices"]  # ascending; any beyond the rows are spare
    bin_of_slice: UInt32[Any, "cuts slices"]
    values_kept: UInt32[Any, " cuts"]

    @classmethod
    def of(
        cls, binnings: Sequence[Binning], rows: UInt32[Array, ""] | None = None, slices: int = 0
    ) -> "Cuts":
        """With spare edges up to `slices`, if there are fewer."""
        starts, values_kept = zip(*(one.starts(rows) for one in binnings), strict=True)
        xp = namespace_of(starts[0])
        edges = (np.unique if rows is None else jnp.sort)(xp.concatenate(starts))
        edges = xp.pad(edges, (0, max(slices - len(edges), 0)), constant_values=2**31 - 1)
        bins = [xp.searchsorted(one, edges, "right") - 1 for one in starts]
        return cls(*(xp.asarray(part).astype(np.uint32) for part in (edges, bins, values_kept)))


def binner(
    cuts: Cuts, n: int, dtype: DTypeLike, where: Where = None
) -> Callable[[UInt[Array, " n"]], UInt[Array, "cuts n"]]:
    """A function from a column's keys to its bins under each cut, for use on many columns.

    A row that is not chosen gets any bin, and changes no other's.
    """
    # The barrier keeps XLA from evaluating a table of n entries at compile time.
    edges_below = by_platform(
        totals_before,
        lambda marks: jnp.cumsum(marks) - marks,
        histogram(lax.optimization_barrier(jnp.minimum(cuts.edges, n)), n + 1),
    )
    serial = partial(runs_by_selection, limit=len(cuts.edges))

    def from_runs(
        find_runs: Callable[..., Runs], keys: Array, where: Where, edges_below: Array, cuts: Cuts
    ) -> Array:
        runs = find_runs(keys, where, edges_below)
        by_rank = cuts.bin_of_slice[:, take(edges_below, runs.middle + 1) - 1]
        bin_of_run = jnp.where(runs.distinct <= cuts.values_kept[:, None], runs.number, by_rank)
        # Without the barrier XLA would work out a run's bin again for each of its rows.
        bin_of_run = lax.optimization_barrier(bin_of_run.astype(dtype))
        return jax.vmap(take, in_axes=(0, None))(bin_of_run, runs.of_row)

    forms = partial(from_runs, serial), partial(from_runs, runs_by_sorting)
    return lambda keys: by_platform(*forms, keys, where, edges_below, Cuts(*map(jnp.asarray, cuts)))
