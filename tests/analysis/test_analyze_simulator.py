"""`analyze_model` spends on a `Simulator` only the runs that were asked for."""

import jax
import pytest
from scipy import stats

import crejax

INPUTS = {"a": stats.norm(), "b": stats.norm()}
KEY = jax.random.key(0)


def counting(calls, **options):
    def simulate(run):
        calls.append(run)
        return {"sum": 3 * run["a"] + 4 * run["b"]}

    return crejax.Simulator(simulate, **options)


@pytest.mark.slow
def test_the_default_is_a_hundred_runs_and_stored_runs_count(tmp_path):
    calls = []
    simulator = counting(calls, store=tmp_path / "runs.csv")
    record = crejax.analyze_model(simulator, INPUTS, key=KEY).to_dict()
    assert len(calls) == record["model"]["runs"] == 100
    assert record["outputs"]["sum"]["first"]["b"]["value"] == pytest.approx(1 - 3 / 5, abs=0.01)
    assert record["outputs"]["sum"]["total"]["b"] == pytest.approx(4 / 5, abs=0.01)
    assert crejax.analyze_model(simulator, INPUTS, key=KEY).to_dict() == record
    crejax.analyze_model(simulator, INPUTS, key=KEY, samples=104)
    assert crejax.analyze_model(simulator, INPUTS, key=KEY).to_dict()["model"]["samples"] == 104
    assert len(calls) == 104


@pytest.mark.slow
def test_totals_and_shares_cost_no_further_runs():
    calls = []
    options = {"samples": 256, "surrogate": False, "shapley": True, "intervals": False, "order": 1}
    with pytest.warns(crejax.CrejaxWarning, match="No Shapley shares"):
        crejax.analyze_model(counting(calls), INPUTS, key=KEY, **options)
    assert len(calls) == 256


@pytest.mark.parametrize(
    "options",
    [{"limits": (2, 1)}, {"groups": {"g": ["c"]}}, {"output_names": "z"}, {"sampling": "grid"}],
)
def test_bad_options_cost_no_runs(options):
    calls = []
    with pytest.raises(ValueError):
        crejax.analyze_model(counting(calls), INPUTS, key=KEY, **options)
    assert calls == []
