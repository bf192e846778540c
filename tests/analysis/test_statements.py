"""The verdicts, assumptions and shares of failures that an analysis records."""

import json

import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._errors import Finding
from crejax._methods.surrogate.method import SurrogateMethod
from tests.analysis.results import run

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

QUICK = {"order": 1, "intervals": False}


def table(n=100, correlation=0.0):
    a, b, c = np.random.default_rng(0).normal(size=(3, n))
    b = correlation * a + (1 - correlation**2) ** 0.5 * b
    return {"a": a, "b": b, "c": c, "y": 3 * a + 2 * b}


@pytest.mark.slow
def test_an_unused_input_is_dismissed_only_by_enough_evidence():
    fitted, warnings = run(table(), order=1)
    verdicts = [entry["verdict"] for entry in fitted["first"].values()]
    assert verdicts == ["effect", "effect", "negligible"]
    assert fitted["assumptions"] == (
        "The inputs were taken as independent, with distributions estimated from the table. "
        "A regime rarer than about 3% (3 in 100 independent rows) may have gone unseen."
    )
    assert "unseen" not in warnings
    binned, _ = run(table(), order=1, surrogate=False)
    assert binned["first"]["c"]["verdict"] == "undetermined"
    assert "assumes nothing about dependence" in binned["assumptions"]


@pytest.mark.slow
def test_the_assumptions_name_the_copula():
    data = table(correlation=0.8)
    fitted, _ = run(data, **QUICK)
    assert "a and b are correlated by a Gaussian copula fitted" in fitted["assumptions"]
    assert fitted["first"]["a"]["verdict"] is None
    normals = dict.fromkeys("abc", stats.norm())
    inputs = crejax.Inputs(normals, rank_correlation={("a", "b"): 0.8})
    stated, _ = run(data, distributions=inputs, **QUICK)
    assert "stated Gaussian copula, with their distributions as given." in stated["assumptions"]


def test_dependence_that_only_the_method_finds_is_among_the_assumptions(monkeypatch):
    caveats = [Finding("dependence", ("b", "c"), "Dependent inputs.")]
    monkeypatch.setattr(SurrogateMethod, "caveats", lambda *_: list(caveats))
    assert "except that b and c are correlated" in run(table(), **QUICK)[0]["assumptions"]


@pytest.mark.slow
def test_few_failures_in_a_long_table():
    data = table(20_000)
    limit = np.sort(data["y"])[-41:-39].mean()
    result = crejax.analyze(data, "y", limits=(None, limit))
    y = json.loads(json.dumps(result.to_dict(), allow_nan=False))["outputs"]["y"]
    assert y["method"] == "bins" and y["pairs"] == [] and y["remainder"] is None
    exact = stats.binomtest(40, 20_000).proportion_ci()
    assert (y["failure"]["low"], y["failure"]["high"]) == pytest.approx(exact)
    assert "40 of 20,000 rows, or 0.2% (0.143% to 0.272%)" in repr(result)
    assert "Remainder" not in repr(result) and "Pairs need" in result.warnings[0]


def test_copies_of_a_run_count_once():
    data = {name: np.repeat(column, 4) for name, column in table().items()}
    data["run"] = np.repeat(np.arange(100), 4)
    y, _ = run(data, unit="run", limits=(None, 3.0), surrogate=False, **QUICK)
    exact = stats.binomtest(y["failure"]["rows"] // 4, 100).proportion_ci()
    assert (y["failure"]["low"], y["failure"]["high"]) == pytest.approx(exact)
    assert "3 in 100 independent rows" in y["assumptions"]


def test_drift_is_the_first_warning():
    x = 1 + np.random.default_rng(0).normal(size=(3, 200)) * np.exp(-np.arange(200) / 40)
    data = dict(zip("abc", x, strict=True)) | {"y": np.r_[x[0, 1:] + x[1, 1:], np.nan]}
    warnings = crejax.analyze(data, "y", surrogate=False).warnings
    assert warnings[0].startswith("The inputs drift") and len(set(warnings)) == len(warnings) > 2
