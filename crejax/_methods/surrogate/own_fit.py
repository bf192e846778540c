"""The closed indices of one output, from a Gaussian process that is fitted to it alone."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Float64

from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support, cluster_subsamples
from crejax._distributions.copula import probabilities_of
from crejax._distributions.joint import JointDistribution
from crejax._inference.estimates import Estimates
from crejax._inference.padded_table import PaddedTable
from crejax._integration.correction import Correction, correction_of
from crejax._integration.errors import Variant, allowing_for_oscillation, corrected, with_errors
from crejax._integration.nested import (
    COARSE,
    MIDDLING,
    Points,
    fine_sizes,
    importance_of,
    nested_closed_indices,
    output_sampler,
)
from crejax._kernels.padding import padded_size
from crejax._measures.estimators.base import Sets
from crejax._measures.estimators.debiased import Debiased
from crejax._methods.method import ClosedIndices, FitSummary, Purpose, Query
from crejax._methods.surrogate.conditional_integration import ConditionalIntegrator, NoisyModel
from crejax._methods.surrogate.population import Population, fits_copula, has_stated_dependence
from crejax._methods.surrogate.safeguards import (
    MAX_CHECKED_ROWS,
    disagreement,
    hidden_dependence,
    rows_are_a_sample,
    simulated_runs,
)
from crejax._surrogate.process_fit import ProcessFit

# The correction averages over this many subsamples of a clustered table. More add little, because
# a cluster's rows share most of their residual.
_SUBSAMPLES = 6
# A fitted copula is checked on at most these rows, against so many simulated tables. A difference
# counts as far as it exceeds so many of their standard deviations.
_MAX_COPULA_CHECK_ROWS = 20_000
_COPULA_CHECK_TABLES = 12
_COPULA_CHECK_STDS = 4
# Below this share of failures, a list of 1,024 points would hold too few to integrate them.
_RARE_SHARE = 0.03
# Borderline evidence of dependence is about as often a false alarm as not. So the estimate lies
# midway between the two readings, and its interval spans both.
_INDEPENDENCE_WEIGHT = 0.5
# Guessing a lost outer level reaches further than the real fit has to, and from fewer levels. On
# Gauss grids of 4 and 5 levels, this share gives intervals of two to three times the error.
_LEVEL_ERROR_SHARE = 0.25


class OwnFit:
    """`sign` is -1 for the lower tail.

    Attributes:
        process: The fit.
        dataset: The rows, with any dependence among their inputs that only the fit reveals.
    """

    def __init__(self, dataset: Dataset, output: str, sign: int, process: ProcessFit) -> None:
        design = dataset.design
        is_plain = design.support is Support.SOUND and design.autocorrelation_time is None
        is_settled = dataset.sampled or dataset.dependent_columns or has_stated_dependence(dataset)
        if is_plain and not is_settled:
            columns = hidden_dependence(process, strict=dataset.states_every_distribution)
            dataset = replace(dataset, suspected_dependent=columns) if columns else dataset
        self.process = process
        self.dataset = dataset
        self._output = output
        self._sign = sign
        self._fit = process.fit
        self._population = Population(dataset, process.fit, process.rows)

    def summary(self) -> FitSummary:
        return FitSummary(self.process.r2, *self.process.held_out_outputs())

    def closed_indices(self, query: Query, seed: int, splits: int) -> ClosedIndices:
        """Without `splits` there are no errors. The value never depends on the seed."""
        fit = self._fit
        sets = query.sets
        best = Variant.best(fit)
        sobol = integration_errors = None
        if self._joint.correlation is None and not is_rare_event(self.dataset, self._output):
            sizes = fine_sizes(len(self.dataset), len(self.dataset.inputs), sets)
            value, sobol = self._by_products(best, self._joint, sets, sizes)

            def integrate(variant: Variant) -> np.ndarray:
                return self._by_products(variant, self._joint_of(variant), sets, COARSE)[0]
        else:
            integrator = ConditionalIntegrator(self._model(best, self._joint), sets)
            value, integration_errors = integrator.fine(fits_copula(self.dataset))

            def integrate(variant: Variant) -> np.ndarray:
                return integrator.coarse(self._model(variant, self._joint_of(variant)))

        correction = Correction.none(len(sets))
        bins_can_correct = self.dataset.design.support is not Support.SURROGATE_ONLY
        if query.purpose is Purpose.RANKING and bins_can_correct:
            correction = correction_of(fit, sets, self._binned, self._subsamples)
        to_independence = 0 * value
        if self._may_be_independent:
            independent = replace(self._joint, correlation=None)
            to_independence = self._by_products(best, independent, sets, MIDDLING)[0] - value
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
            min_noise_share=self.process.min_noise_share(),
            integration_errors=integration_errors,
        )
        if self._may_be_independent:
            readings = np.outer([-_INDEPENDENCE_WEIGHT, 1 - _INDEPENDENCE_WEIGHT], to_independence)
            estimates = estimates._replace(
                value=estimates.value + _INDEPENDENCE_WEIGHT * to_independence,
                shifts=np.concatenate([estimates.shifts, readings[None]]),
            )
        if self.dataset.design.between_levels:
            errors = np.concatenate([estimates.errors, self._errors_between_levels(integrate)])
            estimates = estimates._replace(errors=errors)
        if query.purpose is Purpose.TOTALS:
            estimates = allowing_for_oscillation(estimates, fit)
        return ClosedIndices(estimates, splits, sobol=sobol)

    @cached_property
    def disagreement(self) -> str | None:
        """How the surrogate's distribution of the output contradicts the rows, if it does."""
        if not rows_are_a_sample(self.dataset):
            return None
        data = self._fit.data
        y = data.y[data.starts_cluster][:MAX_CHECKED_ROWS]
        model = self._model(Variant.best(self._fit), self._joint)
        rng = np.random.default_rng(0)
        runs = simulated_runs(len(y))
        x = self._joint.at(rng.random((runs, data.x.shape[1])))
        simulated = model.predictor(x, rng.choice(model.noise, runs))
        return disagreement(y, simulated, self.dataset.limits.get(self._output), self._sign)

    def copula_error(self) -> float:
        """How far bins on the table are from bins on tables drawn through the fitted copula.

        It is the largest difference in a first-order index beyond what chance explains.
        """
        model = self._model(Variant.best(self._fit), self._joint)
        data = self._fit.data
        rows = np.flatnonzero(data.starts_cluster)[:_MAX_COPULA_CHECK_ROWS]
        rng = np.random.default_rng(0)
        sets = tuple((j,) for j in self.dataset.dependent_columns)
        factor = np.linalg.cholesky(np.asarray(self._joint.correlation))

        def simulated() -> np.ndarray:
            scores = rng.normal(size=(len(rows), len(factor))) @ factor.T
            x = self._joint.quantiles(probabilities_of(scores))
            y = model.run(np.column_stack([x, rng.choice(model.noise, len(rows))]))
            return binned_indices(x, {}, sets, y.T)[0, 1:]

        real = binned_indices(data.x[rows], {}, sets, [self._analysed(data.y[rows])])[0, 1:]
        tables = np.array([simulated() for _ in range(_COPULA_CHECK_TABLES)])
        by_chance = _COPULA_CHECK_STDS * tables.std(axis=0, ddof=1)
        return float(np.max(np.abs(real - tables.mean(axis=0)) - by_chance))

    @cached_property
    def _may_be_independent(self) -> bool:
        """Whether a copula is fitted on evidence that chance gives to one table in thirty."""
        dataset = self.dataset
        if not fits_copula(dataset) or is_rare_event(dataset, self._output):
            return False
        return dataset.dependence_is_borderline and not hidden_dependence(self.process, strict=True)

    def _errors_between_levels(self, integrate: Callable[[Variant], np.ndarray]) -> np.ndarray:
        """How the indices move when a grid loses an outer level, which the fit must then guess.

        A held-out row still has its levels in the fit, so only this tests a guess beyond them.
        """
        best = Variant.best(self._fit)
        columns = self._fit.data.x[:, self.dataset.design.between_levels].T
        without = [column != end for column in columns for end in (column.min(), column.max())]
        moves = [integrate(best._replace(kept=kept)) for kept in without if kept.any()]
        return _LEVEL_ERROR_SHARE * np.nan_to_num(np.array(moves) - integrate(best))

    @cached_property
    def _joint(self) -> JointDistribution:
        return self._population.joint()

    def _joint_of(self, variant: Variant) -> JointDistribution:
        return self._population.joint(variant.kept, variant.tail_trust)

    def _analysed(self, y: Float64[np.ndarray, "*shape"]) -> Any:
        return self.dataset.analysed_values(self._output, y, self._sign)

    def _analysed_relative(self, relative: Float[np.ndarray, "*shape"]) -> Any:
        """Of outputs as `undo_relative` gives them. The CRE comes in multiples of `_cre_unit`."""
        warping = self._fit.mean.hyperparameters.output
        if self._output in self.dataset.limits:
            y = warping.edge + warping.scale * relative.astype(np.float64)
            return self._analysed(y).astype(relative.dtype)
        return relative if self._sign * warping.scale > 0 else -relative

    @property
    def _cre_unit(self) -> float:
        is_indicator = self._output in self.dataset.limits
        return 1.0 if is_indicator else abs(self._fit.mean.hyperparameters.output.scale)

    def _by_products(
        self, variant: Variant, joint: JointDistribution, sets: Sets, sizes: tuple[int, int]
    ) -> tuple[Float64[np.ndarray, " 1+sets"], Float64[np.ndarray, " sets"]]:
        points = Points.of(sizes, importance_of(self._fit))
        x = joint.quantiles(points.u[:, :-1])
        mean = self.process.mean_from(variant.kept, variant.fold)
        relative = output_sampler(self._fit, mean, x, points, variant.kept, variant.noise_share)
        values, sobol = nested_closed_indices(
            lambda *arguments: self._analysed_relative(relative(*arguments)), sets, x
        )
        values[0] *= self._cre_unit
        return values, sobol

    def _model(self, variant: Variant, joint: JointDistribution) -> NoisyModel:
        fit = self._fit
        predictor = self.process.predictor(self.process.mean_from(variant.kept, variant.fold))
        noise = variant.noise_share * fit.standardised_residuals[fit.checked & variant.kept]
        return NoisyModel(predictor, joint, noise, self._analysed)

    @cached_property
    def _subsamples(self) -> np.ndarray:
        fit = self._fit
        checked = np.flatnonzero(fit.checked)
        if fit.data.starts_cluster.all():
            return checked[None]
        clusters = fit.data.clusters[checked]
        return checked[cluster_subsamples(clusters, fit.warped[checked] ** 2, _SUBSAMPLES)]

    def _binned(self, rows: np.ndarray, relative: np.ndarray, sets: Sets) -> np.ndarray:
        x = self.dataset.x[self.process.rows[rows]]
        return binned_indices(x, self.dataset.labels, sets, self._analysed_relative(relative))


def is_rare_event(dataset: Dataset, output: str) -> bool:
    """Whether the output has a limit that few of the rows break, or few meet."""
    if output not in dataset.limits:
        return False
    share = dataset.limits[output].broken_by(dataset.y(output)).mean()
    return bool(min(share, 1 - share) < _RARE_SHARE)


def binned_indices(
    x: Float[np.ndarray, "n d"], labels: dict[int, int], sets: Sets, ys: Iterable[np.ndarray]
) -> Float64[np.ndarray, "outputs 1+sets"]:
    """The default estimator's CRE and closed indices of each of `ys`, as `Binned` asks for them."""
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
