"""Models with limits whose probability of failure is known for every plan, without sampling."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

import crejax

COST = crejax.Cost(measure="variance")


class Case(NamedTuple):
    """A model with limits, and its exact probability of failure as a function of the scales."""

    model: Callable[[Any], Any]
    inputs: Mapping[str, Any]
    limits: Any
    failure: Callable[[np.ndarray], float]

    def least_cost(self, target: float) -> float:
        """The paper's cost of the best plan, by SLSQP on the exact probability."""
        u = np.array([marginal.std() / marginal.mean() for marginal in self.inputs.values()])
        rates = 100 * (0.1107 / u) ** 0.2

        def room(log_tightenings: np.ndarray) -> float:
            return math.log(target) - math.log(max(self.failure(np.exp(-log_tightenings)), 1e-300))

        ones = np.ones(len(u))
        even = optimize.bisect(lambda log_tightening: room(log_tightening * ones), 0, 3, xtol=1e-3)
        result = optimize.minimize(
            lambda log_tightenings: rates @ np.expm1(0.2 * log_tightenings) / 100,
            even * ones,
            bounds=[(0, 5)] * len(u),
            constraints={"type": "ineq", "fun": room},
            method="SLSQP",
            options={"ftol": 1e-8, "eps": 1e-4, "maxiter": 200},
        )
        assert room(result.x) > -1e-3
        return 100 * result.fun


def normals(count: int) -> dict[str, Any]:
    return {f"x{i + 1}": stats.norm(10 + 5 * (i % 4), 1) for i in range(count)}


def means_of(inputs: Mapping[str, Any]) -> np.ndarray:
    return np.array([marginal.mean() for marginal in inputs.values()])


def linear(weights: Any) -> Case:
    """A weighted sum of normals, with a limit 1.5 standard deviations above its mean."""
    weights = np.asarray(weights, float)
    inputs = normals(len(weights))
    room = 1.5 * np.linalg.norm(weights)
    return Case(
        lambda x: x @ weights,
        inputs,
        (None, means_of(inputs) @ weights + room),
        lambda scale: special.ndtr(-room / np.linalg.norm(weights * scale)),
    )


def sum_exceeds(cdfs: list[Callable[[np.ndarray], np.ndarray]], level: float, span: float) -> float:
    """P(sum > level) for independent terms within -span to span, by convolution on a grid."""
    edges = np.linspace(-span, span, 1502)
    masses = np.ones(1)
    for cdf in cdfs:
        masses = np.convolve(masses, np.diff(cdf(edges)))
    step = edges[1] - edges[0]
    left_ends = (np.arange(len(masses)) - len(masses) / 2) * step
    return math.exp(np.interp(level, left_ends, np.log(np.cumsum(masses[::-1])[::-1] + 1e-300)))


def lognormal_product() -> Case:
    """A tightened lognormal is shifted, so the logarithms are convolved."""
    marginals = [crejax.lognormal(mean=1, std=std) for std in (0.3, 0.2, 0.15, 0.05)]

    def failure(scale: np.ndarray) -> float:
        cdfs = [
            lambda t, marginal=marginal, s=s: marginal.cdf(1 + np.expm1(t) / s)
            for marginal, s in zip(marginals, scale, strict=True)
        ]
        return sum_exceeds(cdfs, math.log(1.7), 1.6)

    return Case(
        lambda x: x.prod(axis=1), dict(zip("abcd", marginals, strict=True)), (None, 1.7), failure
    )


def two_limits() -> Case:
    """Two outputs of correlated inputs, one with two sides, from NumPy alone."""
    weights = np.array([[3, 2, 0, 0.5, 0], [0, 1, 2, -1.5, 0.3]])
    inputs = crejax.Inputs(normals(5), {("x1", "x2"): 0.6, ("x3", "x4"): -0.4})
    correlation = np.eye(5)
    correlation[[0, 1, 2, 3], [1, 0, 3, 2]] = 2 * np.sin(np.pi / 6 * np.repeat([0.6, -0.4], 2))
    first, second = weights @ means_of(inputs)

    def failure(scale: np.ndarray) -> float:
        covariance = (weights * scale) @ correlation @ (weights * scale).T
        stds = np.sqrt(np.diag(covariance))
        rho = covariance[0, 1] / stds.prod()

        def second_fails(z: float) -> float:
            ends = (np.array([-6, 5]) / stds[1] - rho * z) / math.sqrt(1 - rho**2)
            return math.exp(-(z**2) / 2) * special.ndtr(ends * [1, -1]).sum() / math.tau**0.5

        rest = integrate.quad(second_fails, -12, min(8 / stds[0], 12), epsabs=0)[0]
        return special.ndtr(-8 / stds[0]) + rest

    limits = {"y1": (None, first + 8), "y2": (second - 6, second + 5)}
    return Case(lambda x: np.asarray(x) @ weights.T, inputs, limits, failure)


