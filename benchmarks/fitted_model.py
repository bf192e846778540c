"""The model that is fitted to a table: python benchmarks/fitted_model.py [SECTION ...] [--seeds N]

The sections are std, r2, intervals, long, memory and outputs.
"""

import resource
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
from analytic_models import MODELS
from choosing_cases import CASES, Case, lognormal, normals
from large_problems import CURVES
from markdown_table import print_table
from scipy import stats
from sections import chosen_sections
from workloads import peak_bytes, time_python

import crejax

SEEDS = range(10)
TARGET = 1e-3
_NEW_RUNS = 4000
# Enough to give a risk of 1e-3 to about 1%.
_DIRECTIONS = 2**15


def _pump(x: np.ndarray) -> np.ndarray:
    """A pump's power, from a solver with 3% of noise."""
    flow, head, efficiency, density, noise = x.T
    return 9.81e-3 * density * flow * head / efficiency * np.exp(0.03 * noise)


def _crashing_plane(x: np.ndarray) -> np.ndarray:
    """It never comes near its limit, but gives no result in one corner."""
    return np.where(x[:, 0] - x[:, 1] > 2.2, np.nan, x.sum(axis=1))


def _diverging_oscillator(x: np.ndarray) -> np.ndarray:
    """Its solver gives up on a long pulse on a light mass."""
    return np.where(x[:, 5] / np.sqrt(x[:, 0]) > 1.24, np.nan, CASES["oscillator"].model(x))


# An input called "noise" is hidden from crejax.
_NOISE = {"noise": stats.norm()}
_PUMP = normals(flow=(0.2, 0.015), head=(30, 2), efficiency=(0.7, 0.02)) | {
    "density": lognormal(1000, 20)
}
PLANNED = {
    "resonance": ("smooth", CASES["resonance"]),
    "oscillator": ("smooth", CASES["oscillator"]),
    "heat sink": ("smooth", CASES["heat sink"]),
    "pump": ("noisy", Case(_PUMP | _NOISE, _pump, 102.0)),
    "noisy sum": (
        "noisy",
        Case(normals(a=(10, 1), b=(10, 1), c=(10, 1)) | _NOISE, lambda x: x @ [3, 2, 1, 1], 67.0),
    ),
    "plane": ("crashing", Case(normals(a=(10, 1), b=(10, 1)), _crashing_plane, 26.0)),
    "diverging oscillator": ("crashing", CASES["oscillator"]._replace(model=_diverging_oscillator)),
}


