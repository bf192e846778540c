"""crejax's own linear algebra takes one BLAS thread, and the caller's keeps its threads."""

import jax
import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import crejax
from crejax._kernels.blas import one_blas_thread


def threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("This BLAS has no threads to control.")
        yield


def test_the_last_of_overlapping_callers_restores_the_threads():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with pytest.raises(KeyError), second:
        first.__exit__(None, None, None)
        assert threads() == {1}
        raise KeyError
    assert threads() == {2}


@pytest.mark.slow
def test_a_fit_takes_one_thread_and_the_model_keeps_two(monkeypatch):
    seen = {"model": set(), "solve": set()}
    solve = np.linalg.solve

    def watched_solve(matrix, right):
        if len(matrix) > 10:
            seen["solve"] |= threads()
        return solve(matrix, right)

    def model(x):
        seen["model"] |= threads()
        return 3 * x[:, 0] + 4 * x[:, 1]

    monkeypatch.setattr(np.linalg, "solve", watched_solve)
    inputs = {"a": stats.norm(), "b": stats.norm()}
    crejax.analyze_model(model, inputs, key=jax.random.key(0), samples=100)
    assert seen == {"model": {2}, "solve": {1}}
    assert threads() == {2}
