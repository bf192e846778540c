"""Further runs of the model itself as a method, for total effects and Shapley shares."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._dataset.checks.limits import ANY_LIMIT
from crejax._dataset.dataset import Dataset
from crejax._designs.sampling import generator
from crejax._distributions.joint import JointDistribution
from crejax._distributions.marginals import Marginal
from crejax._inference.bounds import quantile_for
from crejax._inference.estimates import Estimates
from crejax._measures.estimators.base import Sets
from crejax._methods.conditional import conditional_cre_by_runs, steepest_direction
from crejax._methods.method import (
    ClosedIndices,
    Factors,
    Method,
    MethodOptions,
    Purpose,
    Query,
    TotalEffects,
)
from crejax._methods.runs.total_effects import Totals, total_effects_by_runs
from crejax._progress import progress_bar, track
from crejax._records.analysis import ModelFacts
from crejax._running.evaluator import Evaluator

# Independent batches, whose spread gives the intervals.
_BATCHES = 8
# Shapley shares get this many runs for each of the user's samples. benchmarks/shapley.py gives the
# error that results.
_SHAPLEY_RUNS_PER_SAMPLE = 64
# The error that the batches have in common, such as from their limited reach into the tails.
_RESOLUTION = 3e-4
# The runs for one set in one batch: no fewer than the first, and the second where orders are
# sampled. Below that a nested sample's bias shows.
_MIN_RUNS_PER_SET = 256
_RUNS_PER_SAMPLED_SET = 2048
# The pairs of orders in a batch. The gains along one order are skewed, so with a single pair the
# batches' spread gives intervals that cover only about 86% of the time.
_MIN_ORDER_PAIRS = 4
_MAX_ORDER_PAIRS = 16
# More runs than this would not make the output's own CRE the larger part of the error.
_MAX_RUNS_FOR_CRE = 2**16
# The errors of the direct total effects come from many rows, so they are nearly normal.
_DIRECT_DEGREES_OF_FREEDOM = 30


class ModelRuns(Method):
    """Nested samples of the model. Each run serves all the outputs, so answers are kept.

    Attributes:
        facts: What the record says about the runs, but for their total.
    """

    name = "model"
    handles_large_sets = True

    def __init__(
        self,
        dataset: Dataset,
        options: MethodOptions,
        evaluator: Evaluator,
        joint: JointDistribution[Marginal],
        model_outputs: Sequence[str],
        facts: ModelFacts,
        key: PRNGKeyArray,
        *,
        progress: bool,
    ) -> None:
        super().__init__(dataset, options)
        self.facts = facts
        self._evaluator = evaluator
        self._joint = joint
        self._model_outputs = list(model_outputs)
        self._outputs = self._model_outputs
        if ANY_LIMIT in dataset.limits:
            self._outputs = [ANY_LIMIT, *model_outputs]
        self._samples = facts["samples"]
        self._key = key
        self._progress = progress
        self._answers: dict[Query, Float64[np.ndarray, "batches outputs 1+sets"]] = {}
        self._direct_totals: list[Totals] = []
        self._samplers: dict[Purpose, tuple[np.random.Generator, np.ndarray]] = {}

    def closed_indices(self, output: str, query: Query) -> ClosedIndices:
        if query not in self._answers:
            self._answers[query] = self._batches(query)
        batches = self._answers[query][:, self._outputs.index(output)]
        value = batches.mean(axis=0)
        errors = (batches - value) / np.sqrt(_BATCHES * (_BATCHES - 1))
        estimates = Estimates.without_errors(value)._replace(errors=errors, resolution=_RESOLUTION)
        return ClosedIndices(estimates, _BATCHES - 1)

    def total_effects(self, output: str, factors: Factors) -> TotalEffects | None:
        """Single, independent inputs need far fewer runs than a nested sample takes."""
        marginals = self._joint.marginals
        if self._joint.correlation is not None or len(factors) > len(marginals):
            return None
        if not self._direct_totals:
            with progress_bar("Total effects", enabled=self._progress) as show:
                run = self._showing(show, (len(marginals) + 1) * self._samples)
                self._direct_totals = total_effects_by_runs(
                    run, self._joint, self._samples, key=self._key
                )
        at = self._outputs.index(output)
        value, sobol, stderr = np.array(self._direct_totals)[:, :, at].T
        margin = quantile_for(self.options.level, _DIRECT_DEGREES_OF_FREEDOM) * stderr
        return TotalEffects(list(factors), value, value - margin, value + margin, sobol)

    def shapley_sampling(self, factors: int) -> tuple[int, int]:
        pairs = self._runs_per_batch(Purpose.SHARES) / (2 * factors * _RUNS_PER_SAMPLED_SET)
        return _BATCHES, 2 * int(np.clip(pairs, _MIN_ORDER_PAIRS, _MAX_ORDER_PAIRS))

    def _runs_per_batch(self, purpose: Purpose) -> int:
        """For all the sets of Shapley shares together, or else for each set."""
        per_sample = _SHAPLEY_RUNS_PER_SAMPLE if purpose is Purpose.SHARES else 1
        return per_sample * self._samples // _BATCHES

    def _batches(self, query: Query) -> Float64[np.ndarray, "batches outputs 1+sets"]:
        is_shares = query.purpose is Purpose.SHARES
        runs_before = self._evaluator.runs
        if query.purpose not in self._samplers:
            rng = generator(jax.random.fold_in(self._key, 1) if is_shares else self._key)
            self._samplers[query.purpose] = rng, steepest_direction(self._run, self._joint, rng)
        runs = self._runs_per_batch(query.purpose)
        if is_shares:
            runs //= len(query.sets)
        about = "Shapley shares" if is_shares else "Total effects"
        steps = track(range(_BATCHES if query.batch is None else 1), about, enabled=self._progress)
        sampler = self._samplers[query.purpose]
        batches = np.array([self._batch(query.sets, runs, *sampler) for _ in steps])
        if is_shares:
            spent = self._evaluator.runs - runs_before
            self.facts["shapley_runs"] = self.facts.get("shapley_runs", 0) + spent
        if query.batch is not None:
            count, orders = self.shapley_sampling(len(self.dataset.groups))
            self.facts["shapley_orders"] = count * orders
        return batches

    def _batch(
        self, sets: Sets, runs: int, rng: np.random.Generator, direction: np.ndarray
    ) -> Float64[np.ndarray, "outputs 1+sets"]:
        def given(columns: tuple[int, ...], runs: int) -> np.ndarray:
            return conditional_cre_by_runs(self._run, self._joint, columns, direction, runs, rng)

        runs = max(runs, _MIN_RUNS_PER_SET)
        cre = given((), min(runs * len(sets) // 4 + runs, _MAX_RUNS_FOR_CRE))
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.column_stack([cre, *(1 - given(columns, runs) / cre for columns in sets)])

    def _run(self, x: Float64[np.ndarray, "n d"]) -> Float64[np.ndarray, "n outputs"]:
        """What is analysed of each output."""
        y = self._evaluator.run(x)
        limits = self.dataset.limits
        if not limits:
            return self.options.sign * y
        columns = {
            name: self.dataset.analysed_values(name, column, self.options.sign)
            for name, column in zip(self._model_outputs, y.T, strict=True)
        }
        if ANY_LIMIT in limits:
            columns[ANY_LIMIT] = np.max([columns[name] for name in columns if name in limits], 0)
        return np.column_stack([columns[name] for name in self._outputs])

    def _showing(self, show: Callable[[float], None], expected: int) -> Callable:
        """`_run`, which also shows what share of the expected runs is done."""
        start = self._evaluator.runs

        def run(x: np.ndarray) -> np.ndarray:
            show(min((self._evaluator.runs - start) / expected, 1))
            return self._run(x)

        return run
