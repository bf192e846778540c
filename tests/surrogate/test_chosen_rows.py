"""Chosen rows train a surrogate, and say nothing about the inputs' distributions."""

import json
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
    assert json.loads((tmp_path / "fit.json").read_text())["format"] == 3
    check(crejax.Surrogate.load(tmp_path / "fit.json"))


@pytest.mark.slow
def test_a_plan_has_the_importance_that_analyze_gives(tmp_path):
    surrogate = fitted(tmp_path)
    with pytest.warns(crejax.CrejaxWarning):
        first = crejax.analyze(tmp_path / "runs.csv").to_dict()["outputs"]["y"]["first"]
    plan = crejax.plan(surrogate, budget=0, magnitude=10, key=KEY, samples=256)
    for name, entry in plan.to_dict()["inputs"].items():
        assert entry["importance"] == pytest.approx(first[name]["value"], abs=0.01)


def test_a_file_of_format_3_opens():
    check(crejax.Surrogate.load(SAVED))