def _runs(case: Case, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Random runs, without any hidden input."""
    rng = np.random.default_rng([seed, count])
    x = np.column_stack([each.rvs(count, random_state=rng) for each in case.inputs.values()])
    return x[:, : len(_known(case))], case.model(x)


def _known(case: Case) -> dict[str, Any]:
    return {name: each for name, each in case.inputs.items() if name != "noise"}


def _fitted(case: Case, rows: int, seed: int) -> crejax.Surrogate:
    x, y = _runs(case, rows, seed)
    table = dict(zip(_known(case), x.T, strict=True)) | {"y": y}
    return crejax.Surrogate.fit(table, "y", key=jax.random.key(seed))


def _as_case(name: str) -> Case:
    model = MODELS[name]
    inputs = {f"x{j}": each for j, each in enumerate(model.distributions)}
    return Case(inputs | _NOISE, lambda x: model.function(*x.T), np.inf)


def std() -> None:
    def coverage(case: Case, rows: int) -> str:
        x, y = _runs(case, _NEW_RUNS, 0)
        surrogates = [_fitted(case, rows, seed) for seed in SEEDS]
        return f"{np.mean([np.abs(y - each(x)) < 1.96 * each.std(x) for each in surrogates]):.1%}"

    cases = {name: _as_case(name) for name in ("borehole", "wing", "circuit", "piston")}
    cases |= {name: PLANNED[name][1] for name in ("resonance", "oscillator", "heat sink", "pump")}
    table = ([name, coverage(case, 40), coverage(case, 80)] for name, case in cases.items())
    print_table("New runs within 1.96 std", ["model", "40 rows", "80 rows"], table)


def r2() -> None:
    """The true R² is on new random runs, since that is what a user takes it to describe."""

    def row(name: str, case: Case) -> list[str]:
        x, y = _runs(case, 10 * _NEW_RUNS, 0)
        pairs = []
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                store = Path(folder, "runs.csv")
                simulator = crejax.Simulator(
                    lambda run: case.model(np.array([list(run.values())]))[0], store=store
                )
                key = jax.random.key(seed)
                goal = {"limits": case.limits, "target": case.target, "magnitude": case.magnitude}
                plan = crejax.plan(simulator, case.inputs, **goal, runs=40, key=key)
                surrogate = crejax.Surrogate.fit(store, "y", key=key)
            true = 1 - np.mean((surrogate(x) - y) ** 2) / y.var()
            pairs.append([plan.to_dict()["surrogate_r2"], true])
        stated, true = np.transpose(pairs)
        figures = np.median(stated), np.median(true), np.max(stated - true)
        return [name, *(f"{figure:.4f}" for figure in figures)]

    header = ["model", "stated, median", "true, median", "largest excess"]
    cases = {name: case for name, case in CASES.items() if name != "snap"}
    print_table("R² from 40 chosen runs", header, (row(*item) for item in cases.items()))


def intervals() -> None:
    def figures(case: Case, with_distributions: bool) -> list[str]:
        results = []
        for seed in SEEDS:
            try:
                plan = crejax.plan(
                    _fitted(case, 100, seed),
                    _known(case) if with_distributions else None,
                    limits=(None, case.high),
                    target=TARGET,
                    key=jax.random.key(seed),
                )
            except ValueError:  # The rows cannot show that any plan meets the target.
                continue
            risk = case.risk(np.append(plan.scale, [1] * ("noise" in case.inputs)), _DIRECTIONS)
            after = plan.to_dict()["failure_after"]
            width = after["high"] / max(after["low"], 1e-300)
            results.append([after["low"] <= risk <= after["high"], risk / TARGET, width])
        covered, risks, widths = np.transpose(results)
        ratios = f"{risks.min():.2f} to {risks.max():.2f}"
        return [f"{covered.sum():.0f} of {len(covered)}", ratios, f"{np.median(widths):.3g}"]

    header = ["model", "kind", "covered", "true risk / target", "high / low"]
    header += ["covered, from the table alone"]
    table = (
        [name, kind, *figures(case, True), figures(case, False)[0]]
        for name, (kind, case) in PLANNED.items()
    )
    print_table(f"Plans for a risk of {TARGET:g} from 100 random rows", header, table)


def long() -> None:
    counts = (2000, 3000, 10_000, 50_000)

    def row(name: str, case: Case) -> list[str]:
        x = _runs(case, _NEW_RUNS, 0)[0]
        y = case.model(np.pad(x, [(0, 0), (0, "noise" in case.inputs)]))
        fits = ((_fitted(case, rows, seed) for seed in SEEDS) for rows in counts)
        errors = [
            stats.gmean([np.mean((each(x) - y) ** 2) ** 0.5 for each in some]) for some in fits
        ]
        return [name, *(f"{error / y.std():.2g}" for error in errors)]

    cases = {"borehole": _as_case("borehole")}
    cases |= {name: CASES[name] for name in ("yield or buckle", "four branches")}
    header = ["model", *(f"{rows:,} rows" for rows in counts)]
    print_table(
        "Error over the output's std, geometric mean",
        header,
        (row(*item) for item in cases.items()),
    )


def memory() -> None:
    """Run it by itself, since it reports the peak of the process."""
    case = CASES["yield or buckle"]
    surrogate = _fitted(case, 2000, 0)
    x = _runs(case, 1_000_000, 0)[0]
    for points in (x, jax.numpy.asarray(x)):
        np.asarray(surrogate.std(points))
    peak = peak_bytes(resource.RUSAGE_SELF) / 2**20
    print(f"\nstd at a million points, from 2,000 rows: a peak of {peak:,.0f} MiB")


def outputs() -> None:
    def row(name: str, goal: list[str], folder: str) -> list[str]:
        times = []
        for seed in SEEDS:
            x = np.random.default_rng(seed).random((150, 6))
            y = CURVES[name](x)[:, ::2]
            file = Path(folder, "runs.csv")
            header = ",".join([*"abcdef", *(f"y{i}" for i in range(y.shape[1]))])
            np.savetxt(file, np.c_[x, y], delimiter=",", header=header, comments="")
            command = ["-m", "crejax", "plan", str(file), "--input", "?", *goal, "--output"]
            times.append([time_python([*command, which], folder) for which in ("y50", "y*")])
        one, many = np.median(times, axis=0)
        return [name, " ".join(goal), f"{one:.1f} s", f"{many:.1f} s", f"{many / one:.1f}"]

    goals = {"damped oscillation": ["--budget", "30"], "logistic growth": ["--target", "0.7"]}
    with tempfile.TemporaryDirectory() as folder:
        header = ["outputs", "goal", "one output", "100 outputs", "ratio"]
        print_table("crejax plan on 150 rows", header, (row(*g, folder) for g in goals.items()))


if __name__ == "__main__":
    chosen, SEEDS = chosen_sections(__doc__, (memory, std, r2, intervals, long, outputs), SEEDS)
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    for section in chosen:
        section()
