"""The CRE and its indices in cases whose true values are known exactly."""

import numpy as np
import pytest
from scipy import stats

import crejax
from crejax import Debiased, PlugIn

N = 200_000


@pytest.mark.parametrize("estimator", [Debiased(), PlugIn()])
def test_the_cre_of_three_distributions(estimator):
    u = (np.arange(N) + 0.5) / N
    y = np.column_stack([stats.expon(scale=2).ppf(u), 1 + 3 * u, stats.norm(5, 3).ppf(u)])
    actual = crejax.cre(y, estimator=estimator)
    assert actual == pytest.approx([2, 0.75, 3 * 0.9031972856], rel=3e-4)


@pytest.mark.parametrize("m", [2, 3, 70])
def test_the_debiased_cre_has_its_known_mean_in_small_samples(m, x64):
    # The estimator is linear in the order statistics, so it can be fed their means.
    exponential = np.cumsum(1 / np.arange(m, 0, -1))
    uniform = np.arange(1, m + 1) / (m + 1)
    actual = np.asarray(crejax.cre(np.column_stack([exponential, uniform])))
    assert actual == pytest.approx([1, 0.25 + 1 / (2 * m * (m + 1))], rel=1e-12)


def test_a_sum_a_weighted_sum_and_a_minimum_of_two_inputs():
    x = np.random.default_rng(0).normal(size=(N, 2))
    y = np.column_stack([x.sum(axis=1), x @ [3, 1], stats.expon.ppf(stats.norm.cdf(x)).min(axis=1)])
    actual = crejax.indices(x, y)
    first = [[0.293, 0.293], [1 - 0.1**0.5, 1 - 0.9**0.5], [0.5, 0.5]]
    assert np.asarray(actual.first) == pytest.approx(np.array(first), abs=0.006)
    # The grid leaves a few hundredths even where two inputs fix the output.
    assert actual.pair[:, 0, 1] == pytest.approx(1 - np.sum(first, axis=1), abs=0.035)


def test_the_lower_tail_of_an_exponential():
    y = stats.expon.ppf((np.arange(N) + 0.5) / N)
    actual = crejax.cre(np.column_stack([y, 2 * y, -y]), tail="lower")
    assert actual == pytest.approx([np.pi**2 / 6 - 1, np.pi**2 / 3 - 2, 1], rel=3e-4)


def test_float32_holds_when_cells_have_millions_of_rows():
    n = 4_000_000
    x = np.arange(n) % 2
    y = (1000 + (1 + x) * (np.arange(n) + 0.5) / n).astype("f4")
    assert crejax.conditional_cre(x, y) == pytest.approx((0.25 + 0.5) / 2, rel=2e-5)
