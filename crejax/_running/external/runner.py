"""What a command and a Python function have in common: each can make one run."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from crejax._running.external.templates import Values


class Outcome(NamedTuple):
    """How a run ended.

    Attributes:
        outputs: The finite outputs. A failed run may have some.
        failure: Why the run failed, or None.
        notices: Where reading an output took a guess. They read the same for every run.
    """

    outputs: dict[str, float]
    failure: str | None = None
    notices: tuple[str, ...] = ()


class Runner(Protocol):
    """Makes runs. It holds all that it needs, so it can be sent to another machine."""

    @property
    def output_names(self) -> list[str]:
        """Empty if only a run can tell."""
        ...

    @property
    def fingerprint(self) -> str:
        """A digest of what is run, a dash, and a digest of how its outputs are read."""
        ...

    def check(self, points: Sequence[Values]) -> None:
        """Refuse points that cannot be run, before any is."""
        ...

    def run(self, run: int, values: Values, root: Path, keep: bool) -> Outcome:
        """Make one run in a folder within `root`, which stays if the run fails, or with `keep`."""
        ...


def digest(*parts: object) -> str:
    """A short hash of values whose repr is the same in every process."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:8]
