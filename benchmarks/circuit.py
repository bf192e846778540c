"""Plans with many graded parts, and with corners.

    python benchmarks/circuit.py stacks corners
    python benchmarks/circuit.py command what_if --folder FOLDER

The folder has a voltage regulator for ngspice: study.toml, prices.csv and its netlist. It has 19
inputs, among them T and Vin, and four limits.
"""

import argparse
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from limit_cases import CORNER_CASES, COST
from markdown_table import print_table
from stack_cases import Stack

import crejax

ROOT = Path(__file__).parents[1]
TARGET = 1e-3
ANALYSIS = ["analyze", str(ROOT / "examples" / "borehole.csv"), "--output", "flow"]
PLAN = "run study.toml --out runs.csv --yield 99.9% --prices prices.csv --lock T --lock Vin --json"
CORNERS = {"T": [0, 70], "Vin": [18, 22]}
# A plan for random T and Vin, as scales.
SCALES = {"Vz": 0.2, "R2": 0.2, "C1": 0.5, "Rsc": 0.4, "R1": 0.4, "R5": 0.4, "R6": 0.4}
_REFERENCE_RUNS = 1000
_REFERENCE_PARTS = 4_000_000  # They give a risk of 10⁻³ to 1.6%.


def span(values: Any, form: str = ".3f") -> str:
    return f"{min(values):{form}} to {max(values):{form}}"


def stacks(flags: argparse.Namespace) -> None:
    def measured(parts: int, seed: int) -> tuple[float, float, float]:
        stack = Stack.random(parts, seed)
        start = time.process_time()
        plan = crejax.plan(**stack.arguments(), target=TARGET, key=jax.random.key(seed))
        seconds = time.process_time() - start
        cost = plan.spend.sum() / stack.least_cost(TARGET)
        return cost, stack.failure(plan.scale) / TARGET, seconds

    measured(4, 0)  # imports and compilation
    sizes = (10, 40)
    results = np.array([[measured(parts, seed) for parts in sizes] for seed in range(flags.seeds)])
    times = np.median(results[..., 2], axis=0)
    rows = [
        [parts, span(results[:, i, 0]), span(results[:, i, 1]), f"{times[i] / times[0]:.1f}"]
        for i, parts in enumerate(sizes)
    ]
    title = "Linear stacks (cost within 2%; time at most 6)"
    print_table(title, ["parts", "cost / least", "true risk / target", "time"], rows)


def corners(flags: argparse.Namespace) -> None:
    def row(name: str, runs: int | None) -> list[Any]:
        case = CORNER_CASES[name]
        goal = {"limits": case.limits, "corners": case.corners, "target": TARGET, "runs": runs}
        plans = [
            crejax.plan(case.model, case.inputs, COST, **goal, key=jax.random.key(seed))
            for seed in range(flags.seeds)
        ]
        costs = np.array([plan.spend.sum() for plan in plans]) / case.least_cost(TARGET)
        risks = [case.failure(plan.scale) / TARGET for plan in plans]
        return [name, runs or "any", span(costs), span(risks)]

    rows = itertools.starmap(row, itertools.product(CORNER_CASES, (None, 60)))
    title = "Corners (cost within 3%; risk within 10%)"
    print_table(title, ["model", "runs", "cost / least", "true risk / target"], rows)


def run(arguments: list[str], folder: str | Path) -> tuple[str, float, float]:
    """The command's output, its CPU time with the simulator's, and its peak memory in MiB."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "crejax", *arguments],
            cwd=folder,
            stdout=output,
            stderr=subprocess.DEVNULL,
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        assert process.returncode == 0, arguments
        output.seek(0)
        return output.read(), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def simulator_of(folder: Path) -> tuple[crejax.Simulator, dict[str, Any]]:
    """The study's simulator and its limits."""
    study = tomllib.loads((folder / "study.toml").read_text())
    settings = study["simulator"]
    patterns = {name: table["pattern"] for name, table in study["outputs"].items()}
    limits = {name: (each.get("low"), each.get("high")) for name, each in study["outputs"].items()}
    templates = [folder / name for name in settings["templates"]]
    return crejax.Simulator(settings["command"], templates=templates, outputs=patterns), limits


def direct_run(folder: Path, values: dict[str, float]) -> list[float]:
    study = tomllib.loads((folder / "study.toml").read_text())
    netlist = (folder / study["simulator"]["templates"][0]).read_text()
    netlist = re.sub(r"\{\{(\w+)\}\}", lambda match: str(values[match[1]]), netlist)
    log = subprocess.run(["ngspice", "-b"], input=netlist, capture_output=True, text=True).stdout
    return [float(re.findall(each["pattern"], log, re.M)[-1]) for each in study["outputs"].values()]


