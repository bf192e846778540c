"""Spending runs until an answer is settled.

Each round depends only on the key and on the runs before it. A second call on the same table
therefore replays the rounds without running anything, and goes on where the first one stopped.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._dataset.dataset import column_of
from crejax._dataset.declared import Declared
from crejax._designs.sampling import generator, unit_points
from crejax._distributions.copula import probabilities_of, scores_of
from crejax._errors import Finding, InputError
from crejax._planning.choosing.batch import Focus, next_batch
from crejax._planning.choosing.sources import Source
from crejax._planning.evaluators.base import Design, InputSpace
from crejax._planning.evaluators.fitted import FittedEvaluator
from crejax._progress import progress_bar
from crejax._reading.selection.select import Selection
from crejax._records.plan import ChosenRuns, Estimate, Round
from crejax._running.limits import Limit
from crejax._running.session import Runs, Session
from crejax._surrogate.model import MAX_INPUTS
from crejax._surrogate.table import (
    MIN_TRAINING_ROWS,
    FittedTable,
    TableOutput,
    check_successes,
    datasets_for,
    fit_warnings,
    min_successes,
)

# benchmarks/choosing.py checks what these constants give.
# The initial design has this many runs, and at least 2d + 2. Half are random, and half are widened.
_FIRST_RUNS = 20
_WIDENING = 2.0  # Of the normal scores, so that no point leaves its distribution's support.
_MIN_BATCH = 6
_BATCH_SHARE = 0.2  # Of the runs so far, so that the number of fits grows only as their logarithm.
_MIN_ROUNDS = 4  # Before an early stop, which gives exploring a chance to find a surprise.
# A fit to fewer runs than this for each input only guides the next batch, and cannot end the loop.
_DRAFT_RUNS_PER_INPUT = 5
# An answer is settled if its interval's ends are within this ratio, and the fit before agreed.
_SETTLED_RISK_RATIO = 1.5
_SETTLED_CRE_RATIO = 1.06
_SETTLED_SPEND_RATIO = 1.05
_STOPPING_SHARE = 0.5  # Runs are left unspent only at this share of the logarithm of that ratio.


class Assessment(NamedTuple):
    """What one fit says.

    Attributes:
        figure: The probability of failure or, without limits, the share of the CRE left.
        focuses: Where further runs would help.
        spent: The cost of the plan, if there is one.
        negligible: A figure below this need not be known any better.
    """

    figure: Estimate
    focuses: Sequence[Focus]
    spent: float = 0.0
    negligible: float = 0.0


class Question(ABC):
    """What the runs are to settle.

    Attributes:
        space: Today's inputs.
        limits: By output, once `outputs` has been called. Empty if the question is about the CRE.
        has_target: Whether the answer is the cost of reaching a given figure.
    """

    space: InputSpace
    limits: Mapping[str, Limit] = {}
    has_target = False

    @abstractmethod
    def outputs(self, names: Sequence[str]) -> list[str]:
        """The outputs that matter. It refuses a question that does not fit the model's."""

    @abstractmethod
    def first_rows(self, u: Design, rng: np.random.Generator) -> Design:
        """The widened half of the initial design, at these uniform numbers."""

    @abstractmethod
    def assess(self, evaluator: FittedEvaluator, key: PRNGKeyArray) -> Assessment:
        """A quick answer from one fit."""

    def restart(self) -> None:  # noqa: B027
        """Forget the earlier fits' answers."""


class Outcome(NamedTuple):
    """The last fit, and how it was reached."""

    evaluator: FittedEvaluator
    allowed: int
    runs: int
    history: list[Round]
    negligible: float
    question: Question
    notices: list[Finding]

    def concluded(self, figure: Estimate, spent: float) -> tuple[ChosenRuns, list[Finding]]:
        """The record and its warnings, with the final answer as the last round's."""
        runs = self.runs
        history = [entry for entry in self.history if entry["runs"] < runs]
        history.append(_round(runs, figure, spent))
        settled = _is_settled(history, self.question, self.negligible, 1.0)
        record = ChosenRuns(allowed=self.allowed, used=runs, settled=settled, history=history)
        if settled:
            return record, self.notices
        sentence = (
            f"The answer has not settled in {runs:,} runs: its interval is still wide, or it "
            "changed with the last runs. Allow more, with runs= or -n. Stored runs are used again."
        )
        return record, [Finding("not_settled", (), sentence), *self.notices]


