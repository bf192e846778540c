"""What the search minimises: the log of the share of CRE left, on one fixed design."""

import math
from functools import cached_property

import numpy as np
from jaxtyping import Float64, Int

from crejax._measures.entropy import host_cre, host_cre_gradient
from crejax._planning.simulator import Design, Runs, Simulator, Vector, shrink

Depths = Float64[np.ndarray, " free"]

_NOTHING_LEFT = 1e-12  # keeps the logarithm finite where the output becomes constant
_MOSTLY_FAILED = 10.0  # worse than any real plan, so that losing runs is never a gain
_CHECK_STEP = 0.05
_CHECK_TOLERANCE = 0.05


class Objective:
    """A function of the depths, -ln(scale), of the `free` inputs.

    Every trial shrinks the same rows (common random numbers), so it is smooth where the model is.
    `sign` is -1 for the lower tail.
    """

    def __init__(
        self, simulator: Simulator, x: Design, free: Int[np.ndarray, " free"], sign: float
    ) -> None:
        self.noisy = not simulator.repeatable
        self._simulator = simulator
        self._x = x
        self._free = free
        self._sign = sign
        self._means = simulator.means
        today = simulator.outputs(x)
        self._cre_today = host_cre(sign * today)
        self._good_today = np.isfinite(today).sum()
        self._seen = {np.zeros(len(free)).tobytes(): 0.0}

    @property
    def varies(self) -> bool:
        return self._cre_today > 0

    def __call__(self, depths: Depths) -> float:
        if (trial := depths.tobytes()) not in self._seen:
            self._seen[trial] = self._log_share(self._simulator.outputs(self._shrunk(depths)))
        return self._seen[trial]

    def gradient(self, depths: Depths) -> Depths:
        """Through the estimator and the model; NaN if the model has no gradient."""
        x = self._shrunk(depths)
        if (found := self._simulator.slopes(x)) is None:
            return np.full(len(depths), np.nan)
        y, slopes = found
        moves = self._means[self._free] - x[:, self._free]
        by_run = self._sign * host_cre_gradient(self._sign * y)
        change = by_run @ (slopes[:, self._free] * moves)
        return change / self._cre_today / math.exp(self._log_share(y))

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
        return shrink(self._x, self._means, self.scales(depths))

    def _log_share(self, y: Runs) -> float:
        if np.isfinite(y).sum() < max(2, self._good_today / 2):
            return _MOSTLY_FAILED
        return math.log(max(host_cre(self._sign * y) / self._cre_today, _NOTHING_LEFT))
