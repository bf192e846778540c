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
_PAPER, _DEFAULT = crejax.PlugIn(), crejax.Debiased()
# Appendix, how many inputs are given, label, estimator, and what the paper reads.
_STUDIES = [
    *(
        (appendix, given, label, estimator, published)
        for given, appendix in enumerate("ABC")
        for label, estimator, published in (("PlugIn", _PAPER, "2"), ("default", _DEFAULT, ""))
    ),
    *(
        ("D", 1, f"bins of {size}", crejax.PlugIn(bin_size=size), published)
        for size, published in ((100, "1.94"), (200, "1.97"), (500, "2"))
    ),
    *(
        ("E", 2, f"grid of {grid}", crejax.PlugIn(grid=grid), published)
        for grid, published in ((10, "2.2"), (20, "2"), (50, "unconverged"), (100, "unconverged"))
    ),
]


@dataclass(frozen=True)
class Curve:
    """Estimates, one column a repeat, and the shortest time of a call, at each size."""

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
    def measure(given: int, estimator: Any) -> tuple[np.ndarray, np.ndarray]:
        timed = np.array([[_time(one[:n], given, estimator) for one in samples] for n in sizes])
        return timed[..., 0], timed[..., 1].min(axis=1)

    return [
        Curve(appendix, label, published, sizes, *measure(given, estimator))
        for appendix, given, label, estimator, published in _STUDIES
    ]


def _time(sample: np.ndarray, given: int, estimator: Any) -> tuple[float, float]:
    x, y = sample[:, 1 : 1 + given], sample[:, : 1 + given].sum(axis=1)
    start = time.perf_counter()
    if given:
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
    sizes, repeats = [f"{n:,} rows" for n in curves[0].sizes], curves[0].estimates.shape[1]
    print_table(
        f"Appendices A to E: the mean of {repeats} estimates",
        ["appendix", "estimator", "published", *sizes, "true", f"ms at {sizes[-1]}"],
        rows,
    )
