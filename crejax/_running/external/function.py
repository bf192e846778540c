"""A simulator that is a Python function of one run."""

import functools
import inspect
import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crejax._running.external.attempts import folder_of
from crejax._running.external.runner import Outcome, digest
from crejax._running.external.supervisor import STANDARD_ERROR
from crejax._running.external.templates import Values


@dataclass(frozen=True)
class FunctionRunner:
    """Calls `function` with `{name: value}`. A bare number that it returns is named `bare_name`."""

    function: Callable[[Any], Any]
    bare_name: str

    @property
    def output_names(self) -> list[str]:
        return []

    @property
    def fingerprint(self) -> str:
        return f"{digest(_description(self.function))}-python"

    def check(self, points: Sequence[Values]) -> None:
        """A function takes any point."""

    def run(self, run: int, values: Values, root: Path, keep: bool) -> Outcome:
        try:
            returned = self.function(dict(values))
        except Exception as error:
            folder = folder_of(root, run)
            folder.mkdir(parents=True, exist_ok=True)
            (folder / STANDARD_ERROR).write_text(traceback.format_exc(), "utf-8", "replace")
            return Outcome({}, f"{type(error).__name__}: {error}")
        if hasattr(returned, "_asdict"):
            returned = returned._asdict()
        if not isinstance(returned, Mapping):
            returned = {self.bare_name: returned}
        if not returned:
            return Outcome({}, "returned an empty dict")
        outputs = {}
        problems = []
        for name, value in returned.items():
            if math.isfinite(number := _as_number(value)):
                outputs[str(name)] = number
            else:
                problems.append(f"{str(name)!r} is {value!r} and not one finite number")
        return Outcome(outputs, "; ".join(problems) or None)


def _as_number(value: Any) -> float:
    """NaN unless the value is one real number."""
    if getattr(value, "size", None) == 1:
        if getattr(value, "mask", False):  # NumPy's masked value holds a zero.
            return math.nan
        value = value.item()
    try:
        return math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _description(function: Any) -> Any:
    """The function's source if it has any, or else its name, and a partial's plain arguments."""
    if isinstance(function, functools.partial):
        arguments = [*enumerate(function.args), *sorted(function.keywords.items())]
        plain = [pair for pair in arguments if type(pair[1]) in (bool, int, float, str)]
        return _description(function.func), plain
    definition: Any = function if inspect.isroutine(function) else type(function)
    try:
        return inspect.getsource(definition)
    except (OSError, TypeError):
        return getattr(definition, "__qualname__", "")
