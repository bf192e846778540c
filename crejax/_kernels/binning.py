"""Cutting a column into bins by rank, with ties kept together.

A run of equal values goes to the bin of its middle rank. A column with no more distinct values
than bins gets one bin per value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, DTypeLike, UInt, UInt32

from crejax._kernels.cpu.bucket_selection import bins_by_buckets, worth_trying
from crejax._kernels.cpu.counting import totals_before
from crejax._kernels.cpu.radix_selection import runs_by_selection
from crejax._kernels.definitions import Runs, bins_of_rows, runs_of_ties
from crejax._kernels.ordering import chosen_first, histogram
from crejax._kernels.padding import ceil_div
from crejax._kernels.platforms import Where, by_platform, namespace_of, row_numbers, take


@dataclass(frozen=True)
class Binning:
    """A rule that cuts `n` ranks into bins.

    Under "longer first" and "even" the bins differ in size by at most one row, and the longer ones
    come first or are spread evenly. Under "fixed size" only the last bin may be shorter.
    """

    n: int
    rule: Literal["longer first", "even", "fixed size"]
    number: int  # the rows in a bin under "fixed size", or else the number of bins
    coarse: bool = False  # half as many bins, except for a column that has one bin per value
    # For a traced count of rows: pairs of a count and the `number` that holds from that count up.
    # A number of 0 means that the rows are too few.
    steps: tuple[tuple[int, int], ...] = ()

    @property
    def bins(self) -> int:
        """Every bin number is below this."""
        if self.rule == "fixed size":
            return ceil_div(self.n, self.number)
        return min(self.number, self.n)

    def halved(self) -> "Binning":
        return replace(self, coarse=True)

    def following(self, number_at: Callable[[int], int]) -> "Binning":
        """This binning with the `steps` of a non-decreasing function, found by bisection."""

        def steps(low: int, high: int, at_low: int, at_high: int) -> list[tuple[int, int]]:
            if at_low == at_high:
                return []
            if low + 1 == high:
                return [(high, at_high)]
            middle = (low + high) // 2
            at_middle = number_at(middle)
            return steps(low, middle, at_low, at_middle) + steps(middle, high, at_middle, at_high)

        return replace(self, steps=((0, 0), *steps(0, self.n, 0, self.number)))

    def number_at(self, rows: UInt32[Array, ""]) -> UInt32[Array, ""]:
        """The `number` for a traced count of rows, looked up in `steps`."""
        counts, numbers = np.minimum(self.steps, self.n).astype(np.uint32).T
        return jnp.where(counts <= rows, numbers, 0).max()

    def starts(self, rows: UInt32[Array, ""] | None) -> tuple[UInt[Any, " bins"], UInt[Any, ""]]:
        """The first rank of each bin, and the most distinct values that would get a bin each.

        If only `rows` of the ranks are in use, the bins that are left over start at 2^32 - 1.
        """
        if rows is None:
            xp = np
            index = np.arange(self.bins)
            used = self.n
            number = min(self.number, self.n)
        else:
            xp = jnp
            index = row_numbers(self.bins)
            used = jnp.maximum(rows, 1)
            number = jnp.maximum(self.number_at(rows), 1)
        merged = 2 if self.coarse else 1
        if self.rule == "fixed size":
            max_distinct = (used + number - 1) // number
            size = number * merged
            bins = (used + size - 1) // size
            starts = index * size
        else:
            max_distinct = xp.minimum(number, used)
            bins = xp.maximum(max_distinct // merged, 1)
            size = used // bins
            longer = used % bins
            evenly = (index * longer + bins - 1) // bins
            starts = index * size + (evenly if self.rule == "even" else xp.minimum(index, longer))
        return xp.where(index < bins, starts, np.uint32(2**32 - 1)), max_distinct


class Cuts(NamedTuple):
    """Several binnings at once, so that one pass over a column serves them all.

    Together their edges cut the ranks into slices, and each slice lies in one bin of each binning.
    """

    edges: UInt32[Any, " slices"]  # ascending; those beyond the rows are padding
    bin_of_slice: UInt32[Any, "cuts slices"]
    max_distinct: UInt32[Any, " cuts"]

    @classmethod
    def of(
        cls, binnings: Sequence[Binning], rows: UInt32[Array, ""] | None = None, slices: int = 0
    ) -> "Cuts":
        """The cuts for `rows` chosen rows, padded to at least `slices` edges."""
        starts, max_distinct = zip(*(binning.starts(rows) for binning in binnings), strict=True)
        xp = namespace_of(starts[0])
        edges = (np.unique if rows is None else jnp.sort)(xp.concatenate(starts))
        edges = xp.pad(edges, (0, max(slices - len(edges), 0)), constant_values=2**31 - 1)
        bins = [xp.searchsorted(first_ranks, edges, "right") - 1 for first_ranks in starts]
        return cls(*(xp.asarray(part).astype(np.uint32) for part in (edges, bins, max_distinct)))


def binner(
    cuts: Cuts, n: int, dtype: DTypeLike, where: Where = None, reused: bool = False
) -> Callable[[UInt[Array, " n"]], UInt[Array, "cuts n"]]:
    """A function from a column's keys to its bins under each cut, for use on many columns.

    A row that is not chosen gets an arbitrary bin, and does not affect the other rows' bins.
    `reused` says that the program may run many times, so a form that takes longer to compile and
    less time to run is worth having. The bins are the same.
    """
    # The barrier keeps XLA from evaluating a table of n entries at compile time.
    edges_below = by_platform(
        totals_before,
        lambda marks: jnp.cumsum(marks) - marks,
        histogram(lax.optimization_barrier(jnp.minimum(cuts.edges, n)), n + 1),
    )

    def bin_of_rank(edges_below: Array, cuts: Cuts, rank: Array) -> Array:
        return cuts.bin_of_slice[:, take(edges_below, rank + 1) - 1].astype(dtype)

    def bins_of(runs: Runs, edges_below: Array, cuts: Cuts) -> Array:
        by_rank = partial(bin_of_rank, edges_below, cuts)
        return bins_of_rows(runs, by_rank, cuts.max_distinct[:, None], dtype)

    def serial(keys: Array, where: Where, edges_below: Array, cuts: Cuts) -> Array:
        limit = len(cuts.edges)

        def by_radix() -> Array:
            runs = runs_by_selection(keys, where, edges_below, limit=limit)
            return bins_of(runs, edges_below, cuts)

        if not (reused and worth_trying(n, limit)):
            return by_radix()
        by_rank = partial(bin_of_rank, edges_below, cuts)
        return bins_by_buckets(keys, where, edges_below, by_rank, by_radix, limit=limit)

    def parallel(keys: Array, where: Where, edges_below: Array, cuts: Cuts) -> Array:
        return bins_of(runs_of_ties(chosen_first(keys, where), where), edges_below, cuts)

    return lambda keys: by_platform(
        serial, parallel, keys, where, edges_below, Cuts(*map(jnp.asarray, cuts))
    )
