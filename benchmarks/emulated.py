"""The Gaussian process's speed, beside an earlier release: python benchmarks/emulated.py RELEASE

RELEASE is a folder with that release's source. Every figure comes from a fresh process. CPU time is
given beside wall time, since other work on the machine disturbs it less.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from markdown_table import print_table

Comparison = tuple[str, np.ndarray, np.ndarray]  # a title, and the times of its two sides
ROOT = Path(__file__).resolve().parents[1]
SECTIONS = ("first", "vmap", "depth", "threads")
README_COMMAND = [
    *(sys.executable, "-P", "-c", "from crejax._cli.app import main; main()"),
    *("analyze", str(ROOT / "examples" / "borehole.csv"), "--output", "flow"),
]


def seconds(work: Callable[[], object]) -> np.ndarray:
    """The wall time, and the CPU time of this process and its children."""

    def clocks() -> np.ndarray:
        return np.array([time.perf_counter(), sum(os.times()[:4])])

    start = clocks()
    work()
    return clocks() - start


def time_here(work: str, tables: int) -> np.ndarray:
    """A first call of "bins" or "emulated", or a compiled "vmap", on borehole runs of 150 x 8."""
    import jax

    import crejax

    rng = np.random.default_rng(0)
    low = [0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855]
    high = [0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045]
    x = rng.uniform(low, high, (tables, 150, 8)).astype("float32")
    bore, reach, upper, upper_head, lower, lower_head, length, conductivity = x.transpose(2, 0, 1)
    resistance = np.log(reach / bore) * (1 + upper / lower)
    resistance += 2 * length * upper / (bore**2 * conductivity)
    y = 2 * np.pi * upper * (upper_head - lower_head) / resistance

    estimator = crejax.Debiased() if work == "bins" else crejax.Emulated()
    jax.block_until_ready(jax.numpy.ones(3) + 1)  # Starting JAX is not timed.

    def indices(x: np.ndarray, y: np.ndarray) -> object:
        return crejax.indices(x, y, estimator=estimator)

    if work != "vmap":
        return seconds(lambda: jax.block_until_ready(indices(x[0], y[0])))
    program = jax.jit(jax.vmap(indices)).lower(x, y).compile()
    return seconds(lambda: jax.block_until_ready(program(x, y)))


def environment(source: Path, cache: str, **settings: str) -> dict[str, str]:
    """For that copy of crejax, with no limit on threads but those in `settings`."""
    kept = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    return kept | {"PYTHONPATH": str(source), "JAX_COMPILATION_CACHE_DIR": cache} | settings


def time_apart(source: Path, work: str, tables: int = 1) -> np.ndarray:
    command = [sys.executable, __file__, source, "--worker", work, "--tables", str(tables)]
    settings = environment(source, "", JAX_ENABLE_COMPILATION_CACHE="0")
    return np.array(json.loads(subprocess.check_output(command, env=settings)))


def time_readme(source: Path, cache: str, at_once: int = 1, **settings: str) -> np.ndarray:
    def run() -> None:
        env = environment(source, cache, **settings)
        processes = [
            subprocess.Popen(README_COMMAND, env=env, stdout=subprocess.DEVNULL)
            for _ in range(at_once)
        ]
        codes = [process.wait() for process in processes]
        if any(codes):
            raise RuntimeError("The README's analysis failed.")

    return seconds(run)


def comparisons(release: Path, sections: list[str], tables: int) -> Iterator[Comparison]:
    if "first" in sections:
        for name, source in (("now", ROOT), ("in the release", release)):
            title = f"first call of `Emulated()`, against the bins', {name}"
            yield title, time_apart(source, "emulated"), time_apart(source, "bins")
    if "vmap" in sections:
        title = f"`vmap` over {tables} tables, against the release"
        yield title, time_apart(ROOT, "vmap", tables), time_apart(release, "vmap", tables)
    if "threads" in sections:
        with tempfile.TemporaryDirectory() as cache:
            time_readme(ROOT, cache)
            title = "four of the README's analysis at once, against `OPENBLAS_NUM_THREADS=1`"
            default = time_readme(ROOT, cache, 4)
            yield title, default, time_readme(ROOT, cache, 4, OPENBLAS_NUM_THREADS="1")


def print_depths() -> None:
    import jax
    from depth import depth_of

    import crejax

    def indices(x: jax.Array, y: jax.Array) -> object:
        return crejax.indices(x, y, estimator=crejax.Emulated())

    # A search takes some tens of steps.
    turns = 32
    depths = {
        "one table and output": depth_of(indices, (150, 8), (150,), turns=turns),
        "16 tables": depth_of(jax.vmap(indices), (16, 150, 8), (16, 150), turns=turns),
        "16 outputs": depth_of(indices, (150, 8), (150, 16), turns=turns),
    }
    single = depths["one table and output"]
    print_table(
        "Heavy operations in sequence on an accelerator",
        ["work", "operations", "ratio"],
        ([title, f"{depth:,}", f"{depth / single:.2f}"] for title, depth in depths.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--tables", type=int, default=64, help="how many `vmap` takes")
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        print(json.dumps(time_here(arguments.worker, arguments.tables).tolist()))
        return
    release = arguments.release.resolve()
    if not (release / "crejax").is_dir():
        parser.error(f"{release} has no folder named crejax.")
    rows = (
        [title, *(f"{a:.1f} s / {b:.1f} s = {a / b:.2f}" for a, b in zip(*sides, strict=True))]
        for title, *sides in comparisons(release, arguments.sections, arguments.tables)
    )
    print_table("Times", ["work", "wall time", "CPU time"], rows)
    if "depth" in arguments.sections:
        print_depths()


if __name__ == "__main__":
    main()
