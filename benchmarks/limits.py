"""Plans with limits and grades, against exact optima.

python benchmarks/limits.py [exact] [grades] [table]
"""

import itertools
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from analytic_models import MODELS
from limit_cases import CASES, COST, Case, linear, means_of
from markdown_table import print_table
from scipy import optimize, special

import crejax

TARGETS = (1e-2, 1e-3, 1e-5)
SEEDS = 8
PRICE_LISTS = 10

misses: list[str] = []


def check(name: str, met: Any) -> None:
    """Remember a missed target, for the summary and the exit code."""
    if not met:
        misses.append(name)


def planned(case: Case, seed: int, cost: Any = COST, **options: Any) -> tuple[crejax.Plan, float]:
    """The plan, and the processor seconds that it took."""
    start = time.process_time()
    plan = crejax.plan(case.model, case.inputs, cost, key=jax.random.key(seed), **options)
    return plan, time.process_time() - start


def covers(interval: dict[str, float], truth: float) -> bool:
    return interval["low"] <= truth <= interval["high"]


def exact_rows() -> Iterator[list[str]]:
    """Plans for each target with continuous costs, against the exact least cost."""
    everywhere = []
    for number, (name, case) in enumerate(CASES.items()):
        planned(case, 0, budget=30)  # Compile first what all plans share.
        costs = []
        risks = []
        covered = []
        seconds = []
        cre_seconds = []
        for place, target in enumerate(TARGETS):
            least = case.least_cost(target)
            for seed in 100 * (3 * number + place) + np.arange(SEEDS):
                plan, took = planned(case, seed, target=target, limits=case.limits)
                record = plan.to_dict()
                truth = case.failure(plan.scale)
                costs.append(plan.spend.sum() / least)
                risks.append(truth / target)
                covered.append(covers(record["failure_after"], truth))
                covered.append(covers(record["failure_before"], case.failure(plan.scale**0)))
                seconds.append(took)
            cre_seconds.append(planned(case, place, budget=least)[1])
        ratio = np.mean(seconds) / np.mean(cre_seconds)
        check(name, max(costs) <= 1.02 and max(risks) <= 1.1 and ratio <= 3)
        everywhere += covered
        yield [
            name,
            f"{min(costs):.3f} to {max(costs):.3f}",
            f"{min(risks):.2f} to {max(risks):.2f}",
            f"{np.mean(covered):.0%}",
            f"{np.mean(seconds):.1f}",
            f"{ratio:.1f}",
        ]
    check("coverage", np.mean(everywhere) >= 0.9)
    yield ["all", "", "", f"{np.mean(everywhere):.0%}", "", ""]


def price_list(case: Case, grades: int, seed: int) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Random scales and prices by input, with today's first, and the same as `Grades`."""
    rng = np.random.default_rng(seed)
    shape = (len(case.inputs), grades)
    scales = np.cumprod(rng.uniform(0.55, 0.85, shape), axis=1)
    prices = np.cumsum(rng.uniform(1, 10, shape) * np.arange(1, grades + 1), axis=1).round(1)
    costs = {
        name: crejax.Grades(dict(zip(*offer, strict=True)))
        for name, *offer in zip(case.inputs, scales, prices, strict=True)
    }
    return np.insert(scales, 0, 1, axis=1), np.insert(prices, 0, 0, axis=1), costs


def requests(case: Case, budget: float) -> dict[str, dict[str, Any]]:
    return {
        "CRE, budget": {"budget": budget},
        "CRE, target": {"target": 0.45},
        "limit, budget": {"budget": budget, "limits": case.limits},
        "limit, target": {"target": 1e-4, "limits": case.limits},
    }


def optimum(shares: np.ndarray, prices: np.ndarray, request: dict[str, Any]) -> np.ndarray:
    """Each input's grade in a linear model, where `shares` are parts of today's variance."""
    target = request.get("target", 1.0)
    max_share = (1.5 / special.ndtri(target)) ** 2 if "limits" in request else target**2
    lowered, bounded = (prices, shares) if "target" in request else (shares, prices)
    bound = request.get("budget", max_share) + 1e-12
    inputs, grades = shares.shape
    if grades**inputs < 1e5:
        every = np.array(list(itertools.product(range(grades), repeat=inputs)))
        allowed = every[bounded[range(inputs), every].sum(axis=1) <= bound]
        return allowed[lowered[range(inputs), allowed].sum(axis=1).argmin()]
    one_each = optimize.LinearConstraint(np.kron(np.eye(inputs), np.ones(grades)), 1, 1)
    within = optimize.LinearConstraint(bounded.ravel(), ub=bound)
    result = optimize.milp(lowered.ravel(), integrality=1, constraints=[one_each, within])
    return result.x.reshape(shares.shape).argmax(axis=1)


