"""A model with its inputs, as the planner runs it: many times, on shrunk copies of one design."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._designs.sampling import unit_points
from crejax._distributions.inputs import Inputs, joint_of
from crejax._distributions.marginals import Rigidity, rigidity
from crejax._errors import Finding, InputError
from crejax._measures.importance import indices
from crejax._reading.table import numbered
from crejax._records.origin import Origin
from crejax._records.tail import Tail
from crejax._running.evaluator import Evaluator
from crejax._running.limits import Limit

Design = Float64[np.ndarray, "n columns"]
Vector = Float64[np.ndarray, " d"]
Runs = Float64[np.ndarray, " n"]
Outputs = Float64[np.ndarray, "n outputs"]

SAMPLES = 2**14
_PROBE_ROWS = 16
_FEWEST_ROWS = 64


class PlanEvaluator:
    """Draws designs and runs the model on them, compiled where that changes nothing.

    A design has a column for each of `inputs`, and may have more that no plan can touch. `rigid`
    names the inputs that cannot be shrunk. `refits` are the same simulator fitted without one part
    of its data each; how much they disagree widens every interval.
    """

    refits: Sequence["PlanEvaluator"] = ()
    origin = Origin()
    samples = SAMPLES  # in each step of a search, by default

    def __init__(self, model: Evaluator, inputs: Inputs) -> None:
        self.inputs = inputs
        self.marginals = joint_of(inputs).marginals
        self.names = tuple(inputs)
        self.means = np.array([marginal.mean for marginal in self.marginals])
        self.dimensions = len(inputs)  # the independent probabilities behind a row
        self.rigid: dict[str, Rigidity] = {
            one.name: reason for one in self.marginals if (reason := rigidity(one))
        }
        self._model = model
        self._given_names = model.output_names
        self._chosen: slice | list[int] = slice(None)

    @property
    def runs(self) -> int:
        return self._model.runs

    def rows_at(self, u: Float64[np.ndarray, "n dimensions"]) -> Design:
        return joint_of(self.inputs).at(u)

    def design(self, n: int, key: PRNGKeyArray) -> Design:
        return self.rows_at(unit_points(n, self.dimensions, key=key))

    @cached_property
    def every_output(self) -> list[str]:
        count = self._probed.shape[1]
        names = self._model.output_names or numbered("y", count)
        if not len(set(names)) == len(names) == count:
            raise InputError(
                f"output_names is {names}, and the model has {count}. Give each its own name."
            )
        return names

    @property
    def output_names(self) -> list[str]:
        return np.array(self.every_output, dtype=object)[self._chosen].tolist()

    @property
    def has_names(self) -> bool:
        """False where the only output has just the default name."""
        return self.every_output != ["y"] or bool(self._given_names)

    def choose(self, names: Sequence[str]) -> None:
        """From now on, give these outputs alone."""
        for evaluator in (self, *self.refits):
            evaluator._chosen = [self.every_output.index(name) for name in names]

    def outputs(self, x: Design) -> Outputs:
        """NaN where the run failed."""
        y = self._model.run(x, compiled=self._compiles)[:, self._chosen]
        return np.where(np.isfinite(y), y, np.nan)

    def pulled(self, x: Design, slopes: Outputs) -> Design:
        """By each cell of `x`, the slope of a function that has `slopes` by each output."""
        every = np.zeros((len(x), len(self.every_output)))
        unit = np.abs(slopes).max() or 1.0  # a model in float32 has little range
        every[:, self._chosen] = slopes / unit
        pulled = self._model.vjp(x, every)
        return unit * np.where(np.isfinite(pulled), pulled, 0.0)

    @cached_property
    def differentiable(self) -> bool:
        return self.repeatable and self._model.is_differentiable()

    @cached_property
    def repeatable(self) -> bool:
        """False for a model that draws noise of its own."""
        again = self._model.run(self._probe)
        return np.allclose(self._probed, again, rtol=1e-12, atol=0, equal_nan=True)

    def stated_inputs(self) -> Inputs:
        """As an inputs file can hold them."""
        return self.inputs

    def importance(self, x: Design, y: Outputs, tail: Tail) -> Float64[np.ndarray, "outputs d"]:
        """First-order indices from today's runs. `y` has the tail's sign."""
        good = np.isfinite(y).all(axis=1)
        if good.sum() < _FEWEST_ROWS:
            return np.full((y.shape[1], len(self.names)), np.nan)
        x, y = x[good, : len(self.names)], y[good] - np.median(y[good], axis=0)
        labels = {i: len(one.labels) for i, one in enumerate(self.marginals) if one.labels}
        y = y / np.where(y.any(axis=0), np.abs(y).max(axis=0), 1.0)
        with jax.enable_x64(True):
            return np.array([indices(x, one, order=1, categories=labels).first for one in y.T])

    def findings(self, tail: Tail, cres: Mapping[str, float]) -> list[Finding]:
        """What to keep in mind about the model and its inputs, given today's CREs."""
        return list(joint_of(self.inputs).notices)

    def limit_findings(self, limits: Mapping[str, Limit], probability: float) -> list[Finding]:
        """Why that probability of breaking the limits may not be the real one."""
        return []

    def table_fields(self) -> dict[str, Any]:
        """Those of a plan's record that only a surrogate fills."""
        return dict.fromkeys(("surrogate_r2", "rows", "dropped"))

    @cached_property
    def _probe(self) -> Design:
        return self.design(_PROBE_ROWS, jax.random.key(0))

    @cached_property
    def _probed(self) -> Outputs:
        return self._model.run(self._probe)

    @cached_property
    def _compiles(self) -> bool:
        # Compiling would freeze a model's own noise.
        return self.repeatable and self._model.is_traceable()


def shrink(x: Design, centre: Vector, scale: Vector) -> Design:
    """centre + scale * (x - centre) in the leading columns; exactly x where the scale is 1."""
    shrunk = x.copy(order="F")
    for column in np.flatnonzero(scale != 1):
        shrunk[:, column] = centre[column] + scale[column] * (x[:, column] - centre[column])
    return shrunk
