"""The accelerator form: batches within the memory budget, and the same results as on a CPU."""

import jax
import numpy as np
import pytest
from jax.scipy.stats import norm

import crejax
from benchmarks.depth import WORK, depth, depth_of
from tests.pure import KEY, PURE, N, flat, table


@pytest.mark.slow
def test_batches_that_do_not_divide_the_work_change_no_result(request, monkeypatch):
    x, y = table(0, decimals=1)
    ys = np.stack([y**power for power in range(1, 4)] + [np.abs(y), -y], axis=1)

    def everything():
        return flat(crejax.bootstrap(x, ys, key=KEY, order=2, replicates=300))

    serial = everything()
    request.getfixturevalue("parallel_forms")
    # Room for two of the five outputs, then for two of the seven grids or of the three blocks.
    monkeypatch.setenv("CREJAX_MEMORY_GIB", str(N * 1024 * 5.5 / 2**30))
    assert everything() == pytest.approx(serial, rel=1e-4, abs=1e-4)


@pytest.mark.slow
def test_working_memory_follows_the_budget(parallel_forms, monkeypatch):
    def scratch(mebibytes):
        monkeypatch.setenv("CREJAX_MEMORY_GIB", str(mebibytes / 1024))
        shapes = jax.ShapeDtypeStruct((5000, 12), "f4"), jax.ShapeDtypeStruct((5000, 20), "f4")
        program = jax.jit(lambda x, y: crejax.indices(x, y)).lower(*shapes).compile()
        return program.memory_analysis().temp_size_in_bytes / 2**20

    assert scratch(8) < 8 < scratch(64) < 64


def scratch_of(function, *shapes):
    """In MiB, beyond the arguments and the results."""
    operands = [jax.ShapeDtypeStruct(shape, "f4") for shape in shapes]
    program = jax.jit(function).lower(*operands).compile()
    return program.memory_analysis().temp_size_in_bytes / 2**20


def width_of_intervals(x, y):
    result = crejax.bootstrap(x, y, key=KEY, replicates=64)
    return (result.high.first - result.low.first).sum()


def emulated_index(x, y):
    return crejax.indices(x, y, order=1, estimator=crejax.Emulated()).first[0]


def index_of_model(weight):
    def model(x):
        return x[:, 0] + weight * x[:, 1]

    options = {"key": KEY, "order": 1, "totals": False, "runs": 2**15}
    return crejax.model_indices(model, [norm.ppf] * 2, **options).first[0]


# Each has a budget in MiB, and would need many times that if it were done all at once.
BATCHES = {
    "nested, with a gradient": (
        jax.vmap(jax.vmap(jax.grad(PURE["closed_index"], argnums=1))),
        [(10, 10, 1000, 3), (10, 10, 1000)],
        2,
    ),
    "bootstrap": (jax.vmap(width_of_intervals), [(100, 1000, 3), (100, 1000)], 16),
    "one long table": (width_of_intervals, [(300_000, 4), (300_000,)], 48),
    "Emulated": (jax.vmap(emulated_index), [(100, 12, 2), (100, 12)], 64),
    "model_indices": (jax.vmap(index_of_model), [(100,)], 8),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BATCHES)
def test_a_callers_batch_keeps_to_the_budget(name, parallel_forms, monkeypatch):
    function, shapes, budget = BATCHES[name]
    monkeypatch.setenv("CREJAX_MEMORY_GIB", str(budget / 1024))
    assert budget / 8 < scratch_of(function, *shapes) < 2 * budget


@pytest.mark.slow
def test_a_batch_in_parts_gives_each_table_its_own_value_and_gradient(monkeypatch):
    ys = np.stack([table(seed)[1] for seed in range(7)])
    cre = jax.value_and_grad(crejax.cre)
    expected = [flat(cre(y)) for y in ys]
    at_once = depth_of(jax.vmap(cre), ys.shape)
    monkeypatch.setenv("CREJAX_MEMORY_GIB", str(N * 200 / 2**30))
    assert 1.5 * at_once < depth_of(jax.vmap(cre), ys.shape) < 7 * at_once
    assert np.column_stack(jax.vmap(cre)(ys)) == pytest.approx(np.array(expected), abs=1e-6)


def test_a_batch_that_fits_is_hardly_deeper_than_one_table():
    alone = depth_of(crejax.indices, (500, 4), (500,))
    assert depth_of(jax.vmap(crejax.indices), (50, 500, 4), (50, 500)) < 1.1 * alone


@pytest.mark.parametrize("title", WORK)
def test_few_heavy_operations_run_in_sequence(title):
    work, limit = WORK[title]
    assert 10 < depth(work) <= limit
