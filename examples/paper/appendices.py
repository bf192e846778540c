"""Appendices A to E: how the estimators approach a CRE whose true value is 2, and how fast."""

import functools
import time
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy import stats

import crejax
from paper.markdown import print_table

TRUE_VALUE = 2.0
TITLES = {
    "A": "CRE of an exponential",
    "B": "given one input",
    "C": "given two inputs",
    "D": "B by bin size",
    "E": "C by grid",
}
_INPUTS = {
    "unknown": stats.expon(scale=2),
    "normal": stats.norm(40, 4),
    "exponential": stats.expon(scale=10),
}
# The appendix, how many inputs are conditioned on, a label, the estimator and the published value.
_STUDIES = [
    ("A", 0, "PlugIn", crejax.PlugIn(), "2"),
    ("A", 0, "default", crejax.Debiased(), ""),
    ("B", 1, "PlugIn", crejax.PlugIn(), "2"),
    ("B", 1, "default", crejax.Debiased(), ""),
    ("C", 2, "PlugIn", crejax.PlugIn(), "2"),
    ("C", 2, "default", crejax.Debiased(), ""),
    ("D", 1, "bins of 100", crejax.PlugIn(bin_size=100), "1.94"),
    ("D", 1, "bins of 200", crejax.PlugIn(bin_size=200), "1.97"),
    ("D", 1, "bins of 500", crejax.PlugIn(bin_size=500), "2"),
    ("E", 2, "grid of 10", crejax.PlugIn(grid=10), "2.2"),
    ("E", 2, "grid of 20", crejax.PlugIn(grid=20), "2"),
    ("E", 2, "grid of 50", crejax.PlugIn(grid=50), "unconverged"),
    ("E", 2, "grid of 100", crejax.PlugIn(grid=100), "unconverged"),
]


@dataclass(frozen=True)
class Curve:
    """For each sample size, a row of repeated estimates and the shortest time of a call."""

    appendix: str
    label: str
    published: str
    sizes: list[int]
    estimates: np.ndarray
    seconds: np.ndarray


def run(sizes: list[int], repeats: int, seed: int) -> list[Curve]:
    columns = crejax.sample(
        _INPUTS, repeats * max(sizes), key=jax.random.key(seed), sampling="random"
    )
    samples = np.column_stack(list(columns.values())).reshape(repeats, max(sizes), -1)

    @functools.cache  # D and E repeat a setting of B and C
    def measure(n_fixed: int, estimator: Any) -> tuple[np.ndarray, np.ndarray]:
        timed = np.array(
            [[_estimate(rows[:n], n_fixed, estimator) for rows in samples] for n in sizes]
        )
        return timed[..., 0], timed[..., 1].min(axis=1)

    return [
        Curve(appendix, label, published, sizes, *measure(n_fixed, estimator))
        for appendix, n_fixed, label, estimator, published in _STUDIES
    ]


def _estimate(sample: np.ndarray, n_fixed: int, estimator: Any) -> tuple[float, float]:
    """An estimate of the conditional CRE of a sum, and the seconds that it took."""
    x = sample[:, 1 : 1 + n_fixed]
    y = sample[:, : 1 + n_fixed].sum(axis=1)
    start = time.perf_counter()
    if n_fixed:
        estimate = float(crejax.conditional_cre(x, y, estimator=estimator))
    else:
        estimate = float(crejax.cre(y, estimator=estimator))
    return estimate, time.perf_counter() - start


def print_curves(curves: list[Curve]) -> None:
    rows = [
        [
            f"{curve.appendix}: {TITLES[curve.appendix]}",
            curve.label,
            curve.published,
            *(f"{mean:.3f}" for mean in curve.estimates.mean(axis=1)),
            f"{TRUE_VALUE:g}",
            f"{1000 * curve.seconds[-1]:.1f}",
        ]
        for curve in curves
    ]
    sizes = [f"{n:,} rows" for n in curves[0].sizes]
    repeats = curves[0].estimates.shape[1]
    print_table(
        f"Appendices A to E: the mean of {repeats} estimates",
        ["appendix", "estimator", "published", *sizes, "true", f"ms at {sizes[-1]}"],
        rows,
    )
