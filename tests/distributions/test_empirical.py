"""Equally likely values, against what can be worked out by hand."""

import numpy as np
import pytest
from scipy import stats

from crejax._distributions.empirical import Empirical, stated_distributions
from crejax._distributions.inputs import Inputs


def test_each_value_takes_an_equal_share_of_the_probabilities():
    values = np.array([3.0, 1, 2, 1])
    u = [0, 0.49, 0.5, 0.75, 1]
    assert Empirical(values).values_at(u).tolist() == [1, 1, 2, 3, 3]
    assert Empirical(values, keep_order=True).values_at(u).tolist() == [3, 1, 2, 1, 1]


def test_moments_survive_a_large_offset():
    die = Empirical(1e15 + np.arange(1.0, 7))
    assert die.mean() == 1e15 + 3.5
    assert die.var() == pytest.approx(35 / 12)


@pytest.mark.parametrize(
    ("values", "options", "rigidity"),
    [
        ([0, 1, 2], {"labels": ["oak", "ash", "elm"]}, "category"),
        ([2.5, 2.5], {}, "constant"),
        ([0.1, 0.7], {}, "discrete"),
        (range(12), {}, "discrete"),
        (range(13), {}, None),
        ([10, 20, 30], {}, None),
        ([0.1, 0.2, 0.7], {}, None),
        ([0.1, 0.2, 0.7], {"partial": True}, "discrete"),
    ],
)
def test_only_continuous_values_can_be_tightened(values, options, rigidity):
    assert Empirical(np.array(values, dtype=float), **options).rigidity == rigidity


def test_stated_distributions_keep_only_their_own_correlations():
    column = Empirical(np.linspace(0, 1, 50))
    distributions = {"a": stats.norm(), "column": column, "b": stats.norm()}
    stated = stated_distributions(Inputs(distributions, {("a", "b"): 0.5, ("a", "column"): 0.2}))
    assert list(stated) == ["a", "b"]
    assert stated.rank_correlation == {("a", "b"): 0.5}
    assert stated_distributions(Inputs({"column": column})) is None
