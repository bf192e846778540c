"""A model with its inputs, as the planner runs it: many times, on shrunk copies of one design."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._designs.sampling import unit_points
from crejax._distributions.inputs import Inputs, joint_of
from crejax._distributions.marginals import Rigidity, rigidity
from crejax._errors import Finding, InputError
from crejax._measures.importance import indices
from crejax._planning.posterior.model import Score, Training
from crejax._reading.table import numbered
from crejax._records.origin import Origin
from crejax._records.tail import Tail
from crejax._running.evaluator import Evaluator
from crejax._running.limits import Limit

Design = Float64[np.ndarray, "n columns"]
Vector = Float64[np.ndarray, " d"]
Runs = Float64[np.ndarray, " n"]
Outputs = Float64[np.ndarray, "n outputs"]

# Runs in one trial of a search. benchmarks/planning.py checks the accuracy and time that it gives.
SEARCH_SAMPLES = 2**14
_PROBE_ROWS = 16  # Enough to count the outputs and to notice noise, at almost no cost.
_MIN_ROWS_FOR_IMPORTANCE = 64  # With fewer, the bins hold too few rows to estimate an index.


class Adjustment(NamedTuple):
    """What a plan does to every input: x becomes mean + shift + scale * (x - mean).

    This scale includes the growth of a tolerance in percent whose nominal value is moved.
    """

    scale: Vector
    shift: Vector

    @classmethod
    def none(cls, inputs: int) -> "Adjustment":
        return cls(np.ones(inputs), np.zeros(inputs))

    @property
    def is_none(self) -> bool:
        return bool((self.scale == 1).all() and not self.shift.any())

    def applied(self, x: Design, means: Vector) -> Design:
        """The adjusted rows. A column that is neither scaled nor shifted stays exactly as it is."""
        adjusted = x.copy(order="F")
        for i in np.flatnonzero((self.scale != 1) | (self.shift != 0)):
            adjusted[:, i] = means[i] + self.shift[i] + self.scale[i] * (x[:, i] - means[i])
        return adjusted

    def tobytes(self) -> bytes:
        return self.scale.tobytes() + self.shift.tobytes()


class InputSpace:
    """The inputs, and samples of them.

    A design has a column for each input, and may have more that no plan can change.

    Attributes:
        joint: The joint distribution of the inputs.
        dimensions: The number of independent uniform numbers that make one row of a design.
        rigid: The inputs that cannot be shrunk, each with the reason.
        origin: The files that were read, which are never written over.
    """

    origin = Origin()

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.joint = joint_of(inputs)
        self.marginals = self.joint.marginals
        self.names = tuple(inputs)
        self.means = np.array([marginal.mean for marginal in self.marginals])
        self.dimensions = len(inputs)
        self.rigid: dict[str, Rigidity] = {
            marginal.name: reason for marginal in self.marginals if (reason := rigidity(marginal))
        }

    def rows_at(self, u: Float64[np.ndarray, "n dimensions"]) -> Design:
        """Today's inputs at the independent uniform numbers `u`."""
        return self.joint.at(u)

    def design(self, n: int, key: PRNGKeyArray) -> Design:
        """A scrambled Sobol sample of today's inputs."""
        return self.rows_at(unit_points(n, self.dimensions, key=key))


