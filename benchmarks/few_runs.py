"""Indices from few runs: python benchmarks/few_runs.py [SECTION ...] [--seeds N]

The sections are accuracy, coverage, pure, sizes and speed.
"""

import resource
import tempfile
import warnings
from functools import cache, partial
from itertools import combinations, product
from pathlib import Path
from typing import Any, Literal

import jax
import numpy as np
from analytic_models import MODELS, Truth, truth
from markdown_table import print_table
from scipy import stats
from sections import chosen_sections
from workloads import peak_bytes, time_python

import crejax

# The largest acceptable error of first order / closed pairs: from the table alone, and with the
# inputs' distributions given.
TARGETS = {
    ("smooth", 100): "0.010 / 0.014; 0.002 / 0.0025",
    ("smooth", 400): "0.0045 / 0.006; 0.0012 / 0.0015",
    ("rough", 100): "0.042 / 0.07; 0.042 / 0.07",
    ("rough", 400): "0.018 / 0.032; 0.018 / 0.032",
}
# The true values are estimates too. One below this counts as zero, and an interval that misses one
# by less than this still covers it.
TRUTH_TOLERANCE = 2e-4
SEEDS = range(20)

# A surrogate from the table alone, a surrogate with the distributions given, or bins.
Method = Literal["table", "distributions", "bins"]


