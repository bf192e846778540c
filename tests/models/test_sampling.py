import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._errors import InputError

INPUTS = {"b": stats.norm(1e9, 1), "a": stats.expon()}
KEY = jax.random.key(3)


@pytest.mark.parametrize("sampling", ["sobol", "lhs", "random"])
def test_columns_follow_their_distributions_independently(sampling):
    columns = crejax.sample(INPUTS, 5000, key=KEY, sampling=sampling)
    assert list(columns) == ["b", "a"]
    for name, distribution in INPUTS.items():
        assert columns[name].shape == (5000,)
        assert stats.kstest(columns[name], distribution.cdf).statistic < 0.03
    assert abs(stats.spearmanr(*columns.values())[0]) < 0.06


@pytest.mark.parametrize("sampling", ["sobol", "lhs"])
def test_stratified_designs_have_one_point_in_each_stratum(sampling):
    u = crejax.sample({"u": stats.uniform()}, 256, key=KEY, sampling=sampling)["u"]
    assert sorted((u * 256).astype(int)) == list(range(256))


@pytest.mark.parametrize("sampling", ["sobol", "lhs", "random"])
def test_the_key_decides_the_rows(sampling):
    typed, legacy, other = (
        crejax.sample(INPUTS, 10, key=key, sampling=sampling)["a"]
        for key in (KEY, jax.random.PRNGKey(3), jax.random.key(4))
    )
    assert np.array_equal(typed, legacy)
    assert not np.array_equal(typed, other)


def test_sobol_rows_are_even_in_two_dimensions():
    square = crejax.sample({"u": stats.uniform(), "v": stats.uniform()}, 4096, key=KEY)
    counts, *_ = np.histogram2d(*square.values(), bins=8, range=[(0, 1)] * 2)
    assert (counts == 64).all()


def test_sobol_rows_do_not_bias_the_indices():
    """One long Sobol sequence puts these about 0.01 too low."""
    slopes, normals = np.array([3, 2, 1, 0]), dict.fromkeys("abcd", stats.norm())
    errors = []
    for key in jax.random.split(KEY, 10):
        x = np.column_stack(list(crejax.sample(normals, 8192, key=key).values()))
        errors.append(
            crejax.indices(x, x @ slopes, order=1).first - 1 + (1 - slopes**2 / 14) ** 0.5
        )
    assert np.abs(np.mean(errors, axis=0)).max() < 0.004


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"samples": 0}, "samples"),
        ({"samples": 1e4}, "whole number"),
        ({"samples": 10**12}, "at most"),
        ({"key": 0}, "key"),
        ({"key": jax.random.split(KEY)}, "one JAX random key"),
        ({"sampling": "Sobl"}, "'sobol'"),
    ],
)
def test_bad_options_are_explained(options, cause):
    with pytest.raises(InputError, match=cause):
        crejax.sample(INPUTS, **{"samples": 8, "key": KEY} | options)
