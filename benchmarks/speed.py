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
import warnings
from pathlib import Path
from subprocess import PIPE
from typing import Any

import numpy as np
from markdown_table import print_table
from workloads import Work, time_python, timed

HERE = Path(__file__).parent
CORES = os.cpu_count() or 1
# Each workload, with how many times as fast as NumPy it should be.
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


def side_by_side(*workers: Worker, rounds: int = 21) -> list[dict[str, Any]]:
    """Each worker's facts and median time.

    The workers alternate, so that a slow spell of the machine affects them alike. Their order is
    random, since a worker that has just run leaves threads spinning.
    """
    rng = np.random.default_rng(0)
    times = np.empty((rounds, len(workers)))
    for round_times in times:
        for i in rng.permutation(len(workers)):
            round_times[i] = workers[i].time()
    for worker in workers:
        worker.process.communicate()
    medians = np.median(times, axis=0)
    return [worker.facts | {"seconds": medians[i]} for i, worker in enumerate(workers)]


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
    """crejax against NumPy, and in float32 against the sorts that bound its time from below."""
    rows = []
    sort_rows = []
    for title, (work, target) in TARGETS.items():
        work = work._replace(dtype=dtype)
        crejax_workers = [Worker("crejax", work), Worker("crejax", work, CORES)]
        numpy_workers = baselines(work)
        sorts = [Worker("order", work), Worker("sort", work)] if dtype == "float32" else []
        single, on_mesh, *others = side_by_side(*crejax_workers, *numpy_workers, *sorts)
        baseline = min(others[: len(numpy_workers)], key=lambda run: run["seconds"])
        for run in (single, on_mesh):
            np.testing.assert_allclose(run["first"], baseline["first"], atol=1e-3)
        speedups = [f"{baseline['seconds'] / run['seconds']:.1f}" for run in (single, on_mesh)]
        times = [ms(run["seconds"]) for run in (baseline, single)]
        costs = [f"{single['compile']:.1f} s", mib(single["peak"])]
        rows.append([title, *times, *speedups, target if sorts else "", *costs])
        cells = [title]
        for run in others[len(numpy_workers) :]:
            ratio = single["seconds"] / run["seconds"]
            cells += [f"{1000 * run['seconds']:.1f} ms", f"{ratio:.1f}"]
        sort_rows.append(cells)
    header = ["work", "NumPy", "crejax", "ratio", "on a mesh", "target", "compile", "peak memory"]
    print_table(f"Warm, {dtype}, {single['device']}", header, rows)
    if dtype == "float32":
        header = ["work", "ordering the outputs", "crejax over it", "XLA's sort", "crejax over it"]
        print_table("Distance from the sorts", header, sort_rows)


def growth() -> None:
    """How time and memory grow with the rows and the inputs."""
    more_rows = [Work("first", rows, 10) for rows in (100_000, 1_000_000, 10_000_000)]
    others = [Work("pairs", 100_000, inputs) for inputs in (7, 50, 100)]
    others.append(Work("bootstrap", 1_000_000, 7))
    runs = side_by_side(*(Worker("crejax", work) for work in more_rows), rounds=7)
    runs += side_by_side(*(Worker("crejax", work) for work in others), rounds=1)
    print_table(
        "Growth",
        ["work", "rows", "inputs", "time", "compile", "arrays", "peak memory"],
        (
            [work.kind, f"{work.rows:,}", work.inputs, ms(run["seconds"])]
            + [f"{run['compile']:.1f} s", mib(run["buffers"]), mib(run["peak"])]
            for work, run in zip(more_rows + others, runs, strict=True)
        ),
    )
    for work, before, after in zip(more_rows[1:], runs, runs[1:], strict=False):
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
    missing = np.random.default_rng(0).random(y.shape) < np.linspace(0.01, 0.2, 12)
    y_with_gaps = np.where(missing, np.nan, y)

    def seconds(x: np.ndarray, y: np.ndarray, **options: Any) -> float:
        with warnings.catch_warnings(action="ignore"):
            return timed(lambda: crejax.analyze(x, y, **options))

    one_output = min(seconds(x, y[:, 0]) for _ in range(3))
    all_outputs = min(seconds(x, y) for _ in range(3))
    rows = {
        "one row fewer": (seconds(x[1:], y[1:, 0]), one_output),
        "12 outputs that each miss other rows": (seconds(x, y_with_gaps), all_outputs),
        "convergence, each of its five steps": (
            seconds(x, y[:, 0], convergence=True) / 5,
            one_output,
        ),
    }
    print_table(
        "analyze on 10,000 rows and 7 inputs (at most twice the plain case)",
        ["table", "time", "plain case", "ratio"],
        ([name, ms(new), ms(plain), f"{new / plain:.1f}"] for name, (new, plain) in rows.items()),
    )


def startup() -> None:
    """The time of whole commands, with an empty compilation cache and then with a full one."""
    by_bins, by_surrogate = (
        ["-m", "crejax", "analyze", str(HERE.parent / "examples" / file), "--output", output]
        for file, output in (("bearing.csv", "a_iso"), ("borehole.csv", "flow"))
    )
    # The arguments of each command, and the limit on its ratio to importing JAX if it has one.
    commands = {
        "import jax": (["-c", "import jax"], ""),
        "10,000 rows by bins, first time": (by_bins, ""),
        "10,000 rows by bins, afterwards": (by_bins, "2.7"),
        "150 rows by a surrogate, first time": (by_surrogate, ""),
        "150 rows by a surrogate, afterwards": (by_surrogate, ""),
        "crejax --help": (["-m", "crejax", "--help"], ""),
    }
    times: dict[str, list[float]] = {title: [] for title in commands}
    for _ in range(7):
        with tempfile.TemporaryDirectory() as folder:
            for title, (arguments, _) in commands.items():
                cache_folder = folder if "analyze" in arguments else None
                times[title].append(time_python(arguments, cache_folder))
    medians = {title: np.median(runs) for title, runs in times.items()}
    reference = medians["import jax"]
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
    model_name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{model_name[1] if model_name else platform.processor()}, {CORES} cores; "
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