def estimates_of(output: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each kind of index in an output's record, as rows of value, low and high.

    A kind without intervals has only the first row. What the record lacks is NaN.
    """
    names = list(output["first"])
    pair_by_inputs = {tuple(pair["inputs"]): pair for pair in output["pairs"]}
    first = output["first"].values()
    pairs = [pair_by_inputs.get(inputs, {}) for inputs in combinations(names, 2)]
    totals = [output.get(field, {}) for field in ("total", "total_low", "total_high")]
    fields = ("value", "low", "high")
    rows = {
        "first": [[index.get(field) for index in first] for field in fields],
        "pairs": [[index.get(field) for index in pairs] for field in fields],
        "total": [[by_input.get(name) for name in names] for by_input in totals],
    }
    estimates = {kind: np.array(values, float) for kind, values in rows.items()}
    first_sums = [a + b for a, b in combinations(estimates["first"][0], 2)]
    estimates["closed_pairs"] = estimates["pairs"][:1] + first_sums
    return estimates


class Study:
    """The analyses of one model over the seeds, against the truth."""

    def __init__(self, outputs: list[dict[str, Any]], true: Truth) -> None:
        self.by_seed = [estimates_of(output) for output in outputs]
        self.true = true

    def estimates(self, kind: str) -> np.ndarray:
        """An array of (value, low, high) by seed by index."""
        return np.stack([estimates[kind] for estimates in self.by_seed], axis=1)

    def error(self, kind: str) -> float:
        return float(np.sqrt(np.mean((self.estimates(kind)[0] - getattr(self.true, kind)) ** 2)))

    def coverage(self, kind: str) -> float:
        _, low, high = self.estimates(kind)
        true = getattr(self.true, kind)
        covered = (low <= true + TRUTH_TOLERANCE) & (true - TRUTH_TOLERANCE <= high)
        has_interval = np.isfinite(low)
        return float(covered[has_interval].mean()) if has_interval.any() else np.nan


@cache
def study(name: str, rows: int, method: Method, *, intervals: bool) -> Study:
    model = MODELS[name]
    options: dict[str, Any] = {"intervals": intervals}
    if method == "distributions":
        options |= {"distributions": model.inputs}
    elif method == "bins":
        options |= {"surrogate": False, "order": 2}
    analyses = (crejax.analyze(*model.table(rows, seed), **options) for seed in SEEDS)
    return Study([analysis.to_dict()["outputs"]["y"] for analysis in analyses], truth(name))


def _models_of(*kinds: str) -> list[str]:
    return [name for name, model in MODELS.items() if model.kind in kinds]


def accuracy() -> None:
    def errors(kind: str, rows: int, method: Method) -> str:
        studies = [study(name, rows, method, intervals=False) for name in _models_of(kind)]
        first = stats.gmean([result.error("first") for result in studies])
        closed = stats.gmean([result.error("closed_pairs") for result in studies])
        return f"{first:.4f} / {closed:.4f}"

    methods = ("bins", "table", "distributions")
    print_table(
        "RMS error of first order / closed pairs, geometric mean",
        ["models", "rows", "bins", "from the table", "distributions given", "targets"],
        (
            [kind, rows, *(errors(kind, rows, method) for method in methods), targets]
            for (kind, rows), targets in TARGETS.items()
        ),
    )


def coverage() -> None:
    kinds = ("first", "pairs", "total")

    def coverages(studies: list[Study]) -> str:
        means = (np.nanmean([result.coverage(kind) for result in studies]) for kind in kinds)
        return " / ".join(f"{mean:.0%}" for mean in means)

    studies = {name: study(name, 100, "table", intervals=True) for name in MODELS}
    print_table(
        "Coverage of first order / pairs / totals on 100 rows",
        ["model", "coverage", "error of totals"],
        (
            [name, coverages([result]), f"{result.error('total'):.3f}"]
            for name, result in studies.items()
        ),
    )
    print("\nOn average:", coverages(list(studies.values())))


def sizes() -> None:
    def ratios(name: str, rows: int) -> str:
        surrogate, bins = (
            study(name, rows, method, intervals=False) for method in ("table", "bins")
        )
        kinds = ("first", "closed_pairs") if rows > 30 else ("first",)
        return " / ".join(f"{surrogate.error(kind) / bins.error(kind):.2f}" for kind in kinds)

    counts = (30, 100, 400, 2000)
    print_table(
        "Error over that of bins, first order / closed pairs (at most 1.15)",
        ["model", *(f"{rows:,} rows" for rows in counts)],
        ([name, *(ratios(name, rows) for rows in counts)] for name in MODELS),
    )


def pure() -> None:
    """`bootstrap` with `Emulated()`, and how far its estimates are from those of `analyze`."""

    def table_row(name: str) -> list[str]:
        x, y = (
            np.stack(part)
            for part in zip(*(MODELS[name].table(100, seed) for seed in SEEDS), strict=True)
        )
        options = {"key": jax.random.key(0), "estimator": crejax.Emulated(), "totals": True}
        result = jax.vmap(partial(crejax.bootstrap, **options))(x, y)
        cells = []
        for kind in ("first", "total"):
            true = getattr(truth(name), kind)
            low, high = (getattr(end, kind) for end in (result.low, result.high))
            covered = (low <= true + TRUTH_TOLERANCE) & (true - TRUTH_TOLERANCE <= high)
            cells.append(f"{covered.mean():.0%}")
        analysed = study(name, 100, "table", intervals=False).estimates("first")[0]
        apart = np.abs(result.estimate.first - analysed).max(axis=1)
        return [name, " / ".join(cells), f"{np.median(apart):.5f}", f"{np.mean(apart < 0.001):.0%}"]

    print_table(
        "Emulated() on 100 rows",
        [
            "model",
            "coverage of first order / totals",
            "median distance from analyze",
            "within 0.001",
        ],
        map(table_row, _models_of("smooth", "rough")),
    )


def _cold_and_warm_seconds(file: Path, *flags: str) -> tuple[float, float]:
    """The time of `crejax analyze` with an empty compilation cache, and the best of two reruns."""
    arguments = ["-m", "crejax", "analyze", str(file), "--output", "y", *flags]
    with tempfile.TemporaryDirectory() as cache_folder:
        cold, *warm = (time_python(arguments, cache_folder) for _ in range(3))
    return cold, min(warm)


def speed() -> None:
    model = MODELS["wing"]
    header = ",".join([*model.inputs, "y"])
    max_ratios = {300: 4, 2000: 8}
    rows = []
    for count, noise in product(max_ratios, (0, 0.2)):
        x, y = model.table(count, 0)
        y = y + noise * y.std() * np.random.default_rng(0).normal(size=count)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "runs.csv")
            np.savetxt(file, np.c_[x, y], delimiter=",", header=header, comments="")
            surrogate = _cold_and_warm_seconds(file)
            bins = _cold_and_warm_seconds(file, "--no-surrogate")
        ratios = (
            f"{a:.1f} s / {b:.1f} s = {a / b:.1f}" for a, b in zip(surrogate, bins, strict=True)
        )
        rows.append([count, noise, *ratios, max_ratios[count]])
    print_table(
        "With a surrogate over without, 10 inputs", ["rows", "noise", "cold", "warm", "limit"], rows
    )
    print(f"\nPeak memory: {peak_bytes(resource.RUSAGE_CHILDREN) / 2**20:,.0f} MiB (at most 2,048)")


if __name__ == "__main__":
    chosen, SEEDS = chosen_sections(__doc__, (accuracy, coverage, pure, sizes, speed), SEEDS)
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    for section in chosen:
        section()
