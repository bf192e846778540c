"""Indices from few runs: python benchmarks/few_runs.py [SECTION ...] [--seeds N]

The sections are accuracy, sizes, sobol (which needs OpenTURNS) and speed.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from markdown_table import print_table
from simulators import SIMULATORS, Truth, truth

import crejax

# First order and closed pairs, from the table and with the laws known.
TARGETS = {
    ("smooth", 100): ("0.010 / 0.014", "0.002 / 0.0025"),
    ("smooth", 400): ("0.0045 / 0.006", "0.0012 / 0.0015"),
    ("rough", 100): ("0.042 / 0.07",) * 2,
    ("rough", 400): ("0.018 / 0.032",) * 2,
}
INERT = 2e-4
SEEDS = range(20)


def figures(output: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each kind of index as rows of value, low and high."""
    names = list(output["first"])
    pairs = {tuple(one["inputs"]): one for one in output["pairs"]}
    entries = {
        "first": output["first"].values(),
        "pairs": [pairs.get(one, {}) for one in combinations(names, 2)],
    }
    found = {
        kind: np.array([[one.get(end) for one in every] for end in ("value", "low", "high")], float)
        for kind, every in entries.items()
    }
    ends = (output.get(field, {}) for field in ("total", "total_low", "total_high"))
    found["total"] = np.array([[end.get(name) for name in names] for end in ends], float)
    found["closed_pairs"] = found["pairs"][:1] + [
        a + b for a, b in combinations(found["first"][0], 2)
    ]
    found["significant"] = np.array(
        [[one["significant"] for one in output["first"].values()]], float
    )
    for kind in ("sobol", "sobol_total"):
        found[kind] = np.array(
            [[output.get("measures", {}).get(kind, {}).get(name) for name in names]], float
        )
    return found


class Study:
    """The analyses of one model over the seeds, against the truth."""

    def __init__(self, outputs: list[dict[str, Any]], true: Truth) -> None:
        self.found, self.true = [figures(one) for one in outputs], true

    def of(self, kind: str) -> np.ndarray:
        return np.stack([one[kind] for one in self.found], axis=1)

    def error(self, kind: str) -> float:
        return float(np.sqrt(np.mean((self.of(kind)[0] - getattr(self.true, kind)) ** 2)))

    def coverage(self, kind: str) -> float:
        (_, low, high), true = self.of(kind), getattr(self.true, kind)
        known = np.isfinite(low)
        return (
            float(((low <= true + INERT) & (true - INERT <= high))[known].mean())
            if known.any()
            else np.nan
        )

    def width(self) -> float:
        return float(np.mean(self.of("first")[2] - self.of("first")[1]))

    def alarms(self) -> np.ndarray:
        return self.of("significant")[0][:, self.true.first < INERT].ravel()


@cache
def study(name: str, rows: int, how: str, intervals: bool = True) -> Study:
    simulator = SIMULATORS[name]
    options = {
        "table": {},
        "laws": {"distributions": simulator.inputs},
        "bins": {"surrogate": False, "order": 2},
    }[how] | {"intervals": intervals, "compare": rows == 100 and how != "bins"}
    records = (crejax.analyze(*simulator.table(rows, seed), **options).to_dict() for seed in SEEDS)
    return Study([one["outputs"]["y"] for one in records], truth(name))


def _named(*kinds: str) -> list[str]:
    return [name for name, one in SIMULATORS.items() if one.kind in kinds]


def _mean(values: list[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))


def _both(studies: list[Study]) -> str:
    return " / ".join(
        f"{_mean([one.error(kind) for one in studies]):.4f}" for kind in ("first", "closed_pairs")
    )


def accuracy() -> None:
    ways = ("bins", "table", "laws")
    print_table(
        "RMS error of first order / closed pairs, geometric mean",
        ["models", "rows", "bins", "from the table", "laws known", "targets"],
        (
            [
                kind,
                rows,
                *(_both([study(name, rows, how) for name in _named(kind)]) for how in ways),
                "; ".join(targets),
            ]
            for (kind, rows), targets in TARGETS.items()
        ),
    )
    kinds = ("first", "pairs", "total")
    for how, names in (("table", list(SIMULATORS)), ("laws", _named("smooth", "rough"))):
        print_table(
            f"Coverage of first order / pairs / totals ({how}; 92% on average, 85% each)",
            ["model", "100 rows", "400 rows", "width over bins' at 100", "error of totals at 100"],
            (
                [name]
                + [
                    " / ".join(f"{study(name, rows, how).coverage(kind):.0%}" for kind in kinds)
                    for rows in (100, 400)
                ]
                + [f"{study(name, 100, how).width() / study(name, 100, 'bins').width():.2f}"]
                + [f"{study(name, 100, how).error('total'):.4f}"]
                for name in names
            ),
        )
        alarms = np.concatenate(
            [study(name, rows, how).alarms() for name in names for rows in (100, 400)]
        )
        every = [study(name, rows, how) for name in names for rows in (100, 400)]
        means = (np.nanmean([one.coverage(kind) for one in every]) for kind in kinds)
        print("\nOn average:", " / ".join(f"{mean:.0%}" for mean in means))
        print(f"\nInert inputs found significant: {alarms.mean():.1%} of {len(alarms)} (limit 8%)")


