"""The fitted model as a method: when it suits an output, and its closed indices."""

from functools import cached_property

import numpy as np

from crejax._dataset.checks import dependence, distributions
from crejax._dataset.copula import copula_misfit
from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support
from crejax._errors import Finding, listed
from crejax._fitting.fit import MAX_CONDITIONING_ROWS, MAX_TRAINING_ROWS
from crejax._integration.errors import MAX_SPLITS, SPLITS
from crejax._measures.arguments import MIN_ROWS
from crejax._methods.method import NO_REMARK, ClosedIndices, Method, MethodOptions, Purpose, Query
from crejax._methods.surrogate.indices import FittedIndices, is_rare_event
from crejax._surrogate.column import ColumnFit
from crejax._surrogate.model import MAX_INPUTS, FitError, FittedModel
from crejax._surrogate.outputs import FitSummary
from crejax._surrogate.population import fits_copula, has_stated_dependence

# With fewer clusters the hyperparameters are too uncertain for a fit to beat bins.
_MIN_CLUSTERS = 20
# A label needs this many rows for the fit to tell its effect from noise.
_MIN_ROWS_PER_LABEL = 4
# The held-out R² below which a fit has failed. It is higher where no bins can correct the fit, and
# at least `_CHANCE_R2` over the number of clusters, which a fit to pure noise can reach.
_MIN_R2 = 0.1
_MIN_UNCORRECTED_R2 = 0.5
_CHANCE_R2 = 4.0
# A few far rows can sink the plain R² of a long-tailed output. This R² after warping makes up.
_MIN_WARPED_R2 = 0.7
# Up to this many clusters, a fit and its correction are as accurate as bins on the rough models.
# On more, only a fit above this R² after warping is; and beyond the last number, bins are good to
# 0.001 and far quicker. benchmarks/large_problems.py measures both.
_MAX_CLUSTERS_OF_ANY_FIT = 4096
_NEARLY_EXACT_R2 = 0.99
_MAX_CLUSTERS = 500_000
# A long table is fitted only if a fit to so many of its rows reaches this R².
_PROBE_ROWS = 192
_PROBE_R2 = 0.9
# How far a first-order index under the fitted copula may be from that by bins, beyond chance.
_COPULA_TOLERANCE = 0.02
# So many sets get fewer splits, to save time.
_MANY_SETS = 64
_SPLITS_OF_MANY_SETS = 6
_TOO_MANY = "are too many to fit in good time (--surrogate insists)"


