"""A `Simulator` at work on given inputs: run these points, and give all the stored rows.

with open_session(simulator, inputs) as session:
    session.sample(20, key)
    session.run(points, chosen=True)
    runs = session.runs()
"""

import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, PRNGKeyArray

from crejax._designs.sampling import sampled_columns
from crejax._distributions.inputs import Inputs, joint_of
from crejax._errors import InputError, listed
from crejax._progress import runs_bar
from crejax._running.external.attempts import discard, first_folder, folder_of, read_receipt
from crejax._running.external.command import Command
from crejax._running.external.command_runner import CommandRunner
from crejax._running.external.function import FunctionRunner
from crejax._running.external.processes import close_supervisors
from crejax._running.external.runner import Outcome, Runner, digest
from crejax._running.external.templates import RUN, Values
from crejax._running.first_failures import FirstRunsFailed, all_failed
from crejax._running.placeholders import Rounding, checked_placeholders
from crejax._running.run_table import Row, RunTable, check_names
from crejax._running.scheduling import Task, run_all
from crejax._running.simulator import Setup, Simulator, setup_of
from crejax._running.stored_runs import number_of, usable_rows, value_of
from crejax._running.workspace import explained, workspace

# If this many first runs fail and none has ever succeeded, the study is probably at fault. A sound
# one whose runs fail a fifth of the time is stopped once in 3,000.
_FAILURES_TO_STOP = 5
# A signal may reach the programs before it reaches crejax. Failures within this time before it are
# dropped.
_SIGNAL_DELAY_SECONDS = 3.0
_NO_VALUE = "no value for "
# The probabilities at which distributions are compared. They are irrational, since a quantile that
# should be a round number may fall on either side of it.
_PROBES = (np.arange(64) + 0.5**0.5) / 64


class Runs(NamedTuple):
    """All the rows of a table of runs, in the order of their numbers.

    Attributes:
        x: The inputs, in their given order. A category is the position of its label.
        y: The outputs, with NaN where a run gave none.
        output_names: The columns of `y`.
        chosen: The rows that are no random draw.
        failures: Why each failed run failed, by its number.
    """

    x: Float64[np.ndarray, "n d"]
    y: Float64[np.ndarray, "n k"]
    output_names: list[str]
    chosen: Bool[np.ndarray, " n"]
    failures: dict[int, str]


@contextmanager
def open_session(
    simulator: Simulator, inputs: Inputs, *, progress: bool = True
) -> Iterator["Session"]:
    """Check the study, lock and load its table, and parse again or retry if the simulator asks."""
    setup = setup_of(simulator)
    names = list(inputs)
    if isinstance(setup.run, Command):
        runner = setup.run.runner(names, is_local=setup.executor is None and not setup.reparse)
    else:
        runner = FunctionRunner(setup.run, "output" if "y" in names else "y")
    check_names(names, runner.output_names)
    with workspace(setup.store) as root:
        session = Session(setup, runner, inputs, root, progress)
        try:
            if setup.retry_failed:
                session.retry_failed()
            yield session
        except KeyboardInterrupt:
            session.withdraw_recent_failures()
            raise
        finally:
            close_supervisors()


