"""The accelerator form: batches within the memory budget, and the same results as on a CPU."""

import jax
import numpy as np
import pytest

import crejax
from benchmarks.depth import WORK, depth
from tests.pure import KEY, N, flat, table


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


@pytest.mark.parametrize("title", WORK)
def test_few_heavy_operations_run_in_sequence(title):
    work, limit = WORK[title]
    assert 10 < depth(work) <= limit
