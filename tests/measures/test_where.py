"""With `where`, a result is that of the chosen rows alone."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crejax
from crejax import Debiased, PlugIn
from tests import oracle
from tests.pure import KEY, PURE, N, flat, table

LONG = 330


def among_bad_rows(x, y, seed=0):
    """The rows, in their order, at random places of a longer table."""
    rng = np.random.default_rng(seed)
    where = rng.permutation(LONG) < len(y)
    bad_values = np.array([np.nan, np.inf, -np.inf, 0, 1, 3e38], "f4")
    long_x, long_y = (rng.choice(bad_values, (LONG, *array.shape[1:])) for array in (x, y))
    long_x[where] = x
    long_y[where] = y
    return long_x, long_y, where


@pytest.mark.parametrize(
    ("form", "estimator"),
    [("serial", Debiased()), ("serial", PlugIn(23, 4)), ("parallel", Debiased())],
)
@pytest.mark.slow
def test_the_bins_are_those_of_the_chosen_rows_at_every_count(form, estimator, request):
    if form == "parallel":
        request.getfixturevalue("parallel_forms")
    # At 36 and 100 rows the number of bins is a tie in rounding; at 72 and 200 the grid grows.
    for rows in (8, 9, 35, 36, 37, 71, 72, 100, 101, 199, 200):
        x, y = (array[:rows] for array in table(rows, decimals=rows % 3))
        *long, where = among_bad_rows(x, y, rows)
        actual = crejax.indices(*long, where=where, estimator=estimator)
        assert flat([actual.first, actual.pair]) == pytest.approx(
            flat(oracle.indices(x, y, estimator)), abs=3e-5
        )


def test_too_few_chosen_rows_give_nan():
    x, y, _ = among_bad_rows(*table(0))
    good = np.flatnonzero(np.isfinite(x).all(axis=1) & (np.abs(y) < 99))
    for rows in (0, 1, 7):
        where = np.isin(np.arange(LONG), good[:rows])
        assert np.isnan(crejax.indices(x, y, where=where).first).all()
        assert np.isnan(crejax.cre(y, where=where)) == (rows < 2)


def test_a_set_of_three_needs_its_rows_among_the_chosen():
    x, y = table(1)
    conditional = jax.vmap(lambda rows: crejax.conditional_cre(x, y, where=jnp.arange(N) < rows))
    expected = oracle.conditional_cre(
        oracle.cells_of(x[:64], [0, 1, 2], Debiased()), y[:64], Debiased()
    )
    assert np.asarray(conditional(np.array([63, 64]))) == pytest.approx(
        [np.nan, expected], nan_ok=True, rel=1e-5
    )


@pytest.mark.slow
def test_each_output_drops_its_own_failures_and_passes_back_no_nan():
    x, y = table(2)
    x[:, 2] = x[:, 2] > 0
    ys = np.column_stack([np.where(x[:, 0] > 1, np.nan, y), np.where(y > 2, np.inf, y**2)])

    def closed(ys):
        actual = crejax.closed_index(x, ys, (0, 2), where=jnp.isfinite(ys), categories={2: 2})
        return actual.sum(), actual

    gradient, actual = jax.grad(closed, has_aux=True)(ys)
    direction = np.random.default_rng(0).normal(size=N)
    for output, of_output, value in zip(ys.T, np.asarray(gradient).T, actual, strict=True):
        good = np.isfinite(output)
        ahead, behind = (
            oracle.closed_index(x[good], (output + h * direction)[good], (0, 2), Debiased(), {2})
            for h in (1e-7, -1e-7)
        )
        assert value == pytest.approx(ahead, abs=1e-5)
        assert of_output @ direction == pytest.approx((ahead - behind) / 2e-7, abs=1e-5)
        assert not of_output[~good].any()


@pytest.mark.slow
def test_intervals_are_those_of_the_chosen_rows():
    x, y = table(3, decimals=1)
    *long, where = among_bad_rows(x, y)
    actual = crejax.bootstrap(*long, where=where, key=KEY, order=2, replicates=64)
    assert flat(actual) == pytest.approx(flat(PURE["bootstrap"](x, y)), abs=2e-5)


@pytest.mark.slow
def test_a_first_use_inside_jit_is_traced_once():
    script = """
import jax, crejax
traces = []
@jax.jit
def size(y):
    traces.append(y)
    return crejax.cre(y, where=y > 1)
size(jax.numpy.arange(9.0)), size(jax.numpy.arange(9.0))
assert len(traces) == 1
"""
    subprocess.run([sys.executable, "-c", script], check=True)
