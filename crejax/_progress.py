"""A progress bar on standard error, for work that turns out to be long."""

import sys
import threading
from collections.abc import Iterator, Sequence
from typing import TypeVar

_Step = TypeVar("_Step")
_PATIENCE_SECONDS = 1.5


def track(steps: Sequence[_Step], description: str, *, enabled: bool = True) -> Iterator[_Step]:
    """Yield `steps`. A bar appears only in a terminal, and only once the wait is noticeable."""
    if not (enabled and sys.stderr is not None and sys.stderr.isatty()):
        yield from steps
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(description, total=len(steps))
    timer = threading.Timer(_PATIENCE_SECONDS, bar.start)
    timer.start()
    try:
        for step in steps:
            yield step
            bar.advance(task)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
