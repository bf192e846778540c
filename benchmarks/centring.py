"""Plans that move means, against the least cost on the true risk.

python benchmarks/centring.py [curves] [grades]
"""

import itertools
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
from centring_cases import CASES, Case
from markdown_table import print_table
from scipy import optimize

import crejax

SEEDS = 8
GRADE_SCALES = (1.0, 0.7, 0.45, 0.25)

misses: list[str] = []


def planned(case: Case, seed: int, cost: Any, move: Any) -> tuple[crejax.Plan, float]:
    """The plan, and the processor seconds that it took."""
    goal = {"limits": case.limits, "target": case.target, "move": move}
    start = time.process_time()
    plan = crejax.plan(case.model, case.inputs, cost, key=jax.random.key(seed), **goal)
    return plan, time.process_time() - start


def row(name: str, case: Case, cost: Any, least: float, allowed: float) -> list[str]:
    planned(case, 0, cost, None)  # Compile first what all plans share.
    moved, seconds = zip(*(planned(case, s, cost, case.move) for s in range(SEEDS)), strict=True)
    # The advice to centre takes a search of its own, which would flatter the ratio of the times.
    with mock.patch("crejax._planning.plan.off_centre", return_value=None):
        without = [planned(case, seed, cost, None) for seed in range(SEEDS)]
    fixed, fixed_seconds = zip(*without, strict=True)
    costs = [plan.spend.sum() / least for plan in moved]
    risks = [case.true_risk(plan) / case.target for plan in moved]
    ratio = sum(seconds) / sum(fixed_seconds)
    if max(costs) > allowed or max(risks) > 1.1 or ratio > 3:
        misses.append(name)
    return [
        name,
        f"{min(costs):.3f} to {max(costs):.3f}",
        f"{min(risks):.2f} to {max(risks):.2f}",
        f"{np.mean([plan.spend.sum() for plan in fixed]) / least:.2f}",
        f"{ratio:.1f}",
    ]


def curve_rows() -> Iterator[list[str]]:
    for name, case in CASES.items():
        yield row(name, case, case.costs, case.least_cost(), 1.02 if "stack" in name else 1.03)


def least_risk(case: Case, scales: np.ndarray) -> float:
    """The true risk of these scales at their best move, from four starts."""
    columns = [case.names.index(name) for name in case.move]
    low, high = np.transpose(list(case.move.values()))

    def log_risk(z: np.ndarray) -> float:
        means = case.means.copy()
        means[columns] = low + z * (high - low)
        return np.log(case.risk(means, case.stds * scales) + 1e-300)

    today = (case.means[columns] - low) / (high - low)
    starts = [today, *np.random.default_rng(0).uniform(size=(3, len(columns)))]
    bounds = [(0, 1)] * len(columns)
    return np.exp(min(optimize.minimize(log_risk, start, bounds=bounds).fun for start in starts))


def grade_rows() -> Iterator[list[str]]:
    """Each combination of grades, from the cheapest, is given its own best move."""
    for name, case in list(CASES.items())[-2:]:
        grades = {
            name: crejax.Grades({scale: price * (1 / scale - 1) for scale in GRADE_SCALES})
            for name, price in zip(case.names, case.prices, strict=True)
        }
        choices = np.array(list(itertools.product(GRADE_SCALES, repeat=len(grades))))
        costs = (1 / choices - 1) @ case.prices
        meeting = (i for i in np.argsort(costs) if least_risk(case, choices[i]) <= case.target)
        yield row(name, case, grades, costs[next(meeting)], 1.03)


if __name__ == "__main__":
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    header = ["problem", "cost / least", "true risk / target", "cost without moves / least", "time"]
    for title, rows in {"curves": curve_rows, "grades": grade_rows}.items():
        if title in (sys.argv[1:] or [title]):
            print_table(f"Moves with {title}", header, rows())
    print("\nMissed:", ", ".join(misses) or "nothing")
    sys.exit(bool(misses))
