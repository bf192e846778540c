"""The binned estimate behind `analyze`: how much resampling to do, and its numbers."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float64, UInt32

from crejax._analysis.factors import Layout
from crejax._analysis.options import AnalysisOptions
from crejax._inference.bounds import Bounds, Replicates, bounds_of, quantile_for, with_coarse_grids
from crejax._inference.padded_table import BinnedCres, PaddedTable
from crejax._kernels.cells import Categories
from crejax._kernels.padding import padded_size

# Each is about a second of work, in rows times grids times replicates or shuffles.
_REPLICATE_BUDGET = 2e9
_SHUFFLE_BUDGET = 2e8


class Effort(NamedTuple):
    splits: int  # half the replicates; 0 for no intervals
    shuffles: int
    level: float

    @classmethod
    def suited_to(
        cls, layout: Layout, rows: int, outputs: int, settings: AnalysisOptions
    ) -> "Effort":
        """Large tables get fewer of both. That makes intervals a little wider, never invalid."""
        affordable = _REPLICATE_BUDGET / (rows * outputs * (len(layout.grids) + 1))
        replicates = settings.replicates or min(max(64 * int(affordable / 64), 64), 1000)
        # With a multiple of `step` less one, the test's size is exactly 1 - level.
        step = math.ceil(round(1 / false_alarm_rate(settings.level), 6))
        affordable = min(_SHUFFLE_BUDGET / (rows * outputs * (len(layout.names) + 3)), 200)
        shuffles = step * max(int(affordable / step), 2) - 1
        return cls(
            splits=-(-int(replicates) // 2) if settings.intervals else 0,
            shuffles=shuffles if settings.wants_significance else 0,
            level=float(settings.level),
        )

    @property
    def quantile(self) -> float:
        return quantile_for(self.level, self.splits)


def false_alarm_rate(level: float) -> float:
    return max(1 - level, 0.001)


class Numbers(NamedTuple):
    """Of one output. What was not asked for is None."""

    estimate: Float64[np.ndarray, " results"]
    bounds: Bounds | None
    replicates: Float64[np.ndarray, "2 splits factors"] | None
    shuffled: Float64[np.ndarray, "shuffles factors"] | None


class BinnedTable:
    """The inputs, binned once for all the outputs that share their rows.

    Parts of one table share their compiled programs if each is given its rows as `capacity`.
    """

    def __init__(
        self,
        x: Float[np.ndarray, "n d"],
        categories: Categories,
        clusters: UInt32[np.ndarray, " n"] | None,
        layout: Layout,
        effort: Effort,
        settings: AnalysisOptions,
        capacity: int | None = None,
    ) -> None:
        grids = with_coarse_grids(layout.grids) if effort.splits else layout.grids
        size = padded_size(len(x), capacity)
        self._table = PaddedTable(x, grids, categories, clusters, size, settings.mesh)
        self._decomposition, self._effort, self._settings = layout.decomposition, effort, settings

    def run(self, y: Float64[np.ndarray, " n"]) -> Numbers:
        return self.numbers(*self._scaled(y))

    def cres(self, y: Float64[np.ndarray, " n"]) -> BinnedCres:
        """What can be averaged over tables. With clusters, their numbers decide the resampling."""
        raw, unit = self._scaled(y)
        return BinnedCres._make(None if part is None else part * unit for part in raw)

    def numbers(self, raw: BinnedCres, unit: float = 1.0) -> Numbers:
        """From CREs in the given multiple of the output's unit."""
        decomposition, one = self._decomposition, np.ones(())
        with np.errstate(all="ignore"):  # what is undefined becomes NaN, and then None
            cre, left = np.asarray(raw.cre * unit), raw.conditional / raw.cre
            estimate = decomposition.decompose(cre, 1 - left[: len(decomposition.sets)])
            shuffled = None if raw.permuted is None else 1 - raw.permuted / raw.cre
            if raw.half_samples is None:
                return Numbers(estimate, None, None, shuffled)
            replicates = Replicates.of(decomposition, raw.half_samples / raw.cre)
            totals, lost = replicates.totals(), raw.lost / raw.cre
            bounds = bounds_of(decomposition, cre, one, left, lost, totals, self._effort.quantile)
        of_factors = replicates.results[:, replicates.usable, decomposition.at_factors]
        return Numbers(estimate, bounds, of_factors if of_factors.size else None, shuffled)

    def _scaled(self, y: Float64[np.ndarray, " n"]) -> tuple[BinnedCres, float]:
        # By a power of two, which is exact, because XLA flushes the smallest floats to zero.
        exponent = int(np.frexp(np.abs(y).max())[1]) - 1
        settings, effort, factors = self._settings, self._effort, len(self._decomposition.factors)
        options = settings.estimator, settings.seed, effort.splits, effort.shuffles, factors
        return self._table.cres(np.ldexp(y, -exponent), *options), 2.0**exponent
