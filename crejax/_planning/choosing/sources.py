"""Where runs come from: a `Simulator` with its table, or a function and its runs in memory."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._designs.sampling import design
from crejax._distributions.inputs import Inputs
from crejax._errors import InputError, check_count
from crejax._reading.table import numbered
from crejax._running.evaluator import Evaluator
from crejax._running.session import Runs, Session, open_session
from crejax._running.simulator import Simulator
from crejax._surrogate.surrogate import Surrogate

DEFAULT_RUNS = 100  # For a `Simulator`, as in `analyze_model`.


class FunctionSession:
    """As much of a `Session` as choosing needs, for a function of an (n, d) array."""

    def __init__(self, model: Evaluator, inputs: Inputs) -> None:
        self.notices: list[str] = []
        self._model = model
        self._inputs = inputs
        self._x = np.empty((0, len(inputs)))
        self._y = np.empty((0, 0))
        self._chosen = np.empty(0, bool)

    def runs(self) -> Runs:
        names = self._model.output_names or (
            numbered("y", self._y.shape[1]) if self._y.size else []
        )
        failed = np.flatnonzero(np.isnan(self._y).any(axis=1)).tolist()
        failures = {row + 1: "it returned NaN or an infinite value" for row in failed}
        return Runs(self._x, self._y, names, self._chosen, failures)

    def run(self, x: Float64[np.ndarray, "n d"], *, chosen: bool, after: int = 0) -> None:
        """`after` is ignored, since no runs are left from an earlier call."""
        y = self._model.run(x)
        self._x = np.vstack([self._x, x])
        self._y = np.vstack([self._y.reshape(-1, y.shape[1]), np.where(np.isfinite(y), y, np.nan)])
        self._chosen = np.append(self._chosen, np.full(len(x), chosen))

    def sample(self, count: int, key: PRNGKeyArray) -> None:
        self.run(design(self._inputs, count, key=key, method="sobol"), chosen=False)


Source = Session | FunctionSession


def runs_allowed(model: Any, runs: int | None) -> int | None:
    """The most runs to spend, or None for a model that may be run freely."""
    if runs is None:
        return DEFAULT_RUNS if isinstance(model, Simulator) else None
    check_count("runs", runs, minimum=1)
    if isinstance(model, Surrogate | list | tuple):
        raise InputError(
            "runs is for a function or a Simulator, and a surrogate has had its runs. Leave it "
            "out, and ask the plan for its next_runs."
        )
    return int(runs)


@contextmanager
def open_source(
    model: Any, inputs: Inputs, named: bool, output_names: str | Iterable[str] | None
) -> Iterator[Source]:
    if not isinstance(model, Simulator):
        evaluator = Evaluator(model, list(inputs), named=named, output_names=output_names)
        yield FunctionSession(evaluator, inputs)
        return
    if output_names is not None:
        raise InputError("A Simulator names its own outputs. Leave output_names out.")
    with open_session(model, inputs) as session:
        yield session