def choose_runs(
    source: Source,
    question: Question,
    allowed: int,
    key: PRNGKeyArray,
    on_round: Callable[[Round], None] = lambda _: None,
) -> Outcome:
    """Run until the question is settled, or until the source holds `allowed` runs."""
    first = _start(source, question, allowed, key)
    stored = len(source.runs().x)
    counts = _counts(first, max(allowed, stored), len(question.space.names))
    rounds = _Rounds(source, question, allowed, counts, key, on_round)
    # If the stored runs already give the answer, only the last two rounds have to be made again.
    if stored in counts[_MIN_ROUNDS - 1 :] and not rounds.is_draft(stored):
        at = counts.index(stored)
        if outcome := rounds.between(at - 1, at + 1):
            return outcome
        question.restart()
    outcome = rounds.between(0, len(counts))
    assert outcome is not None
    return outcome


class _Rounds(NamedTuple):
    """Round i fits the first `counts[i]` runs, answers the question, and makes the next batch."""

    source: Source
    question: Question
    allowed: int
    counts: list[int]
    key: PRNGKeyArray
    on_round: Callable[[Round], None]

    def is_draft(self, count: int) -> bool:
        """Whether a fit to this many runs only guides the next batch."""
        return count < min(_DRAFT_RUNS_PER_INPUT * len(self.question.space.names), self.counts[-1])

    def between(self, start: int, end: int) -> Outcome | None:
        """Make the rounds from `start` up to `end`. None if none of them ends the loop."""
        source, question, allowed, counts, key, on_round = self
        space = question.space
        history: list[Round] = []
        focuses: Sequence[Focus] = ()
        negligible = 0.0
        for number in range(start, end):
            count = counts[number]
            runs = source.runs()
            is_last = count == counts[-1]
            size = 0 if is_last else counts[number + 1] - count
            fit_key, batch_key = jax.random.split(jax.random.fold_in(key, count))
            outputs = _table_of(runs, space, question.outputs(runs.output_names), count, is_last)
            if outputs is None:
                batch = space.rows_at(unit_points(size, space.dimensions, key=batch_key))
                source.run(batch, chosen=True, after=count)
                continue
            with progress_bar(f"Fitting {count:,} runs"):
                evaluator = _evaluator_of(outputs, space, runs, is_draft=self.is_draft(count))
                if is_last and history:  # The final answer follows, so a quick one is of no use.
                    evaluator.fit()
                else:
                    figure, focuses, spent, negligible = question.assess(evaluator, fit_key)
                    history.append(_round(count, figure, spent))
                    on_round(history[-1])
            has_explored = start + len(history) >= _MIN_ROUNDS and not self.is_draft(count)
            may_stop = count == len(runs.x) and has_explored
            is_settled = may_stop and _is_settled(history, question, negligible, _STOPPING_SHARE)
            if is_last or is_settled:
                _check_fits(outputs)
                notices = list(_notices(source, outputs))
                return Outcome(evaluator, allowed, count, history, negligible, question, notices)
            if count + size > len(runs.x) and number + 1 < end:
                batch = next_batch(evaluator, question.limits, focuses, size, generator(batch_key))
                source.run(batch, chosen=True, after=count)
        return None


def _evaluator_of(
    outputs: Sequence[TableOutput], space: InputSpace, runs: Runs, *, is_draft: bool
) -> FittedEvaluator:
    for table, _ in outputs:
        table.model.is_draft = is_draft
    evaluator = FittedEvaluator(outputs, space.inputs, has_given_names=runs.output_names != ["y"])
    evaluator.more_data = "More runs"
    evaluator.origin = space.origin
    evaluator.set_corners(space.corners.as_given() or None)
    return evaluator


def _counts(first: int, last: int, inputs: int) -> list[int]:
    """The number of runs in each round's fit. Fewer new runs than inputs would change it little."""
    least = max(_MIN_BATCH, inputs)
    counts = [first]
    while counts[-1] < last:
        count = counts[-1] + max(least, math.ceil(_BATCH_SHARE * counts[-1]))
        counts.append(last if last - count < least / 2 else count)
    return counts


