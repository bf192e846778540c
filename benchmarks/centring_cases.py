"""Problems in which means may move, with true risks that owe nothing to crejax.

Every input is normal, and a scale costs `price * (1 / scale - 1)`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

import crejax

_NODES, _WEIGHTS = special.roots_hermitenorm(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class Case(NamedTuple):
    """`risk` takes all the inputs' means and standard deviations."""

    model: Callable[[Any], Any]
    means: np.ndarray
    stds: np.ndarray
    prices: np.ndarray
    limits: Any
    move: dict[str, tuple[float, float]]
    target: float
    risk: Callable[[np.ndarray, np.ndarray], float]

    @property
    def names(self) -> list[str]:
        return list("abcdefgh"[: len(self.means)])

    @property
    def inputs(self) -> dict[str, Any]:
        return dict(zip(self.names, map(stats.norm, self.means, self.stds), strict=True))

    @property
    def costs(self) -> dict[str, crejax.Cost]:
        terms = zip(self.names, self.prices, self.stds / self.means, strict=True)
        return {name: crejax.Cost(price, today, 1, "variance") for name, price, today in terms}

    def true_risk(self, plan: crejax.Plan) -> float:
        return self.risk(self.means + plan.shift, self.stds * plan.scale)

    def least_cost(self, starts: int = 12) -> float:
        """By SLSQP on the true risk, from random starts."""
        d = len(self.means)
        columns = [self.names.index(name) for name in self.move]
        low, high = np.transpose(list(self.move.values()))

        def slack(z: np.ndarray) -> float:
            means = self.means.copy()
            means[columns] = low + z[d:] * (high - low)
            risk = np.clip(self.risk(means, self.stds * np.exp(-z[:d])), 1e-300, 1 - 1e-16)
            return special.ndtri(self.target) - special.ndtri(risk)

        rng = np.random.default_rng(0)
        today = (self.means[columns] - low) / (high - low)
        costs = []
        for share in np.linspace(0, 1, starts):
            start = today + share * (rng.uniform(size=len(columns)) - today)
            end = optimize.minimize(
                lambda z: self.prices @ np.expm1(z[:d]) / self.prices.sum(),
                [*np.full(d, 0.5), *start],
                method="SLSQP",
                bounds=[(0, 4)] * d + [(0, 1)] * len(columns),
                constraints={"type": "ineq", "fun": slack},
                options={"ftol": 1e-10, "maxiter": 300},
            ).x
            if slack(end) > -1e-5:
                costs.append(self.prices @ np.expm1(end[:d]))
        return min(costs)


def outside(mean: Any, std: Any, low: float, high: float) -> Any:
    return special.ndtr((low - mean) / std) + special.ndtr((mean - high) / std)


SIGNS = np.array([1.0, -1, -1, -1, -1])


def stack(move: dict[str, tuple[float, float]], target: float = 1e-4) -> Case:
    """The gap that four parts leave in a housing: 0.5 today, and best at 0.43."""
    return Case(
        lambda x: np.asarray(x) @ SIGNS,
        np.array([50.5, 20, 15, 10, 5]),
        np.array([0.05, 0.04, 0.03, 0.02, 0.01]),
        np.array([8.0, 3, 5, 2, 1]),
        (0.25, 0.61),
        move,
        target,
        lambda means, stds: outside(SIGNS @ means, np.linalg.norm(stds), 0.25, 0.61),
    )


def _valve(x: Any) -> Any:
    opening, pressure, preload, rate = np.asarray(x).T
    return np.column_stack([pressure * np.tanh(opening), preload + rate * opening])


def _valve_risk(means: np.ndarray, stds: np.ndarray) -> float:
    """Given the opening, the two outputs are normal and independent."""
    opening = means[0] + stds[0] * _NODES
    gain = np.tanh(opening)
    flow = outside(means[1] * gain, stds[1] * np.abs(gain), 9.2, 10.8)
    force = outside(means[2] + means[3] * opening, np.hypot(stds[2], stds[3] * opening), 37, 43)
    return _WEIGHTS @ (flow + force - flow * force)


def _oscillator(x: Any) -> Any:
    inductance, capacitance, resistance = np.asarray(x).T
    frequency = 100 / np.sqrt(inductance * capacitance)
    return np.column_stack([frequency, np.sqrt(inductance / capacitance) * 10 / resistance])


def _oscillator_risk(means: np.ndarray, stds: np.ndarray) -> float:
    """For each inductance, integrate the passing resistances over the passing capacitances."""
    inductance = (means[0] + stds[0] * _NODES)[:, None]
    ends = (100 / np.array([10.6, 9.5])) ** 2 / inductance
    scores = np.clip((ends - means[1]) / stds[1], -8, 8)
    nodes, weights = special.roots_legendre(64)
    z = scores.mean(axis=1, keepdims=True) + np.diff(scores) / 2 * nodes
    ratio = 10 * np.sqrt(np.abs(inductance / (means[1] + stds[1] * z)))
    quality = outside(means[2], stds[2], ratio / 2.25, ratio / 1.8)
    within = (quality * np.exp(-(z**2) / 2)) @ weights * np.diff(scores)[:, 0] / np.sqrt(8 * np.pi)
    return _WEIGHTS @ (outside(0, 1, scores[:, 0], scores[:, 1]) + within)


CASES = {
    "stack, centred by one mean": stack({"b": (19.5, 20.5)}),
    "stack, with a range that stops the move": stack({"b": (19.9, 20.03)}),
    "stack, three means and a target of 1e-6": stack(
        {"a": (50.49, 51), "c": (14, 16), "e": (4, 6)}, 1e-6
    ),
    "valve, flatter when further open": Case(
        _valve,
        np.array([0.8, 15, 32, 10]),
        np.array([0.06, 0.35, 0.6, 0.4]),
        np.array([6.0, 4, 2, 3]),
        {"y1": (9.2, 10.8), "y2": (37, 43)},
        {"a": (0.5, 3), "b": (8, 18), "c": (5, 40)},
        1e-4,
        _valve_risk,
    ),
    "oscillator, frequency and quality": Case(
        _oscillator,
        np.array([10.0, 10.4, 5.1]),
        np.array([0.4, 0.3, 0.25]),
        np.array([5.0, 3, 2]),
        {"y1": (9.5, 10.6), "y2": (1.8, 2.25)},
        {"a": (7, 14), "b": (7, 14), "c": (3, 6)},
        1e-3,
        _oscillator_risk,
    ),
}
