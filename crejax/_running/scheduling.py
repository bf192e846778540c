"""Handing runs to threads or to the user's executor, and collecting each as it ends."""

import queue
from collections import Counter, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from crejax._errors import InputError
from crejax._running.external.attempts import ask_to_stop, folder_of, is_interruption
from crejax._running.external.runner import Outcome, Runner
from crejax._running.external.templates import Values

# Enough to fill a large cluster, without holding a copy of the templates for every run to come.
_MAX_SUBMITTED = 1024
_POLL_SECONDS = 0.05
# On Windows, Ctrl-C is not seen during a wait.
_WAKE_SECONDS = 1.0
# A run that has been interrupted this often is made alone, to see whether it is at fault.
_INTERRUPTIONS_TO_ISOLATE = 2
_KILLED_WORKER = Outcome({}, "every worker that tried it died")


class Task(NamedTuple):
    """A run to be made. `chosen` and `design` are as in its row of the table."""

    run: int
    inputs: Values
    chosen: bool
    design: str


def run_all(
    runner: Runner,
    tasks: Iterable[Task],
    on_finish: Callable[[Task, Outcome], None],
    on_interrupt: Callable[[], None],
    *,
    root: Path,
    keep: bool,
    jobs: int | None,
    executor: Executor | None,
) -> None:
    """Make the runs, and call `on_finish` in this thread as each ends.

    A run that is ended from outside is made again, and fails only if that also happens when it is
    alone. On any exception the programs are stopped, and runs that have succeeded are still
    reported. On Ctrl-C, `on_interrupt` is called before the wait for runs that are under way.
    """
    if executor is None and (jobs or 1) == 1:
        for task in tasks:
            try:
                outcome = runner.run(task.run, task.inputs, root, keep)
                if is_interruption(outcome.failure):
                    outcome = runner.run(task.run, task.inputs, root, keep)
            except KeyboardInterrupt:
                on_interrupt()
                raise
            on_finish(task, outcome)
        return
    pool = ThreadPoolExecutor(jobs) if executor is None else executor
    waiting = deque(tasks)
    interruptions: Counter[int] = Counter()
    lost: set[int] = set()
    submitted: dict[Future[Outcome], Task] = {}
    ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()

    def is_isolated(task: Task) -> bool:
        return interruptions[task.run] >= _INTERRUPTIONS_TO_ISOLATE

    def has_room(task: Task) -> bool:
        if not submitted:
            return True
        is_full = len(submitted) >= (jobs or _MAX_SUBMITTED)
        return not (is_full or is_isolated(task) or is_isolated(next(iter(submitted.values()))))

    try:
        while waiting or submitted:
            while waiting and has_room(waiting[0]):
                task = waiting.popleft()
                try:
                    future = pool.submit(runner.run, task.run, task.inputs, root, keep)
                except Exception as error:
                    raise _executor_error(task, error) from error
                submitted[future] = task
                future.add_done_callback(ended.put)
            with suppress(queue.Empty):
                future = ended.get(timeout=_WAKE_SECONDS)
                task = submitted.pop(future)
                try:
                    outcome = _outcome_of(future, task)
                except InputError:
                    # Dask reports an error for a result whose worker dies while it is fetched.
                    # So only a second error for the same run shows that the executor is broken.
                    if task.run in lost:
                        raise
                    lost.add(task.run)
                    waiting.appendleft(task)
                    continue
                count = int(is_interruption(outcome.failure))
                if outcome is _KILLED_WORKER:  # Dask has tried several workers by then.
                    count = _INTERRUPTIONS_TO_ISOLATE
                    _stop(root, [task])
                if count and not is_isolated(task):
                    interruptions[task.run] += count
                    waiting.appendleft(task)
                else:
                    on_finish(task, outcome)
    except BaseException as error:
        # Dask cancels even a run that is under way, but leaves its program running.
        started = [future for future in submitted if future.done() or not future.cancel()]
        _stop(root, submitted.values())
        if isinstance(error, KeyboardInterrupt):
            on_interrupt()
        busy = {future: submitted[future] for future in started}
        _wind_down(busy, on_finish, root, waits=executor is None)
        raise
    finally:
        if executor is None:
            pool.shutdown(wait=False)


def _outcome_of(future: Future[Outcome], task: Task) -> Outcome:
    """A broken executor is not the run's failure, so it stops the work and records nothing."""
    try:
        return future.result()
    except OSError:
        raise
    except Exception as error:
        if type(error).__name__ == "KilledWorker":
            return _KILLED_WORKER
        raise _executor_error(task, error) from error


def _executor_error(task: Task, error: Exception) -> InputError:
    return InputError(
        f"The executor could not make run {task.run}: {error!r}. Check that its workers are "
        "alive and have this version of crejax, and that a function to be run can be pickled."
    )


def _stop(root: Path, tasks: Iterable[Task]) -> None:
    for task in tasks:
        ask_to_stop(folder_of(root, task.run))


def _wind_down(
    busy: dict[Future[Outcome], Task],
    on_finish: Callable[[Task, Outcome], None],
    root: Path,
    waits: bool,
) -> None:
    """Keep the runs that succeed. With `waits`, stay until no thread is busy."""
    while True:
        for future in [future for future in busy if future.done()]:
            task = busy.pop(future)
            with suppress(Exception):  # The error that brought us here is the one to show.
                # A failure now is probably our own doing, so that run is made again next time.
                if future.exception() is None and future.result().failure is None:
                    on_finish(task, future.result())
        if not (waits and busy):
            return
        # A function cannot be stopped, and a program may only just have been about to start.
        wait(busy, _POLL_SECONDS)
        _stop(root, busy.values())
