"""Shapley shares against exact values: python benchmarks/shapley.py [accuracy] [cost]

The models are sums of correlated normal inputs, and products of correlated lognormal ones.
"""

import itertools
import resource
import sys
import time
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from markdown_table import print_table
from scipy import integrate, special, stats

import crejax

SEEDS = range(10)


class Setting(NamedTuple):
    weights: np.ndarray
    correlation: np.ndarray  # of the inputs, or of their logarithms in a product
    product: bool = False

    @property
    def inputs(self) -> crejax.Inputs:
        names = [f"x{j + 1}" for j in range(len(self.weights))]
        law = stats.lognorm(1) if self.product else stats.norm()
        return crejax.Inputs(dict.fromkeys(names, law), 6 / np.pi * np.arcsin(self.correlation / 2))

    def model(self, x: np.ndarray) -> np.ndarray:
        return np.exp(np.log(x) @ self.weights) if self.product else x @ self.weights

    def left(self, known: tuple[int, ...]) -> float:
        """The conditional CRE, up to a constant factor."""
        rest = [j for j in range(len(self.weights)) if j not in known]
        given = np.linalg.inv(np.linalg.inv(self.correlation)[np.ix_(rest, rest)])
        std = np.sqrt(self.weights[rest] @ given @ self.weights[rest])
        if not self.product:
            return std
        # The known part multiplies the rest by a factor whose mean rises as `std` falls.
        cre = integrate.quad(lambda z: special.entr(special.ndtr(-z)) * np.exp(std * z), -9, 12)[0]
        return std * cre * np.exp(-(std**2) / 2)

    def shares(self) -> np.ndarray:
        d = len(self.weights)
        shares, orders = np.zeros(d), list(itertools.permutations(range(d)))
        for order in orders:
            shares[list(order)] -= np.diff([self.left(order[:k]) for k in range(d + 1)])
        return shares / len(orders) / self.left(())


def in_pairs(first: float, second: float) -> np.ndarray:
    matrix = np.eye(4)
    matrix[[0, 1, 2, 3], [1, 0, 3, 2]] = np.repeat([first, second], 2)
    return matrix


def chain(d: int, neighbours: float) -> np.ndarray:
    return neighbours ** np.abs(np.subtract.outer(range(d), range(d)))


SETTINGS = {
    "sum; 0.5 and 0.8": Setting(np.array([3.0, 2, 1, 0]), in_pairs(0.5, 0.8)),
    "sum; −0.8 and 0.3": Setting(np.array([3.0, 2, 1, 1]), in_pairs(-0.8, 0.3)),
    "product; 0.6 and −0.5": Setting(np.array([0.3, 0.2, 0.3, 0.1]), in_pairs(0.6, -0.5), True),
    "product; a chain at −0.6": Setting(np.array([0.5, 0.1, 0.3, -0.2, 0]), chain(5, -0.6), True),
}


def of_model(setting: Setting, seed: int, **options: Any) -> crejax.Analysis:
    return crejax.analyze_model(setting.model, setting.inputs, key=jax.random.key(seed), **options)


def rows_of(setting: Setting, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(0 * setting.weights, setting.correlation, 2000)


def of_table(setting: Setting, seed: int, **options: Any) -> crejax.Analysis:
    x = np.exp(rows_of(setting, seed)) if setting.product else rows_of(setting, seed)
    return crejax.analyze(x, setting.model(x), **options)


def by_covariance(setting: Setting, seed: int) -> np.ndarray:
    """The best that the rows allow: all is known but the covariance, which is taken from them."""
    return setting._replace(correlation=np.cov(rows_of(setting, seed).T)).shares()


def errors(missed: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(missed**2)):.4f} / {np.abs(missed).max():.4f}"


def ends(analysis: crejax.Analysis) -> np.ndarray:
    shares = analysis.to_dict()["outputs"]["y"]["shapley"].values()
    return np.array([[one[end] for one in shares] for end in ("value", "low", "high")])


def accuracy() -> None:
    def row(name: str) -> list[str]:
        cells, true = [name], SETTINGS[name].shares()
        for way in (of_model, of_table):
            found = [ends(way(SETTINGS[name], seed, shapley=True, order=1)) for seed in SEEDS]
            value, low, high = np.stack(found, axis=1)
            cells += [
                errors(value - true),
                f"{np.mean((low <= true) & (true <= high)):.0%}",
            ]
        return [*cells, errors([by_covariance(SETTINGS[name], seed) for seed in SEEDS] - true)]

    print_table(
        "RMS / largest error (0.005 from a model, 0.02 from a table) and coverage (90%)",
        ["setting", "from a model", "coverage", "from 2,000 rows", "coverage", "best possible"],
        map(row, SETTINGS),
    )


def cost() -> None:
    def row(d: int) -> list[object]:
        # By symmetry every share is 1 / d.
        setting, seconds = Setting(np.ones(d), 0.3 + 0.7 * np.eye(d)), []
        for shapley in (False, False, True):
            start = time.perf_counter()
            found = of_model(setting, 0, shapley=shapley)
            seconds.append(time.perf_counter() - start)
        value, low, high = ends(found)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return [
            d,
            f"{seconds[2]:.1f} s / {seconds[1]:.1f} s = {seconds[2] / seconds[1]:.1f}",
            f"{found.to_dict()['model']['shapley_runs']:,}",
            f"{np.abs(value - 1 / d).max():.4f}",
            f"{(high - low).max() / 2:.4f}",
            f"{peak / 2 ** (20 if sys.platform == 'darwin' else 10):,.0f} MiB",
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
