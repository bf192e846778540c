"""The closed indices of fitted outputs, with their correction and their errors."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Float64, Int

from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support, cluster_subsamples
from crejax._distributions.joint import JointDistribution
from crejax._fitting.regression import Mean, Points
from crejax._inference.estimates import Estimates
from crejax._inference.padded_table import PaddedTable
from crejax._integration.correction import Correction, correction_of
from crejax._integration.errors import (
    Variant,
    allowing_for_basis,
    allowing_for_oscillation,
    corrected,
    with_errors,
)
from crejax._integration.fitted import Integrand
from crejax._integration.nested import COARSE, MIDDLING, NestedPoints, Sampler, fine_sizes
from crejax._kernels.padding import padded_size
from crejax._measures.arguments import MIN_ROWS
from crejax._measures.estimators.base import Sets
from crejax._measures.estimators.debiased import Debiased
from crejax._methods.method import ClosedIndices, Purpose, Query
from crejax._methods.surrogate.conditional_integration import ConditionalIntegrator, NoisyModel
from crejax._methods.surrogate.safeguards import (
    MAX_CHECKED_ROWS,
    columns_by_content,
    disagreement,
    hidden_dependence,
    rows_are_a_sample,
    simulated_runs,
)
from crejax._surrogate.model import FittedModel
from crejax._surrogate.outputs import FittedOutputs, SharedBasis, with_noise
from crejax._surrogate.population import Population, fits_copula, has_stated_dependence

# The correction averages over this many subsamples of a clustered table. More add little, because
# a cluster's rows share most of their residual.
_SUBSAMPLES = 6
# A fitted copula is checked on at most this many rows, against this many simulated tables. Only the
# part of a difference beyond this many of their standard deviations counts.
_MAX_COPULA_CHECK_ROWS = 20_000
_COPULA_CHECK_TABLES = 12
_COPULA_CHECK_STDS = 4
# Below this share of failures, a list of 1,024 points would hold too few to integrate them.
_RARE_SHARE = 0.03
# Borderline evidence of dependence is about as often a false alarm as not. So the estimate lies
# midway between the dependent and the independent one, and its interval spans both.
_INDEPENDENCE_WEIGHT = 0.5
# Predicting a grid's outer level after dropping it overstates the real error: it extrapolates
# further, and from fewer levels. On Gauss grids of 4 and 5 levels, this share of the change gives
# intervals of two to three times the error.
_LEVEL_ERROR_SHARE = 0.25
# The sizes of a basis's nested samples, for the value and for the variants.
_BASIS_FINE = MIDDLING
_BASIS_COARSE = (32, 32)


class FittedIndices:
    """The indices of all the outputs of one fit, integrated at once. `sign` -1 is the lower tail.

    Attributes:
        outputs: The fit.
        dataset: The rows, with any dependence among their inputs that only the fit reveals. If
            they include failed runs, the region where runs fail counts as breaking the output's
            limit.
    """

    def __init__(
        self, dataset: Dataset, model: FittedModel, outputs: FittedOutputs, sign: int
    ) -> None:
        self.outputs = outputs
        self._model = model
        self._sign = sign
        self._fit = outputs.fit
        self._is_shared = isinstance(outputs, SharedBasis)
        self._limit = None if self._is_shared else dataset.limits.get(outputs.names[0])
        self._failure = None if dataset.failed is None else model.failure
        self._answers: dict[Query, ClosedIndices] = {}
        # The dataset's row for each training row, and the training rows that are a random sample.
        self._rows = outputs.columns[0].rows
        if dataset.failed is not None:
            self._rows = np.flatnonzero(~dataset.failed)[self._rows]
        self._is_random = ~dataset.is_chosen[self._rows]
        self._sample = np.flatnonzero(self._fit.data.starts_cluster & self._is_random)

        design = dataset.design
        is_plain = design.support is Support.SOUND and design.autocorrelation_time is None
        is_settled = dataset.sampled or dataset.dependent_columns or has_stated_dependence(dataset)
        if is_plain and not is_settled and dataset.failed is None:
            # A false alarm would cost all the outputs of a basis their accuracy.
            strict = dataset.states_every_distribution or self._is_shared
            if columns := hidden_dependence(self._fit, self._sample, strict=strict):
                dataset = replace(dataset, suspected_dependent=columns)
        self.dataset = dataset
        self._population = Population(dataset)

    def closed_indices(self, output: str, query: Query, seed: int, splits: int) -> ClosedIndices:
        """One output's indices, with errors unless `splits` is 0. The seed affects only errors."""
        if query not in self._answers:
            self._answers[query] = self._of_all(query, seed, splits)
        answer = self._answers[query]
        at = self.outputs.names.index(output)
        estimates = answer.estimates.map(lambda part: part[..., at, :])
        return ClosedIndices(
            estimates, splits, sobol=None if answer.sobol is None else answer.sobol[at]
        )

    @cached_property
    def disagreements(self) -> dict[str, str | None]:
        """How the surrogate's distribution of each output contradicts the rows, if it does."""
        names = self.outputs.names
        rows = self.outputs.columns[0].rows[self._sample[:MAX_CHECKED_ROWS]]
        if not rows_are_a_sample(self.dataset) or len(rows) < MIN_ROWS:
            return dict.fromkeys(names)
        rng = np.random.default_rng(0)
        runs = simulated_runs(len(rows))
        x = self._joint.at(rng.random((runs, len(self.dataset.inputs))))
        if self._failure is not None:
            x = np.resize(x[self._failure.mean_from().warped(x) <= 0], x.shape)
        simulated = self.outputs.simulated(x, rng)
        return {
            name: disagreement(self._model.y(name)[rows], values, self._limit, self._sign)
            for name, values in zip(names, simulated.T, strict=True)
        }

    def copula_error(self) -> float:
        """How far bins on the table are from bins on tables drawn through the fitted copula.

        It is the largest difference in a first-order index beyond what chance explains.
        """
        dataset = self.dataset.random_sample
        rows = dataset.independent_rows[:_MAX_COPULA_CHECK_ROWS]
        model = self._noisy_model(None)
        rng = np.random.default_rng(0)
        sets = tuple((j,) for j in self.dataset.dependent_columns)

        def simulated() -> np.ndarray:
            x = self._joint.at(rng.random((len(rows), len(dataset.inputs))))
            y = model.run(np.column_stack([x, rng.choice(model.noise, len(rows))]))
            return binned_indices(x, {}, sets, y.T)[0, 1:]

        y = self._analysed(dataset.y(self.outputs.names[0])[rows])
        real = binned_indices(dataset.values[rows], {}, sets, [y])[0, 1:]
        tables = np.array([simulated() for _ in range(_COPULA_CHECK_TABLES)])
        by_chance = _COPULA_CHECK_STDS * tables.std(axis=0, ddof=1)
        return float(np.max(np.abs(real - tables.mean(axis=0)) - by_chance))

    def _of_all(self, query: Query, seed: int, splits: int) -> ClosedIndices:
        fit = self._fit
        dataset = self.dataset
        sets = query.sets
        fine, coarse = fine_sizes(len(dataset), len(dataset.inputs), sets), COARSE
        if self._is_shared:
            fine, coarse = _BASIS_FINE, _BASIS_COARSE
        sobol = integration_errors = None
        if self._joint.correlation is None and not self._is_rare_event:
            value, sobol = self._integrand.closed_indices(sets, fine)

            def integrate(variant: Variant) -> np.ndarray:
                return self._integrand.closed_indices(sets, coarse, variant)[0]
        else:
            order = columns_by_content(fit.data.x[:MAX_CHECKED_ROWS])
            integrator = ConditionalIntegrator(self._noisy_model(None), sets, order)
            value, integration_errors = integrator.fine(fits_copula(dataset))
            if self._is_rare_event:  # Its batches share a bias, which their spread does not show.
                integration_errors = np.append(integration_errors, integrator.bias(value), axis=0)

            def integrate(variant: Variant) -> np.ndarray:
                return integrator.coarse(self._noisy_model(variant))

        correction = Correction.none(len(sets))
        bins_can_correct = dataset.design.support is not Support.SURROGATE_ONLY
        if query.purpose is Purpose.RANKING and bins_can_correct and not self._is_shared:
            correction = correction_of(fit, sets, self._binned, self._subsamples)
        to_independence = 0 * value
        if self._may_be_independent:
            to_independence = self._integrand.closed_indices(sets, MIDDLING)[0] - value
        if not splits:
            value = corrected(value, correction) + _INDEPENDENCE_WEIGHT * to_independence
            return ClosedIndices(Estimates.without_errors(value), sobol=sobol)
        estimates = with_errors(
            fit,
            value,
            correction,
            integrate,
            np.array([0, seed], np.uint32),
            splits,
            min_noise_share=0.0 if self._is_shared else self.outputs.columns[0].min_noise_share(),
            integration_errors=integration_errors,
        )
        if self._may_be_independent:
            weights = [-_INDEPENDENCE_WEIGHT, 1 - _INDEPENDENCE_WEIGHT]
            readings = np.multiply.outer(weights, to_independence)
            estimates = estimates._replace(
                value=estimates.value + _INDEPENDENCE_WEIGHT * to_independence,
                shifts=np.concatenate([estimates.shifts, readings[None]]),
            )
        if dataset.design.between_levels:
            estimates = _with_more_errors(estimates, self._errors_between_levels(integrate))
        if isinstance(self.outputs, SharedBasis):
            estimates = allowing_for_basis(estimates, self.outputs.errors)
        elif query.purpose is Purpose.TOTALS:
            estimates = allowing_for_oscillation(estimates, fit)
        return ClosedIndices(estimates, splits, sobol=sobol)

    @cached_property
    def _is_rare_event(self) -> bool:
        return self._limit is not None and is_rare_event(self.dataset, self.outputs.names[0])

    @cached_property
    def _may_be_independent(self) -> bool:
        """Whether the copula rests on borderline evidence, which chance gives 1 table in 30."""
        dataset = self.dataset
        if not fits_copula(dataset) or self._is_rare_event or not dataset.dependence_is_borderline:
            return False
        return not hidden_dependence(self._fit, self._sample, strict=True)

    def _errors_between_levels(self, integrate: Callable[[Variant], np.ndarray]) -> np.ndarray:
        """How the indices move when a grid's outer level is dropped and the fit must extrapolate.

        A held-out row shares its levels with other rows, so cross-validation does not test this.
        """
        best = Variant.best(self._fit)
        columns = self._fit.data.x[:, self.dataset.design.between_levels].T
        without = [column != end for column in columns for end in (column.min(), column.max())]
        moves = [integrate(best._replace(kept=kept)) for kept in without if kept.any()]
        return _LEVEL_ERROR_SHARE * np.nan_to_num(np.array(moves) - integrate(best))

    @cached_property
    def _joint(self) -> JointDistribution:
        return self._population.joint(self._fit)

    def _joint_of(self, variant: Variant | None) -> JointDistribution:
        if variant is None:
            return self._joint
        rows = np.flatnonzero(self._kept_rows(variant))
        return self._population.joint(self._fit, rows, variant.tail_trust)

    def _kept_rows(self, variant: Variant) -> Bool[np.ndarray, " n"]:
        """The dataset's rows that a variant keeps. Failed runs reuse the training rows' mask."""
        kept = np.zeros(len(self.dataset), bool)
        kept[self._rows] = variant.kept
        if (failed := self.dataset.failed) is not None:
            kept[failed] = np.resize(variant.kept, failed.sum())
        return kept

    def _failure_edge(self, variant: Variant) -> Mean | None:
        if self._failure is None:
            return None
        return self._failure.mean_from(self._kept_rows(variant)[self._model.failure_rows])

    @cached_property
    def _integrand(self) -> Integrand:
        """The integrand, with the inputs taken as independent."""

        def inputs_at(points: NestedPoints, variant: Variant | None) -> Points:
            return self._joint_of(variant).quantiles(points.u[:, :-1])

        def sampler_at(variant: Variant, points: NestedPoints, x: Points) -> Sampler:
            sample = self.outputs.sampler(variant, points, x)
            if (edge := self._failure_edge(variant)) is None:
                return lambda *arguments: map(self._analysed_relative, sample(*arguments))
            of_edge = edge.on_product(x, points.short)
            return lambda columns, large: (
                np.where(of_edge(columns) > 0, 1, self._analysed_relative(chunk))
                for chunk in sample(columns, large)
            )

        unit = np.ones(1) if self._limit else np.abs(self.outputs.unit)
        return Integrand(self._fit, self.outputs.importance, inputs_at, sampler_at, unit)

    def _analysed(self, y: Float64[np.ndarray, "*shape"]) -> Any:
        return self.dataset.analysed_values(self.outputs.names[0], y, self._sign)

    def _analysed_relative(self, relative: Float[np.ndarray, "*shape"]) -> Any:
        """`_analysed` for the sampler's relative values. The outputs' units all have one sign."""
        unit = self.outputs.unit[0]
        if self._limit is not None:
            y = self.outputs.origin[0] + unit * relative.astype(np.float64)
            return self._analysed(y).astype(relative.dtype)
        return relative if self._sign * unit > 0 else -relative

    def _noisy_model(self, variant: Variant | None) -> NoisyModel:
        fit = self._fit
        given = variant or Variant.best(fit)
        mean = self.outputs.columns[0].mean_from(given.kept, given.fold)
        noise = given.noise_share * fit.standardised_residuals[fit.checked & given.kept]
        run = partial(with_noise, fit, mean)
        edge = self._failure_edge(given)

        def output(x: Points, noise: np.ndarray) -> np.ndarray:
            y = run(x, noise)
            return y if edge is None else np.where(edge.warped(x) > 0, np.nan, y)

        return NoisyModel(output, self._joint_of(variant), noise, self._analysed, mean.cost)

    @cached_property
    def _subsamples(self) -> Int[np.ndarray, "subsamples rows"]:
        fit = self._fit
        checked = np.flatnonzero(fit.checked & self._is_random)
        if fit.data.starts_cluster.all():
            return checked[None]
        clusters = fit.data.clusters[checked]
        return checked[cluster_subsamples(clusters, fit.warped[checked] ** 2, _SUBSAMPLES)]

    def _binned(self, rows: np.ndarray, relative: np.ndarray, sets: Sets) -> np.ndarray:
        x = self.dataset.x[self._rows[rows]]
        return binned_indices(x, self.dataset.labels, sets, self._analysed_relative(relative))


def is_rare_event(dataset: Dataset, output: str) -> bool:
    """Whether the output has a limit that few of the random rows break, or few meet."""
    if output not in dataset.limits:
        return False
    broken = dataset.random_sample.broken(output)
    return bool(min(broken.sum(), (~broken).sum()) <= _RARE_SHARE * (len(broken) - 1))


def binned_indices(
    x: Float[np.ndarray, "n d"], labels: dict[int, int], sets: Sets, ys: Iterable[np.ndarray]
) -> Float64[np.ndarray, "outputs 1+sets"]:
    """The default binned estimator's CRE and closed indices, for each of `ys`."""
    estimator = Debiased()
    grids = estimator._grids(sets, len(x))
    table = PaddedTable(x, grids, tuple(labels.items()), None, padded_size(len(x)), None)
    results = []
    for y in ys:
        span = np.ptp(y) or 1.0
        cres = table.cres((y - y[0]) / span, estimator, seed=0, splits=0, permutations=0, factors=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            results.append([cres.cre * span, *(1 - cres.conditional / (cres.cre - cres.lost))])
    return np.array(results)


def _with_more_errors(estimates: Estimates, errors: np.ndarray) -> Estimates:
    return estimates._replace(errors=np.concatenate([estimates.errors, errors]))
