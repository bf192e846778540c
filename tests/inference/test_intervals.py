"""The coverage, standard errors and memory of `bootstrap`."""

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._inference.bounds import quantile_for

REPEATS = 200
N = 1000
SHARES = np.array([9, 4, 1]) / 14
FIRST = 1 - np.sqrt(1 - SHARES)


@pytest.fixture(scope="module")
def repeated():
    x = np.random.default_rng(0).normal(size=(REPEATS, N, 3))
    keys = jax.random.split(jax.random.key(0), REPEATS)

    def intervals_of(item):
        x, key = item
        return crejax.bootstrap(x, x @ np.array([3, 2, 1]), key=key, order=2, replicates=128)

    return jax.device_get(jax.lax.map(intervals_of, (x, keys)))


def coverage(result, field, truth):
    return ((getattr(result.low, field) <= truth) & (truth <= getattr(result.high, field))).mean(0)


def test_intervals_hold_the_true_values(repeated):
    pair = (1 - np.sqrt(1 - SHARES[0] - SHARES[1])) - FIRST[0] - FIRST[1]
    assert 0.92 <= coverage(repeated, "first", FIRST).mean() <= 0.99
    assert 0.89 <= coverage(repeated, "cre", 0.9031972856 * 14**0.5) <= 0.99
    assert coverage(repeated, "pair", pair)[0, 1] >= 0.9


def test_the_standard_error_is_the_standard_deviation_of_the_estimate(repeated):
    ratio = repeated.stderr.first.mean(axis=0) / repeated.estimate.first.std(axis=0)
    assert (ratio > 0.9).all() and (ratio < 1.35).all()


def test_keys_outputs_and_rounds():
    x = np.random.default_rng(1).normal(size=(300, 2))
    y = np.column_stack([x @ [2, 1], 10 * (x @ [2, 1]), x[:, 1] ** 2])

    def run(key, replicates=1100):
        return crejax.bootstrap(x, y, key=key, replicates=replicates)

    result = run(jax.random.key(0))
    np.testing.assert_allclose(
        result.estimate.first, crejax.indices(x, y, order=1).first, atol=1e-6
    )
    assert result.stderr.cre[1] == pytest.approx(10 * float(result.stderr.cre[0]), rel=1e-4)
    assert np.array_equal(result.low.first, run(jax.random.PRNGKey(0)).low.first)
    other = run(jax.random.key(1)).stderr.first
    assert not np.array_equal(result.stderr.first, other)
    assert np.asarray(other) == pytest.approx(np.asarray(result.stderr.first), rel=0.2)


@pytest.mark.slow
def test_copies_of_rows_add_no_certainty_when_resampled_together():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(400, 1))
    y = x[:, 0] + rng.normal(size=400)
    rows = np.repeat(range(400), 9)
    key = jax.random.key(0)
    once = crejax.bootstrap(x, y, key=key).stderr.cre
    together = crejax.bootstrap(x[rows], y[rows], key=key, clusters=rows - 50).stderr.cre
    assert together == pytest.approx(float(once), rel=0.15)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_replicates(on_cpu):
    def scratch(replicates):
        run = jax.jit(lambda x, y, key: crejax.bootstrap(x, y, key=key, replicates=replicates))
        program = run.lower(np.zeros((5000, 3)), np.zeros(5000), jax.random.key(0)).compile()
        return program.memory_analysis().temp_size_in_bytes

    assert scratch(100_000) < 1.1 * scratch(1000)


@pytest.mark.parametrize(("level", "splits"), [(0.95, 5), (0.5, 32), (0.99, 32), (0.95, 500)])
def test_the_quantile_is_students(level, splits):
    expected = stats.t(splits).ppf(0.5 + level / 2)
    assert quantile_for(level, splits) == pytest.approx(expected, rel=2e-3)
