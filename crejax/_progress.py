"""A progress bar on standard error, for work that turns out to be long."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

_Step = TypeVar("_Step")
_DELAY_SECONDS = 1.5  # for quicker work, a bar would only flicker


@contextmanager
def progress_bar(description: str, *, enabled: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share of the work that is done.

    A bar appears only in a terminal, and only once the wait is noticeable.
    """
    if not (enabled and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    # The first three default columns are the description, the bar and the percentage.
    columns = (SpinnerColumn(), *Progress.get_default_columns()[:3])
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(description, total=1)
    timer = threading.Timer(_DELAY_SECONDS, bar.start)
    timer.start()
    try:
        yield lambda share: bar.update(task, completed=share)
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
