"""The designs that `sample` draws."""

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._dataset.pairwise import find_dependence
from crejax._designs import default_design
from crejax._designs.default_design import balanced_points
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


@pytest.mark.parametrize(
    ("n", "d"), [(30, 3), (30, 100), (150, 8), (257, 40), (2048, 8), (5000, 70)]
)
def test_the_default_design_is_less_correlated_than_random_rows(n, d):
    def largest(u):
        return np.abs(np.corrcoef(u.T) - np.eye(d)).max()

    rng = np.random.default_rng(0)
    designs = [balanced_points(n, d, rng) for _ in range(8)]
    typical = np.mean([largest(rng.random((n, d))) for _ in range(20)])
    assert max(map(largest, designs)) < 0.8 * typical
    assert not any(find_dependence(u, ()).linked.any() for u in designs)


def test_an_unlucky_design_is_drawn_again(monkeypatch):
    """The first design here has the shape of a V, which removing correlation cannot mend."""
    a = np.random.default_rng(0).random(400)
    unlucky = [np.array([a, np.abs(a - 0.5)])]
    blocks = default_design._sobol_blocks
    monkeypatch.setattr(
        default_design, "_sobol_blocks", lambda *size: unlucky.pop() if unlucky else blocks(*size)
    )
    assert not find_dependence(balanced_points(400, 2, np.random.default_rng(0)), ()).linked.any()
    assert not unlucky


@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 3), (2, 3), (3, 1), (7, 1100)])
def test_tiny_designs_are_latin_hypercubes_too(n, d):
    u = balanced_points(n, d, np.random.default_rng(0))
    assert np.array_equal(np.sort((u * n).astype(int), axis=0).T, np.tile(np.arange(n), (d, 1)))


def test_sobol_rows_do_not_bias_the_indices():
    """One long Sobol sequence puts these about 0.01 too low."""
    coefficients = np.array([3, 2, 1, 0])
    normals = dict.fromkeys("abcd", stats.norm())
    errors = []
    for key in jax.random.split(KEY, 10):
        x = np.column_stack(list(crejax.sample(normals, 8192, key=key).values()))
        first = crejax.indices(x, x @ coefficients, order=1).first
        errors.append(first - 1 + (1 - coefficients**2 / 14) ** 0.5)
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
