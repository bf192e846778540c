"""The method that estimates indices from nested samples of the model itself."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._dataset.checks.limits import ANY_LIMIT
from crejax._dataset.dataset import Dataset
from crejax._designs.sampling import generator
from crejax._distributions.joint import JointDistribution
from crejax._distributions.marginals import Marginal
from crejax._methods.conditional import (
    BLOCKS,
    Closed,
    Columns,
    NestedSample,
    Ranking,
    estimates_of,
    function_of,
    least_ranking_runs,
    proposal_for,
)
from crejax._methods.method import ClosedIndices, Method, MethodOptions, Purpose, Query
from crejax._progress import progress_bar
from crejax._records.analysis import ModelFacts
from crejax._running.evaluator import PROBE_ROWS, Evaluator, is_repeated

# With fewer samples a total effect would rest on blocks of under 8 by 8 runs.
MIN_SAMPLES = 256
_MIN_RUNS_PER_BLOCK = 256
_MIN_BLOCKS = 4
# With fewer samples for each input, bins on all the rows rank as well as a nested sample.
_MIN_SAMPLES_FOR_RANKING = 2**12
# Shapley shares get this many runs for each of the user's samples. benchmarks/shapley.py gives the
# error that results.
_SHAPLEY_RUNS_PER_SAMPLE = 64
# The runs for one set in one batch, when orders are sampled. With fewer, the bias shows.
_RUNS_PER_SAMPLED_SET = 2048
# The pairs of orders in a batch. The gains along one order are skewed, so with a single pair the
# batches' spread gives intervals that cover only about 86% of the time.
_MIN_ORDER_PAIRS = 4
_MAX_ORDER_PAIRS = 16


class ModelRuns(Method):
    """Nested samples of the model. Each run serves all the outputs, so answers are kept.

    Ranking and total effects together take at most d + 1/2 times as many runs as the first sample.

    Attributes:
        facts: What the record says about the runs, except their total number.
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
        y: Float64[np.ndarray, "n outputs"],
        facts: ModelFacts,
        key: PRNGKeyArray,
        *,
        progress: bool,
        may_rank: bool,
    ) -> None:
        super().__init__(dataset, options)
        self.facts = facts
        self._evaluator = evaluator
        self._joint = joint
        self._model_outputs = list(model_outputs)
        self._outputs = self._model_outputs
        if ANY_LIMIT in dataset.limits:
            self._outputs = [ANY_LIMIT, *model_outputs]
        self._y = y
        self._samples = facts["samples"]
        self._rng = generator(key)
        self._progress = progress
        self._may_rank = may_rank
        self._answers: dict[Query, list[ClosedIndices]] = {}
        self._on_run: Callable[[], None] = lambda: None

    def __str__(self) -> str:
        return "a nested sample of the model"

    def applies(self) -> bool:
        if not self._may_rank or self.options.surrogate is False:
            return False
        is_affordable = self._ranking_runs >= least_ranking_runs(self.layout().decomposition)
        return is_affordable and self._samples >= _MIN_SAMPLES_FOR_RANKING

    def closed_indices(self, output: str, query: Query) -> ClosedIndices:
        at = self._outputs.index(output)
        if query.purpose is Purpose.RANKING:
            return ClosedIndices(self._ranking.estimates[at], BLOCKS - 1)
        if query not in self._answers:
            is_shares = query.purpose is Purpose.SHARES
            self._answers[query] = self._for_shares(query) if is_shares else self._for_totals(query)
        return self._answers[query][at]

    def shapley_sampling(self, factors: int) -> tuple[int, int]:
        pairs = self._shapley_runs_per_batch / (2 * factors * _RUNS_PER_SAMPLED_SET)
        return BLOCKS, 2 * int(np.clip(pairs, _MIN_ORDER_PAIRS, _MAX_ORDER_PAIRS))

    @cached_property
    def _sample(self) -> NestedSample:
        first, again = (self._run(self._joint.at_scores(self._probe)) for _ in range(2))
        is_noisy = not is_repeated(first, again)
        function = function_of(self._run, self._joint, is_noisy=is_noisy)
        proposal = proposal_for(function, len(self._probe), self._samples // 2, self._rng)
        return NestedSample(function, proposal, self._rng, self._analysed(self._y))

    @cached_property
    def _probe(self) -> Float64[np.ndarray, "d rows"]:
        """Random normal scores with the inputs' correlation, so that the rows are valid inputs."""
        scores = self._rng.normal(size=(len(self._joint.marginals), PROBE_ROWS))
        correlation = self._joint.correlation
        return scores if correlation is None else np.linalg.cholesky(correlation) @ scores

    @property
    def _ranking_runs(self) -> int:
        """The runs left for ranking, after `samples` / 2 for each total with its own sample."""
        d = len(self._joint.marginals)
        singles = [columns for columns in self.dataset.groups.values() if len(columns) == 1]
        apart = d - len(singles) if self._joint.correlation is None else d
        return d * self._samples - apart * self._samples // 2 - 2 * PROBE_ROWS

    @cached_property
    def _ranking(self) -> Ranking:
        with self._showing("Nested samples", self._ranking_runs):
            decomposition = self.layout().decomposition
            return self._sample.ranking(decomposition, self._ranking_runs, with_rest=True)

    def _for_totals(self, query: Query) -> list[ClosedIndices]:
        every = range(len(self._joint.marginals))
        known = self._ranking.of_rest if self.applies() else {}
        runs = self._samples // 2 if self.applies() else self._samples
        blocks = BLOCKS if runs >= BLOCKS * _MIN_RUNS_PER_BLOCK else _MIN_BLOCKS

        def given(columns: Columns) -> Closed:
            others = tuple(j for j in every if j not in columns)
            return known.get(others) or self._sample.given_all_but(others, runs, blocks)

        with self._showing("Total effects", runs * len(query.sets)):
            sets = list(map(given, query.sets))
        sobols = np.array([closed.sobol for closed in sets]).T
        return [
            ClosedIndices(estimates, blocks - 1, sobol=sobol)
            for estimates, sobol in zip(estimates_of(sets), sobols, strict=True)
        ]

    @property
    def _shapley_runs_per_batch(self) -> int:
        return _SHAPLEY_RUNS_PER_SAMPLE * self._samples // BLOCKS

    def _for_shares(self, query: Query) -> list[ClosedIndices]:
        """Closed indices for Shapley shares. A batch of sampled orders takes a block per set."""
        sample = self._sample
        blocks = BLOCKS if query.batch is None else 1
        runs = blocks * max(self._shapley_runs_per_batch // len(query.sets), _MIN_RUNS_PER_BLOCK)
        start = self._evaluator.runs
        with self._showing("Shapley shares", runs * len(query.sets)):
            sets = [sample.given(columns, runs, blocks) for columns in query.sets]
        spent = self._evaluator.runs - start
        self.facts["shapley_runs"] = self.facts.get("shapley_runs", 0) + spent
        if query.batch is not None:
            count, orders = self.shapley_sampling(len(self.dataset.groups))
            self.facts["shapley_orders"] = count * orders
        return [ClosedIndices(estimates, BLOCKS - 1) for estimates in estimates_of(sets)]

    def _run(self, x: Float64[np.ndarray, "n d"]) -> Float64[np.ndarray, "n outputs"]:
        self._on_run()
        return self._analysed(self._evaluator.run(x))

    def _analysed(self, y: Float64[np.ndarray, "n k"]) -> Float64[np.ndarray, "n outputs"]:
        """What is analysed of each output."""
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

    @contextmanager
    def _showing(self, about: str, expected: int) -> Iterator[None]:
        """Show what share of the expected runs is done."""
        start = self._evaluator.runs
        with progress_bar(about, enabled=self._progress) as show:
            self._on_run = lambda: show(min((self._evaluator.runs - start) / expected, 1))
            yield
        self._on_run = lambda: None
