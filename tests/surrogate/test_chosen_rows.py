"""Chosen rows train a surrogate, and say nothing about the inputs' distributions."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._distributions.inputs import as_inputs
from crejax._running.session import open_session

KEY = jax.random.key(0)
SAVED = Path(__file__).parents[1] / "saved" / "surrogate_format_3.json"


def fitted(folder):
    """Thirty standard normal rows, and ten chosen ones along a wave that only they show."""
    inputs = as_inputs({"a": stats.norm(), "b": stats.norm()})
    simulator = crejax.Simulator(lambda run: np.sin(run["a"]) + run["b"], store=folder / "runs.csv")
    with open_session(simulator, inputs) as session:
        session.sample(30, KEY)
        session.run(np.linspace([3, -1], [9, 1], 10), chosen=True)
    return crejax.Surrogate.fit(folder / "runs.csv", key=KEY)


def check(surrogate):
    assert surrogate([[6.0, 0.0]]) == pytest.approx(np.sin(6), abs=0.02)
    assert len(surrogate.inputs["a"].values) == 30
    assert surrogate.inputs["a"].mean() == pytest.approx(0, abs=0.1)


def test_chosen_rows_train_the_fit_and_stay_marked_in_its_file(tmp_path):
    surrogate = fitted(tmp_path)
    check(surrogate)
    surrogate.save(tmp_path / "fit.json")
    check(crejax.Surrogate.load(tmp_path / "fit.json"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
def test_with_distributions_analyze_fits_the_chosen_rows_as_a_plan_does(tmp_path):
    surrogate = fitted(tmp_path)
    inputs = {"a": stats.norm(), "b": stats.norm()}
    analysis = crejax.analyze(tmp_path / "runs.csv", distributions=inputs)
    output = analysis.to_dict()["outputs"]["y"]
    plan = crejax.plan(surrogate, inputs, budget=0, magnitude=10, key=KEY, samples=256).to_dict()
    assert (output["rows"], output["surrogate_r2"]) == (40, plan["surrogate_r2"])
    assert any("only train the surrogate" in warning for warning in analysis.warnings)
    for name, entry in plan["inputs"].items():
        assert entry["importance"] == pytest.approx(output["first"][name]["value"], abs=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
def test_a_table_of_mostly_chosen_runs_gives_the_true_indices(tmp_path):
    inputs = dict.fromkeys("abc", stats.norm())
    simulator = crejax.Simulator(lambda run: 3 * run["a"] + 4 * run["b"], store=tmp_path / "r.csv")
    with open_session(simulator, as_inputs(inputs)) as session:
        session.sample(10, KEY)
        session.run(np.random.default_rng(0).normal(2, 1, (50, 3)), chosen=True)
    result = crejax.analyze(tmp_path / "r.csv", distributions=inputs, compare=True, sizes=True)
    first = result.to_dict()["outputs"]["y"]["first"]
    assert [entry["value"] for entry in first.values()] == pytest.approx([0.2, 0.4, 0], abs=0.002)
    assert not first["c"]["significant"]
    by_bins = crejax.analyze(tmp_path / "r.csv", distributions=inputs, surrogate=False)
    assert by_bins.to_dict()["outputs"]["y"]["rows"] == 10


def test_a_file_of_format_3_opens():
    check(crejax.Surrogate.load(SAVED))
