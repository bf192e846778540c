"""Models on which intervals are hard to get right, with their true values.

Each is a function of standard normal scores, which may be correlated. The truth comes from a
weighted nested sample of the function itself, which shares no code with crejax. Its scores are
drawn wider than they are, so that it reaches long tails; it is good to about 0.002.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from analytic_models import MODELS
from scipy import special, stats


class Case(NamedTuple):
    """`function` takes the inputs, of shape (..., d), and hidden standard normal noise."""

    family: str
    held_out: bool  # whether it played no part in setting the constants
    rows: int
    d: int
    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    inputs: Callable[[np.ndarray], np.ndarray] = lambda scores: scores
    correlations: tuple[tuple[int, int, float], ...] = ()
    is_gaussian_copula: bool = True

    def correlation(self) -> np.ndarray:
        """Of the scores, with the noise last."""
        matrix = np.eye(self.d + 1)
        for i, j, value in self.correlations:
            matrix[i, j] = matrix[j, i] = value
        return matrix

    def at(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = self.inputs(scores[..., :-1])
        return x, self.function(x, scores[..., -1])

    def table(self, seed: int, rows: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        rows = rows or self.rows
        independent = np.random.default_rng([seed, rows]).normal(size=(rows, self.d + 1))
        return self.at(independent @ np.linalg.cholesky(self.correlation()).T)


def _each(*distributions: stats.rv_continuous) -> Callable[[np.ndarray], np.ndarray]:
    """Inputs with these marginals, from a table of their quantiles."""
    grid = np.linspace(-7, 7, 5601)
    tables = [distribution.ppf(special.ndtr(grid)) for distribution in distributions]

    def inputs(scores: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(scores[..., j], grid, t) for j, t in enumerate(tables)], axis=-1)

    return inputs


def _analytic(name: str, family: str, held_out: bool) -> Case:
    model = MODELS[name]

    def function(x: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return model.function(*np.moveaxis(x, -1, 0), noise)

    return Case(
        family, held_out, 100, len(model.distributions), function, _each(*model.distributions)
    )


def _fatigue_life(x: np.ndarray, _: np.ndarray) -> np.ndarray:
    log_stress = 0.12 * x[..., 0] + np.log(np.maximum(1 + 0.05 * x[..., 1], 0.1))
    return 1e6 * np.exp(0.4 * x[..., 2] + 0.15 * x[..., 3] - 8 * log_stress)


def _fanning(scores: np.ndarray) -> np.ndarray:
    """The spread of the second input grows with the first."""
    return scores * np.exp(0.5 * scores[..., :1] * (np.arange(5) == 1))


def _first_four(*weights: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    return lambda x, _: x[..., :4] @ weights


_falling = _first_four(1, 0.7, 0.4, 0.2)
_ONE_BATCH = tuple((i, j, 0.15) for i in range(12) for j in range(i))
_UNIFORM = special.ndtr
CASES = {
    "borehole": _analytic("borehole", "smooth", False),
    "circuit": _analytic("circuit", "smooth", True),
    "piston": _analytic("piston", "smooth", True),
    "switch": _analytic("switch", "inexact", False),
    "first failure": _analytic("first failure", "inexact", False),
    "noisy Friedman": _analytic("noisy Friedman", "inexact", False),
    "g-function": _analytic("g-function", "inexact", True),
    "overflow": _analytic("overflow", "inexact", True),
    "two of ten": Case(
        "inexact", False, 100, 10, lambda x, e: np.exp(x[..., 0]) + x[..., 1] + 0.3 * e
    ),
    "step of ten": Case(
        "inexact", False, 100, 10, lambda x, _: x[..., 1] + 2 * (x[..., 0] > 0.9), _UNIFORM
    ),
    "growing noise": Case(
        "inexact",
        False,
        600,
        5,
        lambda x, e: x[..., 1] + x[..., 2] / 2 + (0.05 + x[..., 0] ** 2) * e,
        _UNIFORM,
    ),
    "mostly zero": Case("inexact", False, 60, 5, lambda x, e: np.maximum(_falling(x, e) - 0.68, 0)),
    "kink": Case("inexact", True, 600, 5, lambda x, _: abs(x[..., 0]) + x[..., 1] + x[..., 2] / 2),
    "fatigue life": Case("long tail", False, 150, 5, _fatigue_life),
    "exponential of a sum": Case(
        "long tail", False, 60, 5, lambda x, e: np.exp(1.3 * _falling(x, e))
    ),
    "sum with an exponential": Case(
        "long tail", True, 150, 5, lambda x, _: np.exp(1.5 * x[..., 0]) + x[..., 1:4] @ [3, 1, 0.5]
    ),
    "lognormal parts": Case(
        "long tail",
        True,
        150,
        5,
        _first_four(1, 1, 1, 1),
        lambda z: np.exp(z * [1.3, 0.9, 0.6, 0.3, 1]),
    ),
    "load over strength": Case(
        "long tail",
        False,
        100,
        4,
        lambda x, _: x[..., 0] ** 2 * x[..., 1] / x[..., 2],
        _each(stats.gumbel_r(3, 1), stats.gamma(4), stats.weibull_min(8), stats.uniform()),
    ),
    "storm damage": Case(
        "long tail",
        True,
        100,
        4,
        lambda x, _: x[..., 0] ** 3 * x[..., 1] + x[..., 2],
        _each(stats.weibull_min(2), stats.triang(0.3, 1), stats.expon(), stats.norm()),
    ),
    "clearance": Case(
        "dependent", False, 60, 5, _first_four(1, -1, 0.3, 0.1), correlations=((0, 1, 0.5),)
    ),
    "one batch": Case(
        "dependent", True, 150, 13, lambda x, _: x[..., :12].sum(-1), correlations=_ONE_BATCH
    ),
    "two correlations": Case(
        "dependent", False, 150, 5, _falling, correlations=((0, 1, -0.4), (0, 2, 0.3))
    ),
    "fan": Case(
        "dependent", True, 150, 5, _first_four(1, 1, 0.4, 0.2), _fanning, is_gaussian_copula=False
    ),
    "knee": Case(
        "rare regime",
        False,
        150,
        5,
        lambda x, _: x[..., 1:4] @ [1, 0.5, 0.25] + 10 * np.maximum(x[..., 0] - 1.75, 0),
    ),
    "cliff": Case(
        "rare regime",
        True,
        60,
        5,
        lambda x, _: x[..., 1:4] @ [1, 0.5, 0.25] + 3 * (x[..., 0] > 0.97),
        _UNIFORM,
    ),
}


class Truth(NamedTuple):
    cre: float
    first: np.ndarray


def _weighted_cre(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(-y, axis=-1)
    above = np.cumsum(weights[order], axis=-1)
    survival = above[..., :-1] / above[..., -1:]
    return (np.diff(np.take_along_axis(y, order, -1)) * special.xlogy(survival, survival)).sum(-1)


@cache
def truth(name: str) -> Truth:
    """The CRE and the first-order indices."""
    case = CASES[name]
    d = case.d + 1
    widening = 1 + 2 / d  # In more dimensions, the same widening would leave fewer useful points.
    inner = widening * special.ndtri(stats.qmc.Sobol(d, rng=0).random(2**12))
    outer = np.linspace(-5, 5, 512)
    outer_weights = stats.norm.pdf(outer) / stats.norm.pdf(outer).sum()

    def weights_of(points: np.ndarray) -> np.ndarray:
        return np.exp((1 / widening**2 - 1) / 2 * (points**2).sum(-1))

    if not case.is_gaussian_copula:
        return _truth_by_slices(case)
    cres = []
    indices = []
    for j in range(case.d):
        order = [j, *range(j), *range(j + 1, d)]
        factor = np.empty((d, d))
        factor[order] = np.linalg.cholesky(case.correlation()[np.ix_(order, order)])
        rest = inner[:, 1:]
        y = case.at(outer[:, None, None] * factor[:, 0] + rest @ factor[:, 1:].T)[1]
        cres.append(_weighted_cre(y.ravel(), np.outer(outer_weights, weights_of(rest)).ravel()))
        indices.append(1 - outer_weights @ _weighted_cre(y, weights_of(rest)) / cres[-1])
    return Truth(float(np.mean(cres)), np.array(indices))


def _truth_by_slices(case: Case, slices: int = 500) -> Truth:
    """From thin slices of a very long table, for inputs that no score makes known."""
    x, y = case.table(0, 2**21 // slices * slices)
    cre = _weighted_cre(y, np.ones(len(y)))
    sliced = (y[np.argsort(column)].reshape(slices, -1) for column in x.T)
    return Truth(
        cre,
        np.array([1 - _weighted_cre(part, np.ones(part.shape[1])).mean() / cre for part in sliced]),
    )
