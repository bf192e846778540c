"""Linear stacks of many graded parts, whose least cost is known without sampling."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

import crejax

GRADE_SCALES = np.array([1, 0.7, 0.4, 0.2, 0.1])
_LIMITS = 3
_LOCKED = 2


class Stack(NamedTuple):
    """Three weighted sums of standard normal parts, each with a limit on both sides.

    The last inputs are locked. With a target of 10⁻³ the sums are too little correlated to fail
    together, so their risks add: the overlap is under 1% of the total.
    """

    weights: np.ndarray  # (limits, parts + locked)
    room: np.ndarray
    prices: np.ndarray  # (parts, grades)

    @classmethod
    def random(cls, parts: int, seed: int, floor: float = 2.5e-4) -> "Stack":
        """The locked inputs alone leave a risk of `floor`."""
        rng = np.random.default_rng(seed)
        weights = rng.normal(size=(_LIMITS, parts)) * (rng.random((_LIMITS, parts)) < 0.7)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        angles = np.pi * (np.arange(_LIMITS) + rng.random()) / _LIMITS
        locked = 1.2 * np.column_stack([np.cos(angles), np.sin(angles)])
        steps = rng.uniform(1, 10, (parts, len(GRADE_SCALES))) * np.arange(len(GRADE_SCALES))
        room = np.full(_LIMITS, -1.2 * special.ndtri(floor / (2 * _LIMITS)))
        return cls(np.hstack([weights, locked]), room, np.cumsum(steps, axis=1).round(1))

    def arguments(self) -> dict[str, Any]:
        """For `crejax.plan`, without the goal and the key."""
        names = [f"x{i}" for i in range(self.weights.shape[1])]
        grades = [crejax.Grades(dict(zip(GRADE_SCALES, row, strict=True))) for row in self.prices]
        return {
            "model": lambda x: np.asarray(x) @ self.weights.T,
            "inputs": dict.fromkeys(names, stats.norm(0, 1)),
            "cost": dict(zip(names, grades, strict=False)),
            "locked": names[-_LOCKED:],
            "magnitude": 1.0,
            "limits": {f"y{i + 1}": (-room, room) for i, room in enumerate(self.room)},
        }

    def failure(self, scale: np.ndarray) -> float:
        """By inclusion and exclusion over pairs of limits. All three hardly ever fail at once."""
        scaled = self.weights * scale
        stds = np.linalg.norm(scaled, axis=1)
        correlations = scaled @ scaled.T / np.outer(stds, stds)
        indices = self.room / stds
        total = 2 * special.ndtr(-indices).sum()
        for i, j in zip(*np.triu_indices(_LIMITS, 1), strict=True):
            z = indices[i] + np.linspace(0, 4, 400)
            means = correlations[i, j] * np.array([z, -z])
            other = special.ndtr((means - indices[j]) / np.sqrt(1 - correlations[i, j] ** 2))
            total -= 2 * np.trapezoid(stats.norm.pdf(z) * other.sum(axis=0), z)
        return float(total)

    def least_cost(self, target: float) -> float:
        """By an integer program on fine tangents to each limit's risk, which is convex."""
        parts, grades = self.prices.shape
        variances = np.kron(self.weights[:, :parts] ** 2, GRADE_SCALES**2) / self.room[:, None] ** 2
        fixed = (self.weights[:, parts:] ** 2).sum(axis=1) / self.room**2
        risks = np.geomspace(0.02, 1.1, 120) * target
        index = -special.ndtri(risks / 2)
        slopes = stats.norm.pdf(index) * index**3 / target
        one_each = np.pad(np.kron(np.eye(parts), np.ones(grades)), [(0, 0), (0, _LIMITS)])
        constraints = [optimize.LinearConstraint(one_each, 1, 1)]
        for i, own in enumerate(np.eye(_LIMITS)):
            rows = np.hstack([np.outer(slopes, variances[i]), np.tile(-own, (len(risks), 1))])
            ends = slopes * (index**-2 - fixed[i]) - risks / target
            constraints.append(optimize.LinearConstraint(rows, ub=ends))
        is_grade = np.arange(parts * grades + _LIMITS) < parts * grades
        allowed = 1.0
        for _ in range(2):  # The second pass allows for the overlap of the first one's limits.
            result = optimize.milp(
                np.append(self.prices.ravel(), np.zeros(_LIMITS)),
                integrality=is_grade,
                constraints=[*constraints, optimize.LinearConstraint(~is_grade, ub=allowed)],
                options={"mip_rel_gap": 1e-3},
            )
            chosen = result.x[is_grade].reshape(parts, grades).argmax(axis=1)
            scale = np.append(GRADE_SCALES[chosen], np.ones(_LOCKED))
            summed = 2 * special.ndtr(-self.room / np.linalg.norm(self.weights * scale, axis=1))
            allowed = summed.sum() / self.failure(scale)
        return float(result.fun)
