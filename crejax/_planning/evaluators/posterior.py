"""Planning on what a few runs say about a model, with the surrogate's error as a random input."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float64

from crejax._distributions.copula import scores_of
from crejax._distributions.inputs import Inputs, joint_of
from crejax._planning.evaluators.base import Design, Outputs, PlanEvaluator, Runs
from crejax._planning.posterior.model import Prediction, RunsPosterior, Score, Training
from crejax._running.evaluator import Evaluator
from crejax._running.limits import Limit

_DRAWS = 200  # Five of them then lie beyond each end of a 95% interval.
_STEP = 1e-4  # For a gradient by differences, as a share of an input's spread in the runs.


class PosteriorEvaluator(PlanEvaluator):
    """Its designs have a further column for each process's standardised error.

    A probability of failure is therefore the posterior's mean, and counts the places where the
    surrogate cannot yet rule a failure out. The model is NumPy's, so a new fit compiles nothing.
    """

    repeatable = True  # pyright: ignore[reportAssignmentType]
    differentiable = True  # pyright: ignore[reportAssignmentType]
    _compiles = False  # pyright: ignore[reportAssignmentType]
    more_data = "More runs"

    def __init__(
        self, inputs: Inputs, training: Mapping[str, Training], named: bool = True
    ) -> None:
        labels = [marginal.labels for marginal in joint_of(inputs).marginals]
        self.posterior = RunsPosterior(training, labels)
        self._columns = [*inputs, *(f"error {i}" for i in range(len(self.posterior.is_edge)))]
        super().__init__(self._model_for({}), inputs)
        self.dimensions += len(self.posterior.is_edge)
        self.samples //= 4  # It predicts slowly, and its few runs bring the larger error.
        self._names_were_given = named
        self._steps = _STEP * next(iter(training.values())).x.std(axis=0)

    def rows_at(self, u: Float64[np.ndarray, "n dimensions"]) -> Design:
        d = len(self.names)
        return np.column_stack([self.joint.at(u[:, :d]), scores_of(u[:, d:])])

    def prediction(self, x: Design) -> Prediction:
        return Prediction(self.posterior, x[:, : len(self.names)])

    def vjp(self, x: Design, cotangent: Outputs) -> Design:
        gradient = np.zeros_like(x)
        y = self.outputs(x)
        for i, name in enumerate(self.names):
            if name not in self.rigid:
                stepped = x.copy()
                stepped[:, i] += self._steps[i]
                rise = np.nansum((self.outputs(stepped) - y) * cotangent, axis=1)
                gradient[:, i] = rise / self._steps[i]
        return gradient

    def limit_state(self, limits: Mapping[str, Limit]) -> "PosteriorEvaluator":
        bridged = copy.copy(self)
        bridged._model = self._model_for(limits)
        return bridged

    def posterior_draws(self, x: Design, weights: Runs, score: Score) -> Iterator[Outputs]:
        chosen = self._chosen
        rng = np.random.default_rng(0)  # The rows are random already.
        draws = self.prediction(x).draws(weights, lambda y: score(y[:, chosen]), _DRAWS, rng)
        return (y[:, chosen] for y in draws)

    def training(self) -> Mapping[str, Training]:
        return {name: self.posterior.training[name] for name in self.output_names}

    def table_fields(self) -> dict[str, Any]:
        failed = np.any([np.isnan(y) for _, y in self.training().values()], axis=0)
        return {
            "surrogate_r2": min(fit.r2 for fit in self.posterior.fits),
            "rows": int((~failed).sum()),
            "dropped": int(failed.sum()),
        }

    def _model_for(self, limits: Mapping[str, Limit]) -> Evaluator:
        def model(x: Design) -> Outputs:
            # An edge stays at its best estimate. A classifier's normal approximation has tails
            # that reach into regions which the runs have long shown to be safe.
            errors = np.where(self.posterior.is_edge, 0.0, x[:, len(self.names) :])
            return self.prediction(x).outputs(errors.T, limits)

        return Evaluator(model, self._columns, output_names=self.posterior.names)
