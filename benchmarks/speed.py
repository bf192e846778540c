"""Speed, growth and start-up, side by side: python benchmarks/speed.py [SECTION ...]

The sections are ratios, float64, growth, shapes, startup and peers; the last needs the
`benchmark` extra. It runs on whatever device JAX chooses.
"""

import importlib.util
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from subprocess import PIPE
from typing import Any

import numpy as np
from markdown_table import print_table
from workloads import Work, timed

HERE = Path(__file__).parent
CORES = os.cpu_count() or 1
TARGETS = {
    "first order; 1,000,000 rows, 7 inputs": (Work("first", 1_000_000, 7), 2),
    "first order and pairs; the same table": (Work("pairs", 1_000_000, 7), 3.5),
    "1,000 replicates; 20,000 rows, 7 inputs": (Work("bootstrap", 20_000, 7), 50),
    "200 outputs; 20,000 rows, 10 inputs": (Work("first", 20_000, 10, 200), 3),
}


class Worker:
    """A process that has run one workload once, and waits to be timed."""

    def __init__(self, name: str, work: Work, *options: int, **environment: str) -> None:
        command = [sys.executable, HERE / "workloads.py", json.dumps([name, work, *options])]
        self.process = subprocess.Popen(
            command, env=os.environ | environment, stdin=PIPE, stdout=PIPE, text=True
        )
        self.facts: dict[str, Any] = json.loads(self.process.stdout.readline())

    def time(self) -> float:
        print(file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def side_by_side(*workers: Worker, turns: int = 21) -> list[dict[str, Any]]:
    """Each worker's facts and median time.

    They take turns, so a slow spell hits them alike, and in changing order, since one that has just
    run leaves threads spinning.
    """
    runs, rng = np.empty((turns, len(workers))), np.random.default_rng(0)
    for turn in runs:
        for at in rng.permutation(len(workers)):
            turn[at] = workers[at].time()
    times = np.median(runs, axis=0)
    for worker in workers:
        worker.process.communicate()
    return [worker.facts | {"seconds": one} for worker, one in zip(workers, times, strict=True)]


def baselines(work: Work) -> list[Worker]:
    """On some processors NumPy sorts faster without its AVX-512 code, so both ways are timed."""
    workers = [Worker("numpy", work)]
    if platform.machine() in ("x86_64", "AMD64"):
        workers.append(Worker("numpy", work, NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL"))
    return workers


def ms(seconds: float) -> str:
    return f"{1000 * seconds:,.0f} ms"


def mib(size: float) -> str:
    return f"{size / 2**20:,.0f} MiB"


def ratios(dtype: str = "float32") -> None:
    rows, floors = [], []
    for title, (work, target) in TARGETS.items():
        work = work._replace(dtype=dtype)
        workers = [Worker("crejax", work), Worker("crejax", work, CORES), *baselines(work)]
        sorts = [Worker("order", work), Worker("sort", work)] if dtype == "float32" else []
        ours, shared, *others = side_by_side(*workers, *sorts)
        theirs = min(others[: len(workers) - 2], key=lambda run: run["seconds"])
        for run in (ours, shared):
            np.testing.assert_allclose(run["first"], theirs["first"], atol=1e-3)
        gains = [f"{theirs['seconds'] / run['seconds']:.1f}" for run in (ours, shared)]
        times = [ms(run["seconds"]) for run in (theirs, ours)]
        costs = [f"{ours['compile']:.1f} s", mib(ours["peak"])]
        rows.append([title, *times, *gains, target if sorts else "", *costs])
        floors.append([title])
        for run in others[len(workers) - 2 :]:
            floors[-1] += [
                f"{1000 * run['seconds']:.1f} ms",
                f"{ours['seconds'] / run['seconds']:.1f}",
            ]
    header = ["work", "NumPy", "crejax", "ratio", "on a mesh", "target", "compile", "peak memory"]
    print_table(f"Warm, {dtype}, {ours['device']}", header, rows)
    if dtype == "float32":
        header = ["work", "ordering the outputs", "crejax over it", "XLA's sort", "crejax over it"]
        print_table("Distance from the sorts", header, floors)


def growth() -> None:
    ladder = [Work("first", rows, 10) for rows in (100_000, 1_000_000, 10_000_000)]
    others = [Work("pairs", 100_000, inputs) for inputs in (7, 50, 100)]
    others.append(Work("bootstrap", 1_000_000, 7))
    runs = side_by_side(*(Worker("crejax", work) for work in ladder), turns=7)
    runs += side_by_side(*(Worker("crejax", work) for work in others), turns=1)
    print_table(
        "Growth",
        ["work", "rows", "inputs", "time", "compile", "arrays", "peak memory"],
        (
            [work.kind, f"{work.rows:,}", work.inputs, ms(run["seconds"])]
            + [f"{run['compile']:.1f} s", mib(run["buffers"]), mib(run["peak"])]
            for work, run in zip(ladder + others, runs, strict=True)
        ),
    )
    for work, before, after in zip(ladder[1:], runs, runs[1:], strict=False):
        print(
            f"\nUp to {work.rows:,} rows: "
            f"{after['seconds'] / before['seconds']:.1f} times the time (limit 13), "
            f"{after['peak'] / before['peak']:.1f} times the peak memory (limit 11), "
            f"{after['buffers'] / before['buffers']:.1f} times the arrays."
        )


def shapes() -> None:
    """Tables of a new length, each seen for the first time, beside one that has been seen."""
    import crejax

    x, y = Work("first", 10_000, 7, 12, "float64").table()
    holes = np.where(
        np.random.default_rng(0).random(y.shape) < np.linspace(0.01, 0.2, 12), np.nan, y
    )

    def seconds(x: np.ndarray, y: np.ndarray, **options: Any) -> float:
        with warnings.catch_warnings(action="ignore"):
            return timed(lambda: crejax.analyze(x, y, **options))

    one, twelve = (min(seconds(x, ys) for _ in range(3)) for ys in (y[:, 0], y))
    rows = {
        "one row fewer": (seconds(x[1:], y[1:, 0]), one),
        "12 outputs that each miss other rows": (seconds(x, holes), twelve),
        "convergence, each of its five steps": (seconds(x, y[:, 0], convergence=True) / 5, one),
    }
    print_table(
        "analyze on 10,000 rows and 7 inputs (at most twice the plain case)",
        ["table", "time", "plain case", "ratio"],
        ([name, ms(new), ms(plain), f"{new / plain:.1f}"] for name, (new, plain) in rows.items()),
    )


def startup() -> None:
    analyze, few_runs = (
        ["-m", "crejax", "analyze", str(HERE.parent / "examples" / file), "--output", output]
        for file, output in (("bearing.csv", "a_iso"), ("borehole.csv", "flow"))
    )
    commands = {
        "import jax": (["-c", "import jax"], ""),
        "10,000 rows by bins, first time": (analyze, ""),
        "10,000 rows by bins, afterwards": (analyze, "2.7"),
        "150 rows by a surrogate, first time": (few_runs, ""),
        "150 rows by a surrogate, afterwards": (few_runs, ""),
        "crejax --help": (["-m", "crejax", "--help"], ""),
    }
    times: dict[str, list[float]] = {title: [] for title in commands}
    for _ in range(7):
        with tempfile.TemporaryDirectory() as folder:
            for title, (arguments, _) in commands.items():
                cached = {"JAX_COMPILATION_CACHE_DIR": folder} if "analyze" in arguments else {}
                start = time.perf_counter()
                subprocess.check_output([sys.executable, *arguments], env=os.environ | cached)
                times[title].append(time.perf_counter() - start)
    medians = {title: np.median(runs) for title, runs in times.items()}
    reference = next(iter(medians.values()))
    print_table(
        "Start-up, median of 7",
        ["command", "time", "ratio", "limit"],
        (
            [title, f"{seconds:.2f} s", f"{seconds / reference:.1f}", commands[title][1]]
            for title, seconds in medians.items()
        ),
    )


def peers() -> None:
    if all(map(importlib.util.find_spec, ("SALib", "sklearn"))):
        subprocess.run([sys.executable, HERE / "peers.py"], check=True)
    else:
        print('\nThe other tools are skipped. Install them with: pip install ".[benchmark]"')


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{named[1] if named else platform.processor()}, {CORES} cores; "
        f"NumPy {np.__version__}; Python {platform.python_version()}"
    )


SECTIONS = {
    "ratios": ratios,
    "float64": lambda: ratios("float64"),
    "growth": growth,
    "shapes": shapes,
    "startup": startup,
    "peers": peers,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(__doc__)
    print(hardware())
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
