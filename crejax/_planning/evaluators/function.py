"""Planning on the model itself."""

from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float64

from crejax._distributions.inputs import Inputs
from crejax._inference.bounds import decomposed_bounds, quantile_for
from crejax._measures.decomposition import Decomposition
from crejax._methods.conditional import (
    BLOCKS,
    NestedSample,
    function_of,
    least_ranking_runs,
    proposal_for,
)
from crejax._planning.evaluators.base import Design, Outputs, PlanEvaluator
from crejax._reading.table import numbered
from crejax._records.tail import Tail, sign_of
from crejax._running.evaluator import PROBE_ROWS, Evaluator, is_repeated

# The importance gets one run per input for this many fresh rows, about one trial of the search.
_FRESH_ROWS_PER_NESTED_RUN = 4


class FunctionEvaluator(PlanEvaluator):
    """Runs a function on designs, compiled where that changes nothing."""

    def __init__(self, model: Evaluator, inputs: Inputs) -> None:
        super().__init__(inputs, has_given_names=model.output_names is not None)
        self._model = model

    @property
    def runs(self) -> int:
        return self._model.runs

    def outputs(self, x: Design) -> Outputs:
        y = self._model.run(x, compiled=self._compiles)[:, self._chosen]
        return np.where(np.isfinite(y), y, np.nan)

    def importance(
        self, x: Design, y: Outputs, tail: Tail, rng: np.random.Generator
    ) -> Float64[np.ndarray, "3 outputs d"]:
        d = len(self.names)
        sign = sign_of(tail)
        function = function_of(
            lambda x: sign * self.outputs(x), self.joint, is_noisy=not self.repeatable
        )
        sample = NestedSample(function, proposal_for(function, d, len(x), rng), rng, sign * y)
        singles = Decomposition.up_to(1, d)
        runs = max(d * len(x) // _FRESH_ROWS_PER_NESTED_RUN, least_ranking_runs(singles))
        quantile = quantile_for(0.95, BLOCKS - 1)
        bounds = [
            decomposed_bounds(singles, estimates, quantile)[:3]
            for estimates in sample.ranking(singles, runs, with_rest=False).estimates
        ]
        return np.swapaxes(bounds, 0, 1)[..., singles.at_factors]

    @cached_property
    def differentiable(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.repeatable and self._model.is_differentiable()

    @cached_property
    def repeatable(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        again = self._model.run(self._probe)
        return is_repeated(self._probe_outputs, again)

    def _own_names(self) -> list[str]:
        count = self._probe_outputs.shape[1]  # A model names its outputs once it has run.
        return self._model.output_names or numbered("y", count)

    def row_gradients(self, x: Design, cotangent: Outputs) -> Design:
        size = np.abs(cotangent).max() or 1.0  # Normalised, since float32 has little range.
        padded = np.zeros((len(x), len(self.all_output_names)))
        padded[:, self._chosen] = cotangent / size
        gradient = self._model.vjp(x, padded)
        return size * np.where(np.isfinite(gradient), gradient, 0.0)

    @cached_property
    def _probe(self) -> Design:
        return self.design(PROBE_ROWS, jax.random.key(0))

    @cached_property
    def _probe_outputs(self) -> Outputs:
        return self._model.run(self._probe)

    @cached_property
    def _compiles(self) -> bool:
        """Whether to compile the model. Compiling would freeze any noise that it draws itself."""
        return self.repeatable and self._model.is_traceable()
