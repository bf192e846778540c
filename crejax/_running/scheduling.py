"""Handing runs to threads or to the user's executor, and collecting each as it ends."""

import queue
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from crejax._errors import InputError
from crejax._running.external.processes import interrupt
from crejax._running.external.runner import Outcome, Runner
from crejax._running.external.templates import Values

# Enough to fill a large cluster, without holding a copy of the templates for every run to come.
_MAX_SUBMITTED = 1024
_POLL_SECONDS = 0.05
# On Windows, Ctrl-C is not seen during a wait.
_WAKE_SECONDS = 1.0


class Task(NamedTuple):
    """A run to be made. `chosen` and `design` are as in its row of the table."""

    run: int
    inputs: Values
    folder: Path
    chosen: bool
    design: str


def run_all(
    runner: Runner,
    tasks: Iterable[Task],
    on_finish: Callable[[Task, Outcome], None],
    *,
    keep: bool,
    jobs: int | None,
    executor: Executor | None,
) -> None:
    """Make the runs, and call `on_finish` in this thread as each ends.

    On any exception, runs that have ended are still reported, and local programs are ended.
    """
    if executor is None and (jobs or 1) == 1:
        for task in tasks:
            on_finish(task, runner.run(task.inputs, task.folder, keep))
        return
    pool = ThreadPoolExecutor(jobs) if executor is None else executor
    waiting = iter(tasks)
    submitted: dict[Future[Outcome], Task] = {}
    ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    try:
        while True:
            for task in islice(waiting, (jobs or _MAX_SUBMITTED) - len(submitted)):
                try:
                    future = pool.submit(runner.run, task.inputs, task.folder, keep)
                except Exception as error:
                    raise _executor_error(task, error) from error
                submitted[future] = task
                future.add_done_callback(ended.put)
            if not submitted:
                return
            with suppress(queue.Empty):
                future = ended.get(timeout=_WAKE_SECONDS)
                task = submitted.pop(future)
                on_finish(task, _outcome_of(future, task))
    except BaseException:
        _wind_down(submitted, on_finish, waits=executor is None)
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
        if type(error).__name__ == "KilledWorker":  # Dask has tried several workers by then.
            return Outcome({}, "every worker that tried it died")
        raise _executor_error(task, error) from error


def _executor_error(task: Task, error: Exception) -> InputError:
    return InputError(
        f"The executor could not make run {task.run}: {error!r}. Check that its workers are "
        "alive and have this version of crejax, and that a function to be run can be pickled."
    )


def _wind_down(
    submitted: dict[Future[Outcome], Task], on_finish: Callable[[Task, Outcome], None], waits: bool
) -> None:
    """Keep what has finished and stop the rest. With `waits`, stay until no thread is busy."""

    def report(futures: Iterable[Future[Outcome]]) -> None:
        for future in futures:
            with suppress(Exception):  # The error that brought us here is the one to show.
                if future.exception() is None:
                    on_finish(submitted[future], future.result())

    finished = [future for future in submitted if future.done()]
    busy = {future for future in submitted.keys() - finished if not future.cancel()}
    try:
        report(finished)
    finally:
        interrupt(submitted[future].folder for future in busy)
    # A function cannot be stopped, and a program may only just have been about to start.
    while waits and busy:
        finished, busy = wait(busy, _POLL_SECONDS)
        # A failure now is probably our own doing, so that run is made again next time.
        report(f for f in finished if not f.exception() and f.result().failure is None)
        interrupt(submitted[future].folder for future in busy)
