"""A `Simulator` at work on given inputs: run these points, and give all the stored rows.

with open_session(simulator, inputs) as session:
    session.sample(20, key)
    session.run(points, chosen=True)
    runs = session.runs()
"""

import itertools
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import filelock
import numpy as np
from jaxtyping import Bool, Float64, PRNGKeyArray

from crejax._designs.sampling import sampled_columns
from crejax._distributions.inputs import Inputs, joint_of
from crejax._encoding import encoding_of
from crejax._errors import InputError, listed
from crejax._progress import runs_bar
from crejax._running.external.command import RECEIPT, Command, CommandRunner
from crejax._running.external.function import FunctionRunner
from crejax._running.external.runner import STANDARD_ERROR, STANDARD_OUTPUT, Outcome, Runner, digest
from crejax._running.external.templates import Values
from crejax._running.run_table import Row, RunTable, check_names
from crejax._running.scheduling import Task, run_all
from crejax._running.simulator import Setup, Simulator, setup_of
from crejax._running.stored_runs import folder_of, number_of, usable_rows, value_of

# If this many first runs fail and none has ever succeeded, the study is probably at fault. A sound
# one whose runs fail a fifth of the time is stopped once in 3,000.
_FAILURES_TO_STOP = 5
# How much of the end of a log is shown.
_LOG_BYTES = 2000
_LOG_LINES = 12
# The probabilities at which distributions are compared. They are irrational, since a quantile that
# should be a round number may fall on either side of it.
_PROBES = (np.arange(64) + 0.5**0.5) / 64


