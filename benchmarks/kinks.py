"""Models with kinks: python benchmarks/kinks.py [SECTION ...] [--seeds N]

The sections are indices, plans, chosen and speed.
"""

import resource
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from analytic_models import cre
from choosing_cases import Case
from few_runs import TRUTH_TOLERANCE, estimates_of
from kinked_cases import KINKED, TARGET
from markdown_table import print_table
from scipy import stats
from sections import chosen_sections
from workloads import peak_bytes, time_python

import crejax

SEEDS = range(10)
ROWS = 100
# Enough to give a risk of 1e-3 to about 2% in ten dimensions.
_DIRECTIONS = 2**17


def table_of(case: Case, rows: int, seed: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng([seed, rows])
    columns = {name: each.rvs(rows, random_state=rng) for name, each in case.inputs.items()}
    return columns | {"y": case.model(np.column_stack(list(columns.values())))}


def true_first_order(case: Case) -> np.ndarray:
    """Each input is fixed on a grid of normal scores, and the others take Sobol points."""
    marginals = list(case.inputs.values())
    u = stats.qmc.Sobol(len(marginals), rng=0).random(2**16)
    x = np.column_stack([each.ppf(part) for each, part in zip(marginals, u.T, strict=True)])
    scores = np.linspace(-4.5, 4.5, 91)
    left = []
    for is_fixed, marginal in zip(np.eye(len(marginals), dtype=bool), marginals, strict=True):
        values = marginal.ppf(stats.norm.cdf(scores))
        cres = [cre(case.model(np.where(is_fixed, value, x))) for value in values]
        left.append(np.average(cres, weights=stats.norm.pdf(scores)))
    return 1 - np.array(left) / cre(case.model(x))


def _by_model(title: str, header: list[str], row: Callable[[str, Case], list[Any]]) -> None:
    rows = ([name, *row(name, case)] for name, case in KINKED.items())
    print_table(title, ["model", *header], rows)


def _count(flags: Any) -> str:
    return f"{np.sum(flags):.0f} of {len(flags)}"


def indices() -> None:
    def row(name: str, case: Case) -> list[Any]:
        true = true_first_order(case)
        outputs = [
            crejax.analyze(
                table_of(case, ROWS, seed), "y", distributions=case.inputs, seed=seed
            ).to_dict()["outputs"]["y"]
            for seed in SEEDS
        ]
        value, low, high = np.stack([estimates_of(each)["first"] for each in outputs], axis=1)
        errors = np.sqrt(np.mean((value - true) ** 2, axis=1))
        covered = (low <= true + TRUTH_TOLERANCE) & (true - TRUTH_TOLERANCE <= high)
        networks = _count([each.get("fitted_model") == "networks" for each in outputs])
        typical = np.exp(np.log(errors).mean())
        return [networks, f"{typical:.4f}", f"{errors.max():.4f}", f"{covered.mean():.0%}"]

    header = ["networks chosen", "error, geometric mean", "worst table", "covered"]
    _by_model(f"First-order indices from {ROWS} random rows", header, row)


@cache
def _least_cost(name: str) -> float:
    return KINKED[name].least_cost()


def _judged(name: str, model: Any, seed: int, **options: Any) -> list[float]:
    """A plan's true risk over the target, its cost over the least, and whether it covers."""
    case = KINKED[name]
    key = jax.random.key(seed)
    try:
        plan = crejax.plan(
            model, case.inputs, limits=case.limits, target=TARGET, key=key, **options
        )
    except ValueError:  # A refusal counts as a miss.
        return [np.inf, np.inf, False]
    risk = case.risk(plan.scale, _DIRECTIONS)
    after = plan.to_dict()["failure_after"]
    covered = after["low"] <= risk <= after["high"]
    result = [risk / TARGET, case.cost(plan.scale) / _least_cost(name), covered]
    print(name, seed, options, np.round(result, 3).tolist(), file=sys.stderr, flush=True)
    return result


def plans() -> None:
    def row(name: str, case: Case) -> list[Any]:
        results = []
        for seed in SEEDS:
            surrogate = crejax.Surrogate.fit(table_of(case, ROWS, seed), "y", key=jax.random.key(0))
            results.append([_judged(name, surrogate, seed, confidence=c) for c in (None, 0.95)])
        (risks, costs, covered), (sure_risks, sure_costs, _) = np.transpose(results, (1, 2, 0))
        plain = [_count(risks > 2), _count(covered), f"{np.median(costs):.2f}"]
        return [*plain, _count(sure_risks <= 1), f"{np.median(sure_costs):.2f}"]

    header = ["over twice the target", "covered", "cost / least"]
    header += ["meet it, with 95% confidence", "cost / least"]
    _by_model(f"Plans for a risk of {TARGET:g} from {ROWS} random rows", header, row)


def chosen() -> None:
    def row(name: str, case: Case) -> list[Any]:
        results = [_judged(name, case.model, seed, runs=case.runs) for seed in SEEDS]
        risks, costs, covered = np.transpose(results)
        good = _count((risks <= 1.25) & (costs <= 1.05))
        return [good, f"{risks.max():.2f}", f"{costs.max():.2f}", _count(covered)]

    header = ["good", "worst risk / target", "worst cost / least", "covered"]
    _by_model(f"Plans for a risk of {TARGET:g} from 80 chosen runs", header, row)


def write_table(file: Path, rows: int, seed: int) -> None:
    """Runs of a kinked model with eight inputs."""
    case = KINKED["timing"]
    case = case._replace(
        inputs=case.inputs | {"inert": stats.norm()},
        model=lambda x: KINKED["timing"].model(x[:, :-1]),
    )
    table = table_of(case, rows, seed)
    np.savetxt(file, np.c_[*table.values()], delimiter=",", header=",".join(table), comments="")


def speed() -> None:
    """Run it by itself, since it reports the peak of all its processes."""

    def seconds(rows: int, folder: str) -> float:
        file = Path(folder, "runs.csv")
        write_table(file, rows, 0)
        return time_python(["-m", "crejax", "analyze", str(file), "--output", "y"], folder)

    def row(rows: int) -> list[Any]:
        with tempfile.TemporaryDirectory() as folder:
            cold, warm = (seconds(rows, folder) for _ in range(2))
        peak = peak_bytes(resource.RUSAGE_CHILDREN) / 2**20
        return [f"{rows:,}", f"{cold:.1f} s", f"{warm:.1f} s", f"{peak:,.0f} MiB"]

    header = ["rows", "first run", "second run", "peak memory"]
    print_table("crejax analyze on 8 inputs with kinks", header, map(row, (100, 1000)))


if __name__ == "__main__":
    sections, SEEDS = chosen_sections(__doc__, (speed, indices, plans, chosen), SEEDS)
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    for section in sections:
        section()