def reference_risk(folder: Path) -> Callable[[dict[str, float]], float]:
    """The risk under given scales, by plain Monte Carlo on a polynomial fitted to direct runs.

    It is quadratic in the uniform inputs and in the logarithms of the others, with cubes added.
    """
    _, limits = simulator_of(folder)
    inputs = crejax.load_inputs(folder / "study.toml")
    is_logged = np.array([each.dist.name != "uniform" for each in inputs.values()])
    means = np.array([each.mean() for each in inputs.values()])
    rng = np.random.default_rng(0)

    def parts(count: int, scales: Any) -> np.ndarray:
        x = np.column_stack([each.rvs(count, random_state=rng) for each in inputs.values()])
        return means + scales * (x - means)

    def relative(x: np.ndarray) -> np.ndarray:
        return np.where(is_logged, np.log(np.maximum(x / means, 1e-9)), x / means - 1).T

    x = parts(_REFERENCE_RUNS, 1.0)
    y = np.array([direct_run(folder, dict(zip(inputs, row, strict=True))) for row in x])
    z = relative(x)
    d = len(z)
    pairs = np.triu_indices(d)
    terms = np.vstack([np.ones(len(x)), z, z**3, z[pairs[0]] * z[pairs[1]]]).T
    weights, squares, *_ = np.linalg.lstsq(terms, y)
    errors = np.sqrt(squares / (len(x) - len(weights))) / y.std(axis=0)
    print(f"The reference's errors, in standard deviations: {errors.round(4)}")
    forms = np.zeros((len(limits), d, d))
    forms[:, *pairs] = weights[1 + 2 * d :].T
    lows, highs = np.array(list(limits.values()), float).T[..., None]  # NaN where there is none

    def share_failing(scales: np.ndarray) -> float:
        z = relative(parts(100_000, scales))
        y = weights[:1].T + weights[1 : 1 + 2 * d].T @ np.vstack([z, z * z * z])
        y += (forms @ z * z).sum(axis=1)
        return float(((y < lows) | (y > highs)).any(axis=0).mean())

    def risk(scales: dict[str, float]) -> float:
        by_column = np.array([scales.get(name, 1.0) for name in inputs])
        return float(np.mean([share_failing(by_column) for _ in range(_REFERENCE_PARTS // 10**5)]))

    return risk


def command(flags: argparse.Namespace) -> None:
    """Times are relative to the README's analysis, with programs and bytecode already compiled."""
    risk_of = reference_risk(flags.folder)
    print(f"Its risk for the plan {SCALES}: {1e6 * risk_of(SCALES):.0f} ppm")
    risks: dict[str, float] = {}

    def row(seed: int) -> list[Any]:
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(flags.folder, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
            Path(folder).chmod(0o700)
            arguments = [*PLAN.split(), "-n", str(flags.runs), "--seed", str(seed)]
            before = run(ANALYSIS, folder)[1]
            text, seconds, memory = run(arguments, folder)
            again, stored_seconds, _ = run(arguments, folder)
            unit = (before + run(ANALYSIS, folder)[1]) / 2
        record = json.loads(text)
        chosen = record["chosen_runs"]
        scales = {name: entry["scale"] for name, entry in record["inputs"].items()}
        risks[str(scales)] = risks.get(str(scales)) or risk_of(scales)
        return [
            seed,
            f"{record['spent']:.3f}",
            f"{1e6 * risks[str(scales)]:,.0f}",
            chosen["used"] if chosen["settled"] else "no",
            ", ".join(f"{entry['spent']:.3f}" for entry in chosen["history"]),
            f"{seconds / unit:.1f}",
            f"{stored_seconds / unit:.1f}",
            f"{unit:.1f} s",
            f"{memory:.0f}",
            json.loads(again)["inputs"] == record["inputs"],
        ]

    row(flags.seeds)  # It fills the caches, on another seed.
    header = ["seed", "spent", "true ppm", "settled in", "rounds", "time", "stored", "analysis"]
    title = "The regulator (at most 0.345, 1,100 ppm, 150 runs, times 6 and 3, and 1,024 MiB)"
    print_table(title, [*header, "MiB", "same again"], map(row, range(flags.seeds)))


def what_if(flags: argparse.Namespace) -> None:
    simulator, limits = simulator_of(flags.folder)
    options = {"scale": SCALES, "limits": limits, "corners": CORNERS}
    results = (
        crejax.what_if(simulator, flags.folder / "study.toml", **options, key=jax.random.key(seed))
        for seed in range(flags.seeds)
    )
    rows = ([seed, f"{result.failure_after:.1%}"] for seed, result in enumerate(results))
    print_table("Boards that fail at a corner (26.5% in direct runs)", ["seed", "share"], rows)


def main() -> None:
    sections = {section.__name__: section for section in (stacks, corners, command, what_if)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", default=["stacks", "corners"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--folder", type=lambda text: Path(text).resolve())
    flags = parser.parse_args()
    if flags.folder is None and {"command", "what_if"} & set(flags.sections):
        parser.error("that section needs --folder")
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    for name in flags.sections:
        sections[name](flags)


if __name__ == "__main__":
    main()
