"""Who causes the failures."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import crejax
from tests.analysis.results import run, values

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

DISTRIBUTIONS = dict.fromkeys("abc", stats.norm())
WEIGHTS, LIMIT = np.array([3.0, 2, 0]), 4.0


def true_indices():
    """An event of probability p has the CRE -p ln p."""
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    whole = special.entr(stats.norm.sf(LIMIT / 13**0.5))
    given = (stats.norm.sf((LIMIT - w * z) / (13 - w**2) ** 0.5) for w in WEIGHTS)
    return [1 - special.entr(p).mean() / whole for p in given]


def table(n):
    x = np.random.default_rng(0).normal(size=(n, 3))
    return dict(zip("abc", x.T, strict=True)) | {"y": x @ WEIGHTS}


def test_from_many_rows():
    data = table(20_000)
    y, _ = run(data, limits=(None, LIMIT))
    assert values(y["first"]) == pytest.approx(true_indices(), abs=0.025)
    assert y["failure"]["rows"] == (data["y"] > LIMIT).sum()


def test_from_few_rows_with_a_warning():
    y, warnings = run(table(100), limits=(None, LIMIT), distributions=DISTRIBUTIONS)
    assert values(y["first"]) == pytest.approx(true_indices(), abs=0.02)
    assert "Too few rows break the limit" in warnings


def test_rare_failures_are_not_taken_for_outliers():
    _, warnings = run(table(400), limits=(None, 7.0))
    assert "Too few rows break the limit" in warnings and "dominate" not in warnings


def test_from_a_model_with_two_limits():
    def model(x):
        return {"stress": 3 * x["a"] + 2 * x["b"], "sag": x["c"]}

    limits = {"stress": (None, LIMIT), "sag": (-3, 3)}
    result = crejax.analyze_model(
        model, DISTRIBUTIONS, key=jax.random.key(0), samples=20_000, named=True, limits=limits
    )
    outputs = result.to_dict()["outputs"]
    assert values(outputs["stress"]["first"]) == pytest.approx(true_indices(), abs=0.02)
    assert [outputs[name]["ranking"][0] for name in ("sag", "any limit")] == ["c", "a"]
    assert outputs["stress"]["total"]["c"] == 0 and outputs["sag"]["total"]["a"] == 0
    safe = stats.norm.cdf(LIMIT / 13**0.5) * (1 - 2 * stats.norm.sf(3))
    assert outputs["any limit"]["failure"]["probability"] == pytest.approx(1 - safe, abs=0.005)


@pytest.mark.parametrize(
    ("limits", "message"),
    [((None, 99), "none of 100"), ((5, 1), "reversed"), ({"z": (0, 1)}, "'z'")],
)
def test_limits_that_cannot_be_answered(limits, message):
    with pytest.raises(ValueError, match=message):
        run(table(100), limits=limits)
