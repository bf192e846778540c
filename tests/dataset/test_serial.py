"""Chains and searches are found, and sorted samples are not taken for them."""

import numpy as np
import pytest
from scipy import signal, stats

from tests.dataset.tables import dataset_of, metropolis, search


@pytest.mark.parametrize(("r", "n"), [(0.5, 2000), (0.9, 20_000)])
def test_blocks_follow_the_autocorrelation_time(r, n):
    x = signal.lfilter([1], [1, -r], np.random.default_rng(0).normal(size=(n, 3)), axis=0)
    dataset = dataset_of(x)
    assert "serially correlated" in dataset.design.notice
    assert np.all(np.diff(dataset.design.clusters) >= 0)
    assert 1 < n / dataset.cluster_count / ((1 + r) / (1 - r)) < 2.2


@pytest.mark.parametrize("step", [0.3, 1.0, 1.6])
def test_a_metropolis_chain_keeps_its_repeats_together(step):
    x = metropolis(np.random.default_rng(0), 2000, 4, step)
    design = dataset_of(x).design
    assert design.name == "serially correlated"
    assert not np.diff(design.clusters)[np.all(x[1:] == x[:-1], axis=1)].any()


def test_a_chain_beside_its_number_and_its_iterations():
    rng = np.random.default_rng(0)
    x = np.vstack([metropolis(rng, 500, 3, 0.5) for _ in range(4)])
    for counter in (np.arange(2000) % 500, np.arange(2000) // 500):
        assert dataset_of(np.c_[counter, x], x[:, 0]).design.name == "serially correlated"


def test_only_real_dependence_is_found_in_a_chain():
    rng = np.random.default_rng(0)
    chains = [metropolis(rng, 1000, 3, 0.5) for _ in range(30)]
    assert sum(bool(dataset_of(x).dependent_columns) for x in chains) <= 3
    mixing = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]])
    assert all({0, 1} <= set(dataset_of(x @ mixing).dependent_columns) for x in chains[:5])


def test_a_search_that_closes_in():
    design = dataset_of(*search(np.random.default_rng(0))).design
    assert design.drifts and "drift" in design.notice


@pytest.mark.parametrize("n", [60, 500, 6000])
def test_a_sorted_sample_is_a_plain_sample(n):
    rng = np.random.default_rng(n)
    a, b, c = rng.normal(size=(3, n))
    setting = rng.integers(4, size=n)
    x = np.c_[a, a + 0.2 * b, c * np.exp(a) + setting, setting, (a + c).round(1), np.sin(a)]
    for y in (a + c, a**2 + c**2, (a + c).round(), 1.0 * (a > 1)):
        for keys in ([y], [-y], [a], [setting], [x[:, 4]], [y, setting], [a, x[:, 4]]):
            order = np.lexsort(keys)
            assert dataset_of(x[order], y[order]).design.notice is None


def test_a_trend_is_named_but_may_be_a_hidden_order():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 3))
    design = dataset_of(x[np.argsort(x[:, 0] + rng.normal(size=400))]).design
    assert "drift along the rows: 'x0'" in design.notice and design.clusters is None


@pytest.mark.parametrize("n", [30, 50, 64, 100, 300])
def test_a_halton_sequence_is_no_chain(n):
    for scramble in (False, True):
        x = stats.qmc.Halton(10, scramble=scramble, rng=0).random(n)
        assert dataset_of(x).design.name in ("random", "Sobol or Halton sequence")
