"""A new method and a new estimator, added as docs/architecture.md says, are used by `analyze`."""

import jax.numpy as jnp
import numpy as np
import pytest

import crejax
from crejax._inference.estimates import Estimates
from crejax._measures.estimators.base import Estimator
from crejax._methods import choice
from crejax._methods.method import ClosedIndices, Method
from tests.analysis.results import normal_sum_indices, normal_sum_shares, run, values

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

WEIGHTS = np.array([3.0, 2.0, 1.0])
NORMAL_CRE = 0.9031972856


def normal_sum(rows=20_000):
    x = np.random.default_rng(0).normal(size=(rows, 3))
    return x, x @ WEIGHTS


def residual_std(xp, x, y, weights):
    design = xp.column_stack([xp.ones(len(y)), x]) * weights[:, None]
    residuals = y * weights - design @ xp.linalg.lstsq(design, y * weights)[0]
    return xp.sqrt(xp.sum(residuals**2) / weights.sum())


class Regression(Method):
    """Exact for a sum of normals, where a conditional CRE is a multiple of a residual's spread."""

    name = "regression"
    handles_large_sets = True

    def objection(self, output):
        y = self.analysed(output)
        is_linear = residual_std(np, self.dataset.x, y, np.ones(len(y))) < 1e-6 * y.std()
        return None if is_linear else f"{output!r} is not linear"

    def closed_indices(self, output, query):
        y = self.analysed(output)
        left = [
            residual_std(np, self.dataset.x[:, columns], y, np.ones(len(y)))
            for columns in query.sets
        ]
        value = np.r_[NORMAL_CRE * y.std(), 1 - np.array(left) / y.std()]
        errors = 0.01 * np.eye(len(value))
        return ClosedIndices(Estimates.without_errors(value)._replace(errors=errors), 1000)


@pytest.fixture
def with_regression(monkeypatch):
    monkeypatch.setattr(choice, "METHODS", [Regression, *choice.METHODS])


def test_a_new_method_gives_every_kind_of_index_with_intervals(with_regression):
    output, _ = run(*normal_sum(), shapley=True)
    assert output["method"] == "regression"
    assert values(output["first"]) == pytest.approx(normal_sum_indices(WEIGHTS), abs=0.015)
    assert values(output["total"]) == pytest.approx(WEIGHTS / np.linalg.norm(WEIGHTS), abs=0.015)
    shares = normal_sum_shares(WEIGHTS, np.eye(3))
    assert values(output["shapley"]) == pytest.approx(shares, abs=0.015)
    # A pair is a sum of three closed indices, whose errors are independent here.
    pair = output["pairs"][0]
    assert pair["high"] - pair["value"] == pytest.approx(1.96 * 0.01 * 3**0.5, rel=0.01)
    assert output["first"]["x1"]["significant"]


def test_its_objection_passes_the_output_to_the_next_method(with_regression):
    x, _ = normal_sum()
    output, warnings = run(x, x[:, 0] * x[:, 1], surrogate=False)
    assert output["method"] == "bins"
    assert "not from regression, because 'y' is not linear" in warnings


class RegressionEstimator(Estimator):
    def _estimate(self, x, y, sets, categories, where, mesh):
        weights = jnp.ones(len(y)) if where is None else where.astype(y.dtype)
        cre, *conditional = (
            NORMAL_CRE * residual_std(jnp, x[:, np.array(columns, int)], y, weights)
            for columns in ((), *sets)
        )
        return cre, jnp.stack(conditional)


def test_a_new_estimator_gives_the_same_numbers_in_analyze_as_in_indices():
    x, y = normal_sum(300)
    output, _ = run(x, y, estimator=RegressionEstimator())
    expected = crejax.indices(x, y, estimator=RegressionEstimator()).first
    assert values(output["first"]) == pytest.approx(np.asarray(expected), abs=1e-5)
    for index, truth in zip(output["first"].values(), normal_sum_indices(WEIGHTS), strict=True):
        assert index["low"] < truth < index["high"] < index["low"] + 0.2
