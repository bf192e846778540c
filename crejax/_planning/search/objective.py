"""What the search minimises: a goal's score, on shrunk copies of one design."""

import copy
from typing import Self

import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._planning.evaluator import Outputs, Vector, shrink
from crejax._planning.goals.goal import Goal, Scores

Depths = Float64[np.ndarray, " free"]
Jacobian = Float64[np.ndarray, "scores free"]

_FINE_STEP = 1e-3
_COARSE_STEP = 0.1
_FAR = 5.0  # in score from the plan in focus, for which alone the goal's smoothing is made
# The step of coarse differences, and how far the gradient may be from them. A smoothed goal bends
# more sharply, and only the rows near its edge inform its slope.
_CHECK = (0.05, 0.05)
_SMOOTHED_CHECK = (0.02, 0.25)


class Objective:
    """A function of the depths, -ln(scale), of the `free` inputs: the worst of the goal's scores.

    Every trial shrinks the same rows (common random numbers), so it is smooth where the model is.
    """

    def __init__(self, goal: Goal, free: Int[np.ndarray, " free"]) -> None:
        self.goal = goal
        self.noisy = not goal.evaluator.repeatable
        self._step, self._tolerance = _SMOOTHED_CHECK if goal.smooth else _CHECK
        self._free = free
        self._held = np.ones(len(goal.evaluator.means))
        # These two are shared with what `holding` returns.
        self._seen: dict[bytes, Scores] = {}
        self._latest: dict[bytes, Outputs] = {}
        self._in_focus: float | None = None
        self.focus(np.zeros(len(free)))
        self.has_gradient = self._gradient_agrees()

    def __call__(self, depths: Depths) -> float:
        return float(self.scores(depths).max())

    def scores(self, depths: Depths) -> Scores:
        scale = self.scales(depths)
        if (trial := scale.tobytes()) not in self._seen:
            self._seen[trial] = self.goal.scores(self._outputs(scale))
        return self._seen[trial]

    def gain(self, depths: Depths) -> float:
        return self(0 * depths) - self(depths)

    def meets(self, depths: Depths) -> bool:
        return self(depths) <= self.goal.level

    def focus(self, depths: Depths) -> bool:
        """Let the goal suit its rows to plans near this one. False if it has no need to."""
        if moved := self.goal.focus(self.scales(depths)):
            self._seen.clear()
            self._latest.clear()
            self._in_focus = self(depths)
        return moved

    def holding(self, depths: Depths, moving: Bool[np.ndarray, " free"]) -> Self:
        """As a function of the `moving` inputs, while the others stay at `depths`."""
        part = copy.copy(self)
        part._free, part._held = self._free[moving], self.scales(np.where(moving, 0, depths))
        return part

    def scales(self, depths: Depths) -> Vector:
        """The scale of every input, free or not."""
        scale = self._held.copy()
        scale[self._free] = np.exp(-depths)
        return scale

    def jacobian(self, depths: Depths) -> Jacobian:
        """Through the goal and the model; NaN if neither can give it."""
        evaluator, scale = self.goal.evaluator, self.scales(depths)
        x = shrink(self.goal.x, evaluator.means, scale)
        if evaluator.differentiable:
            moves = evaluator.means[self._free] - x[:, self._free]
            by_score = self.goal.slopes(self._outputs(scale))
            return np.array(
                [(evaluator.pulled(x, one)[:, self._free] * moves).sum(0) for one in by_score]
            )
        if self.goal.smooth and not self.noisy:
            return self._differences(depths, 0, _FINE_STEP)
        return np.full((1, len(depths)), np.nan)

    def tangent(self, depths: Depths) -> Jacobian:
        """The Jacobian, or coarse differences where that cannot be trusted."""
        far = self._in_focus is not None and abs(self(depths) - self._in_focus) > _FAR
        if self.has_gradient and not far:
            return self.jacobian(depths)
        return self._differences(depths, _COARSE_STEP, _COARSE_STEP)

    def _gradient_agrees(self) -> bool:
        """With differences, that is: a gradient is blind to a step or a rounding."""
        centre = np.full(len(self._free), self._step)
        if not np.isfinite(jacobian := self.jacobian(centre)).all():
            return False
        differences = self._differences(centre, self._step, self._step)
        error = np.linalg.norm(jacobian - differences)
        return bool(error <= self._tolerance * np.linalg.norm(differences))

    def _differences(self, depths: Depths, back: float, on: float) -> Jacobian:
        steps = np.eye(len(depths))
        rises = [self.scores(depths + on * e) - self.scores(depths - back * e) for e in steps]
        return np.transpose(rises) / (back + on)

    def _outputs(self, scale: Vector) -> Outputs:
        """The latest are kept, since a gradient is asked for where a score just was."""
        if (trial := scale.tobytes()) not in self._latest:
            evaluator = self.goal.evaluator
            self._latest.clear()
            self._latest[trial] = evaluator.outputs(shrink(self.goal.x, evaluator.means, scale))
        return self._latest[trial]
