"""Integrals of a distribution that is known only by its inverse CDF."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64
from scipy.special import ndtr, xlogy

Quantile = Callable[[np.ndarray], np.ndarray]

_NODES = 4097
_BISECTIONS = 40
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
        return float(beyond - xlogy(survival, survival) @ np.diff(self.values))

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


def staircase(quantile: Quantile, *, discrete: bool) -> Staircase:
    """Tabulate `quantile` on a grid that is even in normal scores, so dense in both tails."""
    nodes = ndtr(np.linspace(-_LAST_NORMAL_SCORE, _LAST_NORMAL_SCORE, _NODES))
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
        low, high, halfway = nodes[jumps], nodes[jumps + 1], (values[jumps] + values[jumps + 1]) / 2
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            passed = quantile(middle) > halfway
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        levels[jumps] = low
    return levels


def _fit_tail(values: np.ndarray) -> Tail:
    if not np.isfinite(values).all():
        return Tail()
    near, far = np.diff(values)
    if not far > near > 0:  # no heavier than an exponential: nothing is left beyond the grid
        return Tail()
    exponent = math.log(far / near) / math.log(_TAIL_PROBABILITIES[0] / _TAIL_PROBABILITIES[1])
    return Tail(exponent, exponent * far / (1 - near / far))
