"""Check and time crejax on this machine's device: python benchmarks/accelerator.py

Each workload runs on JAX's default device, and on the CPU for the same data. The script fails if
their results differ. With no accelerator, the data-parallel kernels run on the CPU in its place,
which checks them but says nothing of an accelerator's speed. It takes under eight minutes.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from operator import call
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from fields import INPUTS, plume
from jax.scipy.stats import norm
from markdown_table import print_table
from speed import TARGETS
from workloads import REPLICATES, Work, timed

import crejax

# Bins differ between devices only by rounding. A fit may end at a slightly different optimum.
BINS_TOLERANCE = 2e-4
FIT_TOLERANCE = 5e-3
# Calls are repeated until they have taken this long together.
MIN_SECONDS = 1.0


class Workload(NamedTuple):
    title: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    tolerance: float


def of_model(weight: jax.Array) -> crejax.Indices:
    def model(x: jax.Array) -> jax.Array:
        return jax.numpy.exp(x @ (weight * np.linspace(1, 0.2, 5)))

    return crejax.model_indices(model, [norm.ppf] * 5, key=jax.random.key(0))


def workloads(has_float64: bool) -> Iterator[Workload]:
    functions = {
        "first": partial(crejax.indices, order=1),
        "pairs": crejax.indices,
        "bootstrap": partial(crejax.bootstrap, key=jax.random.key(0), replicates=REPLICATES),
    }
    for title, (work, _) in TARGETS.items():
        yield Workload(title, functions[work.kind], work.table(), BINS_TOLERANCE)
    x, y = Work("pairs", 500 * 2000, 8).table()
    tables = x.reshape(500, 2000, 8), y.reshape(500, 2000)
    yield Workload("500 tables of 2,000 × 8", jax.vmap(crejax.indices), tables, BINS_TOLERANCE)
    weights = (np.linspace(0.3, 1, 8, dtype="float32"),)
    yield Workload(
        "`model_indices`; 8 models of 5 inputs", jax.vmap(of_model), weights, FIT_TOLERANCE
    )
    if not has_float64:
        return
    fitted = jax.vmap(partial(functions["first"], estimator=crejax.Emulated()))
    tables = tables[0][:16, :100], tables[1][:16, :100]
    yield Workload("`Emulated`; 16 tables of 100 × 8", fitted, tables, FIT_TOLERANCE)
    x = np.random.default_rng(0).random((200, INPUTS), "float32")
    estimator = crejax.Emulated(inputs=[lambda u: u] * INPUTS, components=8)
    of_field = partial(functions["first"], estimator=estimator)
    yield Workload("a field of 1,024 outputs from 200 runs", of_field, (x, plume(x)), FIT_TOLERANCE)
    runs = {f"x{j}": column for j, column in enumerate(x.T)} | {"y": np.sin(x.sum(axis=1))}
    surrogate = crejax.Surrogate.fit(runs, "y", key=jax.random.key(0))
    arguments = surrogate, np.random.default_rng(1).random((10**6, INPUTS), "float32")
    yield Workload("a `Surrogate` of 200 runs at 10⁶ points", call, arguments, BINS_TOLERANCE)


def measured(workload: Workload, device: Any) -> tuple[np.ndarray, float, float]:
    """All the indices or predictions, the seconds of compilation, and those of a call."""
    jax.clear_caches()
    with jax.default_device(device):
        arguments = jax.device_put(workload.arguments, device)
        start = time.perf_counter()
        program = jax.jit(workload.function).lower(*arguments).compile()
        compilation = time.perf_counter() - start
        results = []
        times = []
        while sum(times) < MIN_SECONDS:
            times.append(timed(lambda: results.append(jax.block_until_ready(program(*arguments)))))
            del results[1:]
    parts = jax.tree.leaves(results, is_leaf=lambda node: isinstance(node, crejax.Indices))
    values = [(p.first, p.pair, p.total) if isinstance(p, crejax.Indices) else p for p in parts]
    return np.concatenate(list(map(np.ravel, jax.tree.leaves(values)))), compilation, min(times)


def main() -> None:
    device = jax.devices()[0]
    cpu = jax.devices("cpu")[0]
    as_accelerator = nullcontext()
    name = device.device_kind
    if device == cpu:
        as_accelerator = mock.patch(
            "jax.lax.platform_dependent", lambda *a, cpu, default: default(*a)
        )
        name = "data-parallel kernels on the CPU"
    failed = []

    def row(workload: Workload) -> list[str]:
        expected, _, on_cpu = measured(workload, cpu)
        with as_accelerator:
            actual, compilation, seconds = measured(workload, device)
        difference = np.abs(actual - expected).max()
        if not difference <= workload.tolerance:
            failed.append(workload.title)
        times = [f"{1000 * each:,.1f} ms" for each in (on_cpu, seconds)]
        figures = f"{on_cpu / seconds:.2f}", f"{compilation:.0f} s", f"{difference:.0e}"
        return [workload.title, *times, *figures]

    header = ["work", "CPU", "device", "ratio", "compilation", "largest difference"]
    rows = map(row, workloads(has_float64=device.platform in ("cpu", "gpu")))
    print_table(f"JAX {jax.__version__}, {name}", header, rows)
    if failed:
        sys.exit(f"The results differ from the CPU's for: {'; '.join(failed)}.")


if __name__ == "__main__":
    main()