class PlanEvaluator(InputSpace):
    """Runs a model on designs, compiled where that changes nothing.

    Attributes:
        refits: Of a surrogate, its cross-validation fits. Their disagreement widens every interval.
        samples: The default number of runs in one trial of a search.
        more_data: What a warning says would narrow an interval.
    """

    refits: Sequence["PlanEvaluator"] = ()
    samples = SEARCH_SAMPLES
    more_data = "More samples"

    def __init__(self, model: Evaluator, inputs: Inputs) -> None:
        super().__init__(inputs)
        self._model = model
        self._names_were_given = model.output_names is not None
        self._chosen: slice | list[int] = slice(None)

    @property
    def runs(self) -> int:
        return self._model.runs

    @cached_property
    def all_output_names(self) -> list[str]:
        count = self._probe_outputs.shape[1]  # A model names its outputs once it has run.
        names = self._model.output_names or numbered("y", count)
        if len(set(names)) < count:
            raise InputError(f"output_names is {names}. Give each output its own name.")
        return names

    @property
    def output_names(self) -> list[str]:
        """The names of the chosen outputs."""
        return np.array(self.all_output_names, dtype=object)[self._chosen].tolist()

    @property
    def has_names(self) -> bool:
        """False where the only output has just the default name."""
        return self.all_output_names != ["y"] or self._names_were_given

    def choose(self, names: Sequence[str]) -> None:
        """From now on, return only these outputs."""
        for evaluator in (self, *self.refits):
            evaluator._chosen = [self.all_output_names.index(name) for name in names]

    def outputs(self, x: Design) -> Outputs:
        """The chosen outputs, with NaN where a run failed."""
        y = self._model.run(x, compiled=self._compiles)[:, self._chosen]
        return np.where(np.isfinite(y), y, np.nan)

    def outputs_after(self, x: Design, adjustment: Adjustment) -> Outputs:
        """The outputs once today's rows `x` are adjusted."""
        return self.outputs(adjustment.applied(x, self.means))

    def vjp(self, x: Design, cotangent: Outputs) -> Design:
        """The gradient by `x` of a function whose gradient by the outputs is `cotangent`."""
        size = np.abs(cotangent).max() or 1.0  # Normalised, since float32 has little range.
        padded = np.zeros((len(x), len(self.all_output_names)))
        padded[:, self._chosen] = cotangent / size
        gradient = self._model.vjp(x, padded)
        return size * np.where(np.isfinite(gradient), gradient, 0.0)

    @cached_property
    def differentiable(self) -> bool:
        return self.repeatable and self._model.is_differentiable()

    @cached_property
    def repeatable(self) -> bool:
        """False for a model that draws noise of its own."""
        again = self._model.run(self._probe)
        return np.allclose(self._probe_outputs, again, rtol=1e-12, atol=0, equal_nan=True)

    def limit_state(self, limits: Mapping[str, Limit]) -> "PlanEvaluator":
        """A model that fails exactly where this one does, and is smoother if that is possible."""
        return self

    def posterior_draws(self, x: Design, weights: Runs, score: Score) -> Iterable[Outputs]:
        """The outputs of other models that agree with the runs, if the model has a posterior.

        They are drawn to suit the sum of each row's `score` times its weight.
        """
        return ()

    def training(self) -> Mapping[str, Training]:
        """The runs behind each chosen output, if the model is a surrogate."""
        return {}

    def sampled_inputs(self) -> Inputs:
        """The inputs as the designs hold them, with their dependence as a copula."""
        return self.inputs

    def stated_inputs(self) -> Inputs:
        """The inputs in a form that an inputs file can hold."""
        return self.inputs

    def importance(self, x: Design, y: Outputs, tail: Tail) -> Float64[np.ndarray, "outputs d"]:
        """First-order indices from today's runs. `y` already has the tail's sign."""
        good = np.isfinite(y).all(axis=1)
        if good.sum() < _MIN_ROWS_FOR_IMPORTANCE:
            return np.full((y.shape[1], len(self.names)), np.nan)
        x = x[good, : len(self.names)]
        y = y[good] - np.median(y[good], axis=0)
        y = y / np.where(y.any(axis=0), np.abs(y).max(axis=0), 1.0)
        counts = {i: len(each.labels) for i, each in enumerate(self.marginals) if each.labels}
        with jax.enable_x64(True):
            return np.array([indices(x, runs, order=1, categories=counts).first for runs in y.T])

    def findings(self, tail: Tail, cres: Mapping[str, float]) -> list[Finding]:
        """Warnings about the model and its inputs, given each output's CRE today."""
        return list(self.joint.notices)

    def limit_findings(self, limits: Mapping[str, Limit], probability: float) -> list[Finding]:
        """Why this probability of breaking the limits may not be the real one."""
        return []

    def move_findings(self, adjustment: Adjustment) -> list[Finding]:
        """Why the model may not hold where the means are moved to."""
        return []

    def table_fields(self) -> dict[str, Any]:
        """The fields of a plan's record that only a surrogate fills."""
        return dict.fromkeys(("surrogate_r2", "rows", "dropped"))

    @cached_property
    def _probe(self) -> Design:
        return self.design(_PROBE_ROWS, jax.random.key(0))

    @cached_property
    def _probe_outputs(self) -> Outputs:
        return self._model.run(self._probe)

    @cached_property
    def _compiles(self) -> bool:
        """A model with noise of its own is not compiled, since that would freeze the noise."""
        return self.repeatable and self._model.is_traceable()