def parabola() -> Case:
    """Curved so much that failures gather in two places."""
    inputs = normals(3)
    z = np.linspace(-9, 9, 2001)

    def failure(scale: np.ndarray) -> float:
        room = (4 - (scale[1] * z) ** 2) / math.hypot(2 * scale[0], scale[2])
        return np.trapezoid(stats.norm.pdf(z) * special.ndtr(-room), z)

    return Case(
        lambda x: 2 * (x[:, 0] - 10) + (x[:, 1] - 15) ** 2 + x[:, 2] - 20,
        inputs,
        (None, 4),
        failure,
    )


def worst_of_three() -> Case:
    """Three ways to fail, hidden in one output."""
    inputs = normals(6)
    weights = np.array([[3, 1], [2, 2], [1.5, 0.5]])
    means = means_of(inputs)

    def model(x: Any) -> Any:
        return ((np.asarray(x) - means).reshape(-1, 3, 2) * weights).sum(axis=2).max(axis=1)

    def failure(scale: np.ndarray) -> float:
        stds = np.linalg.norm(weights * scale.reshape(3, 2), axis=1)
        return -math.expm1(special.log_ndtr(5.5 / stds).sum())

    return Case(model, inputs, (None, 5.5), failure)


def tolerance_stack() -> Case:
    """Bounded inputs, with a limit on each side."""
    widths = np.array([4.0, 3, 2, 1])
    inputs = {f"part{i + 1}": stats.uniform(20 - w / 2, w) for i, w in enumerate(widths)}
    signs = np.array(np.meshgrid(*[[-1, 1]] * 4)).reshape(4, -1).T

    def failure(scale: np.ndarray) -> float:
        corners = np.maximum(signs @ (widths * scale / 2) - 2.5, 0) ** 4
        return 2 * (signs.prod(axis=1) @ corners) / 24 / (widths * scale).prod()

    return Case(lambda x: x.sum(axis=1), inputs, (77.5, 82.5), failure)


CASES = {
    "linear Gaussian, 6 inputs": linear([3, 2, 1, 0.5, 0.2, 0]),
    "linear Gaussian, 20 inputs": linear(0.88 ** np.arange(20)),
    "product of 4 lognormals": lognormal_product(),
    "3 bounds on 2 outputs, correlated, NumPy": two_limits(),
    "parabola": parabola(),
    "worst of 3 sums, NumPy": worst_of_three(),
    "stack of 4 uniforms, two-sided": tolerance_stack(),
}


class CornerCase(NamedTuple):
    """A model with corners, and its exact probability of failure as a function of the scales."""

    model: Callable[[Any], Any]
    inputs: dict[str, Any]
    limits: Any
    corners: dict[str, list[float]]
    failure: Callable[[np.ndarray], float]

    def least_cost(self, target: float) -> float:
        parts = {name: each for name, each in self.inputs.items() if name not in self.corners}
        return Case(self.model, parts, self.limits, self.failure).least_cost(target)


def drifting_sum() -> CornerCase:
    """A sum that is highest when hot at a high supply, and lowest when cold at a low one."""
    weights = np.array([3, 2, 1])

    def model(x: Any) -> Any:
        return (x[:, :3] - np.array([10, 15, 20])) @ weights + 0.04 * x[:, 3] + x[:, 4] - 5

    def failure(scale: np.ndarray) -> float:
        room = np.array([8 - 0.04 * 70 - 0.5, 6 - 0.5])
        return special.ndtr(-room / np.linalg.norm(weights * scale[:3])).sum()

    inputs = normals(3) | {"T": stats.uniform(0, 70), "V": stats.uniform(4.5, 1)}
    return CornerCase(model, inputs, (-6, 8), {"T": [0, 25, 70], "V": [4.5, 5.5]}, failure)


def opposite_corners() -> CornerCase:
    """Which corner is the worst depends on the part, since the gain of one changes its sign."""

    def model(x: Any) -> Any:
        return 2 * (x[:, 0] - 10) + (x[:, 1] - 15) * x[:, 2]

    def failure(scale: np.ndarray) -> float:
        z = np.linspace(-9, 9, 3601)
        worst = np.maximum(-2 * scale[1] * z, 3 * scale[1] * z)
        return np.trapezoid(stats.norm.pdf(z) * special.ndtr((worst - 6) / (2 * scale[0])), z)

    inputs = normals(2) | {"load": stats.norm(0, 0.5)}
    return CornerCase(model, inputs, (None, 6), {"load": [-2, 3]}, failure)


CORNER_CASES = {"drifting sum": drifting_sum(), "opposite corners": opposite_corners()}
