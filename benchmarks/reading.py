"""Time reading a large CSV into typed columns, side by side with `polars.read_csv` alone.

python benchmarks/reading.py [--rows N] [--repeats N]
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from crejax._reading.load import load_table
from crejax._reading.selection.select import select

# The most time that crejax may take, as a multiple of polars's. Above it the script fails.
MAX_TIME_RATIO = 2.0


def tables(rows: int) -> Iterator[tuple[str, pl.DataFrame, dict[str, Any], dict[str, Any]]]:
    """A name, ten columns, and what polars is told when writing and when reading them."""
    rng = np.random.default_rng(0)
    floats = pl.DataFrame(rng.normal(size=(rows, 10)), schema=[*"abcdefghi", "y"])
    yield "floats, every digit", floats, {}, {}
    yield "floats, 4 decimals", floats, {"float_precision": 4}, {}
    mixed = floats.with_columns(
        a=np.arange(1, rows + 1),
        b=rng.integers(0, 1000, rows),
        c=rng.choice(["steel", "cast iron", "bronze"], rows),
        y=pl.when(pl.col("d") < 1.6).then("y"),
    ).rename({"a": "run"})
    yield "counter, text, gaps", mixed, {}, {}
    count = pl.int_range(rows)
    labelled = floats.with_columns(
        a=pl.format("job-{}", count), b=(count * 10**6).cast(pl.Datetime)
    )
    yield "job names, time stamps", labelled, {}, {"try_parse_dates": True}
    european = {"separator": ";", "decimal_comma": True}
    yield "decimal commas", floats, european, european


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def compare(path: Path, hints: dict[str, Any], repeats: int) -> tuple[float, float]:
    """Median times of polars and of crejax, taken in turn after one warm-up of each."""
    jobs = (lambda: pl.read_csv(path, **hints), lambda: select(load_table(path), "y"))
    times = [[seconds(job) for job in jobs] for _ in range(repeats + 1)][1:]
    polars_time, crejax_time = map(statistics.median, zip(*times, strict=True))
    return polars_time, crejax_time


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    print(
        f"{arguments.rows:,} rows by 10 columns; the target is a ratio of at most {MAX_TIME_RATIO}"
    )
    print(f"{'table':<24}{'polars':>9}{'crejax':>9}{'ratio':>7}")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.csv")
        for name, frame, writing, reading in tables(arguments.rows):
            frame.write_csv(path, **writing)
            polars_time, crejax_time = compare(path, reading, arguments.repeats)
            ratio = crejax_time / polars_time
            print(f"{name:<24}{polars_time:>8.3f}s{crejax_time:>8.3f}s{ratio:>7.2f}")
            worst = max(worst, ratio)
    return int(worst > MAX_TIME_RATIO)


if __name__ == "__main__":
    sys.exit(main())
