"""What the search minimises: a goal's score, on shrunk copies of one design."""

from functools import cached_property

import numpy as np
from jaxtyping import Float64, Int

from crejax._planning.goals.goal import Goal
from crejax._planning.simulator import Design, Vector, shrink

Depths = Float64[np.ndarray, " free"]

_CHECK_STEP = 0.05
_CHECK_TOLERANCE = 0.05


class Objective:
    """A function of the depths, -ln(scale), of the `free` inputs.

    Every trial shrinks the same rows (common random numbers), so it is smooth where the model is.
    """

    def __init__(self, goal: Goal, free: Int[np.ndarray, " free"]) -> None:
        self.goal = goal
        self.noisy = not goal.simulator.repeatable
        self._simulator = goal.simulator
        self._free = free
        self._means = goal.simulator.means
        self._seen = {np.zeros(len(free)).tobytes(): goal.score(goal.today)}

    def __call__(self, depths: Depths) -> float:
        if (trial := depths.tobytes()) not in self._seen:
            self._seen[trial] = self.goal.score(self._simulator.outputs(self._shrunk(depths)))
        return self._seen[trial]

    def gradient(self, depths: Depths) -> Depths:
        """Through the goal and the model; NaN if the model has no gradient."""
        x = self._shrunk(depths)
        if (found := self._simulator.slopes(x)) is None:
            return np.full(len(depths), np.nan)
        y, slopes = found
        moves = self._means[self._free] - x[:, self._free]
        return self.goal.slopes(y) @ (slopes[:, self._free] * moves)

    @cached_property
    def has_gradient(self) -> bool:
        """Whether the gradient agrees with differences. It is blind to a step or a rounding."""
        centre = np.full(len(self._free), _CHECK_STEP)
        gradient = self.gradient(centre)
        if not np.isfinite(gradient).all():
            return False
        steps = _CHECK_STEP * np.eye(len(centre))
        rises = np.array([self(centre + step) - self(centre - step) for step in steps])
        differences = rises / (2 * _CHECK_STEP)
        error = np.linalg.norm(gradient - differences)
        return bool(error <= _CHECK_TOLERANCE * np.linalg.norm(differences))

    def scales(self, depths: Depths) -> Vector:
        """The scale of every input, free or not."""
        scale = np.ones(len(self._means))
        scale[self._free] = np.exp(-depths)
        return scale

    def _shrunk(self, depths: Depths) -> Design:
        return shrink(self.goal.x, self._means, self.scales(depths))
