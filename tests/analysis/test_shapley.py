"""Shares of correlated normal sums, whose conditional spreads are known exactly."""

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from tests.analysis.results import covered, normal_sum_shares, run, values

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

KEY = jax.random.key(0)
WEIGHTS = np.array([3.0, 2, 1, 0])


def correlation(ab, cd):
    matrix = np.eye(4)
    matrix[[0, 1, 2, 3], [1, 0, 3, 2]] = np.repeat([ab, cd], 2)
    return matrix


def of_model(matrix, weights=WEIGHTS, **options):
    inputs = {tuple("abcdefghij"[: len(weights)]): stats.multivariate_normal(cov=matrix)}
    options = {"samples": 8192, "order": 1, "shapley": True, "surrogate": False} | options
    return crejax.analyze_model(lambda x: x @ weights, inputs, key=KEY, **options)


def rows(matrix, n):
    x = np.random.default_rng(0).multivariate_normal(np.zeros(4), matrix, n)
    return dict(zip("abcd", x.T, strict=True)) | {"y": x @ WEIGHTS}


@pytest.mark.parametrize("matrix", [correlation(0.5, 0.8), correlation(-0.7, 0.3)])
def test_shares_from_a_model(matrix):
    y, truth = of_model(matrix).to_dict()["outputs"]["y"], normal_sum_shares(WEIGHTS, matrix)
    assert values(y["shapley"]) == pytest.approx(truth, abs=0.005)
    assert all(covered(y["shapley"], truth))
    assert sum(values(y["shapley"])) + y["unexplained"] == pytest.approx(1)
    own = WEIGHTS / np.sqrt(np.diag(np.linalg.inv(matrix)) * (WEIGHTS @ matrix @ WEIGHTS))
    assert values(y["total"]) == pytest.approx(own, abs=0.015)


def test_a_stand_in_is_named_and_the_cost_is_stated():
    result = of_model(correlation(0, 0.95), np.array([1.0, 0, 1, 0]))
    assert "d matters only as a stand-in" in " ".join(repr(result).split())
    assert f"{result.to_dict()['model']['shapley_runs']:,}" in repr(result)


def test_shares_of_groups():
    y = of_model(correlation(0.5, 0), groups={"ab": ["a", "b"]}).to_dict()["outputs"]["y"]
    truth = normal_sum_shares(np.array([19**0.5, 1, 0]), np.eye(3))
    assert values(y["shapley"]) == pytest.approx(truth, abs=0.005)


def test_orders_are_sampled_for_many_inputs():
    record = of_model(np.full((10, 10), 0.3) + 0.7 * np.eye(10), np.ones(10)).to_dict()
    shares = record["outputs"]["y"]["shapley"]
    assert record["model"]["shapley_orders"] and sum(covered(shares, [0.1] * 10)) >= 8
    assert values(shares) == pytest.approx([0.1] * 10, abs=0.04)


@pytest.mark.slow
def test_shares_from_a_table():
    matrix = correlation(-0.6, 0.8)
    y, truth = run(rows(matrix, 2000), shapley=True, order=1)[0], normal_sum_shares(WEIGHTS, matrix)
    assert values(y["shapley"]) == pytest.approx(truth, abs=0.02)
    assert sum(covered(y["shapley"], truth)) >= 3


@pytest.mark.slow
def test_noise_is_left_unexplained():
    data = rows(np.eye(4), 2000)
    data["y"] += 2 * np.random.default_rng(1).normal(size=2000)
    y, _ = run(data, shapley=True, order=1, intervals=False)
    assert y["unexplained"] == pytest.approx(2 / 18**0.5, abs=0.03)
    assert sum(values(y["shapley"])) + y["unexplained"] == pytest.approx(1)


def test_dependence_that_no_copula_describes_gets_bins_and_no_shares():
    data = rows(np.eye(4), 2000)
    data["b"] = data["a"] ** 2 + 0.3 * data["b"]
    y, warnings = run(data | {"y": data["a"] + data["b"]}, shapley=True, order=1)
    assert y["method"] == "bins" and "shapley" not in y
    assert "No Shapley shares" in warnings and "do not describe how 'a' and 'b'" in warnings