class FirstRunsFailed(InputError):
    """The study does not work yet. The message has several lines, as it quotes a log."""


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
    check_names({m.name: m.labels for m in joint_of(inputs).marginals}, runner.output_names)
    with _workspace(setup.store) as root:
        session = Session(setup, runner, inputs, root, progress)
        if setup.retry_failed:
            session.retry_failed()
        yield session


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
        with _explained(setup.store or root):
            self._table = table = RunTable(setup.store)
            if not table.inputs:
                # The user deleted the table to start again, so no old result may be picked up.
                for receipt in root.glob(f"*/{RECEIPT}"):
                    receipt.unlink()
            rows = usable_rows(
                table,
                self._marginals,
                runner,
                root,
                reparse=setup.reparse,
                accept_changes=setup.accept_changes,
            )
            table.reset(list(inputs), runner.output_names or (table.outputs if rows else []), rows)
            if rows and (setup.reparse or setup.accept_changes):
                table.save()
        self._notice_setup()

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
        With `after`, they are a batch that follows that many rows. Any further rows count towards
        it, and the points that an interruption left out get the numbers that were meant for them.
        """
        rows = self._table.rows
        numbers = sorted(rows)
        after = len(numbers) if after is None else after
        stored = [self._values(point) for point in self.runs().x[after:].tolist()]
        tasks = self._tasks(x, max(numbers[:after], default=0) + 1, chosen, "")
        tasks.sort(key=lambda task: (task.inputs in stored, task.run in rows))
        spare = itertools.count(max([0, *numbers, *(task.run for task in tasks)]) + 1)
        missing = []
        for task in tasks[: max(len(tasks) - len(stored), 0)]:
            run = next(spare) if task.run in rows else task.run
            missing.append(task._replace(run=run, folder=folder_of(self.root, run)))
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
            if any(row.failure is None for row in table.rows.values()):
                raise InputError(
                    f"The inputs' distributions have changed since the runs in {str(table.path)!r} "
                    "were drawn, so those are no sample of them. Start a new table."
                )
            table.reset(table.inputs, table.outputs, [])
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

    def retry_failed(self) -> None:
        """Make the failed runs again. Each keeps its old row until it has ended."""
        tasks = [
            Task(run, row.inputs, folder_of(self.root, run), row.chosen, row.design)
            for run, row in sorted(self._table.rows.items())
            if row.failure is not None
        ]
        with _explained(self.root):
            for task in tasks:
                (task.folder / RECEIPT).unlink(missing_ok=True)
        self._make(tasks)

    def _make(self, tasks: Sequence[Task]) -> None:
        if not tasks:
            return
        table = self._table
        self._runner.check([task.inputs for task in tasks])
        # The first runs to start are watched. The first to end would be the quick failures.
        watched = {task.run for task in tasks[:_FAILURES_TO_STOP]}
        is_proven = any(row.failure is None for row in table.rows.values())
        with (
            _explained(table.path or self.root),
            runs_bar(len(tasks), enabled=self._progress) as tick,
        ):

            def finish(task: Task, outcome: Outcome) -> None:
                nonlocal is_proven
                self._record(task, outcome)
                tick(outcome.failure is not None)
                watched.discard(task.run)
                is_proven |= outcome.failure is None
                if not watched and not is_proven:
                    raise FirstRunsFailed(self._all_failed(tasks[:_FAILURES_TO_STOP]))

            table.save()  # A table that cannot be written is found out before a run is spent.
            run_all(
                self._runner,
                tasks,
                finish,
                keep=table.path is not None,
                jobs=self._setup.jobs,
                executor=self._setup.executor,
            )
            # This only puts the rows in order, so that any number of jobs gives the same file.
            with suppress(OSError):
                table.save()

    def _record(self, task: Task, outcome: Outcome) -> None:
        table = self._table
        if new_names := [name for name in outcome.outputs if name not in table.outputs]:
            # Only its results say what a function's outputs are.
            names = [*table.outputs, *new_names]
            check_names(dict.fromkeys(table.inputs), names)
            table.reset(
                table.inputs, names, (_completed(row, names) for row in table.rows.values())
            )
        row = Row(
            task.run,
            task.inputs,
            outcome.outputs,
            outcome.failure,
            task.chosen,
            task.design,
            self._fingerprint,
        )
        table.record(_completed(row, table.outputs))
        self.made += 1
        self.notices += [notice for notice in outcome.notices if notice not in self.notices]

    def _tasks(
        self, x: Float64[np.ndarray, "n d"], first: int, chosen: bool, design: str
    ) -> list[Task]:
        return [
            Task(run, self._values(point), folder_of(self.root, run), chosen, design)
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

    def _notice_setup(self) -> None:
        runner = self._runner
        if isinstance(runner, CommandRunner):
            used = {part.name for template in runner.templates for part in template.placeholders}
            if not used:
                raise InputError(
                    "No input reaches the program. Put placeholders such as "
                    f"{{{{{self._marginals[0].name}}}}} in its command or in its templates."
                )
            if unused := [repr(name) for name in self._inputs if name not in used]:
                self.notices.append(
                    f"Neither the command nor a template has a placeholder for {listed(unused)}, "
                    "so the program never sees those values."
                )
        elif any(row.simulator != self._fingerprint for row in self._table.rows.values()):
            # Only a warning, because an edit to a function's source need not alter its results.
            self.notices.append(
                f"The function has changed since runs in {str(self._table.path)!r} were made, and "
                "they are used all the same. Start a new store, or give accept_changes=True if "
                "the change cannot alter their results."
            )

    def _all_failed(self, tasks: Sequence[Task]) -> str:
        task = tasks[0]
        runs = "The first run" if len(tasks) == 1 else f"The first {len(tasks)} runs all"
        lines = [f"{runs} failed. Run {task.run}: {self._table.rows[task.run].failure}."]
        for name in (STANDARD_OUTPUT, STANDARD_ERROR):
            if tail := _tail(task.folder / name):
                lines += [f"The end of {str(task.folder / name)!r}:", *(f"  {row}" for row in tail)]
        command = self._setup.run
        if isinstance(command, Command) and (absent := command.files_left_behind()):
            lines.append(
                f"Each run has a folder of its own, and {absent[0]!r} is not in it. "
                "List it in templates, or give its absolute path."
            )
        if task.folder.exists():
            lines.append(f"Look in {str(task.folder)!r}, correct the cause, and start again.")
        return "\n".join(lines)


def _completed(row: Row, names: Sequence[str]) -> Row:
    """The row, marked as failed if it lacks any of the outputs."""
    lacking = [repr(name) for name in names if name not in row.outputs]
    return (
        row._replace(failure=f"no value for {listed(lacking)}")
        if lacking and not row.failure
        else row
    )


def _tail(path: Path) -> list[str]:
    """The last lines of a log that are not blank."""
    try:
        with path.open("rb") as stream:
            encoding = encoding_of(stream.read(_LOG_BYTES))
            stream.seek(max(path.stat().st_size - _LOG_BYTES, 0))
            text = stream.read(_LOG_BYTES).decode(encoding, "replace").removeprefix("\ufeff")
    except OSError:
        return []
    return [line for line in text.splitlines() if line.strip()][-_LOG_LINES:]


@contextmanager
def _explained(place: Path) -> Iterator[None]:
    """Turn trouble with the disk into an error that says how to go on."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot use {str(error.filename or place)!r}: {error.strerror or error}. Put that "
            "right and start again. The runs that are in the table are not repeated."
        ) from error


@contextmanager
def _workspace(store: Path | None) -> Iterator[Path]:
    """The folder for the runs' folders: locked and beside the store, or else temporary."""
    if store is None:
        root = Path(tempfile.mkdtemp(prefix="crejax-runs-"))
        try:
            yield root
        finally:
            with suppress(OSError):
                root.rmdir()  # It stays if it holds failed runs.
        return
    root = store.with_name(f"{store.name}.runs")
    # The table itself cannot carry the lock, since writing it again makes a new file.
    lock = filelock.FileLock(root / "lock", timeout=0)
    with _explained(root):
        is_new = not root.exists()
        root.mkdir(exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another process is adding runs to {str(store)!r}. Wait for it to end, or choose "
                "another table."
            ) from None
    try:
        yield root
    finally:
        if is_new and [path.name for path in root.glob("*")] == ["lock"]:
            shutil.rmtree(root, ignore_errors=True)
        lock.release()
