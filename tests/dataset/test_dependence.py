"""Dependence is found on few rows, and independent rows are seldom called dependent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from crejax._dataset.checks import dependence
from crejax._dataset.copula import copula_misfit
from crejax._dataset.dependence import dependence_of
from crejax._dataset.stats import normal_scores
from tests.dataset.tables import dataset_of


def correlated(rng, n, d, r, count):
    x = rng.normal(size=(n, d))
    x[:, :count] = (1 - r) ** 0.5 * x[:, :count] + r**0.5 * rng.normal(size=(n, 1))
    return x


def test_normal_scores_share_the_middle_rank():
    x = np.random.default_rng(0).integers(9, size=(40, 3)).astype(float)
    assert normal_scores(x) == pytest.approx(stats.norm.ppf((stats.rankdata(x, axis=0) - 0.5) / 40))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.lognormal(size=shape),
        lambda rng, shape: rng.poisson(rng.uniform(0.02, 3, shape[1]), shape),
        lambda rng, shape: rng.choice([-1, 0, 1], shape, p=[0.04, 0.92, 0.04]),
    ],
)
def test_independent_rows_are_seldom_called_dependent(draw):
    rng = np.random.default_rng(0)
    shapes = [(12, 3), (60, 5), (200, 8), (25, 40)] * 100
    alarms = [bool(dependence_of(1.0 * draw(rng, shape), {}).columns) for shape in shapes]
    assert np.mean(alarms) <= 0.04  # Two standard errors above 2.5%.


@pytest.mark.parametrize("n", [64, 128, 256])
def test_a_sobol_sequence_is_not_dependent(n):
    for seed in range(4):
        assert dataset_of(stats.qmc.Sobol(8, rng=seed).random(n)).dependent_columns == []


def test_one_pair_on_few_rows():
    rng = np.random.default_rng(0)
    datasets = [dataset_of(correlated(rng, 60, 5, 0.5, 2)) for _ in range(100)]
    # By Fisher's transformation, a test of ten pairs at 1.4% has a power of 83%.
    assert np.mean([{0, 1} <= set(dataset.dependent_columns) for dataset in datasets]) > 0.7


def test_many_weak_correlations_are_found_and_named():
    rng = np.random.default_rng(0)
    datasets = [dataset_of(correlated(rng, 150, 14, 0.12, 12)) for _ in range(30)]
    assert np.mean([np.isin(range(12), each.dependent_columns) for each in datasets]) > 0.9
    findings = [finding for dataset in datasets for finding in dependence.check(dataset)]
    assert [finding.kind for finding in findings] == ["dependence"] * 30
    assert any("many weak links among" in finding.sentence for finding in findings)


def test_a_suspected_column_brings_its_partner():
    scores = np.linalg.qr(np.random.default_rng(0).normal(size=(100, 4)))[0]
    scores[:, 1] += 0.27 * scores[:, 0]  # Too weak a correlation to be found by itself.
    dataset = dataset_of(scores)
    assert dataset.dependent_columns == []
    assert replace(dataset, suspected_dependent=(0, 3)).dependent_columns == [0, 1, 3]


@pytest.mark.parametrize("r", [0.5, 0.99])
def test_a_gaussian_copula_is_seldom_rejected(r):
    rng = np.random.default_rng(0)
    datasets = (dataset_of(np.exp(correlated(rng, 150, 4, r, 3))) for _ in range(60))
    assert sum(copula_misfit(dataset) is not None for dataset in datasets) <= 3


@pytest.mark.parametrize("columns", [[0, 1, 2], [2, 1, 0]])
def test_a_spread_that_depends_on_another_input_is_no_gaussian_copula(columns):
    rng = np.random.default_rng(0)
    for _ in range(10):
        x = rng.normal(size=(200, 3))
        x[:, 1] *= np.exp(0.5 * x[:, 0])
        assert "do not describe" in copula_misfit(dataset_of(x[:, columns]))
