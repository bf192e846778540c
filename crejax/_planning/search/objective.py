"""What the search minimises: a goal's score, on shrunk copies of one design."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._planning.costs.moves import Move, Moves
from crejax._planning.costs.replacements import Replacements
from crejax._planning.evaluators.base import Adjustment, Outputs, PlanEvaluator, Vector
from crejax._planning.goals.goal import Goal, Scores

# Within the search, a plan is the log tightening, -ln(scale), of each input that is free to change.
LogTightenings = Float64[np.ndarray, " free"]
Jacobian = Float64[np.ndarray, "scores free"]

_FINE_STEP = 1e-3  # For differences that stand in for the gradient of a smoothed goal.
_COARSE_STEP = 0.1  # For differences that must see past steps, rounding and noise in the model.
_MAP_STEP = 1e-4  # For the derivative of a quantile map, which takes no model runs.
# A goal's smoothing is made for the plan in focus, and misleads at scores further off than this.
_MAX_SCORE_FROM_FOCUS = 5.0
# The step of the differences that check the gradient, and the relative error that is allowed. A
# smoothed goal curves more sharply, and only the rows near a limit inform its gradient.
_GRADIENT_CHECK = (0.05, 0.05)
_SMOOTHED_GRADIENT_CHECK = (0.02, 0.25)


class Solution(NamedTuple):
    """A plan, and the move of the means that goes with it."""

    plan: LogTightenings
    move: Move


class Objective:
    """The worst of the goal's scores, as a function of the log tightenings of the `free` inputs.

    Every trial shrinks the same rows (common random numbers), so it is smooth where the model is.

    Attributes:
        level, samples, smoothed, as_variance: Those of the goal.
        moves: The inputs whose means may move.
        move: Where those means stand. A plan is scored there, unless another move is given.
        noisy: Whether the model draws noise of its own.
        has_gradient: Whether `jacobian` can be trusted.
    """

    def __init__(
        self,
        goal: Goal,
        evaluator: PlanEvaluator,
        free: Int[np.ndarray, " free"],
        moves: Moves | None = None,
        replacements: Mapping[int, Replacements] | None = None,
    ) -> None:
        self.level = goal.level
        self.samples = goal.samples
        self.smoothed = goal.smoothed
        self.as_variance = goal.as_variance
        self.noisy = not evaluator.repeatable
        self.moves = moves or Moves()
        self.move = np.zeros(len(self.moves.columns))
        self._goal = goal
        self._evaluator = evaluator
        self._free = free
        self._replacements = replacements or {}
        self._held = np.zeros(len(evaluator.means))
        # These two caches, by adjustment, are shared with all copies of the objective.
        self._terms: dict[bytes, Scores] = {}
        self._latest_outputs: dict[bytes, Outputs] = {}
        self._score_in_focus: float | None = None
        self.focus(np.zeros(len(free)))
        self.has_gradient = evaluator.is_continuous or self._gradient_agrees()

    def __call__(self, plan: LogTightenings) -> float:
        return float(self.scores(plan).max())

    def scores(self, plan: LogTightenings, move: Move | None = None) -> Scores:
        return self._goal.scores_of(self.terms(plan, move))

    def terms(self, plan: LogTightenings, move: Move | None = None) -> Scores:
        adjustment = self.adjustment(plan, move)
        if (trial := adjustment.tobytes()) not in self._terms:
            self._terms[trial] = self._goal.terms(self._outputs(adjustment))
        return self._terms[trial]

    def gain(self, plan: LogTightenings) -> float:
        """How far the plan lowers the score from today's."""
        return self(np.zeros_like(plan)) - self(plan)

    def meets(self, plan: LogTightenings) -> bool:
        """Whether the plan meets the target."""
        return bool(self(plan) <= self.level)

    @contextmanager
    def with_margin(self, margin: float) -> Iterator[None]:
        """Within the block, a plan meets the target only if its score is this far below it."""
        level = self.level
        self.level = level - margin
        try:
            yield
        finally:
            self.level = level

    def focus(self, plan: LogTightenings) -> bool:
        """Let the goal suit its rows to plans near this one. False if it has no need to."""
        if resampled := self._goal.focus(self.adjustment(plan)):
            self._terms.clear()
            self._latest_outputs.clear()
            self._score_in_focus = self(plan)
        return resampled

    def holding(self, plan: LogTightenings, moving: Bool[np.ndarray, " free"]) -> Self:
        """The objective as a function of the `moving` inputs, with the others held at `plan`."""
        part = copy.copy(self)
        part._free = self._free[moving]
        part._held = self._of_all_inputs(np.where(moving, 0, plan))
        return part

    def with_moves(self, moves: Moves) -> Self:
        """The objective in which these means may move instead. They start where they are today."""
        other = copy.copy(self)
        other.moves = moves
        other.move = np.zeros(len(moves.columns))
        return other

    def adjustment(self, plan: LogTightenings, move: Move | None = None) -> Adjustment:
        """What the plan and the move do to every input."""
        move = self.move if move is None else move
        log_tightenings = self._of_all_inputs(plan)
        scale = np.exp(-log_tightenings)
        scale[self.moves.columns] *= 1 + self.moves.growth * move
        shift = np.zeros(len(scale))
        shift[self.moves.columns] = self.moves.stds * move
        maps = {
            i: replacements.map_at(
                log_tightenings[i], shift[i] if i in self.moves.columns else None
            )
            for i, replacements in self._replacements.items()
            if log_tightenings[i] or shift[i]
        }
        return Adjustment(scale, shift).with_maps(maps)

    def _of_all_inputs(self, plan: LogTightenings) -> Vector:
        """The log tightening of every input, free or not."""
        log_tightenings = self._held.copy()
        log_tightenings[self._free] = plan
        return log_tightenings

    def jacobian(self, plan: LogTightenings) -> Jacobian:
        """The derivatives of the scores by the log tightenings."""
        if not self.smoothed:
            return self._terms_jacobian(plan)
        shares = np.exp(self.terms(plan) - self(plan))
        return shares[None] @ self._terms_jacobian(plan)

    def _terms_jacobian(self, plan: LogTightenings) -> Jacobian:
        """By the chain rule through the goal and the model, or by fine differences, or else NaN."""
        if self._evaluator.differentiable:
            adjustment = self.adjustment(plan)
            x = adjustment.applied(self._goal.x, self._evaluator.means)
            # The derivative of a shrunk input by its log tightening is its mean minus its value.
            tangent = np.zeros((len(x), len(adjustment.shift)))
            centres = self._evaluator.means + adjustment.shift
            tangent[:, self._free] = centres[self._free] - x[:, self._free]
            further = self.adjustment(plan + _MAP_STEP)
            for i in further.maps:
                ahead = further.maps[i].apply(self._goal.x[:, i])
                tangent[:, i] = (ahead - x[:, i]) / _MAP_STEP
            return self._goal.jacobian(x, self._outputs(adjustment), tangent)[:, self._free]
        if self._goal.smoothed and not self.noisy:
            return _differences(self.terms, plan, 0, _FINE_STEP)
        return np.full((len(self.terms(plan)), len(plan)), np.nan)

    def tangent(self, plan: LogTightenings) -> Jacobian:
        """The Jacobian of the terms, or coarse differences where that cannot be trusted."""
        in_focus = self._score_in_focus
        far = in_focus is not None and abs(self(plan) - in_focus) > _MAX_SCORE_FROM_FOCUS
        if self.has_gradient and not far:
            return self._terms_jacobian(plan)
        return _differences(self.terms, plan, _COARSE_STEP, _COARSE_STEP)

    def _gradient_agrees(self) -> bool:
        """Compare the Jacobian with differences, since it is blind to a step or a rounding."""
        step, tolerance = _SMOOTHED_GRADIENT_CHECK if self._goal.smoothed else _GRADIENT_CHECK
        centre = np.full(len(self._free), step)
        jacobian = self.jacobian(centre)
        if not np.isfinite(jacobian).all():
            return False
        differences = _differences(self.scores, centre, step, step)
        error = np.linalg.norm(jacobian - differences)
        return bool(error <= tolerance * np.linalg.norm(differences))

    def _outputs(self, adjustment: Adjustment) -> Outputs:
        """The latest outputs are kept, since a gradient is asked for where a score just was."""
        if (trial := adjustment.tobytes()) not in self._latest_outputs:
            self._latest_outputs.clear()
            self._latest_outputs[trial] = self._evaluator.outputs_after(self._goal.x, adjustment)
        return self._latest_outputs[trial]


def _differences(
    function: Callable[[LogTightenings], Scores], plan: LogTightenings, back: float, forward: float
) -> Jacobian:
    rises = [function(plan + forward * e) - function(plan - back * e) for e in np.eye(len(plan))]
    if not rises:
        return np.empty((len(function(plan)), 0))
    return np.transpose(rises) / (back + forward)
