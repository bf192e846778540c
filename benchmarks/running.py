"""What crejax adds to each run of a simulator, and how that grows with the number of runs.

    python benchmarks/running.py

The simulator is `cat` on a filled template, about the quickest program there is. The overhead is
the time beyond that of starting the same program in a bare loop, in units of one such start.
"""

import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
from markdown_table import print_table
from scipy import stats

import crejax
from crejax._distributions.inputs import as_inputs
from crejax._running.session import open_session

INPUTS = as_inputs({f"x{i}": stats.norm() for i in range(5)})
REPEATS = 3


def bare_loop(folder: Path, runs: int) -> None:
    for _ in range(runs):
        subprocess.run(["cat", "deck.txt"], cwd=folder, capture_output=True, check=True)


def with_crejax(folder: Path, runs: int) -> None:
    simulator = crejax.Simulator(
        "cat deck.txt",
        templates=["deck.txt"],
        outputs={"y": r"x0 = (\S+)"},
        timeout=60,
        store=folder / "runs.csv",
        folder=folder,
    )
    with open_session(simulator, INPUTS, progress=False) as session:
        session.sample(runs, jax.random.key(0))
        assert session.made == runs and not session.runs().failures


def seconds(work: Callable[[Path, int], None], runs: int) -> tuple[float, float]:
    """The wall time, and the CPU time of this process and its children."""
    with tempfile.TemporaryDirectory() as name:
        Path(name, "deck.txt").write_text("".join(f"{x} = {{{{{x}}}}}\n" for x in INPUTS))
        wall = time.perf_counter()
        cpu = sum(os.times()[:4])
        work(Path(name), runs)
        return time.perf_counter() - wall, sum(os.times()[:4]) - cpu


def main() -> None:
    seconds(with_crejax, 10)  # imports and compilation
    cases = [(bare_loop, 1000), (with_crejax, 1000), (with_crejax, 10_000)]
    repeats = [[seconds(*case) for case in cases] for _ in range(REPEATS)]
    rows = []
    for clock, label in enumerate(("wall", "CPU")):
        bare, small, large = (
            statistics.median(repeat[case][clock] for repeat in repeats) for case in range(3)
        )
        figures = (bare, small, (small - bare) / bare, large / small)
        rows.append([label, *(f"{figure:.2f}" for figure in figures)])
    header = ["Time", "Bare start, ms", "A run, ms", "Overhead / start", "10,000 / 1,000 runs"]
    print_table("Running a simulator", header, rows)


if __name__ == "__main__":
    main()