class Session:
    """Made by `open_session`.

    Attributes:
        root: The folder of the runs' folders.
        made: The number of runs that have finished in this session.
        notices: What to tell the user.
    """

    def __init__(
        self, setup: Setup, runner: Runner, inputs: Inputs, root: Path, progress: bool
    ) -> None:
        self.root = root
        self.made = 0
        self.notices: list[str] = []
        self._setup = setup
        self._runner = runner
        self._fingerprint = runner.fingerprint
        self._inputs = inputs
        self._marginals = joint_of(inputs).marginals
        self._progress = progress
        # When each of the latest batch's new failures was recorded, by run.
        self._failed_at: dict[int, float] = {}
        self._rounding = Rounding(())
        if isinstance(runner, CommandRunner):
            self._rounding, self.notices = checked_placeholders(runner, self._typical_points())
        with explained(setup.store or root):
            self._table = table = RunTable(setup.store)
            if not table.inputs and isinstance(runner, CommandRunner):
                # The user deleted the table to start again, so no old result may be picked up.
                for folder in filter(Path.is_dir, root.iterdir()):
                    discard(folder)
            rows = usable_rows(
                table,
                self._marginals,
                runner,
                root,
                reparse=setup.reparse,
                retry_failed=setup.retry_failed,
                accept_changes=setup.accept_changes,
            )
            self._reset(rows)
            if rows and (setup.reparse or setup.accept_changes):
                table.save()
        if any(row.simulator != self._fingerprint for row in rows):
            # Only a warning, because an edit to a function's source need not alter its results.
            self._notice(
                f"The function has changed since runs in {str(table.path)!r} were made, and they "
                "are used all the same. Start a new store, or give accept_changes=True if the "
                "change cannot alter their results."
            )

    def runs(self) -> Runs:
        """All the rows, from earlier sessions too."""
        rows = [row for _, row in sorted(self._table.rows.items())]
        names = self._table.outputs
        y = [[row.outputs.get(name, np.nan) for name in names] for row in rows]
        return Runs(
            self._points(rows),
            np.array(y, float).reshape(len(rows), len(names)),
            list(names),
            np.array([row.chosen for row in rows], bool),
            {row.run: row.failure for row in rows if row.failure is not None},
        )

    def run(
        self, x: Float64[np.ndarray, "n d"], *, chosen: bool, after: int | None = None
    ) -> Float64[np.ndarray, "n k"]:
        """Run these points, add them to the table, and return their outputs.

        `chosen` must be True unless the points are a random sample of the session's inputs.
        With `after`, the points are a batch that starts after that many rows. Rows beyond those
        count as done, so an interrupted batch resumes, with its original run numbers.
        """
        rows = self._table.rows
        numbers = sorted(rows)
        after = len(numbers) if after is None else after
        stored = [self._rounding.applied(rows[run].inputs) for run in numbers[after:]]
        tasks = self._tasks(x, max(numbers[:after], default=0) + 1, chosen, "")
        tasks.sort(key=lambda t: (self._rounding.applied(t.inputs) in stored, t.run in rows))
        spare = itertools.count(max([0, *numbers, *(task.run for task in tasks)]) + 1)
        missing = [
            task._replace(run=next(spare)) if task.run in rows else task
            for task in tasks[: max(len(tasks) - len(stored), 0)]
        ]
        self._make(missing)
        return self.runs().y[after : after + len(x)]

    def sample(self, count: int, key: PRNGKeyArray, method: str = "sobol") -> None:
        """Make runs until `count` of the table's rows are a random sample of the inputs.

        A row's `design` names the distributions and the `count` for which it was drawn. That is
        enough to draw the same points again after an interruption, and run those that are missing.
        """
        distributions = self._distributions_digest()
        design = f"{distributions}-{count}"
        table = self._table
        if any(
            row.design and not row.design.startswith(distributions) for row in table.rows.values()
        ):
            raise InputError(
                f"The inputs' distributions have changed since the runs in {str(table.path)!r} "
                "were drawn, so those are no sample of them. Start a new table."
            )
        drawn = [row for _, row in sorted(table.rows.items()) if not row.chosen]
        if len(drawn) >= count:
            return
        last = max((row.run for row in table.rows.values() if row.design != design), default=0)
        earlier = self._points([row for row in drawn if row.run <= last])
        extend = dict(zip(self._inputs, earlier.T, strict=True)) if len(earlier) else None
        columns, notices = sampled_columns(self._inputs, count - len(earlier), key, method, extend)
        known = joint_of(self._inputs).notices
        self.notices += [notice.sentence for notice in notices if notice not in known]
        tasks = self._tasks(np.column_stack(list(columns.values())), last + 1, False, design)
        self._make([task for task in tasks if task.run not in table.rows])

    def output_names(self, key: PRNGKeyArray) -> list[str]:
        """The outputs' names. A table with too few rows first gets a few random runs."""
        if len(self._table.rows) < _FAILURES_TO_STOP:
            self.sample(_FAILURES_TO_STOP, key)
        return list(self._table.outputs)

    def retry_failed(self) -> None:
        """Make the failed runs again. Each keeps its old row until it has ended."""
        tasks = [
            Task(run, row.inputs, row.chosen, row.design)
            for run, row in sorted(self._table.rows.items())
            if row.failure is not None
        ]
        with explained(self.root):
            self._discard(task.run for task in tasks)
        self._make(tasks)

    def withdraw_recent_failures(self) -> None:
        """On Ctrl-C, remove the failures that its signal may have caused."""
        since = time.monotonic() - _SIGNAL_DELAY_SECONDS
        runs = [run for run, moment in self._failed_at.items() if moment > since]
        self._failed_at = {}
        if runs:
            with suppress(OSError):
                self._discard(runs)
                self._table.remove(runs)

    def _discard(self, runs: Iterable[int]) -> None:
        for run in runs if isinstance(self._runner, CommandRunner) else ():
            discard(folder_of(self.root, run))

    def _make(self, tasks: Sequence[Task]) -> None:
        if not tasks:
            return
        table = self._table
        with explained(self.root):
            begun = {path.name for path in self.root.iterdir()}
        tasks = [self._rounded(task, first_folder(task.run) in begun) for task in tasks]
        self._runner.check([{**task.inputs, RUN: task.run} for task in tasks])
        self._failed_at = {}
        # The first runs to start are watched. The first to end would be the quick failures.
        watched = {task.run for task in tasks[:_FAILURES_TO_STOP]}
        is_proven = any(row.failure is None for row in table.rows.values())
        with (
            explained(table.path or self.root),
            runs_bar(len(tasks), enabled=self._progress) as tick,
        ):

            def finish(task: Task, outcome: Outcome) -> None:
                nonlocal is_proven
                self._record(task, outcome)
                tick(outcome.failure is not None)
                watched.discard(task.run)
                is_proven |= outcome.failure is None
                if not watched and not is_proven:
                    rows = [table.rows[first.run] for first in tasks[:_FAILURES_TO_STOP]]
                    raise FirstRunsFailed(all_failed(rows, self.root, self._setup))

            table.save()  # A table that cannot be written is found out before a run is spent.
            run_all(
                self._runner,
                tasks,
                finish,
                self.withdraw_recent_failures,
                root=self.root,
                keep=table.path is not None,
                jobs=self._setup.jobs,
                executor=self._setup.executor,
            )
            # This only puts the rows in order, so that any number of jobs gives the same file.
            with suppress(OSError):
                table.save()

    def _rounded(self, task: Task, is_begun: bool) -> Task:
        """The task with its inputs as the program gets them."""
        inputs = self._rounding.applied(task.inputs)
        if is_begun and inputs != task.inputs and task.run not in self._table.rows:
            # Version 0.1.0 did not round inputs. If it finished this run without writing the row,
            # keep the unrounded inputs so that its result is used.
            receipt = read_receipt(folder_of(self.root, task.run)) or {}
            if receipt.get("inputs") == task.inputs and receipt.get("failure") is None:
                return task
        return task._replace(inputs=inputs)

    def _record(self, task: Task, outcome: Outcome) -> None:
        table = self._table
        is_new = task.run not in table.rows
        row = Row(
            task.run,
            task.inputs,
            outcome.outputs,
            outcome.failure,
            task.chosen,
            task.design,
            self._fingerprint,
        )
        if not row.outputs.keys() <= set(table.outputs):
            self._reset({**table.rows, row.run: row}.values())
        table.record(row := self._completed(row, table.outputs))
        if row.failure is not None and is_new:
            self._failed_at[row.run] = time.monotonic()
        self.made += 1
        self._notice(*outcome.notices)

    def _tasks(
        self, x: Float64[np.ndarray, "n d"], first: int, chosen: bool, design: str
    ) -> list[Task]:
        return [
            Task(run, self._values(point), chosen, design)
            for run, point in enumerate(np.asarray(x, float).tolist(), first)
        ]

    def _values(self, point: Sequence[float]) -> Values:
        pairs = zip(self._marginals, point, strict=True)
        return {marginal.name: value_of(marginal, number) for marginal, number in pairs}

    def _points(self, rows: Sequence[Row]) -> Float64[np.ndarray, "n d"]:
        x = [[number_of(m, row.inputs[m.name]) for m in self._marginals] for row in rows]
        return np.array(x, float).reshape(len(rows), len(self._marginals))

    def _distributions_digest(self) -> str:
        """The same for equal distributions, however they are written or ordered."""
        quantiles = sorted(
            (marginal.name, marginal.labels, [f"{q:.9g}" for q in marginal.quantile(_PROBES)])
            for marginal in self._marginals
        )
        pairs = self._inputs.rank_correlation.items()
        return digest(
            quantiles, sorted((sorted(pair), f"{rank:.9g}") for pair, rank in pairs if rank)
        )

    def _typical_points(self) -> list[Values]:
        """Points that span each input's distribution, and are the same every time."""
        shuffled = np.random.default_rng(0).permutation
        x = np.column_stack([shuffled(m.quantile(_PROBES)) for m in self._marginals])
        return [{**self._values(point), RUN: run} for run, point in enumerate(x.tolist(), 1)]

    def _reset(self, rows: Iterable[Row]) -> None:
        """Give the table these rows, and a column for each output that any of them has.

        Only the results say what a function's outputs are, or how long a series is.
        """
        rows = sorted(rows, key=lambda row: row.run)
        names = list(dict.fromkeys(name for row in rows for name in row.outputs))
        if isinstance(self._runner, CommandRunner):
            names = self._runner.columns(names)
        elif rows:
            names = list(dict.fromkeys([*self._table.outputs, *names]))
        check_names(self._inputs, names)
        self._table.reset(list(self._inputs), names, [self._completed(row, names) for row in rows])

    def _completed(self, row: Row, names: Sequence[str]) -> Row:
        """The row, marked as failed if it lacks any of the outputs."""
        lacking = [repr(name) for name in names if name not in row.outputs]
        if not lacking or not (row.failure or _NO_VALUE).startswith(_NO_VALUE):
            return row
        if isinstance(self._runner, CommandRunner) and not self._runner.output_names:
            self._notice(
                'An output with match = "all" has more values in some runs than in others, and the '
                "shorter runs count as failed. Have the program always report the same points."
            )
        return row._replace(failure=_NO_VALUE + listed(lacking))

    def _notice(self, *notices: str) -> None:
        self.notices += [notice for notice in notices if notice not in self.notices]
