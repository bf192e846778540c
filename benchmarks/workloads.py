"""Time one workload in a process of its own, so that its memory and compile time stand alone.

speed.py starts this script. It prints a line of JSON about a first run, and then times one more run
for each line that it reads. The other benchmarks share its timing helpers.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

REPLICATES = 1000
# Every replicate costs NumPy the same, so only one in this many is timed.
NUMPY_REPLICATE_STRIDE = 10


class Work(NamedTuple):
    """What to compute, and on a table of what size."""

    kind: Literal["first", "pairs", "bootstrap"]
    rows: int
    inputs: int
    outputs: int = 1
    dtype: str = "float32"

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(0)
        x = rng.standard_normal((self.rows, self.inputs), dtype=np.dtype(self.dtype))
        weights = rng.uniform(size=(self.inputs, self.outputs)).astype(self.dtype)
        y = np.exp(x @ weights / np.sqrt(self.inputs, dtype=self.dtype))
        return x, (y[:, 0].copy() if self.outputs == 1 else y)


# The function to time, and facts to report about it.
Prepared = tuple[Callable[[], Any], dict[str, Any]]


def timed(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def time_python(arguments: list[str], cache_folder: str | None) -> float:
    """The seconds that a new Python process takes, with JAX's compilation cache in this folder."""
    cache = {"JAX_COMPILATION_CACHE_DIR": cache_folder} if cache_folder else {}
    command = [sys.executable, *arguments]
    start = time.perf_counter()
    subprocess.run(command, env=os.environ | cache, check=True, capture_output=True)
    return time.perf_counter() - start


def peak_bytes(who: int = resource.RUSAGE_SELF) -> int:
    """The peak resident memory, which macOS reports in bytes and Linux in KiB."""
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def in_numpy(work: Work) -> Prepared:
    import numpy_baseline as baseline

    x, y = work.table()
    facts = {"first": baseline.first_order(x, y).tolist()}
    if work.kind == "bootstrap":
        run = partial(baseline.resampled, x, y, REPLICATES // NUMPY_REPLICATE_STRIDE)
        return run, facts | {"time_factor": NUMPY_REPLICATE_STRIDE}
    estimator = baseline.first_order if work.kind == "first" else baseline.with_pairs
    return partial(estimator, x, y), facts


def in_crejax(work: Work, devices: int = 1) -> Prepared:
    import jax

    import crejax

    jax.config.update("jax_enable_x64", work.dtype == "float64")
    mesh = None
    if devices > 1:
        jax.config.update("jax_num_cpu_devices", devices)
        mesh = jax.make_mesh((jax.device_count(),), ("work",))

    def function(x: jax.Array, y: jax.Array) -> Any:
        if work.kind == "bootstrap":
            key = jax.random.key(0)
            intervals = crejax.bootstrap(x, y, key=key, replicates=REPLICATES, mesh=mesh)
            return intervals.estimate, intervals
        return (crejax.indices(x, y, order=1 if work.kind == "first" else 2, mesh=mesh),)

    replicated = jax.NamedSharding(mesh, jax.P()) if mesh else None
    x, y = jax.block_until_ready(jax.device_put(work.table(), replicated))
    start = time.perf_counter()
    compiled = jax.jit(function).lower(x, y).compile()
    compile_seconds = time.perf_counter() - start
    first = compiled(x, y)[0].first.tolist()
    peak = peak_bytes()
    memory = compiled.memory_analysis()
    return lambda: jax.block_until_ready(compiled(x, y)), {
        "compile": compile_seconds,
        "peak": peak,
        "buffers": memory and memory.temp_size_in_bytes + memory.argument_size_in_bytes,
        "first": first,
        "device": f"JAX {jax.__version__} on {jax.devices()[0].device_kind}",
    }


def ordering_outputs(work: Work) -> Prepared:
    """Sorting each output, which no form of the estimator can avoid."""
    import jax

    from crejax._kernels.ordering import order_of, sort_keys

    outputs = jax.device_put(work.table()[1].reshape(work.rows, -1).T.copy())
    order = jax.jit(lambda columns: jax.lax.map(lambda y: order_of(sort_keys(y)), columns))
    return lambda: order(outputs).block_until_ready(), {}


def xla_sort(work: Work) -> Prepared:
    """XLA's fastest sort, of one 64-bit word a row, on as many columns as the table has."""
    import jax

    jax.config.update("jax_enable_x64", True)
    shape = (work.inputs + work.outputs, work.rows)
    words = jax.device_put(np.random.default_rng(0).integers(2**63, size=shape))
    sort = jax.jit(partial(jax.lax.sort, is_stable=False))
    return lambda: sort(words).block_until_ready(), {}


if __name__ == "__main__":
    name, fields, *options = json.loads(sys.argv[1])
    prepare = {"numpy": in_numpy, "crejax": in_crejax, "order": ordering_outputs, "sort": xla_sort}
    run, facts = prepare[name](Work(*fields), *options)
    run()
    print(json.dumps(facts), flush=True)
    for _ in sys.stdin:
        print(timed(run) * facts.get("time_factor", 1), flush=True)
