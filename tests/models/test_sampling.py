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
