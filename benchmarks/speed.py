"""Speed, growth and start-up, side by side: python benchmarks/speed.py [SECTION ...]

The sections are ratios, float64, growth, startup and peers; the last needs the `benchmark` extra.
It runs on whatever device JAX chooses.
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
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from markdown_table import print_table
from workloads import Work

HERE = Path(__file__).parent
CORES = os.cpu_count() or 1
TARGETS = {
    "first order; 1,000,000 rows, 7 inputs": (Work("first", 1_000_000, 7), 2),
    "first order and pairs; the same table": (Work("pairs", 1_000_000, 7), 3),
    "1,000 replicates; 20,000 rows, 7 inputs": (Work("bootstrap", 20_000, 7), 50),
    "200 outputs; 20,000 rows, 10 inputs": (Work("first", 20_000, 10, 200), 3),
}


@cache
def measure(name: str, work: Work, *options: int, **environment: str) -> dict[str, Any]:
    command = [sys.executable, HERE / "workloads.py", json.dumps([name, work, *options])]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def baseline(work: Work) -> dict[str, Any]:
    """On some processors NumPy sorts faster without its AVX-512 code, so both ways are timed."""
    runs = [measure("numpy", work)]
    if platform.machine() in ("x86_64", "AMD64"):
        runs.append(measure("numpy", work, NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL"))
    return min(runs, key=lambda run: run["seconds"])


def ms(seconds: float) -> str:
    return f"{1000 * seconds:,.0f} ms"


def mib(size: float) -> str:
    return f"{size / 2**20:,.0f} MiB"


def ratios(dtype: str = "float32") -> None:
    def row(title: str, work: Work, target: int) -> list[str]:
        theirs, ours, shared = (
            baseline(work),
            measure("crejax", work),
            measure("crejax", work, CORES),
        )
        for run in (ours, shared):
            np.testing.assert_allclose(run["first"], theirs["first"], atol=1e-3)
        return [
            title,
            ms(theirs["seconds"]),
            ms(ours["seconds"]),
            f"{theirs['seconds'] / ours['seconds']:.1f}",
            str(target) if dtype == "float32" else "",
            f"{theirs['seconds'] / shared['seconds']:.1f}",
            f"{ours['compile']:.1f} s",
            mib(ours["peak"]),
        ]

    print_table(
        f"Warm, {dtype}",
        ["work", "NumPy", "crejax", "ratio", "target", "on a mesh", "compile", "peak memory"],
        (row(title, work._replace(dtype=dtype), goal) for title, (work, goal) in TARGETS.items()),
    )


def floors() -> None:
    def row(title: str, work: Work) -> list[str]:
        sorts, seconds = measure("sorts", work), measure("crejax", work)["seconds"]
        floor, xla = sorts["floor"], sorts["xla"]
        return [
            title,
            f"{1000 * floor:.1f} ms",
            f"{seconds / floor:.1f}",
            ms(xla),
            f"{seconds / xla:.1f}",
        ]

    print_table(
        "Distance from the sorts",
        [
            "work",
            "ordering the outputs",
            "crejax over it",
            "XLA sorting each column",
            "crejax over it",
        ],
        (row(title, work) for title, (work, _) in TARGETS.items()),
    )


def growth() -> None:
    def row(work: Work) -> list[str]:
        run = measure("crejax", work)
        sizes = [work.kind, f"{work.rows:,}", str(work.inputs), ms(run["seconds"])]
        return [*sizes, f"{run['compile']:.1f} s", mib(run["buffers"]), mib(run["peak"])]

    ladder = [Work("first", rows, 10) for rows in (100_000, 1_000_000, 10_000_000)]
    others = [Work("pairs", 100_000, inputs) for inputs in (7, 50, 100)]
    print_table(
        "Growth",
        ["work", "rows", "inputs", "time", "compile", "arrays", "peak memory"],
        map(row, [*ladder, *others, Work("bootstrap", 1_000_000, 7)]),
    )
    for small, large in zip(ladder, ladder[1:], strict=False):
        before, after = measure("crejax", small), measure("crejax", large)
        print(
            f"\nFrom {small.rows:,} to {large.rows:,} rows: "
            f"{after['seconds'] / before['seconds']:.1f} times the time (limit 13), "
            f"{after['peak'] / before['peak']:.1f} times the peak memory (limit 11), "
            f"{after['buffers'] / before['buffers']:.1f} times the arrays."
        )


def startup() -> None:
    bearing = HERE.parent / "examples" / "bearing.csv"
    analyze = ["-m", "crejax", "analyze", str(bearing), "--output", "a_iso"]
    commands = {
        "import JAX and make an array": (["-c", "import jax.numpy as j; j.ones(1)"], ""),
        "the README's command, first time": (analyze, "6"),
        "the README's command, afterwards": (analyze, "3"),
        "crejax --help": (["-m", "crejax", "--help"], ""),
    }
    times: dict[str, list[float]] = {title: [] for title in commands}
    for _ in range(7):
        with tempfile.TemporaryDirectory() as folder:
            for title, (arguments, _) in commands.items():
                cached = {"JAX_COMPILATION_CACHE_DIR": folder} if arguments is analyze else {}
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
    device = measure("crejax", Work("first", 1_000_000, 7))["device"]
    return (
        f"{named[1] if named else platform.processor()}, {CORES} cores; {device}; "
        f"NumPy {np.__version__}; Python {platform.python_version()}"
    )


SECTIONS = {
    "ratios": lambda: (ratios(), floors()),
    "float64": lambda: ratios("float64"),
    "growth": growth,
    "startup": startup,
    "peers": peers,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(__doc__)
    print(hardware())
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
