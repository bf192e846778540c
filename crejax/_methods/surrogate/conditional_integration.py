"""Closed indices of a fitted output by conditional sampling, where a product of points will not do.

That is so if the inputs depend on each other, and for a rare event, which the points must seek out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float64, Int

from crejax._distributions.empirical import Empirical
from crejax._distributions.joint import JointDistribution
from crejax._measures.estimators.base import Sets
from crejax._methods.conditional import NestedSample, estimates_of, function_of, proposal_for

# Independent batches, whose spread gives the error of integration. So few give only a rough idea of
# it, so it is taken as half as large again.
_BATCHES = 4
_ERROR_WIDENING = 1.5
# The budget of work, in runs times kernel evaluations per run. It takes a few seconds.
_WORK = 6e8
# The runs for one set in one batch lie within these bounds. A fitted correlation is only as good as
# its rows, so more than 8 runs for each of those cannot help.
_MIN_RUNS = 2**11
_MAX_RUNS = 2**15
_RUNS_PER_ROW = 8
# The runs for one set in each variant behind an interval, and the number of sets that halves them.
_COARSE_RUNS = 2**10
_MANY_SETS = 80
# The proposal only has to be roughly right: an error in it adds variance, and no bias.
_TRIAL_RUNS = 2**12


class NoisyModel(NamedTuple):
    """A fitted output as a model. Its noise is one more input, which never becomes known."""

    output: Callable[[Any, Any], Any]  # A function of the inputs and the noise.
    inputs: JointDistribution
    noise: Float64[np.ndarray, " m"]
    analysed: Callable[[Any], Any]
    cost: int  # The cost of a run, in kernel evaluations.

    def reordered(self, order: Int[np.ndarray, " d"]) -> "NoisyModel":
        """The same model, as a function of its inputs in this order."""
        back = np.argsort(order)
        correlation = self.inputs.correlation
        inputs = JointDistribution(
            [self.inputs.marginals[j] for j in order],
            None if correlation is None else correlation[np.ix_(order, order)],
        )
        return self._replace(output=lambda x, noise: self.output(x[:, back], noise), inputs=inputs)

    def run(self, x: Float64[np.ndarray, "n d+1"]) -> Float64[np.ndarray, "n 1"]:
        return self.analysed(self.output(x[:, :-1], x[:, -1]))[:, None]

    def joint(self) -> JointDistribution:
        correlation = np.eye(len(self.inputs.marginals) + 1)
        if self.inputs.correlation is not None:
            correlation[:-1, :-1] = self.inputs.correlation
        return JointDistribution([*self.inputs.marginals, Empirical(self.noise)], correlation)


class ConditionalIntegrator:
    """All models get the same points, so that their differences hold no error of integration.

    The inputs take the points' coordinates in the given `order`.
    """

    def __init__(self, best: NoisyModel, sets: Sets, order: Int[np.ndarray, " d"]) -> None:
        self._order = order
        self._best = best = best.reordered(order)
        positions = np.argsort(order).tolist()
        self._sets = [tuple(sorted(positions[j] for j in columns)) for columns in sets]
        # The output itself shows the way to a limit, where its indicator is flat.
        unlimited = best._replace(analysed=lambda y: y)
        function = function_of(unlimited.run, best.joint())
        d = len(best.inputs.marginals) + 1
        self._proposal = proposal_for(function, d, _TRIAL_RUNS, np.random.default_rng(0))

    def fine(self, fits_copula: bool) -> tuple[Float64[np.ndarray, "1 1+sets"], np.ndarray]:
        """The best model's CRE and closed indices, and their error vectors."""
        most = min(_RUNS_PER_ROW * len(self._best.noise), _MAX_RUNS) if fits_copula else _MAX_RUNS
        affordable = _WORK / (self._best.cost * len(self._sets) * _BATCHES)
        runs = int(max(min(affordable, most), _MIN_RUNS))
        batches = np.array([self._integral(self._best, runs, seed) for seed in range(_BATCHES)])
        value = batches.mean(axis=0)
        return value, _ERROR_WIDENING * (batches - value) / np.sqrt(_BATCHES * (_BATCHES - 1))

    def bias(self, fine: Float64[np.ndarray, "1 1+sets"]) -> Float64[np.ndarray, "1 1 1+sets"]:
        """The finite-sample bias of `fine`, scaled down from its gap to a smaller sample."""
        return (fine - self._integral(self._best, _MIN_RUNS, 0))[None] / _BATCHES

    def coarse(self, model: NoisyModel) -> Float64[np.ndarray, "1 1+sets"]:
        runs = _COARSE_RUNS if len(self._sets) < _MANY_SETS else _COARSE_RUNS // 2
        return self._integral(model.reordered(self._order), runs, 0)

    def _integral(self, model: NoisyModel, runs: int, seed: int) -> Float64[np.ndarray, "1 1+sets"]:
        function = function_of(model.run, model.joint())
        sample = NestedSample(function, self._proposal, np.random.default_rng(seed))
        # The sets draw from one generator, so their sequence must not follow the table's either.
        closed = {columns: sample.given(columns, runs, blocks=1) for columns in sorted(self._sets)}
        return estimates_of([closed[columns] for columns in self._sets])[0].value[None]