def _start(source: Source, question: Question, allowed: int, key: PRNGKeyArray) -> int:
    """Make the first design, and return the number of runs that the first fit is to have."""
    d = len(question.space.names)
    if d > MAX_INPUTS:
        raise InputError(
            f"Runs can be chosen for at most {MAX_INPUTS} inputs, and there are {d}. Rank them "
            "with analyze first, and fix those that do not matter."
        )
    stored = source.runs()
    least = 2 * d + 2
    if max(allowed, len(stored.x)) < least + _MIN_BATCH:
        raise InputError(
            f"{allowed} runs are too few for {d} input{'s' * (d > 1)}. Allow at least "
            f"{least + _MIN_BATCH}; about {max(15 * d, 50)} are usually needed."
        )
    if stored.output_names:
        question.outputs(stored.output_names)
    first = max(min(_FIRST_RUNS, allowed // 2), least)
    random = max(first // 2, int(np.argmax([*stored.chosen, True])))
    sample_key, wide_key = jax.random.split(key)
    if len(stored.x) < random:
        source.sample(random, sample_key)
    question.outputs(source.runs().output_names)
    size = max(min(first - first // 2, max(allowed, len(stored.x)) - random), 0)
    if size:
        z = _WIDENING * scores_of(unit_points(size, d, key=wide_key, method="lhs"))
        widened = question.first_rows(probabilities_of(z), generator(wide_key))
        source.run(widened, chosen=True, after=random)
    return random + size


def _table_of(
    runs: Runs, space: InputSpace, names: Sequence[str], count: int, is_last: bool
) -> list[TableOutput] | None:
    """The outputs of the first `count` runs. None if too many failed, but more are to come."""
    inputs = {
        marginal.name: column_of(values, marginal.labels)
        for marginal, values in zip(space.marginals, runs.x[:count].T, strict=True)
    }
    outputs = {name: column_of(runs.y[:count, runs.output_names.index(name)]) for name in names}
    selection = Selection(inputs, outputs, [], chosen=runs.chosen[:count])
    datasets = datasets_for(selection, Declared(space.inputs, sampled=True))
    fewest = min(datasets, key=lambda dataset: len(dataset.successes))
    if 0 < len(fewest.successes) < min_successes(len(inputs)) and not is_last:
        return None
    for run, reason in islice(runs.failures.items(), 1):
        check_successes(fewest, f"The first failure is run {run}: {reason}. ")
    tables = {name: table for table in map(FittedTable.of, datasets) for name in table.outputs}
    return [(tables[name], name) for name in names]


def _round(runs: int, figure: Estimate, spent: float) -> Round:
    return Round(
        runs=runs, spent=spent, value=figure["value"], low=figure["low"], high=figure["high"]
    )


def _is_settled(
    history: Sequence[Round], question: Question, negligible: float, share: float
) -> bool:
    """A lone fit, as of a table that was already full, is judged by its interval alone."""
    latest = history[-1]
    recent = history[-2:]
    ratio = (_SETTLED_RISK_RATIO if question.limits else _SETTLED_CRE_RATIO) ** share
    spends = [entry["spent"] for entry in recent]
    values = [entry["value"] for entry in recent]
    if max(spends) > _SETTLED_SPEND_RATIO**share * min(spends):
        return False
    if all(entry["high"] <= negligible for entry in recent):
        return True
    if question.has_target and min(spends) < max(spends):
        # The two rounds bought different things. Equally dear purchases can leave very different
        # risks or CREs, so only their costs are compared.
        values = values[-1:]
    return latest["high"] <= ratio * latest["low"] and max(values) <= ratio * min(values)


def _notices(source: Source, outputs: Sequence[TableOutput]) -> Iterator[Finding]:
    for sentence in source.notices:
        yield Finding("simulator", (), sentence)
    for run, reason in islice(source.runs().failures.items(), 1):
        has_logs = isinstance(source, Session) and source.root.exists()
        logs = f" The logs are in {str(source.root)!r}." if has_logs else ""  # pyright: ignore[reportAttributeAccessIssue]
        for table in dict.fromkeys(table for table, _ in outputs):
            for finding in table.model.failure_findings(f", such as run {run}: {reason}"):
                yield finding._replace(sentence=finding.sentence + logs)


def _check_fits(outputs: Sequence[TableOutput]) -> None:
    """Refuse runs that show nothing but noise. An output beside a useful one may do so."""
    errors = []
    for table, name in outputs:
        try:
            fit_warnings(table.model, name)
        except InputError as error:
            errors += [error] * (table.model.failure is None)
    if len(errors) == len(outputs) and outputs[0][0].rows >= MIN_TRAINING_ROWS:
        raise errors[0]
