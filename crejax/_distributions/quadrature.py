"""Integrals of a distribution that is known only by its inverse CDF."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64

from crejax._distributions.copula import probabilities_of

Quantile = Callable[[np.ndarray], np.ndarray]

# Enough for the CRE of the common families to a relative 1e-5, which the tests check.
_GRID_NODES = 4097
# One halving for each bit of a float64's fraction.
_BISECTIONS = 52
# A power law is fitted to the quantiles at these tail probabilities, and continues the grid beyond
# the last of them. They are powers of two, so that 1 - p is exact.
_TAIL_PROBABILITIES = 2.0 ** np.array([-32, -36, -40])
# The normal score of the last tail probability, where the grid ends.
_LAST_NORMAL_SCORE = 7.0477
# More probability than this on equal values is an atom. Less may be rounding next to a bound.
_MIN_ATOM_PROBABILITY = 1e-3
# This lets a fitted exponent of exactly 1/2 or 1, where a moment ceases to exist, count as such
# despite rounding.
_EXPONENT_SLACK = 1e-4
# A formula is wrong if it differs from the grid by this share of the spread, or by this many nats.
# The grid's own error is about a hundredth of that.
_MOMENT_TOLERANCE = 2e-3
_ENTROPY_TOLERANCE = 1e-2
# Where a moment's integrand has a tail exponent above this, the part beyond the grid can matter.
_HEAVY_EXPONENT = 0.5


class Tail(NamedTuple):
    """Beyond the grid the quantile grows as p ** -exponent; `scale` is p * |dQ/dp| at its end."""

    exponent: float = 0.0
    scale: float = 0.0


class Staircase(NamedTuple):
    """A fine discrete approximation: its CDF is `levels[k]` from `values[k]` to the next value."""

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
        # The CRE weighs one tail by -p ln p and the other by about p. `beyond` integrates both
        # power laws past the ends of the grid.
        main = self.upper if upper else self.lower
        other = self.lower if upper else self.upper
        p = _TAIL_PROBABILITIES[-1]
        beyond = main.scale * p * (1 / (1 - main.exponent) - math.log(p)) / (1 - main.exponent)
        beyond += other.scale * p / (1 - other.exponent)
        logs = np.log(np.where(survival > 0, survival, 1))
        return float(beyond - (survival * logs) @ np.diff(self.values))

    def differential_entropy(self) -> float:
        widths = np.gradient(self.values)
        masses = self._masses()
        if masses[widths <= 0].sum() > _MIN_ATOM_PROBABILITY:
            return -math.inf
        return float(masses[widths > 0] @ np.log(widths[widths > 0] / masses[widths > 0]))

    def allows_mean(self, mean: float) -> bool:
        """Whether a formula's mean fits the grid. A heavy tail may pull it further its way."""
        if min(self.lower.exponent, self.upper.exponent) + _EXPONENT_SLACK >= 1:
            return not math.isfinite(mean)
        centre = self._masses() @ self.values
        slack = _MOMENT_TOLERANCE * (self._masses() @ np.abs(self.values - centre))
        slack += self._rounding()
        low = -math.inf if self.lower.exponent > _HEAVY_EXPONENT else centre - slack
        high = math.inf if self.upper.exponent > _HEAVY_EXPONENT else centre + slack
        return bool(low <= mean <= high)

    def allows_std(self, std: float) -> bool:
        """Whether a formula's standard deviation fits the grid. A heavy tail may raise it."""
        with np.errstate(over="ignore"):
            deviations = self.values - self._masses() @ self.values
            spread = math.sqrt(self._masses() @ deviations**2)
        slack = _MOMENT_TOLERANCE * spread + self._rounding()
        is_heavy = 2 * self._heaviest_exponent() > _HEAVY_EXPONENT
        return spread - slack <= std and (is_heavy or std <= spread + slack)

    def allows_entropy(self, entropy: float) -> bool:
        """Whether a formula's entropy fits the grid. Values that round alike cannot tell."""
        if not (np.diff(self.values) > 0).all():
            return math.isfinite(entropy)
        return abs(entropy - self.differential_entropy()) <= _ENTROPY_TOLERANCE

    def _rounding(self) -> float:
        """The error of a sum over the grid, which matters for a narrow distribution far from 0."""
        return 16 * float(np.spacing(np.abs(np.median(self.values))))

    def _masses(self) -> np.ndarray:
        return np.diff(self.levels, prepend=0.0, append=1.0)

    def _heaviest_exponent(self) -> float:
        return max(self.lower.exponent, self.upper.exponent) + _EXPONENT_SLACK


def probability_grid() -> Float64[np.ndarray, " nodes"]:
    """Probabilities whose normal scores are evenly spaced, so that they are dense in both tails."""
    return probabilities_of(np.linspace(-_LAST_NORMAL_SCORE, _LAST_NORMAL_SCORE, _GRID_NODES))


def finite_quantiles(quantile: Quantile) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities of the grid at which `quantile` is finite, and its values there."""
    nodes = probability_grid()
    values = quantile(nodes)
    return nodes[np.isfinite(values)], values[np.isfinite(values)]


def staircase(quantile: Quantile, *, discrete: bool) -> Staircase:
    """Tabulate `quantile` on the grid of probabilities."""
    nodes, values = finite_quantiles(quantile)
    if discrete:
        return Staircase(values, _jump_levels(quantile, nodes, values), Tail(), Tail())
    lower = _fit_tail(-quantile(_TAIL_PROBABILITIES))
    upper = _fit_tail(quantile(1 - _TAIL_PROBABILITIES))
    return Staircase(values, (nodes[:-1] + nodes[1:]) / 2, lower, upper)


def _jump_levels(quantile: Quantile, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The cumulative probability at which a discrete quantile function jumps to each next value."""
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
        low = np.where(beyond, low, middle)
        high = np.where(beyond, middle, high)
    return low


def _fit_tail(values: np.ndarray) -> Tail:
    """The power law through the quantiles at `_TAIL_PROBABILITIES`."""
    if not np.isfinite(values).all():
        return Tail()
    near, far = np.diff(values)
    if not far > near > 0:  # A tail no heavier than an exponential's adds nothing past the grid.
        return Tail()
    exponent = math.log(far / near) / math.log(_TAIL_PROBABILITIES[0] / _TAIL_PROBABILITIES[1])
    return Tail(exponent, exponent * far / (1 - near / far))
