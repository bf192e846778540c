"""Integrals of a distribution that is known only by its inverse CDF."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64

from crejax._distributions.copula import probabilities_of

Quantile = Callable[[np.ndarray], np.ndarray]

_NODES = 4097
_BISECTIONS = 52
# Powers of two, so that 1 - p is exact. The grid ends at the last; a power law goes on from there.
_TAIL_PROBABILITIES = 2.0 ** np.array([-32, -36, -40])
_LAST_NORMAL_SCORE = 7.0477


class Tail(NamedTuple):
    """Beyond the grid the quantile grows as p ** -exponent; `scale` is p * |dQ/dp| at its end."""

    exponent: float = 0.0
    scale: float = 0.0


class Staircase(NamedTuple):
    """A fine discrete stand-in for a distribution: its CDF is `levels[k]` after `values[k]`."""

    values: Float64[np.ndarray, " nodes"]
    levels: Float64[np.ndarray, " nodes-1"]
    lower: Tail
    upper: Tail

    def mean(self) -> float:
        if self._heaviest_exponent() >= 1:
            return math.nan
        return float(self._masses() @ self.values)

    def std(self) -> float:
        if self._heaviest_exponent() >= 0.5:
            return math.inf
        return math.sqrt(self._masses() @ (self.values - self.mean()) ** 2)

    def cre(self, *, upper: bool) -> float:
        if self._heaviest_exponent() >= 1:
            return math.inf
        survival = 1 - self.levels if upper else self.levels
        weighed, other = (self.upper, self.lower) if upper else (self.lower, self.upper)
        p = _TAIL_PROBABILITIES[-1]
        beyond = (
            weighed.scale * p * (1 / (1 - weighed.exponent) - math.log(p)) / (1 - weighed.exponent)
        )
        beyond += other.scale * p / (1 - other.exponent)
        logs = np.log(np.where(survival > 0, survival, 1))
        return float(beyond - (survival * logs) @ np.diff(self.values))

    def differential_entropy(self) -> float:
        widths, masses = np.gradient(self.values), self._masses()
        if masses[widths <= 0].sum() > 1e-3:  # an atom, rather than rounding at a bound
            return -math.inf
        return float(masses[widths > 0] @ np.log(widths[widths > 0] / masses[widths > 0]))

    def _masses(self) -> np.ndarray:
        return np.diff(self.levels, prepend=0.0, append=1.0)

    def _heaviest_exponent(self) -> float:
        # The slack lets an exponent of exactly 1/2 or 1 count as such after rounding.
        return max(self.lower.exponent, self.upper.exponent) + 1e-4


def probability_grid() -> Float64[np.ndarray, " nodes"]:
    """Probabilities that are even in normal scores, so dense in both tails."""
    return probabilities_of(np.linspace(-_LAST_NORMAL_SCORE, _LAST_NORMAL_SCORE, _NODES))


def staircase(quantile: Quantile, *, discrete: bool) -> Staircase:
    """Tabulate `quantile` on the grid of probabilities."""
    nodes = probability_grid()
    values = quantile(nodes)
    nodes, values = nodes[np.isfinite(values)], values[np.isfinite(values)]
    if discrete:
        return Staircase(values, _jump_levels(quantile, nodes, values), Tail(), Tail())
    lower = _fit_tail(-quantile(_TAIL_PROBABILITIES))
    upper = _fit_tail(quantile(1 - _TAIL_PROBABILITIES))
    return Staircase(values, (nodes[:-1] + nodes[1:]) / 2, lower, upper)


def _jump_levels(quantile: Quantile, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The probability at which the quantile steps from each value to the next."""
    levels = nodes[:-1].copy()
    jumps = np.flatnonzero(np.diff(values) > 0)
    if jumps.size:
        halfway = (values[jumps] + values[jumps + 1]) / 2
        levels[jumps] = bisect(lambda u: quantile(u) > halfway, nodes[jumps], nodes[jumps + 1])
    return levels


def bisect(
    passed: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> Float64[np.ndarray, "..."]:
    """The last point from `low` to `high` at which `passed` is still false, in each element."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        beyond = passed(middle)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return low


def _fit_tail(values: np.ndarray) -> Tail:
    if not np.isfinite(values).all():
        return Tail()
    near, far = np.diff(values)
    if not far > near > 0:  # no heavier than an exponential: nothing is left beyond the grid
        return Tail()
    exponent = math.log(far / near) / math.log(_TAIL_PROBABILITIES[0] / _TAIL_PROBABILITIES[1])
    return Tail(exponent, exponent * far / (1 - near / far))