def sizes() -> None:
    def ratios(name: str, rows: int) -> str:
        ours, bins = (
            study(name, rows, how, *[False] * (rows in (30, 2000))) for how in ("table", "bins")
        )
        kinds = ("first", "closed_pairs")[: 1 + (rows > 30)]
        return " / ".join(f"{ours.error(kind) / bins.error(kind):.2f}" for kind in kinds)

    counts = (30, 100, 400, 2000)
    print_table(
        "Error over that of bins, first order / closed pairs (at most 1.15)",
        ["model", *(f"{rows:,} rows" for rows in counts)],
        ([name, *(ratios(name, rows) for rows in counts)] for name in SIMULATORS),
    )


def _chaos(name: str, seed: int) -> np.ndarray:
    """OpenTURNS' sparse expansion (least-angle regression), at its best degree."""
    import openturns as ot

    simulator, fits = SIMULATORS[name], []
    (x, y), d = simulator.table(100, seed), len(simulator.distributions)
    laws = [
        ot.Uniform(*law.support()) if law.dist.name == "uniform" else ot.Exponential(1 / law.mean())
        for law in simulator.distributions
    ]
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.StandardDistributionPolynomialFactory(law) for law in laws]
    )
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    for degree in range(2, 7 if d < 7 else 5):
        terms = ot.FixedStrategy(
            basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
        )
        fit = ot.FunctionalChaosAlgorithm(
            x, y[:, None], ot.JointDistribution(laws), terms, ot.LeastSquaresStrategy(selection)
        )
        fit.run()
        fits.append(fit.getResult())
    found = ot.FunctionalChaosSobolIndices(min(fits, key=lambda fit: min(fit.getErrorHistory())))
    return np.array(
        [[index(j) for j in range(d)] for index in (found.getSobolIndex, found.getSobolTotalIndex)]
    )


def sobol() -> None:
    kinds, errors = ("sobol", "sobol_total"), {}
    for name in _named("smooth", "rough"):
        missed = np.array([_chaos(name, seed) for seed in SEEDS]) - [
            getattr(truth(name), kind) for kind in kinds
        ]
        ours = [[study(name, 100, how).error(kind) for kind in kinds] for how in ("table", "laws")]
        errors[name] = [*ours, np.sqrt(np.mean(missed**2, axis=(0, 2)))]
    errors["geometric mean"] = np.exp(np.mean(np.log(list(errors.values())), axis=0))
    print_table(
        "RMS error of Sobol first-order / total indices at 100 rows",
        ["model", "from the table", "laws known", "OpenTURNS, laws known"],
        (
            [name, *(f"{first:.4f} / {total:.4f}" for first, total in row)]
            for name, row in errors.items()
        ),
    )


def _timed(arguments: list[str], cache_folder: str) -> float:
    start = time.perf_counter()
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache_folder}
    subprocess.run(
        [sys.executable, "-m", "crejax", *arguments],
        env=environment,
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


def speed() -> None:
    rows = []
    for count, limit in ((300, 4), (2000, 8)):
        with tempfile.TemporaryDirectory() as folder:
            file, simulator = Path(folder, "runs.csv"), SIMULATORS["wing"]
            x, y = simulator.table(count, 0)
            for noise in (0, 0.2):
                y = y + noise * y.std() * np.random.default_rng(0).normal(size=count)
                header = ",".join([*simulator.inputs, "y"])
                np.savetxt(file, np.c_[x, y], delimiter=",", header=header, comments="")
                ours, bins = (
                    [
                        _timed(
                            ["analyze", str(file), "--output", "y", *flags],
                            f"{folder}/{noise}{len(flags)}",
                        )
                        for _ in range(3)
                    ]
                    for flags in ([], ["--no-surrogate"])
                )
                times = (ours[0], bins[0]), (min(ours[1:]), min(bins[1:]))
                rows.append(
                    [
                        count,
                        noise,
                        *(f"{a:.1f} s / {b:.1f} s = {a / b:.1f}" for a, b in times),
                        limit,
                    ]
                )
    print_table(
        "With a surrogate over without, 10 inputs", ["rows", "noise", "cold", "warm", "limit"], rows
    )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )
    print(f"\nPeak memory: {peak:,.0f} MiB (at most 2,048)")


if __name__ == "__main__":
    SECTIONS = {one.__name__: one for one in (accuracy, sizes, sobol, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--seeds", type=int, default=len(SEEDS))
    chosen = parser.parse_args()
    SEEDS = range(chosen.seeds)
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    for section in chosen.sections:
        SECTIONS[section]()
