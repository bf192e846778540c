"""The pure functions give the numbers of the slow definitions in `tests/oracle.py`."""

import jax
import numpy as np
import pytest

import crejax
from crejax import Debiased, PlugIn
from tests import oracle


def table(seed, n, d, ties):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, d))
    y = np.exp(x[:, 0]) + x[:, -1] * x[:, 0] + rng.normal(size=n)
    if ties:
        x = (x * rng.choice([0.7, 3, 12], d)).round()
        y = y.round(1)
    return x.astype("f4").astype("f8"), y.astype("f4").astype("f8")


def check(x, y, estimator, dtype, categories=None):
    first, pair = oracle.indices(x, y, estimator, categories or ())
    tolerance = {"f4": 1e-4, "f8": 1e-10}[dtype]
    with jax.enable_x64(dtype == "f8"):
        actual = crejax.indices(
            x.astype(dtype), y.astype(dtype), estimator=estimator, categories=categories
        )
    actual = jax.device_get(actual)
    assert actual.first.dtype == actual.cre.dtype == dtype
    assert actual.cre == pytest.approx(
        oracle.conditional_cre([0] * len(y), y, estimator), tolerance
    )
    assert actual.first == pytest.approx(first, abs=tolerance)
    assert actual.pair == pytest.approx(pair, abs=tolerance)
    assert actual.remainder == pytest.approx(1 - first.sum() - pair.sum() / 2, abs=3 * tolerance)


def random_shape(seed):
    rng = np.random.default_rng(seed)
    estimator = PlugIn(bin_size=int(rng.integers(2, 90)), grid=int(rng.integers(2, 9)))
    return int(rng.integers(9, 900)), int(rng.integers(1, 5)), estimator


SHAPES = [
    *map(random_shape, range(3)),
    (1203, 2, PlugIn()),
    (8, 2, Debiased()),
    (777, 3, Debiased()),
]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(("n", "d", "estimator"), SHAPES)
@pytest.mark.slow
def test_indices_with_and_without_ties(n, d, estimator, dtype):
    for seed in range(4):
        check(*table(seed, n, d, ties=seed % 2), estimator, dtype)


@pytest.mark.parametrize("estimator", [PlugIn(37, 5), Debiased()])
def test_the_accelerator_forms(estimator, parallel_forms):
    for ties in (False, True):
        check(*table(1, 500, 3, ties), estimator, "f8")


def test_categories_keep_a_bin_each_however_many_there_are():
    x, y = table(2, 900, 3, ties=False)
    x[:, 0] = np.random.default_rng(0).permutation(40)[(x[:, 0] * 9).astype(int) % 40]
    check(x, y, Debiased(), "f8", {0: 40})


@pytest.mark.parametrize("estimator", [Debiased(), PlugIn(grid=50)])
def test_a_third_order_interaction_on_a_dense_and_on_a_sparse_grid(estimator, x64):
    x, y = table(3, 1000, 4, ties=True)

    def closed(*inputs):
        return oracle.closed_index(x, y, inputs, estimator)

    expected = closed(3, 0, 1) - closed(3, 0) - closed(3, 1) - closed(0, 1)
    expected += closed(0) + closed(1) + closed(3)
    actual = crejax.interaction(x, y, (3, 0, 1), estimator=estimator)
    assert float(actual) == pytest.approx(expected, abs=1e-10)


def test_conditional_cre_takes_a_flat_input(x64):
    x, y = table(4, 300, 1, ties=True)
    expected = oracle.conditional_cre(oracle.cells_of(x, [0], Debiased()), y, Debiased())
    assert float(crejax.conditional_cre(x[:, 0], y)) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("rows", "order"), [(300, 1), (2400, 2)])
@pytest.mark.slow
def test_many_outputs_count_several_grids_together(rows, order, x64):
    """Their cells take one byte in the first case and two in the second."""
    x, y = table(5, rows, 7 if order == 1 else 3, ties=True)
    where = np.arange(rows) % 50 > 0
    ys = np.stack([np.abs(y - shift) for shift in range(9)], 1)
    actual = crejax.indices(x, ys, where=where, order=order)
    first, pair = oracle.indices(x[where], ys[where, -1], Debiased())
    assert np.asarray(actual.first[-1]) == pytest.approx(first, abs=1e-10)
    assert order == 1 or np.asarray(actual.pair[-1]) == pytest.approx(pair, abs=1e-10)
