"""A model with its inputs, as the planner runs it: many times, on shrunk copies of one design."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float64, PRNGKeyArray
from scipy.special import stdtrit

from crejax._designs.sampling import unit_points
from crejax._distributions.corners import Corners, CornersLike
from crejax._distributions.inputs import Inputs, joint_of
from crejax._distributions.marginals import Rigidity, rigidity
from crejax._distributions.quantile_maps import QuantileMap
from crejax._errors import Finding, InputError
from crejax._records.origin import Origin
from crejax._records.tail import Tail
from crejax._running.limits import Limit
from crejax._surrogate.possible import Score

Design = Float64[np.ndarray, "n columns"]
Vector = Float64[np.ndarray, " d"]
Runs = Float64[np.ndarray, " n"]
Outputs = Float64[np.ndarray, "n outputs"]

# Runs in one trial of a search. benchmarks/planning.py checks the accuracy and time that it gives.
SEARCH_SAMPLES = 2**14


class Adjustment(NamedTuple):
    """What a plan does to every input: x becomes mean + shift + scale * (x - mean).

    This scale includes the growth of a tolerance in percent whose nominal value is moved. A column
    in `maps` gets a new distribution instead, which its scale and shift only summarise. Either way
    each value keeps its rank, so weights and correlations stay valid.
    """

    scale: Vector
    shift: Vector
    maps: Mapping[int, QuantileMap] = MappingProxyType({})

    @classmethod
    def none(cls, inputs: int) -> "Adjustment":
        return cls(np.ones(inputs), np.zeros(inputs))

    @property
    def is_none(self) -> bool:
        return bool((self.scale == 1).all() and not self.shift.any() and not self.maps)

    def applied(self, x: Design, means: Vector) -> Design:
        """The adjusted rows. A column that is neither scaled nor shifted stays exactly as it is."""
        adjusted = x.copy(order="F")
        for i in {*np.flatnonzero((self.scale != 1) | (self.shift != 0)).tolist(), *self.maps}:
            adjusted[:, i] = self.column(i, x[:, i], means[i])
        return adjusted

    def column(self, i: int, values: Runs, mean: float) -> Runs:
        """What becomes of these values of input `i`."""
        if i in self.maps:
            return self.maps[i].apply(values)
        return mean + self.shift[i] + self.scale[i] * (values - mean)

    def with_maps(self, maps: Mapping[int, QuantileMap]) -> "Adjustment":
        """The adjustment in which these columns get new distributions."""
        scale = self.scale.copy()
        shift = self.shift.copy()
        for i, quantile_map in maps.items():
            scale[i] = quantile_map.scale
            shift[i] = quantile_map.shift
        return Adjustment(scale, shift, maps)

    def tobytes(self) -> bytes:
        labels = np.array([(i, self.maps[i].label) for i in sorted(self.maps)])
        return self.scale.tobytes() + self.shift.tobytes() + labels.tobytes()


class InputSpace:
    """The inputs, and samples of them.

    A design has a column for each input, and may have more that no plan can change.

    Attributes:
        joint: The joint distribution of the inputs.
        rigid: The inputs that cannot be shrunk, each with the reason.
        corners: Where a part must work. Each row of a design lies at a random one.
        origin: The files that were read, which are never written over.
    """

    corners = Corners()
    origin = Origin()

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.joint = joint_of(inputs)
        self.marginals = self.joint.marginals
        self.names = tuple(inputs)
        self.means = np.array([marginal.mean for marginal in self.marginals])
        self.rigid: dict[str, Rigidity] = {
            marginal.name: reason for marginal in self.marginals if (reason := rigidity(marginal))
        }

    def set_corners(self, given: CornersLike | None) -> None:
        """Check the corners. No plan may change their inputs."""
        if given is not None:
            self.corners = Corners.of(given, self.marginals, self.table_rows)
            self.rigid = self.rigid | self.corners.rigid

    @property
    def table_rows(self) -> Design | None:
        """The inputs of the rows that a model was fitted to."""
        return None

    def is_known_between(self, column: int, levels: Vector) -> bool:
        """Whether the model can be evaluated meaningfully between these levels of the input."""
        rows = self.table_rows
        if rows is not None and np.isin(rows[:, column], levels).all():
            return False
        return rigidity(self.marginals[column]) not in ("category", "discrete")

    @property
    def dimensions(self) -> int:
        """The number of independent uniform numbers that make one row of a design."""
        return len(self.names)

    def rows_at(self, u: Float64[np.ndarray, "n dimensions"]) -> Design:
        """Today's inputs at the independent uniform numbers `u`."""
        return self.corners.scattered(self.joint.at(u), u)

    def design(self, n: int, key: PRNGKeyArray) -> Design:
        """A scrambled Sobol sample of today's inputs."""
        return self.rows_at(unit_points(n, self.dimensions, key=key))


