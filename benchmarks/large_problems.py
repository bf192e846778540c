"""Many outputs and long tables: python benchmarks/large_problems.py [SECTION ...] [--seeds N]

The sections are outputs, rows, rough and command.
"""

import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from analytic_models import cre
from calibration_models import CASES, truth
from markdown_table import print_table
from scipy import stats
from sections import chosen_sections
from workloads import peak_bytes, time_python

import crejax

SEEDS = range(5)
TIMES = np.linspace(0.1, 6, 200)
Curves = Callable[[np.ndarray], np.ndarray]


def _oscillation(u: np.ndarray) -> np.ndarray:
    size, decay, rate, phase, drift = u.T[:5, :, None]
    envelope = (0.8 + 0.4 * size) * np.exp(-(0.1 + 0.3 * decay) * TIMES)
    return envelope * np.cos((1.6 + rate / 2) * TIMES + 0.4 * phase) + drift * TIMES / 10


def _growth(u: np.ndarray) -> np.ndarray:
    size, rate, delay, offset = u.T[:4, :, None]
    return (1 + size) / (1 + np.exp((1 + rate) * (2 + 1.5 * delay - TIMES))) + offset / 10


def _front(u: np.ndarray) -> np.ndarray:
    start, lag, size, offset = u.T[:4, :, None]
    return (1 + 0.3 * size) * np.tanh(8 * (TIMES - 1 - 3 * start - lag)) + offset / 10


def _unrelated(u: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(0)
    frequencies = 6 * rng.normal(size=(6, 50)) * (rng.random((6, 50)) < 0.3) + np.eye(6, 1)
    return np.sin(u @ frequencies + rng.uniform(0, 6, 50))


CURVES = {
    "damped oscillation": _oscillation,
    "logistic growth": _growth,
    "moving front": _front,
    "50 unrelated outputs": _unrelated,
}
# The truth is computed for every fifth output.
_SOME = slice(None, None, 5)


def _true_indices(curves: Curves) -> np.ndarray:
    inner = stats.qmc.Sobol(6, rng=0).random(1024)
    outer = (np.arange(128) + 0.5) / 128
    indices = []
    for j in range(6):
        u = np.where(np.arange(6) == j, outer[:, None, None], inner)
        y = curves(u.reshape(-1, 6))[:, _SOME].T
        indices.append(1 - cre(y.reshape(len(y), len(outer), -1)).mean(axis=1) / cre(y))
    return np.transpose(indices)


def _timed_outputs(x: np.ndarray, y: np.ndarray, **options: Any) -> tuple[float, list[dict]]:
    start = time.process_time()
    outputs = crejax.analyze(x, y, **options).to_dict()["outputs"]
    return time.process_time() - start, list(outputs.values())


def _first(outputs: list[dict], field: str = "value") -> np.ndarray:
    return np.array([[entry[field] for entry in output["first"].values()] for output in outputs])


def _rms(errors: Any) -> str:
    return f"{np.sqrt(np.mean(np.square(errors))):.4f}"


def outputs() -> None:
    def table_row(name: str) -> list[str]:
        true = _true_indices(CURVES[name])
        errors, by_bins, covered, shared, ratios = ([] for _ in range(5))
        for seed in SEEDS:
            x = np.random.default_rng(seed).random((150, 6))
            y = CURVES[name](x)
            seconds, results = _timed_outputs(x, y)
            ratios.append(seconds / _timed_outputs(x, y[:, y.shape[1] // 2])[0])
            shared.append(np.mean(["basis_components" in output for output in results]))
            value, low, high = (_first(results[_SOME], end) for end in ("value", "low", "high"))
            errors.append(value - true)
            covered.append((low - 5e-4 <= true) & (true <= high + 5e-4))
            binned = _timed_outputs(x, y[:, _SOME], surrogate=False, intervals=False)[1]
            by_bins.append(_first(binned) - true)
        shares = (f"{np.mean(share):.0%}" for share in (shared, covered))
        return [name, _rms(errors), _rms(by_bins), *shares, f"{np.median(ratios):.1f}"]

    header = ["outputs", "error", "by bins", "on the basis", "coverage", "time over one output's"]
    print_table("150 rows, 6 inputs", header, map(table_row, CURVES))
    print(f"\nPeak memory: {peak_bytes(resource.RUSAGE_SELF) / 2**20:,.0f} MiB")


def _errors_by_rows(names: list[str], counts: list[int]) -> None:
    def errors(name: str, count: int) -> str:
        tables = [CASES[name].table(seed, count) for seed in SEEDS]
        quick = {"order": 1, "intervals": False}
        default = [_timed_outputs(*table, **quick)[1][0] for table in tables]
        binned = [_timed_outputs(*table, **quick, surrogate=False)[1][0] for table in tables]
        text = " / ".join(_rms(_first(each) - truth(name).first) for each in (default, binned))
        return text if all("total" in output for output in default) else f"{text}, no totals"

    header = ["model", *(f"{count:,} rows" for count in counts)]
    table = ([name, *(errors(name, count) for count in counts)] for name in names)
    print_table("Error of first order, by default / by bins", header, table)


def rows() -> None:
    _errors_by_rows(["fatigue life", "exponential of a sum"], [2000, 2100, 10_000, 50_000])


def rough() -> None:
    _errors_by_rows(["switch", "first failure", "noisy Friedman"], [4096])


def command() -> None:
    x, y = CASES["fatigue life"].table(0, 50_000)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "runs.csv")
        np.savetxt(file, np.c_[x, y], delimiter=",", header="a,b,c,d,e,y", comments="")
        arguments = ["-m", "crejax", "analyze", str(file), "--output", "y"]
        times = [
            [time_python([*arguments, *flags], str(Path(folder, name))) for _ in range(2)]
            for name, flags in (("default", []), ("bins", ["--no-surrogate"]))
        ]
    cold, warm = np.divide(*times)
    print(f"\n50,000 rows, over --no-surrogate: {cold:.1f} the first time, {warm:.1f} afterwards")


if __name__ == "__main__":
    chosen, SEEDS = chosen_sections(__doc__, (outputs, rows, rough, command), SEEDS)
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    for section in chosen:
        section()
