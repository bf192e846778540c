"""Errors and times beside a release: python benchmarks/regressions.py RELEASE [SECTION ...]

RELEASE is a folder with that release's source. The sections are errors, commands and kernels.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from analytic_models import MODELS, truth
from emulated import ROOT, environment, seconds
from few_runs import TRUTH_TOLERANCE, estimates_of
from kinks import write_table
from markdown_table import print_table
from speed import TARGETS, Worker, baselines, ms, side_by_side
from workloads import Work

import crejax

EXAMPLES = ROOT / "examples"
COMMANDS = {
    "the README's analysis": ["analyze", EXAMPLES / "borehole.csv", "--output", "flow"],
    "its plan": [
        *("plan", EXAMPLES / "borehole.csv", "--distributions", EXAMPLES / "borehole.toml"),
        *("--limit", "flow<150", "--target", "1e-3", "--report", "plan.html"),
    ],
    "its run": [
        *("run", EXAMPLES / "beam" / "study.toml", "-n", "80", "--out", "runs.csv"),
        *("--yield", "99.9%", "--prices", EXAMPLES / "beam" / "prices.csv"),
        *("--report", "beam.html"),
    ],
    "an analysis of 100 rows with kinks": ["analyze", "kinked.csv", "--output", "y"],
}
_MODELS = [name for name, model in MODELS.items() if model.kind in ("smooth", "rough")] + ["duct"]


def first_order_here(seeds: int) -> dict[str, list]:
    """For each model and seed, the values and intervals from 100 rows."""
    warnings.simplefilter("ignore", crejax.CrejaxWarning)

    def estimates(name: str, seed: int) -> list:
        analysis = crejax.analyze(*MODELS[name].table(100, seed))
        return estimates_of(analysis.to_dict()["outputs"]["y"])["first"].tolist()

    return {name: [estimates(name, seed) for seed in range(seeds)] for name in _MODELS}


def errors(release: Path, seeds: int) -> None:
    command = [sys.executable, __file__, release, "worker", "--seeds", str(seeds)]
    with tempfile.TemporaryDirectory() as cache:
        sides = [
            json.loads(subprocess.check_output(command, env=environment(source, cache)))
            for source in (ROOT, release)
        ]

    def row(name: str) -> list[str]:
        true = truth(name).first
        value, low, high = np.transpose([side[name] for side in sides], (2, 0, 1, 3))
        now, before = np.sqrt(np.mean((value - true) ** 2, axis=(1, 2)))
        holds = (low <= true + TRUTH_TOLERANCE) & (true - TRUTH_TOLERANCE <= high)
        covered = holds.mean(axis=(1, 2))
        ratio = f"{now:.4f} / {before:.4f} = {now / before:.2f}"
        return [name, ratio, " / ".join(f"{share:.0%}" for share in covered)]

    title = "First order from 100 rows, now / in the release"
    print_table(title, ["model", "error", "coverage"], map(row, _MODELS))


def _cold_and_warm(source: Path, arguments: list, seed: int) -> list[float]:
    def run(cache: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            write_table(Path(folder, "kinked.csv"), 100, seed)
            command = [sys.executable, "-m", "crejax", *arguments, "--seed", str(seed)]
            options = {"cwd": folder, "env": environment(source, cache), "capture_output": True}
            return seconds(lambda: subprocess.run(command, check=True, **options))[1]

    with tempfile.TemporaryDirectory() as cache:
        return [run(cache), run(cache)]


def commands(release: Path, seeds: int) -> None:
    def row(title: str, arguments: list) -> list[str]:
        times = [
            [_cold_and_warm(source, arguments, seed) for source in (ROOT, release)]
            for seed in range(seeds)
        ]
        medians = np.median(times, axis=0).T
        return [title, *(f"{a:.1f} s / {b:.1f} s = {a / b:.2f}" for a, b in medians)]

    rows = (row(*item) for item in COMMANDS.items())
    print_table("Median CPU time, now / in the release", ["command", "cold", "warm"], rows)


def kernels(release: Path, seeds: int) -> None:
    def row(title: str, work: Work) -> list[str]:
        sides = [Worker("crejax", work, PYTHONPATH=str(source)) for source in (ROOT, release)]
        runs = side_by_side(*sides, *baselines(work), rounds=seeds)
        now, before, *numpy = (run["seconds"] for run in runs)
        ratios = f"{min(numpy) / now:.1f} / {min(numpy) / before:.1f}"
        return [title, f"{ms(now)} / {ms(before)} = {now / before:.2f}", ratios]

    rows = (row(title, work) for title, (work, _) in TARGETS.items())
    header = ["work", "time", "times as fast as NumPy"]
    print_table("Median compiled time, now / in the release", header, rows)


SECTIONS = {"errors": errors, "commands": commands, "kernels": kernels}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--seeds", type=int, default=10)
    flags = parser.parse_args()
    if flags.sections == ["worker"]:
        print(json.dumps(first_order_here(flags.seeds)))
        return
    for name in flags.sections:
        SECTIONS[name](flags.release.resolve(), flags.seeds)


if __name__ == "__main__":
    main()
