"""A progress bar on standard error, for work that turns out to be long."""

import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn

_Step = TypeVar("_Step")
_DELAY_SECONDS = 1.5  # for quicker work, a bar would only flicker


@contextmanager
def progress_bar(description: str, *, enabled: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share of the work that is done.

    A bar appears only in a terminal, and only once the wait is noticeable.
    """
    if not (enabled and _in_terminal()):
        yield lambda share: None
        return
    from rich.progress import TaskProgressColumn

    with _delayed_bar(TaskProgressColumn()) as bar:
        task = bar.add_task(description, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def runs_bar(total: int, *, enabled: bool = True) -> Iterator[Callable[[bool], None]]:
    """Yield a function to call as each of a simulator's runs ends, with whether it failed."""
    if not (enabled and _in_terminal()):
        yield lambda has_failed: None
        return
    from rich.progress import TimeRemainingColumn

    counts = "{task.completed:,.0f} of {task.total:,} done, {task.fields[failed]:,} failed,"
    with _delayed_bar(counts, TimeRemainingColumn(), "left") as bar:
        task = bar.add_task("Running", total=total, failed=0)
        bar.advance(task, 0)  # The rate is then known as soon as one run has ended.
        failed = 0

        def tick(has_failed: bool) -> None:
            nonlocal failed
            failed += has_failed
            bar.update(task, advance=1, failed=failed)

        yield tick


def log_line(text: str) -> None:
    """Print a line on standard error where no bar can show, as in a log file."""
    if sys.stderr is not None and not _in_terminal():
        print(text, file=sys.stderr, flush=True)


def _in_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def _delayed_bar(*figures: "str | ProgressColumn") -> Iterator["Progress"]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    bar = Progress(
        SpinnerColumn(),
        *Progress.get_default_columns()[:2],  # the description and the bar
        *figures,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=math.inf,  # One run may take longer than any fixed period.
    )
    timer = threading.Timer(_DELAY_SECONDS, bar.start)
    timer.start()
    try:
        yield bar
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()


def track(steps: Sequence[_Step], description: str, *, enabled: bool = True) -> Iterator[_Step]:
    """Yield `steps` under a `progress_bar`."""
    with progress_bar(description, enabled=enabled) as show:
        for done, step in enumerate(steps, 1):
            yield step
            show(done / len(steps))
