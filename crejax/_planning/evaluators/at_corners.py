"""A model of parts that must work at every corner."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, Int

from crejax._planning.evaluators.base import Design, Outputs, PlanEvaluator, Runs, Variants
from crejax._records.tail import Tail
from crejax._running.limits import Limit
from crejax._surrogate.possible import Score

CornerNumbers = Int[np.ndarray, "n sides"]

SURVEYED_ROWS = 128  # This many rows are run at every corner, to see which corners matter.
# A corner is skipped for an output if it is never worse than the others by this many standard
# deviations. That hides under 1% of a risk.
_SAME_VALUE = 0.002


class Ends(NamedTuple):
    """The sides of all the limits: the low ones, and then the high ones.

    Attributes:
        outputs: The position of each side's output, and so of its limit.
        values: The bounds themselves.
        signs: -1 for a low end and 1 for a high one.
    """

    outputs: Int[np.ndarray, " sides"]
    values: Float64[np.ndarray, " sides"]
    signs: Float64[np.ndarray, " sides"]

    @classmethod
    def of(cls, limits: Mapping[str, Limit]) -> "Ends":
        ends = [
            (output, end, sign)
            for side, sign in enumerate((-1.0, 1.0))
            for output, limit in enumerate(limits.values())
            if (end := limit[side]) is not None
        ]
        return cls(*map(np.array, zip(*ends, strict=True)))


def judged(evaluator: PlanEvaluator, limits: Mapping[str, Limit], x: Design) -> PlanEvaluator:
    """The model to which the limits apply: `AtCorners` if there are corners, surveyed at `x`."""
    if not evaluator.corners.columns:
        return evaluator
    model = AtCorners(evaluator, Ends.of(limits))
    model.survey(x[:SURVEYED_ROWS])
    return model


class AtCorners(PlanEvaluator):
    """A model with one output for each side of each limit: the worst value at any corner.

    A part that gives NaN at any corner gives NaN. A fitted model is slow and, without jumps, has
    few corners that are ever the worst. It is run only at those that `survey` has found.
    """

    def __init__(self, model: PlanEvaluator, ends: Ends) -> None:
        super().__init__(model.inputs, has_given_names=True)
        self.corners = model.corners
        self.differentiable = model.differentiable
        self.repeatable = model.repeatable
        self._use(model)
        self._ends = ends
        self._points = model.corners.points
        self._is_needed = np.ones(len(ends.outputs), bool)
        # Which corners may be the worst for each side. All copies share this array.
        self._may_be_worst = np.full((len(self._points), len(ends.outputs)), not model.is_smooth)

    @property
    def runs(self) -> int:
        return self._model.runs

    @property
    def dimensions(self) -> int:
        return self._model.dimensions

    def rows_at(self, u: Design) -> Design:
        return self._model.rows_at(u)

    def survey(self, x: Design) -> None:
        """From now on, also run the corners that are the worst for any of these rows."""
        if self._may_be_worst.all():
            return
        stacked = np.vstack([self.corners.at(x, point) for point in self._points])
        y = self._signed(self._model.outputs(stacked)).reshape(len(self._points), len(x), -1)
        worst = y.max(axis=0)
        is_worst = y >= worst - _SAME_VALUE * worst.std(axis=0)
        for side, kept in enumerate(self._may_be_worst.T):
            while (is_open := ~is_worst[kept, :, side].any(axis=0)).any():
                if kept[corner := is_worst[:, is_open, side].sum(axis=1).argmax()]:
                    break
                kept[corner] = True

    def outputs(self, x: Design) -> Outputs:
        return self.worst(x)[0]

    def worst(self, x: Design) -> tuple[Outputs, CornerNumbers]:
        """The outputs, and the corner at which each is reached."""
        worst = np.full((len(x), len(self._is_needed)), -np.inf)
        numbers = np.zeros(worst.shape, int)
        for number, sides in enumerate(self._may_be_worst & self._is_needed):
            if sides.any():
                model = self._model.only_for(self._ends.outputs[sides].tolist())
                y = self._signed(model.outputs(self.corners.at(x, self._points[number])))
                is_worse = sides & ((y > worst) | np.isnan(y))
                worst[is_worse] = y[is_worse]
                numbers[is_worse] = number
        return self._ends.signs * np.where(self._is_needed, worst, 0), numbers

    def excess(self, x: Design, points: Float64[np.ndarray, "points inputs"]) -> Outputs:
        """How much worse the rows are at each point than at their worst corner.

        The result is a mean over the rows, in standard deviations of the worst values.
        """
        worst = self._ends.signs * self.outputs(x)
        stacked = np.vstack([self.corners.at(x, point) for point in points])
        y = self._signed(self._model.outputs(stacked)).reshape(len(points), *worst.shape)
        good = np.ma.masked_invalid(worst)
        # The rounding error of a model in float32.
        rounding = 1e-6 * np.abs(good).max(axis=0) + 1e-300
        return (
            np.ma.masked_invalid(y - worst).mean(axis=1) / (good.std(axis=0) + rounding)
        ).filled(0)

    def row_gradients(self, x: Design, cotangent: Outputs) -> Float64[np.ndarray, "n d"]:
        side = np.abs(cotangent).argmax(axis=1)  # A goal weighs one side of each row.
        rows = np.arange(len(x))
        by_output = np.zeros((len(x), len(self._model.output_names)))
        by_output[rows, self._ends.outputs[side]] = cotangent[rows, side]
        return self._model.row_gradients(self.at_worst(x, side), by_output)

    def at_worst(self, x: Design, sides: Int[np.ndarray, " n"]) -> Design:
        """Each row at the corner that is worst for one side."""
        return self.corners.at(x, self._points[self.worst(x)[1][np.arange(len(x)), sides]])

    def possible_outputs(
        self, x: Design, weights: Runs, score: Score | None, count: int
    ) -> Iterator[Outputs]:
        """Posterior draws, with each side taken at its worst corner under the mean model."""
        if not self.is_fitted:
            return
        pairs = np.arange(len(x))[:, None] * len(self._points) + self.worst(x)[1]
        distinct, positions = np.unique(pairs, return_inverse=True)
        rows, numbers = np.divmod(distinct, len(self._points))
        stacked = self.corners.at(x[rows], self._points[numbers])
        of_sides = score and (lambda y: score(y[:, self._ends.outputs]))
        for y in self._model.possible_outputs(stacked, weights[rows], of_sides, count):
            yield y[positions.reshape(pairs.shape), self._ends.outputs]

    def limit_state(self, limits: Mapping[str, Limit]) -> "AtCorners":
        return self._on(self._model.limit_state(limits))

    def only_for(self, outputs: Iterable[int]) -> "AtCorners":
        part = copy.copy(self)
        part._is_needed = np.isin(np.arange(len(self._is_needed)), list(outputs))
        return part

    def extrapolated_error(self) -> float:
        return self._model.extrapolated_error()

    def variants(self) -> Variants:
        return Variants(*(list(map(self._on, models)) for models in self._model.variants()))

    def importance(
        self, x: Design, y: Outputs, tail: Tail, rng: np.random.Generator
    ) -> Float64[np.ndarray, "3 outputs d"]:
        return self._model.importance(x, y, tail, rng)[:, self._ends.outputs]

    def _own_names(self) -> list[str]:
        names = np.array(self._model.output_names)[self._ends.outputs]
        return [f"{name} {sign:+g}" for name, sign in zip(names, self._ends.signs, strict=True)]

    def _signed(self, y: Outputs) -> Outputs:
        """Each side's output, with the sign by which higher is worse."""
        return self._ends.signs * y[:, self._ends.outputs]

    def _on(self, model: PlanEvaluator) -> "AtCorners":
        other = copy.copy(self)
        other._use(model)
        return other

    def _use(self, model: PlanEvaluator) -> None:
        self._model = model
        self.means = model.means
        self.is_fitted = model.is_fitted
        self.is_continuous = model.is_continuous