class SurrogateMethod(Method):
    """Fits each output, integrates the fit, and corrects it by bins for what it fails to fit."""

    name = "surrogate"
    handles_large_sets = True
    clusters_for_pairs = 40
    uses_chosen_rows = True

    def __init__(
        self,
        dataset: Dataset,
        options: MethodOptions,
        output_count: int = 1,
        model: FittedModel | None = None,
    ) -> None:
        super().__init__(dataset, options, output_count)
        self._model = model or FittedModel(dataset)
        self._latest: FittedIndices | None = None

    def __str__(self) -> str:
        return "a surrogate"

    def applies(self) -> bool:
        dataset = self.dataset
        if self.options.surrogate is False or dataset.cluster_count < MIN_ROWS:
            return False
        if dataset.design.support is Support.NO_RANKING:
            return False
        if self._insisted or self._suits_rows:
            return True
        if dataset.cluster_count < _MIN_CLUSTERS:
            return False
        if dataset.sampled:
            # A model that is cheap enough for more samples gives its totals by further runs. Where
            # runs fail, bins describe the others, and a surrogate would guess at the failed ones.
            return dataset.cluster_count <= MAX_TRAINING_ROWS and bool(dataset.good.all())
        return dataset.cluster_count <= _MAX_CLUSTERS or dataset.distributions is not None

    def objection(self, output: str) -> str | None:
        if output in self._served:
            return None
        if self._insisted:
            return self.objection_to_fitting(output)
        objection = self._objection_to_table or self._objection_to_time
        if self._suits_rows or any(distributions.mismatch_of(self.dataset)):
            # Only a surrogate can answer for other distributions than the rows' own.
            return objection or self.objection_to_fitting(output)
        # Bins are sound on a long table, so that they are used needs no word.
        if objection or is_rare_event(self.dataset, output) or not self._may_be_exact(output):
            return NO_REMARK
        if self.objection_to_fitting(output):
            return NO_REMARK
        [column] = self._indices(output).outputs.columns
        return None if column.warped_r2 > _NEARLY_EXACT_R2 else NO_REMARK

    def caveats(self, output: str) -> list[Finding]:
        findings = self._basis_findings()
        own = self._indices(output)
        if own.dataset.suspected_dependent:
            names = tuple(self.dataset.names[j] for j in own.dataset.dependent_columns)
            sentence = (
                f"Dependent inputs: {listed([repr(name) for name in names])} are correlated "
                f"enough, taken together, to change the spread of {output!r}. Each index keeps its "
                "meaning, but the indices count shared effects twice. --shapley divides the "
                "uncertainty among them."
            )
            findings.append(Finding("dependence", names, sentence))
        if disagreement := own.disagreements[output]:
            sentence = f"Do not trust the surrogate of {output!r}: {disagreement}."
            findings.append(Finding("method", (output,), sentence))
        return findings

    def _basis_findings(self) -> list[Finding]:
        if self._basis is None or not self._served:
            return []
        if not (unserved := [name for name in self._model.varying if name not in self._served]):
            return []
        others = "own fits" if self._insisted or not self._objection_to_time else "bins"
        sentence = (
            f"{len(self._served):,} outputs share one surrogate, through "
            f"{len(self._basis.outputs.columns)} principal components. It does not fit "
            f"{listed([repr(name) for name in unserved])}, which get {others} instead."
        )
        return [Finding("method", (), sentence)]

    def objection_to_fitting(self, output: str) -> str | None:
        """Why a fit would be wrong, whatever it costs and whether or not bins would do better."""
        dataset = self.dataset
        if partial := [repr(name) for name, column in dataset.inputs.items() if column.applies_by]:
            return f"it would run {listed(partial)} where that does not apply"
        if not self._insisted and (objection := self._soft_objection(output)):
            return objection
        if misfit := _copula_objection(dataset):
            return misfit
        if output not in self._model.varying:
            return f"{output!r} is the same in all the runs that succeeded"
        try:
            own = self._indices(output)
        except FitError:
            return f"its fit to {output!r} failed"
        fit = own.outputs.columns[0]
        if not (fit.r2 > self._min_r2 or fit.warped_r2 > max(self._min_r2, _MIN_WARPED_R2)):
            return f"its fit to {output!r} failed: its R² on held-out rows is {fit.r2:.2f}"
        if own.dataset.suspected_dependent and (misfit := _copula_objection(own.dataset)):
            return misfit
        if fits_copula(own.dataset) and own.copula_error() > _COPULA_TOLERANCE:
            return "correlations (a Gaussian copula) for the inputs' dependence contradict the bins"
        if (disagreement := own.disagreements[output]) and not self._insisted:
            return f"for {output!r} {disagreement}"
        return None

    def has_rows_for_pairs(self) -> bool:
        # A design that only a surrogate can use has few clusters, but spreads its rows well.
        spreads_rows = self.dataset.design.support is Support.SURROGATE_ONLY
        enough_rows = spreads_rows and len(self.dataset) >= 2 * self.clusters_for_pairs
        return enough_rows or super().has_rows_for_pairs()

    def closed_indices(self, output: str, query: Query) -> ClosedIndices:
        is_ranking = query.purpose is Purpose.RANKING
        splits = self.splits(SPLITS, MAX_SPLITS)
        if not is_ranking and len(query.sets) >= _MANY_SETS:
            splits = min(splits, _SPLITS_OF_MANY_SETS)
        if not (self.options.intervals or query.tested) or query.batch:
            splits = 0
        return self._indices(output).closed_indices(output, query, self.options.seed, splits)

    def fit_summary(self, output: str) -> FitSummary:
        return self._indices(output).outputs.summary(output)

    @property
    def _insisted(self) -> bool:
        return self.options.surrogate is True

    @property
    def _suits_rows(self) -> bool:
        """Few clusters, or a design on which bins go wrong."""
        dataset = self.dataset
        # Where the model is at hand, further runs give better totals than an inexact fit does.
        most = MAX_CONDITIONING_ROWS if dataset.sampled else _MAX_CLUSTERS_OF_ANY_FIT
        is_small = _MIN_CLUSTERS <= dataset.cluster_count <= most
        return is_small or dataset.design.support is not Support.SOUND

    @property
    def _min_r2(self) -> float:
        by_chance = _CHANCE_R2 / self.dataset.cluster_count
        if self.dataset.design.support is Support.SURROGATE_ONLY:
            return max(_MIN_UNCORRECTED_R2, by_chance)
        return -np.inf if self._insisted else max(_MIN_R2, by_chance)

    @cached_property
    def _objection_to_table(self) -> str | None:
        dataset = self.dataset
        if len(dataset.inputs) > MAX_INPUTS:
            return f"{len(dataset.inputs):,} inputs {_TOO_MANY}"
        if dataset.design.support is Support.SOUND:
            for column in dependence.output_like_inputs(dataset):
                return f"{list(dataset.inputs)[column]!r} looks like another output"
        return None

    @property
    def _objection_to_time(self) -> str | None:
        fits = self.output_count - len(self._served)
        return None if self._model.can_afford(fits) else f"{fits:,} outputs {_TOO_MANY}"

    @cached_property
    def _basis(self) -> FittedIndices | None:
        """The model's shared basis, which needs independent inputs and a short table."""
        dataset = self.dataset
        if not self._suits_rows or self._objection_to_table or self._soft_objection(None):
            return None
        if dataset.dependent_columns or has_stated_dependence(dataset):
            return None
        if any(column.applies_by for column in dataset.inputs.values()):
            return None
        if dataset.outputs.keys() <= dataset.limits.keys() or self._model.basis is None:
            return None
        basis = FittedIndices(dataset, self._model, self._model.basis, self.options.sign)
        return None if basis.dataset.suspected_dependent else basis

    @cached_property
    def _served(self) -> set[str]:
        """The outputs whose indices come from the basis."""
        disagreements = self._basis.disagreements if self._basis else {}
        return {
            name for name in disagreements.keys() - self.dataset.limits if not disagreements[name]
        }

    def _may_be_exact(self, output: str) -> bool:
        """A quick fit to a few rows spares a long and noisy table the full one."""
        y = self._model.y(output)
        rows = np.random.default_rng(0).permutation(len(y))[:_PROBE_ROWS]
        if np.ptp(y[rows]) == 0:
            return False
        try:
            return ColumnFit(self._model.successes, y, rows, quick=True).warped_r2 > _PROBE_R2
        except np.linalg.LinAlgError:
            return False

    def _soft_objection(self, output: str | None) -> str | None:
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
        if output is not None and len(np.unique(self._model.y(output))) <= 2:
            return f"{output!r} takes only two values"
        return None

    def _indices(self, output: str) -> FittedIndices:
        if self._basis and output in self._served:
            return self._basis
        if self._latest is None or output not in self._latest.outputs.names:
            fit = self._model.own_fit(output, keep=False)
            self._latest = FittedIndices(self.dataset, self._model, fit, self.options.sign)
        return self._latest


def _copula_objection(dataset: Dataset) -> str | None:
    return copula_misfit(dataset) if fits_copula(dataset) else None
