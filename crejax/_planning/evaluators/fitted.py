"""Planning on a fitted model, with its noise and its error as further random inputs.

A probability of failure is therefore a mean over the possible models, and counts the places where
the runs cannot yet rule a failure out.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64

from crejax._distributions.copula import scores_of
from crejax._distributions.empirical import stated_distributions
from crejax._distributions.inputs import Inputs
from crejax._errors import Finding, InputError
from crejax._kernels.blas import one_blas_thread
from crejax._measures.importance import indices
from crejax._methods.first_order import first_order_of
from crejax._planning.evaluators import table_findings
from crejax._planning.evaluators.base import (
    SEARCH_SAMPLES,
    Adjustment,
    Design,
    Outputs,
    PlanEvaluator,
    Runs,
    Variants,
)
from crejax._planning.evaluators.table_distributions import TableInputs, rigid_inputs
from crejax._records.tail import Tail, sign_of
from crejax._running.limits import Limit
from crejax._surrogate.possible import PossibleModels, Prediction, Score
from crejax._surrogate.table import TableOutput


class FittedEvaluator(PlanEvaluator):
    """Runs a fitted model. A design holds the inputs, and then the scores of `PossibleModels`."""

    more_data = "More rows in the table"
    is_fitted = True

    def __init__(
        self,
        outputs: Sequence[TableOutput],
        inputs: Inputs,
        output_names: str | Iterable[str] | None = None,
        *,
        by_copula: bool = False,
        has_given_names: bool = True,
    ) -> None:
        tables = dict.fromkeys(table for table, _ in outputs)
        self.table = next(iter(tables))
        for table in tables:
            table.population.check(inputs)
            if table.population.labels != self.table.population.labels:
                raise InputError("The surrogates' categories differ. Fit them to one table.")
        self._table_inputs = TableInputs(self.table.population, inputs, by_copula)
        super().__init__(self._table_inputs.coded, has_given_names=has_given_names)
        self.origin = self.table.origin
        self.rigid = rigid_inputs(self.table.population, self.marginals)
        given = [output_names] if isinstance(output_names, str) else output_names or ()
        self._names = list(map(str, given)) or [name for _, name in outputs]
        if len(self._names) != len(outputs):
            raise InputError(
                f"output_names is {self._names}, and the model has {len(outputs)}. Give one name "
                "for each output."
            )
        self._outputs = outputs
        self._limits: dict[int, Limit] = {}
        self._needed: set[int] | None = None
        # All copies of the evaluator share these two.
        self._models: dict[tuple[int, ...], PossibleModels] = {}
        self._runs = [0]
        self._latest: tuple[PossibleModels, Design, Prediction] | None = None

    @property
    def runs(self) -> int:
        return self._runs[0]

    @property
    def samples(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        """Fewer than for a function: predictions are slow, and the fit's error is larger anyway."""
        has_basis = any(len(fit.names) > 1 for fit in self.models.fits)
        return SEARCH_SAMPLES // (16 if has_basis else 4)

    @property
    def dimensions(self) -> int:
        return self._table_inputs.dimensions + self.models.dimensions

    @property
    def table_rows(self) -> Design:
        return self.table.model.dataset.values

    @property
    def is_smooth(self) -> bool:
        models = self.models
        return not models.failures and all(each.model.edge is None for each in models.columns)

    @property
    def chosen_outputs(self) -> list[TableOutput]:
        return [self._outputs[i] for i in np.arange(len(self._outputs))[self._chosen]]

    @property
    def models(self) -> PossibleModels:
        """The posterior of the chosen outputs."""
        chosen = tuple(np.arange(len(self._outputs))[self._chosen].tolist())
        if chosen not in self._models:
            parts = [(table.model, name) for table, name in self.chosen_outputs]
            self._models[chosen] = PossibleModels(parts)
        return self._models[chosen]

    def fit(self) -> None:
        """Fit the outputs now, and not when they are first needed."""
        _ = self.models

    def rows_at(self, u: Float64[np.ndarray, "n dimensions"]) -> Design:
        """The design at `u`, whose columns pick the inputs, the scores, and a row of the table."""
        d = len(self.names)
        scores = scores_of(u[:, d : d + self.models.dimensions])
        x = np.column_stack([self._table_inputs.at(u[:, :d], u[:, -1]), scores])
        return self.corners.scattered(x, u)

    def prediction(self, x: Design) -> Prediction:
        """The prediction at `x`. The latest is cached, since a gradient usually follows outputs."""
        models = self.models
        latest = self._latest
        if latest is None or latest[0] is not models or not np.array_equal(latest[1], x):
            x = x.copy()
            d = len(self.names)
            latest = self._latest = models, x, Prediction(models, x[:, :d], x[:, d:], self._needed)
        return latest[2]

    @one_blas_thread()
    def outputs(self, x: Design) -> Outputs:
        self._runs[0] += len(x)
        return self.prediction(x).outputs(self._limits)

    @one_blas_thread()
    def row_gradients(self, x: Design, cotangent: Outputs) -> Float64[np.ndarray, "n d"]:
        total = np.zeros((len(x), len(self.names)))
        for by_latent, gradient in self.prediction(x).gradients(self._limits, cotangent):
            total += by_latent.sum(axis=1, keepdims=True) * gradient
        return total

    @one_blas_thread()
    def gradients(
        self, x: Design, cotangent: Outputs, weights: np.ndarray, tangent: Design
    ) -> Float64[np.ndarray, "sums d"]:
        total = np.zeros((cotangent.shape[1], tangent.shape[1]))
        for by_latent, gradient in self.prediction(x).gradients(self._limits, cotangent):
            total += by_latent.T @ (gradient * tangent)
        return weights @ total

    def limit_state(self, limits: Mapping[str, Limit]) -> "FittedEvaluator":
        bridged = copy.copy(self)
        bridged._limits = {self.output_names.index(name): limits[name] for name in limits}
        bridged.is_continuous = True
        return bridged

    def only_for(self, outputs: Iterable[int]) -> "FittedEvaluator":
        part = copy.copy(self)
        part._needed = set(outputs)
        part._latest = None
        return part

    def possible_outputs(
        self, x: Design, weights: Runs, score: Score | None, count: int
    ) -> Iterator[Outputs]:
        rng = np.random.default_rng(0)  # A fixed seed will do, since the rows are random already.
        with one_blas_thread():
            yield from self.prediction(x).draws(weights, score, count, rng)

    def variants(self) -> Variants:
        def under(inputs: TableInputs) -> "FittedEvaluator":
            variant = copy.copy(self)
            variant._table_inputs = inputs
            variant.means = inputs.means(self.means)
            return variant

        halves, tails = self._input_variants
        return Variants(list(map(under, halves)), list(map(under, tails)))

    def stated_inputs(self) -> Inputs:
        return self._table_inputs.stated

    def importance(
        self, x: Design, y: Outputs, tail: Tail, rng: np.random.Generator
    ) -> Float64[np.ndarray, "3 outputs d"]:
        """The indices that `analyze` gives for the table, or else binned ones; no intervals."""
        stated = stated_distributions(self._table_inputs.given)
        answers = {}
        for table in dict.fromkeys(table for table, _ in self.chosen_outputs):
            names = [name for other, name in self.chosen_outputs if other is table]
            firsts = first_order_of(table, names, stated, tail)
            answers |= {(table, name): each for name, each in zip(names, firsts, strict=True)}
        by_output = [answers[output] for output in self.chosen_outputs]
        for i in [i for i, first in enumerate(by_output) if first is None]:
            by_output[i] = self._binned_importance(x, sign_of(tail) * y[:, i])
        values = np.array(by_output)
        return np.stack([values, *[np.full_like(values, np.nan)] * 2])

    def _binned_importance(self, x: Design, y: Runs) -> Float64[np.ndarray, " d"]:
        good = np.isfinite(y)
        y = y[good] - np.median(y[good])
        y = y / (np.abs(y).max() or 1.0)
        counts = {i: len(each.labels) for i, each in enumerate(self.marginals) if each.labels}
        with jax.enable_x64(True):
            return np.array(
                indices(x[good, : len(self.names)], y, order=1, categories=counts).first
            )

    def findings(self, tail: Tail, cres: Mapping[str, float]) -> list[Finding]:
        inputs = self._table_inputs
        own = table_findings.about_fits(self.chosen_outputs, inputs, tail, cres, self.corners)
        return [*super().findings(tail, cres), *own]

    def limit_findings(self, limits: Mapping[str, Limit], probability: float) -> list[Finding]:
        tightened = [name for name in self._table_inputs.estimated if name not in self.rigid]
        return [
            *table_findings.about_corners(self.chosen_outputs, limits, self.corners),
            *table_findings.about_limits(self.chosen_outputs, limits, probability, tightened),
        ]

    def move_findings(self, adjustment: Adjustment) -> list[Finding]:
        return table_findings.about_moves(self.table.population, self.marginals, adjustment)

    def extrapolated_error(self) -> float:
        if self.table.model.dataset.is_chosen.any():
            return 0.0
        return max(1 - min(map(_r2, self.chosen_outputs)), 0.0) ** 0.5

    def table_fields(self) -> dict[str, Any]:
        worst = min(self.chosen_outputs, key=_r2)
        fields = {"surrogate_r2": _r2(worst), "rows": worst[0].rows, "dropped": worst[0].dropped}
        kinds = {column.kind for fit in self.models.fits for column in fit.columns}
        fields["fitted_models"] = sorted(kinds)
        dataset = self.table.model.dataset
        if not dataset.is_chosen.any():
            # The 95% upper bound on the probability of an event that no row shows (about 3/n).
            fields["unseen_share"] = 1 - 0.05 ** (1 / dataset.cluster_count)
        return fields

    def _own_names(self) -> list[str]:
        return self._names

    @cached_property
    def _input_variants(self) -> tuple[list[TableInputs], list[TableInputs]]:
        return self._table_inputs.variants()


def _r2(output: TableOutput) -> float:
    table, name = output
    fit = table.model.fit_of(name)
    return 1.0 if fit is None else float(fit.summary(name).r2)