def grade_rows() -> Iterator[list[str]]:
    """Plans on random price lists for linear models, against the exact best grades."""
    sizes = (([3, 2.5, 2, 1.5, 1, 0.5], 4, 80, PRICE_LISTS), (0.88 ** np.arange(20), 5, 200, 4))
    for weights, grades, budget, lists in sizes:
        case = linear(weights)
        parts = np.square(weights) / np.square(weights).sum()
        planned(case, 0, budget=30)
        for name, request in requests(case, budget).items():
            same = 0
            excess = []
            gaps = []
            seconds = []
            for seed in range(lists):
                scales, prices, costs = price_list(case, grades, seed)
                best = range(len(parts)), optimum(parts[:, None] * scales**2, prices, request)
                plan, took = planned(case, seed, costs, **request)
                same += np.allclose(plan.scale, scales[best])
                if "target" in request:
                    excess.append(plan.spend.sum() / prices[best].sum())
                elif "limits" in request:
                    excess.append(case.failure(plan.scale) / case.failure(scales[best]))
                else:
                    excess.append((parts @ plan.scale**2 / (parts @ scales[best] ** 2)) ** 0.5)
                gaps.append(plan.to_dict()["grade_search"]["gap"])
                seconds.append(took)
            continuous = request | ({"budget": 100} if "budget" in request else {})
            ratio = np.mean(seconds) / np.mean(
                [planned(case, i, **continuous)[1] for i in range(2)]
            )
            check(f"grades, {name}", same == lists if grades == 4 else ratio <= 5)
            yield [
                f"{len(parts)} × {grades}",
                name,
                f"{same} of {lists}",
                f"{max(excess) - 1:z.1%}",
                f"{max(gaps):.1%}",
                f"{np.mean(seconds):.1f}",
                f"{ratio:.1f}",
            ]


def borehole() -> Case:
    """Here alone the probability is sampled, to within about 2%."""
    simulator = MODELS["borehole"]
    means = means_of(simulator.inputs)
    rng = np.random.default_rng(0)

    def model(x: np.ndarray) -> np.ndarray:
        return simulator.function(*x.T, 0)

    def failure(scale: np.ndarray) -> float:
        batches = (simulator.at(rng.random((500_000, 8))) - means for _ in range(5))
        return np.mean([np.mean(model(means + scale * batch) > 140) for batch in batches])

    return Case(model, simulator.inputs, (None, 140), failure)


TABLE_CASES = {
    **{
        name: CASES[name]
        for name in ("linear Gaussian, 6 inputs", "product of 4 lognormals", "parabola")
    },
    "borehole": borehole(),
}


def table_rows() -> Iterator[list[str]]:
    """Plans for 1e-3 from 200 runs and the inputs' distributions, judged on the true model."""
    for name, case in TABLE_CASES.items():
        risks = []
        covered = []
        for seed in range(SEEDS):
            key = jax.random.key(seed)
            runs = crejax.sample(case.inputs, 200, key=key)
            runs["y"] = case.model(np.column_stack(list(runs.values())))
            surrogate = crejax.Surrogate.fit(runs, "y", key=key)
            plan = crejax.plan(
                surrogate,
                None,
                COST,
                target=1e-3,
                key=key,
                limits=case.limits,
                distributions=case.inputs,
            )
            risks.append(case.failure(plan.scale) / 1e-3)
            covered.append(covers(plan.to_dict()["failure_after"], 1e-3 * risks[-1]))
        check(f"table, {name}", min(risks) >= 1 / 1.5 and max(risks) <= 1.5)
        yield [name, f"{min(risks):.2f} to {max(risks):.2f}", f"{sum(covered)} of {SEEDS}"]


def main() -> int:
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    tables = {
        "exact": (
            ("model", "cost / least", "true risk / target", "coverage", "seconds", "× CRE plan"),
            exact_rows,
        ),
        "grades": (
            ("size", "goal", "optimal", "worst excess", "stated gap", "seconds", "× continuous"),
            grade_rows,
        ),
        "table": (("model", "true risk / target", "coverage"), table_rows),
    }
    for name in sys.argv[1:] or tables:
        header, rows = tables[name]
        print_table(name, header, rows())
    print(f"\nMissed: {', '.join(misses)}" if misses else "\nAll targets are met.")
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
