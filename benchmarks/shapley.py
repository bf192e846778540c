"""Shapley shares against exact values: python benchmarks/shapley.py [accuracy] [cost]

The models are sums of correlated normal inputs, and products of correlated lognormal ones.
"""

import itertools
import sys
import time
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from markdown_table import print_table
from scipy import integrate, special, stats
from workloads import peak_bytes

import crejax

SEEDS = range(10)


class Setting(NamedTuple):
    """A weighted sum of correlated normals or, as a product, the exponential of that sum."""

    weights: np.ndarray
    correlation: np.ndarray  # of the inputs, or of their logarithms in a product
    product: bool = False

    @property
    def inputs(self) -> crejax.Inputs:
        names = [f"x{j + 1}" for j in range(len(self.weights))]
        marginal = stats.lognorm(1) if self.product else stats.norm()
        rank_correlation = 6 / np.pi * np.arcsin(self.correlation / 2)
        return crejax.Inputs(dict.fromkeys(names, marginal), rank_correlation)

    def model(self, x: np.ndarray) -> np.ndarray:
        return np.exp(np.log(x) @ self.weights) if self.product else x @ self.weights

    def conditional_cre(self, fixed: tuple[int, ...]) -> float:
        """The CRE that is left when the `fixed` inputs are known, up to a constant factor."""
        rest = [j for j in range(len(self.weights)) if j not in fixed]
        covariance = np.linalg.inv(np.linalg.inv(self.correlation)[np.ix_(rest, rest)])
        std = np.sqrt(self.weights[rest] @ covariance @ self.weights[rest])
        if not self.product:
            return std
        # The known part multiplies the rest by a factor whose mean rises as `std` falls.
        cre = integrate.quad(lambda z: special.entr(special.ndtr(-z)) * np.exp(std * z), -9, 12)[0]
        return std * cre * np.exp(-(std**2) / 2)

    def shares(self) -> np.ndarray:
        """The exact Shapley shares: each input's mean gain over all orders of fixing them."""
        d = len(self.weights)
        shares = np.zeros(d)
        orders = list(itertools.permutations(range(d)))
        for order in orders:
            shares[list(order)] -= np.diff([self.conditional_cre(order[:k]) for k in range(d + 1)])
        return shares / len(orders) / self.conditional_cre(())


def in_pairs(first: float, second: float) -> np.ndarray:
    """The correlation matrix of two independent pairs of inputs."""
    matrix = np.eye(4)
    matrix[[0, 1, 2, 3], [1, 0, 3, 2]] = np.repeat([first, second], 2)
    return matrix


def chain(d: int, neighbours: float) -> np.ndarray:
    """The correlation matrix of a first-order autoregression."""
    return neighbours ** np.abs(np.subtract.outer(range(d), range(d)))


SETTINGS = {
    "sum; 0.5 and 0.8": Setting(np.array([3.0, 2, 1, 0]), in_pairs(0.5, 0.8)),
    "sum; −0.8 and 0.3": Setting(np.array([3.0, 2, 1, 1]), in_pairs(-0.8, 0.3)),
    "product; 0.6 and −0.5": Setting(np.array([0.3, 0.2, 0.3, 0.1]), in_pairs(0.6, -0.5), True),
    "product; a chain at −0.6": Setting(np.array([0.5, 0.1, 0.3, -0.2, 0]), chain(5, -0.6), True),
}


def from_model(setting: Setting, seed: int, **options: Any) -> crejax.Analysis:
    return crejax.analyze_model(setting.model, setting.inputs, key=jax.random.key(seed), **options)


def normal_sample(setting: Setting, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(0 * setting.weights, setting.correlation, 2000)


def from_table(setting: Setting, seed: int, **options: Any) -> crejax.Analysis:
    x = np.exp(normal_sample(setting, seed)) if setting.product else normal_sample(setting, seed)
    return crejax.analyze(x, setting.model(x), **options)


def best_possible(setting: Setting, seed: int) -> np.ndarray:
    """The shares when only the covariance has to be estimated from the rows."""
    return setting._replace(correlation=np.cov(normal_sample(setting, seed).T)).shares()


def rms_and_largest(errors: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(errors**2)):.4f} / {np.abs(errors).max():.4f}"


def shares_with_intervals(analysis: crejax.Analysis) -> np.ndarray:
    shares = analysis.to_dict()["outputs"]["y"]["shapley"].values()
    return np.array([[share[field] for share in shares] for field in ("value", "low", "high")])


def accuracy() -> None:
    def row(name: str) -> list[str]:
        setting = SETTINGS[name]
        true = setting.shares()
        cells = [name]
        for analyze in (from_model, from_table):
            analyses = (analyze(setting, seed, shapley=True, order=1) for seed in SEEDS)
            value, low, high = np.stack(list(map(shares_with_intervals, analyses)), axis=1)
            coverage = np.mean((low <= true) & (true <= high))
            cells += [rms_and_largest(value - true), f"{coverage:.0%}"]
        return [*cells, rms_and_largest([best_possible(setting, seed) for seed in SEEDS] - true)]

    print_table(
        "RMS / largest error (0.005 from a model, 0.02 from a table) and coverage (90%)",
        ["setting", "from a model", "coverage", "from 2,000 rows", "coverage", "best possible"],
        map(row, SETTINGS),
    )


def cost() -> None:
    def row(d: int) -> list[object]:
        # By symmetry every share is 1 / d.
        setting = Setting(np.ones(d), 0.3 + 0.7 * np.eye(d))
        seconds = {}
        for shapley in (False, False, True):  # The first call only warms up.
            start = time.perf_counter()
            analysis = from_model(setting, 0, shapley=shapley)
            seconds[shapley] = time.perf_counter() - start
        value, low, high = shares_with_intervals(analysis)
        ratio = seconds[True] / seconds[False]
        return [
            d,
            f"{seconds[True]:.1f} s / {seconds[False]:.1f} s = {ratio:.1f}",
            f"{analysis.to_dict()['model']['shapley_runs']:,}",
            f"{np.abs(value - 1 / d).max():.4f}",
            f"{(high - low).max() / 2:.4f}",
            f"{peak_bytes() / 2**20:,.0f} MiB",
        ]

    print_table(
        "With shares over without (at most 10 for 8 inputs; under 2 GiB)",
        ["inputs", "time", "runs", "largest error", "stated error", "peak memory"],
        map(row, (8, 20)),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    for section in sys.argv[1:] or ("accuracy", "cost"):
        {"accuracy": accuracy, "cost": cost}[section]()
