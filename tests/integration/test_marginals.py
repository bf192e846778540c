"""A column's estimated distribution, against the distribution that it was drawn from."""

import numpy as np
import pytest
from scipy import stats

from crejax._integration.marginals import EstimatedMarginal

U = (np.arange(2000) + 0.5) / 2000


def errors(distribution, rows):
    """The mean distance from the true quantiles: of the estimate, and of the column's own."""
    distances = []
    for seed in range(20):
        values = distribution.rvs(rows, random_state=seed)
        estimated = EstimatedMarginal.of(values, np.ones(rows, bool)).quantiles(
            U, stats.norm.ppf(U)
        )
        own = np.sort(values)[(U * rows).astype(int)]
        distances.append(np.abs(np.array([estimated, own]) - distribution.ppf(U)).mean(axis=1))
    return np.mean(distances, axis=0)


@pytest.mark.parametrize(
    "distribution", [stats.uniform(3, 2), stats.loguniform(1, 50), stats.norm(), stats.lognorm(1)]
)
def test_a_common_family_is_recognised(distribution):
    estimated, own = errors(distribution, 100)
    assert estimated < 0.9 * own


@pytest.mark.parametrize("rows", [50, 1000])
@pytest.mark.parametrize(
    "distribution", [stats.triang(0.2), stats.gamma(2), stats.t(4), stats.beta(0.5, 0.5)]
)
def test_another_family_is_not_harmed(distribution, rows):
    estimated, own = errors(distribution, rows)
    assert estimated < 1.15 * own


def test_few_levels_stay_as_they_are():
    values = np.repeat([1.0, 2.0, 5.0], 30)
    estimated = EstimatedMarginal.of(values, np.ones(90, bool)).quantiles(U, stats.norm.ppf(U))
    assert set(estimated) == {1, 2, 5}
