"""Planning on surrogates, one for each output, with their noise and their table's dependence."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float64
from scipy.special import ndtri

from crejax._dataset.checks.distributions import check as check_distributions
from crejax._distributions.copula import correlated
from crejax._distributions.empirical import row_at, stated_distributions
from crejax._distributions.inputs import Inputs, InputsLike
from crejax._errors import Finding, InputError, listed
from crejax._methods.first_order import first_order_of
from crejax._planning.evaluators.base import Adjustment, Design, Outputs, PlanEvaluator, Runs
from crejax._planning.evaluators.table_distributions import (
    distributions_of,
    in_table_codes,
    with_copula,
)
from crejax._planning.posterior.model import Training
from crejax._records.plan import RANGE_ENDS
from crejax._records.tail import Tail
from crejax._running.evaluator import Evaluator
from crejax._running.limits import Limit
from crejax._surrogate.fit import SurrogateFit
from crejax._surrogate.networks import FOLDS
from crejax._surrogate.training_rows import MIN_TRAINING_ROWS

# A table says little about a probability at which it expects fewer rows than this.
_MIN_ROWS_IN_A_TAIL = 5
# A new mean further out than this share of the rows has much of its spread beyond them all.
_TYPICAL_ROWS = 0.9
# A surrogate's CRE may differ from its table's by a fixed share, plus an allowance for the table's
# sampling error that falls with the root of its rows. Tighter values would warn of harmless gaps.
_CRE_TOLERANCE = 0.05
_CRE_SAMPLING_TOLERANCE = 1.5
# Further runs are chosen from so many last rows and so many others, which keeps that quick.
_TRAINING_ROWS_KEPT = 256


def surrogate_evaluator(
    fits: Sequence[SurrogateFit],
    inputs: InputsLike | None,
    distributions: InputsLike | None = None,
    output_names: str | Iterable[str] | None = None,
    *,
    by_copula: bool = False,
) -> "SurrogateEvaluator":
    """Check that the fits share their inputs, and settle how those are sampled.

    Columns that depend on each other are resampled as whole rows of the table. They follow a
    fitted Gaussian copula instead if they all have stated distributions, or with `by_copula`.
    """
    table = fits[0].table
    inputs = distributions_of(fits[0], inputs, distributions)
    labels = [column.labels for column in table.columns.values()]
    for fit in fits:
        fit.table.describe(inputs)  # This refuses other inputs, or another order.
        if [column.labels for column in fit.table.columns.values()] != labels:
            raise InputError("The surrogates' categories differ. Fit them to one table.")
    if by_copula or (stated_distributions(inputs) or {}).keys() >= set(table.linked):
        inputs = with_copula(fits[0], inputs, required=by_copula)
    return SurrogateEvaluator(fits, inputs, output_names)


class SurrogateEvaluator(PlanEvaluator):
    """Its designs have a further column for each output's noise, which no plan can shrink.

    With `held_out`, it is the cross-validation fit that leaves out that fold of the table.
    """

    repeatable = True  # pyright: ignore[reportAssignmentType]
    # A predictor compiles itself, and adds the output's offset afterwards so as to keep its digits.
    _compiles = False  # pyright: ignore[reportAssignmentType]
    more_data = "More rows in the table"

    def __init__(
        self,
        fits: Sequence[SurrogateFit],
        inputs: Inputs,
        output_names: str | Iterable[str] | None = None,
        held_out: int | None = None,
    ) -> None:
        coded = in_table_codes(fits[0], inputs)
        super().__init__(_noisy_model(fits, output_names, held_out), coded)
        self._fits = fits
        self._uncoded_inputs = inputs
        table = fits[0].table
        self.origin = fits[0].origin
        self.rigid = table.describe(coded)[1]
        self.dimensions += len(fits) + 1  # One for each noise, and one to pick a row of the table.
        if all(fit.is_gaussian_process for fit in fits):
            self.samples //= 4  # It predicts slowly, and its small table brings the larger error.
        # The inputs that take the table's values, and those that are resampled as whole rows.
        self._empirical = [name for name in coded if coded[name] is table.columns[name]]
        in_copula = {name for pair in coded.rank_correlation for name in pair}
        self._by_row = set(table.linked) - in_copula
        self._x = table.x[table.is_random & (table.folds != held_out)]
        self._residuals = [np.sort(fit.noise[fit.table.folds != held_out]) for fit in fits]
        if held_out is None:
            self.refits = [SurrogateEvaluator(fits, coded, None, fold) for fold in range(FOLDS)]

    def rows_at(self, u: Float64[np.ndarray, "n dimensions"]) -> Design:
        d = len(self.names)
        probabilities = correlated(u[:, :d], self.joint.correlation)
        x = self.joint.quantiles(probabilities)
        for name in self._empirical:
            i = self.names.index(name)
            if name in self._by_row:
                x[:, i] = self._x[row_at(u[:, -1], len(self._x)), i]
            else:
                x[:, i] = self._sorted_x[row_at(probabilities[:, i], len(self._x)), i]
        return np.column_stack([x, *map(_noise_at, self._residuals, u[:, d:].T)])

    def training(self) -> Mapping[str, Training]:
        training = {}
        for name, fit in zip(self.output_names, self._chosen_fits, strict=True):
            x = fit.table.x
            y = fit.predictor(x, fit.noise) if fit.y is None else fit.y
            # Further runs are added at the end of a table, so a long one keeps its last rows.
            older = np.linspace(0, len(x) - 1, _TRAINING_ROWS_KEPT).astype(int)
            kept = np.union1d(older, np.arange(len(x))[-_TRAINING_ROWS_KEPT:])
            training[name] = Training(x[kept], y[kept])
        return training

    def sampled_inputs(self) -> Inputs:
        return with_copula(self._fits[0], self.inputs)

    def stated_inputs(self) -> Inputs:
        return with_copula(self._fits[0], self._uncoded_inputs)

    def importance(self, x: Design, y: Outputs, tail: Tail) -> Float64[np.ndarray, "outputs d"]:
        """What `analyze` gives for the table, if the fits still hold it."""
        by_output = [first_order_of(fit, self._uncoded_inputs, tail) for fit in self._chosen_fits]
        if any(first_order is None for first_order in by_output):
            return super().importance(x, y, tail)
        return np.array(by_output)

    def findings(self, tail: Tail, cres: Mapping[str, float]) -> list[Finding]:
        """The fits' own warnings, and one for each that does not reproduce its table's CRE."""
        sentences = [sentence for fit in self._chosen_fits for sentence in fit.facts.warnings]
        for fit, (name, cre) in zip(self._chosen_fits, cres.items(), strict=True):
            table_cre = fit.facts.cre[tail]
            tolerance = _CRE_TOLERANCE + _CRE_SAMPLING_TOLERANCE / fit.table.is_random.sum() ** 0.5
            if len(self._empirical) == len(self.names) and abs(cre / table_cre - 1) > tolerance:
                of_output = f" of {name!r}" if len(cres) > 1 else ""
                sentences.append(
                    f"The surrogate puts today's CRE{of_output} at {cre:.4g}, and the table at "
                    f"{table_cre:.4g}. It misses part of the output's distribution, such as a far "
                    "tail or jumps, so take its predictions as rough."
                )
        dataset = self._fits[0].dataset
        stated = stated_distributions(self._uncoded_inputs)
        if self._empirical and len(self._x) < MIN_TRAINING_ROWS:
            sentences.append(
                f"Only {len(self._x)} of the runs are a random sample, too few to show the "
                f"distribution of {listed(list(map(repr, self._empirical)))}. Give the inputs' "
                "distributions, with --distributions."
            )
        if dataset is not None and stated is not None and len(self._x) >= MIN_TRAINING_ROWS:
            mismatches = check_distributions(replace(dataset.random_sample, distributions=stated))
            sentences += [finding.sentence for finding in mismatches]
        own = [Finding("surrogate", (), sentence) for sentence in dict.fromkeys(sentences)]
        return [*super().findings(tail, cres), *own]

    def limit_findings(self, limits: Mapping[str, Limit], probability: float) -> list[Finding]:
        findings = []
        for fit, (name, limit) in zip(self._chosen_fits, limits.items(), strict=True):
            low, high = fit.facts.span or np.quantile(fit.predictor(fit.table.x), [0, 1])
            if any(end is not None and not low <= end <= high for end in limit):
                sentence = (
                    f"The limit {limit.text(name)} lies beyond all the runs, which give "
                    f"{low:.4g} to {high:.4g}. The probability of breaking it rests on how the "
                    "surrogate extrapolates: confirm the plan with runs near the limit."
                )
                findings.append(Finding("limit_beyond_runs", (name,), sentence))
        without_tails = tuple(name for name in self._empirical if name not in self.rigid)
        if without_tails and probability * len(self._x) < _MIN_ROWS_IN_A_TAIL:
            sentence = (
                f"The distribution of {listed(list(map(repr, without_tails)))} is taken from "
                f"{len(self._x):,} rows, and ends where they do. A probability this small depends "
                "on tails that they cannot show, so the real one may be far higher. Give the "
                "inputs' distributions, with --distributions."
            )
            findings.append(Finding("unseen_tails", without_tails, sentence))
        return findings

    def move_findings(self, adjustment: Adjustment) -> list[Finding]:
        """Moves that take an input's central range past its rows, or break their dependence."""
        findings = []
        for i in np.flatnonzero(adjustment.shift).tolist():
            marginal = self.marginals[i]
            deviations = adjustment.scale[i] * (marginal.quantile(RANGE_ENDS) - marginal.mean)
            low, high = marginal.mean + adjustment.shift[i] + deviations
            least, greatest = np.quantile(self._fits[0].table.x[:, i], [0, 1])
            if low < least if adjustment.shift[i] < 0 else high > greatest:
                sentence = (
                    f"The move takes {marginal.name!r} to between {low:.6g} and {high:.6g}, and "
                    f"the rows cover only {least:.6g} to {greatest:.6g}. Outside them a surrogate "
                    "can only guess: confirm the result with runs there."
                )
                findings.append(Finding("move_beyond_rows", (marginal.name,), sentence))
        linked = [self.names.index(name) for name in self._fits[0].table.linked]
        if not findings and adjustment.shift[linked].any():
            # Mahalanobis distances, of each row and of the new mean, from the rows' mean.
            rows = self._x[:, linked] - self._x[:, linked].mean(axis=0)
            points = np.vstack([rows, adjustment.shift[linked]]) / rows.std(axis=0)
            precision = np.linalg.pinv(points[:-1].T @ points[:-1])
            distances = ((points @ precision) * points).sum(axis=1)
            if distances[-1] > np.quantile(distances[:-1], _TYPICAL_ROWS):
                names = tuple(self.names[i] for i in linked)
                sentence = (
                    f"In the rows {listed(list(map(repr, names)))} vary together, and the move "
                    "takes them to combinations outside those that the rows cover. There a "
                    "surrogate can only guess: confirm the result with runs."
                )
                findings.append(Finding("move_beyond_rows", names, sentence))
        return findings

    def table_fields(self) -> dict[str, Any]:
        worst = min(self._chosen_fits, key=lambda fit: fit.r2)
        return {"surrogate_r2": worst.r2, "rows": worst.facts.rows, "dropped": worst.facts.dropped}

    @property
    def _chosen_fits(self) -> list[SurrogateFit]:
        return [self._fits[self.all_output_names.index(name)] for name in self.output_names]

    @cached_property
    def _sorted_x(self) -> Design:
        return np.sort(self._x, axis=0)


def _noisy_model(
    fits: Sequence[SurrogateFit], output_names: str | Iterable[str] | None, held_out: int | None
) -> Evaluator:
    """The fits as one model, whose columns are the inputs and then each output's noise."""
    inputs = list(fits[0].table.columns)
    outputs = [fit.facts.output for fit in fits]
    predictors = [
        fit.predictor if held_out is None else fit.predictor.without(held_out) for fit in fits
    ]

    def model(x: Any) -> Any:
        d = len(inputs)
        columns = [predict(x[:, :d], x[:, d + i]) for i, predict in enumerate(predictors)]
        return x.__array_namespace__().stack(columns, axis=1)

    noises = [f"noise of {name}" for name in outputs]
    return Evaluator(model, inputs + noises, output_names=output_names or outputs)


def _noise_at(sorted_residuals: Runs, u: Runs) -> Runs:
    """The residuals' quantiles, continued by normal tails, since rare failures lie out there."""
    count = len(sorted_residuals)
    z = ndtri(u)
    edge = -ndtri(0.5 / count)
    beyond = z - np.clip(z, -edge, edge)
    return sorted_residuals[row_at(u, count)] + sorted_residuals.std() * beyond
