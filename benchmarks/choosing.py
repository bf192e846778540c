"""Plans from runs that crejax chooses, against the true risk and the least cost.

python benchmarks/choosing.py [plans] [peer] [speed]

`peer` needs OpenTURNS 1.28 or later. A case's name in quotes limits `plans` to that case.
"""

import resource
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from choosing_cases import CASES, STANDARD_CASES, TARGET, Case
from choosing_peer import active_learning
from markdown_table import print_table

import crejax

SEEDS = range(110, 120)
PEER_SEEDS = SEEDS[:2]
PEER_RUNS = 40


def planned(case: Case, seed: int, model: Any = None, **options: Any) -> tuple[crejax.Plan, float]:
    """The plan, and the processor seconds that it took."""
    start = time.process_time()
    plan = crejax.plan(
        model or case.model,
        case.inputs,
        limits=(None, case.high),
        target=TARGET,
        magnitude=case.magnitude,
        key=jax.random.key(seed),
        **options,
    )
    return plan, time.process_time() - start


def spread(values: Any, form: str = ".2f") -> str:
    return f"{min(values):{form}} to {max(values):{form}}"


def plan_rows(names: list[str]) -> Iterator[list[Any]]:
    for name in names:
        case = CASES[name]
        least = case.least_cost()
        risk_today = case.risk()
        risk_allowed, cost_allowed = (2, 1.08) if name == "snap" else (1.25, 1.03)
        results = []
        for seed in SEEDS:
            plan, seconds = planned(case, seed, runs=case.runs)
            record = plan.to_dict()
            risk = case.risk(plan.scale)
            today = record["failure_before"]
            after = record["failure_after"]
            results.append(
                [
                    risk / TARGET,
                    case.cost(plan.scale) / least,
                    after["low"] <= risk <= after["high"],
                    today["low"] <= risk_today <= today["high"],
                    after["high"] / max(after["low"], 1e-300),
                    record["chosen_runs"]["used"],
                    record["chosen_runs"]["settled"],
                    seconds,
                ]
            )
            print(name, seed, np.round(results[-1], 3).tolist(), file=sys.stderr, flush=True)
        risks, costs, covered, covered_today, widths, runs, settled, seconds = np.transpose(results)
        good = (risks <= risk_allowed) & (costs <= cost_allowed)
        counts = [f"{int(flags.sum())}" for flags in (good, covered, covered_today, settled)]
        medians = [f"{np.median(widths):.2f}", f"{np.median(seconds):.1f}"]
        yield [
            name,
            f"{least:.1f}",
            spread(runs, ".0f"),
            spread(risks),
            spread(costs),
            *counts,
            *medians,
        ]


def peer_rows() -> Iterator[list[Any]]:
    """Each may take the same number of runs, and may stop sooner by its own rule."""
    for name, case in STANDARD_CASES.items():
        truth = case.risk()
        results = []
        for seed in PEER_SEEDS:
            theirs, their_runs = active_learning(case, PEER_RUNS, seed)
            options = {"limits": (None, case.high), "runs": PEER_RUNS, "samples": 2**14}
            record = crejax.what_if(case.model, case.inputs, key=jax.random.key(seed), **options)
            ours = record.to_dict()["failure_before"]
            our_runs = record.to_dict()["chosen_runs"]["used"]
            errors = [abs(risk / truth - 1) for risk in (theirs, ours["value"])]
            results.append([their_runs, our_runs, *errors, ours["low"] <= truth <= ours["high"]])
            print(name, seed, np.round(results[-1], 3).tolist(), file=sys.stderr, flush=True)
        their_runs, our_runs, their_errors, our_errors, covered = np.transpose(results)
        row = [name, f"{truth:.3g}"]
        for runs, errors in ((their_runs, their_errors), (our_runs, our_errors)):
            row += [spread(runs, ".0f"), f"{np.median(errors):.1%}", f"{errors.max():.1%}"]
        yield [*row, int(covered.sum())]


def speed_rows() -> Iterator[list[Any]]:
    """Both are timed after a first call has compiled what they need."""
    case = CASES["yield or buckle"]
    for seed in (0, 1):
        key = jax.random.key(seed)
        table = crejax.sample(case.inputs, 80, key=key)
        table["y"] = case.model(np.column_stack(list(table.values())))
        start = time.process_time()
        planned(case, seed, crejax.Surrogate.fit(table, "y", key=key))
        on_table = time.process_time() - start
        plan, choosing = planned(case, seed, runs=80)
    used = plan.to_dict()["chosen_runs"]["used"]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    yield [
        used,
        f"{choosing:.1f}",
        f"{on_table:.1f}",
        f"{choosing / on_table:.1f}",
        f"{memory:.2f}",
    ]


def main() -> None:
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    parts = sys.argv[1:] or ["plans", "peer", "speed"]
    if "plans" in parts:
        header = ["model", "least cost", "runs", "true risk / target", "cost / least", "good"]
        header += ["covered", "covered today", "settled", "high / low", "seconds"]
        names = [name for name in CASES if name in parts] or list(CASES)
        print_table(f"Plans for a risk of {TARGET:g}, of {len(SEEDS)}", header, plan_rows(names))
    if "peer" in parts:
        header = ["problem", "true risk", "OpenTURNS' runs", "its error", "its worst"]
        header += ["crejax's runs", "its error", "its worst", "covered"]
        print_table("Today's risk, with median errors", header, peer_rows())
    if "speed" in parts:
        header = ["runs", "choosing, s", "a plan on a table, s", "ratio", "peak GiB"]
        print_table("Processor time", header, speed_rows())


if __name__ == "__main__":
    main()