class Variants(NamedTuple):
    """The same model under other estimates of the distributions that come from a table.

    Attributes:
        halves: From pairs of complementary half-samples of the rows.
        tails: With the shortest and the longest tails that the rows allow.
    """

    halves: Sequence["PlanEvaluator"] = ()
    tails: Sequence["PlanEvaluator"] = ()

    def margins(self, change: Callable[["PlanEvaluator"], np.ndarray]) -> np.ndarray:
        """How far 95% intervals reach below and above, given each variant's `change` of figures."""
        halves = np.nan_to_num(list(map(change, self.halves)))
        tails = np.nan_to_num(list(map(change, self.tails)))
        # A half-sample differs from the whole sample about as much as that does from the truth.
        margin = stdtrit(len(halves) // 2, 0.975) * np.sqrt(np.mean(halves**2, axis=0))
        return margin + np.maximum([-tails.min(axis=0), tails.max(axis=0)], 0)


class PlanEvaluator(InputSpace, ABC):
    """Runs a model on designs.

    Attributes:
        samples: The default number of runs in one trial of a search.
        more_data: What a warning says would narrow an interval.
        is_fitted: Whether the model was fitted to runs, and so has errors of its own.
        differentiable: Whether it has `gradients`.
        is_continuous: Whether it is known to have no step, which gradients would miss.
        repeatable: False for a model that draws noise of its own.
    """

    samples = SEARCH_SAMPLES
    more_data = "More samples"
    is_fitted = False
    differentiable = True
    is_continuous = False
    repeatable = True

    def __init__(self, inputs: Inputs, *, has_given_names: bool) -> None:
        super().__init__(inputs)
        self._has_given_names = has_given_names
        self._chosen: slice | list[int] = slice(None)

    @property
    @abstractmethod
    def runs(self) -> int:
        """The number of rows that have been run."""

    @abstractmethod
    def outputs(self, x: Design) -> Outputs:
        """The chosen outputs, with NaN where a run failed."""

    @abstractmethod
    def row_gradients(self, x: Design, cotangent: Outputs) -> Float64[np.ndarray, "n d"]:
        """The gradient of the outputs times their `cotangent`, by each row's inputs."""

    def gradients(
        self, x: Design, cotangent: Outputs, weights: np.ndarray, tangent: Design
    ) -> Float64[np.ndarray, "sums d"]:
        """The derivatives of weighted sums of statistics, as each input moves along its `tangent`.

        There is one statistic for each output. `cotangent` is its gradient by that output's runs.
        """
        sums = [self.row_gradients(x, row * cotangent) * tangent for row in weights]
        return np.sum(sums, axis=1)

    @abstractmethod
    def _own_names(self) -> list[str]:
        """The names of all the outputs, chosen or not."""

    @cached_property
    def all_output_names(self) -> list[str]:
        names = self._own_names()
        if len(set(names)) < len(names):
            raise InputError(f"output_names is {names}. Give each output its own name.")
        return names

    @property
    def output_names(self) -> list[str]:
        """The names of the chosen outputs."""
        return np.array(self.all_output_names, dtype=object)[self._chosen].tolist()

    @property
    def has_names(self) -> bool:
        """False where the only output has just the default name."""
        return self.all_output_names != ["y"] or self._has_given_names

    def choose(self, names: Sequence[str]) -> None:
        """From now on, return only these outputs."""
        self._chosen = list(map(self.all_output_names.index, names))

    @property
    def is_smooth(self) -> bool:
        """Whether it is known to have neither a jump nor a region where runs fail."""
        return False

    def outputs_after(self, x: Design, adjustment: Adjustment) -> Outputs:
        """The outputs once today's rows `x` are adjusted."""
        return self.outputs(adjustment.applied(x, self.means))

    def limit_state(self, limits: Mapping[str, Limit]) -> "PlanEvaluator":
        """A model that fails exactly where this one does, and is smoother if that is possible."""
        return self

    def only_for(self, outputs: Iterable[int]) -> "PlanEvaluator":
        """A model that may skip all but these outputs, if that is quicker."""
        return self

    def possible_outputs(
        self, x: Design, weights: Runs, score: Score | None, count: int
    ) -> Iterable[Outputs]:
        """The outputs of `count` posterior draws; none if the model was not fitted to runs.

        Given a `score`, the draws are most accurate where its weighted sum needs them to be.
        """
        return ()

    def variants(self) -> Variants:
        return Variants()

    def stated_inputs(self) -> Inputs:
        """The inputs in a form that an inputs file can hold."""
        return self.inputs

    @abstractmethod
    def importance(
        self, x: Design, y: Outputs, tail: Tail, rng: np.random.Generator
    ) -> Float64[np.ndarray, "3 outputs d"]:
        """Today's first-order indices, and the ends of their 95% intervals or NaN.

        `y` has the outputs of the fresh rows `x`.
        """

    def findings(self, tail: Tail, cres: Mapping[str, float]) -> list[Finding]:
        """Warnings about the model and its inputs, given each output's CRE today."""
        return list(self.joint.notices)

    def limit_findings(self, limits: Mapping[str, Limit], probability: float) -> list[Finding]:
        """Why this probability of breaking the limits may not be the real one."""
        return []

    def move_findings(self, adjustment: Adjustment) -> list[Finding]:
        """Why the model may not hold where the means are moved to."""
        return []

    def extrapolated_error(self) -> float:
        """The held-out error, over the output's std, of a fit that has no rows chosen in a tail."""
        return 0.0

    def table_fields(self) -> dict[str, Any]:
        """The fields of a plan's record that only a surrogate fills."""
        return dict.fromkeys(("surrogate_r2", "rows", "dropped"))
