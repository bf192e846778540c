"""The measures that CRE importance is compared with, against their true values."""

import numpy as np
import pytest
from scipy import stats

import crejax


@pytest.fixture(scope="module")
def linear_gaussian():
    x = np.random.default_rng(0).normal(size=(100_000, 4))
    return x, x @ [3, 2, 1, 0]


SHARES = np.array([9, 4, 1, 0]) / 14


def test_sobol(linear_gaussian):
    assert crejax.sobol(*linear_gaussian) == pytest.approx(SHARES, abs=0.01)


def test_delta(linear_gaussian):
    assert crejax.delta(*linear_gaussian) == pytest.approx([0.3874, 0.2016, 0.089, 0], abs=0.012)


def test_mutual_information(linear_gaussian):
    expected = -0.5 * np.log(1 - SHARES)
    assert crejax.mutual_information(*linear_gaussian) == pytest.approx(expected, abs=0.01)


def test_pawn_is_the_median_kolmogorov_smirnov_distance():
    x = np.random.default_rng(1).normal(size=(5000, 2))
    y = np.exp(x[:, 0])
    distances = [
        [stats.ks_2samp(part, y).statistic for part in np.split(y[np.argsort(column)], 10)]
        for column in x.T
    ]
    assert crejax.pawn(x, y) == pytest.approx(np.median(distances, axis=1), abs=0.002)


@pytest.mark.slow
def test_a_discrete_output_of_a_category():
    # Half of 30 labels give 1 and the others 0, so knowing the label is knowing a fair coin.
    rng = np.random.default_rng(2)
    x = rng.integers(30, size=(6000, 2))
    y = x[:, 0] % 2
    options = {"categories": {0: 30, 1: 30}}
    assert crejax.delta(x, y, **options) == pytest.approx([0.5, 0], abs=0.02)
    assert crejax.mutual_information(x, y, **options) == pytest.approx([np.log(2), 0], abs=0.01)
    assert crejax.sobol(x, y, **options) == pytest.approx([1, 0], abs=0.01)


def test_delta_stays_near_zero_between_unrelated_coins():
    x, y = np.random.default_rng(4).integers(2, size=(2, 1000, 30))
    assert np.abs(crejax.delta(x, y)).max() < 0.08  # five standard errors


def test_differential_entropy():
    rng = np.random.default_rng(3)
    n = 50_000
    y = [
        rng.uniform(0, 0.5, n),
        rng.normal(7, 3, n),
        rng.exponential(2, n),
        rng.integers(3, size=n),
    ]
    expected = [-np.log(2), stats.norm(7, 3).entropy(), 1 + np.log(2), -np.inf]
    assert crejax.differential_entropy(np.column_stack(y)) == pytest.approx(expected, abs=0.015)
