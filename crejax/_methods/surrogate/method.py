"""The Gaussian process as a method: when it suits an output, and its closed indices."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from crejax._dataset.checks import dependence, distributions
from crejax._dataset.copula import copula_misfit
from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support
from crejax._errors import listed
from crejax._measures.arguments import MIN_ROWS
from crejax._methods.method import (
    ClosedIndices,
    FitSummary,
    Method,
    MethodOptions,
    Purpose,
    Query,
)
from crejax._methods.surrogate.emulation import SPLITS, Emulation
from crejax._methods.surrogate.population import has_stated_dependence
from crejax._surrogate.emulator import Emulator
from crejax._surrogate.fit import MAX_INPUTS
from crejax._surrogate.process import MOST_ROWS

# With fewer clusters the hyperparameters are too uncertain for a fit to beat bins.
_MIN_CLUSTERS = 20
# The time allowed, in fits of a small table. Every 700 rows count as one more.
_MAX_FITS = 16
_ROWS_PER_FIT = 700
# A label needs this many rows for the fit to tell its effect from noise.
_MIN_ROWS_PER_LABEL = 4
# The held-out R² below which a fit has failed. It is higher where no bins can correct the fit, and
# at least `_CHANCE_R2` over the number of clusters, which a fit to pure noise can reach.
_MIN_R2 = 0.1
_MIN_UNCORRECTED_R2 = 0.5
_CHANCE_R2 = 4.0
# A few far rows can sink the plain R² of a long-tailed output. This R² after warping makes up.
_MIN_WARPED_R2 = 0.7
# On a long table, only a fit above this R² after warping is more accurate than bins.
_NEARLY_EXACT_R2 = 0.99
# How far a first-order index under the fitted copula may be from that by bins, beyond chance.
_COPULA_TOLERANCE = 0.02
# More splits than this would not change an interval visibly. Many sets get few, to save time.
_MAX_SPLITS = 100
_MANY_SETS = 64
_SPLITS_OF_MANY_SETS = 6
# A smooth fit to a kink or a step oscillates in every input, which raises the total effects by up
# to this part of its misfit. benchmarks/few_runs.py gives the resulting coverage.
_TOTALS_PER_MISFIT = 0.15


class GaussianProcess(Method):
    """Fits each output, integrates the fit, and corrects it by bins for what it fails to fit."""

    name = "surrogate"
    handles_large_sets = True
    clusters_for_pairs = 40

    def __init__(
        self,
        dataset: Dataset,
        options: MethodOptions,
        output_count: int = 1,
        fits: Mapping[str, Emulator] | None = None,
    ) -> None:
        super().__init__(dataset, options, output_count)
        self._fits = dict(fits or {})

    def __str__(self) -> str:
        return "a surrogate"

    def applies(self) -> bool:
        dataset = self.dataset
        if self.options.surrogate is False or dataset.cluster_count < MIN_ROWS:
            return False
        if dataset.design.support is Support.NO_RANKING:
            return False
        has_distributions = dataset.distributions is not None and not dataset.sampled
        is_long = dataset.cluster_count > MOST_ROWS
        return self._insisted or self._suits_rows or (has_distributions and is_long)

    def objection(self, output: str) -> str | None:
        if self._insisted:
            return self.objection_to_fitting(output)
        if objection := self._objection_to_table or self.objection_to_fitting(output):
            return objection
        if self._suits_rows or self._fit(output).bent_r2 > _NEARLY_EXACT_R2:
            return None
        if any(distributions.mismatch_of(self.dataset)):
            return None  # only a surrogate can answer for other distributions than the rows' own
        return "on so many rows they beat a fit with noise, even one that knows the distributions"

    def objection_to_fitting(self, output: str) -> str | None:
        """Why a fit would be wrong, whatever it costs and whether or not bins would do better."""
        dataset = self.dataset
        if partial := [repr(name) for name, column in dataset.inputs.items() if column.applies_by]:
            return f"it would run {listed(partial)} where that does not apply"
        if not self._insisted and (doubt := self._doubt(output)):
            return doubt
        fits_copula = bool(dataset.dependent_columns) and not has_stated_dependence(dataset)
        if fits_copula and (misfit := copula_misfit(dataset)):
            return misfit
        try:
            fit = self._fit(output)
        except np.linalg.LinAlgError:
            return f"its fit to {output!r} failed"
        if not (fit.r2 > self._min_r2 or fit.bent_r2 > max(self._min_r2, _MIN_WARPED_R2)):
            return f"its fit to {output!r} failed: its R² on held-out rows is {fit.r2:.2f}"
        if fits_copula and self._emulation(output).copula_error() > _COPULA_TOLERANCE:
            return "correlations (a Gaussian copula) for the inputs' dependence contradict the bins"
        return None

    def has_rows_for_pairs(self) -> bool:
        # A design that only a surrogate can use has few clusters, but spreads its rows well.
        spreads_rows = self.dataset.design.support is Support.SURROGATE_ONLY
        enough_rows = spreads_rows and len(self.dataset) >= 2 * self.clusters_for_pairs
        return enough_rows or super().has_rows_for_pairs()

    def closed_indices(self, output: str, query: Query) -> ClosedIndices:
        is_ranking = query.purpose is Purpose.RANKING
        splits = self.splits(SPLITS, _MAX_SPLITS)
        if not is_ranking and len(query.sets) >= _MANY_SETS:
            splits = min(splits, _SPLITS_OF_MANY_SETS)
        if not (self.options.intervals or query.tested) or query.batch:
            splits = 0
        estimates, sobol = self._emulation(output).estimates(
            query.sets, corrected=is_ranking, seed=self.options.seed, splits=splits
        )
        if query.purpose is Purpose.TOTALS:
            fit = self._fit(output)
            misfit = (max(1 - fit.r2, 0) * (1 - fit.fit.noise_share**2)) ** 0.5
            shift = np.full((1, 1, len(estimates.value)), _TOTALS_PER_MISFIT * misfit)
            estimates = estimates._replace(shifts=np.concatenate([estimates.shifts, shift]))
        return ClosedIndices(estimates, splits, sobol=sobol)

    def fit_summary(self, output: str) -> FitSummary:
        fit = self._fit(output)
        return FitSummary(fit.r2, fit.actual, fit.predicted)

    @property
    def _insisted(self) -> bool:
        return self.options.surrogate is True

    @property
    def _suits_rows(self) -> bool:
        """Few clusters, or a design on which bins go wrong."""
        is_small = _MIN_CLUSTERS <= self.dataset.cluster_count <= MOST_ROWS
        return is_small or self.dataset.design.support is not Support.SOUND

    @property
    def _min_r2(self) -> float:
        by_chance = _CHANCE_R2 / self.dataset.cluster_count
        if self.dataset.design.support is Support.SURROGATE_ONLY:
            return max(_MIN_UNCORRECTED_R2, by_chance)
        return -np.inf if self._insisted else max(_MIN_R2, by_chance)

    @cached_property
    def _objection_to_table(self) -> str | None:
        dataset = self.dataset
        too_many = "are too many to fit in good time (--surrogate insists)"
        if len(dataset.inputs) > MAX_INPUTS:
            return f"{len(dataset.inputs):,} inputs {too_many}"
        if self.output_count * (1 + min(len(dataset), MOST_ROWS) / _ROWS_PER_FIT) > _MAX_FITS:
            return f"{self.output_count:,} outputs {too_many}"
        if dataset.design.support is Support.SOUND:
            for column in dependence.output_like_inputs(dataset):
                return f"{list(dataset.inputs)[column]!r} looks like another output"
        return None

    def _doubt(self, output: str) -> str | None:
        """An objection that the user may overrule."""
        dataset = self.dataset
        if distributions.mismatch_of(dataset).mostly_uncovered:
            return "it could only guess at most of the given distributions (--surrogate insists)"
        if dataset.design.support is not Support.SOUND:
            return None
        names = list(dataset.inputs)
        crowded = [
            repr(names[column])
            for column, labels in dataset.labels.items()
            if _MIN_ROWS_PER_LABEL * labels > len(dataset)
        ]
        if crowded:
            return f"{listed(crowded)} has too few rows to a label"
        if len(np.unique(dataset.y(output))) <= 2:
            return f"{output!r} takes only two values"
        return None

    def _fit(self, output: str) -> Emulator:
        if output not in self._fits:
            # Only the latest is kept, because a fit to a long table holds a large matrix.
            self._fits = {output: Emulator(self.dataset, output)}
        return self._fits[output]

    def _emulation(self, output: str) -> Emulation:
        return Emulation(self.dataset, output, self.options.sign, self._fit(output))
