"""Plans and what-ifs at operating corners, against exact probabilities."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from benchmarks.limit_cases import CORNER_CASES, COST
from crejax import CrejaxWarning, Plan
from crejax._errors import InputError

QUICK = {"key": jax.random.key(0), "samples": 2048}
INPUTS = {"a": stats.norm(10, 1), "T": stats.uniform(0, 70)}
ENDS = {"T": [0, 70]}


def drifting(x):
    return np.asarray(x) @ [1, 0.02]


@pytest.mark.parametrize("name", CORNER_CASES)
def test_the_target_is_met_at_every_corner_for_the_least_cost(name):
    case = CORNER_CASES[name]
    goal = {"limits": case.limits, "corners": case.corners, "target": 1e-3}
    plan = crejax.plan(case.model, case.inputs, COST, **goal, **QUICK)
    assert case.failure(plan.scale) == pytest.approx(1e-3, rel=0.1)
    assert plan.spend.sum() == pytest.approx(case.least_cost(1e-3), rel=0.03)
    assert plan.failure_before == pytest.approx(case.failure(plan.scale**0), rel=0.05)
    inputs = plan.to_dict()["inputs"]
    assert {(inputs[each]["scale"], inputs[each]["locked"]) for each in case.corners} == {
        (1, "corner")
    }


def test_each_limit_has_its_share_its_drivers_and_its_worst_corner(tmp_path):
    def model(x):
        return {"up": 2 * x["a"] + x["b"] + 0.02 * x["T"], "down": x["c"] - 0.01 * x["T"]}

    inputs = dict.fromkeys("abc", stats.norm(10, 1)) | {"T": INPUTS["T"]}
    limits = {"up": (None, 35), "down": (None, 13)}
    grades = {"a": crejax.Grades({0.25: 1})}
    options = {"limits": limits, "corners": ENDS, "locked": ["b", "c"], "named": True}
    plan = crejax.plan(model, inputs, grades, budget=1, **options, **QUICK)
    up, down = plan.to_dict()["limits"].values()
    assert (up["worst_corner"], down["worst_corner"]) == ({"T": 70}, {"T": 0})
    for when, variance in (("before", 4), ("after", 0.25)):
        risks = stats.norm.sf([3.6 / np.sqrt(variance + 1), 3])
        shares = [up[f"share_{when}"], down[f"share_{when}"]]
        assert shares == pytest.approx(risks / (1 - np.prod(1 - risks)), abs=0.02)
        drivers = {"a": variance / (variance + 1), "b": 1 / (variance + 1)}
        assert up[f"drivers_{when}"] == pytest.approx(drivers, abs=0.04)
        assert list(down[f"drivers_{when}"]) == ["c"]
    assert "The worst is T=70 for up; T=0 for down." in " ".join(str(plan).split())

    plan.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json").to_dict() == plan.to_dict()
    assert plan.to_dict()["format"] == 5
    plan.save_inputs(tmp_path / "after.toml")
    again = crejax.what_if(model, tmp_path / "after.toml", limits=limits, named=True, **QUICK)
    assert again.failure_before == pytest.approx(plan.failure_after, rel=0.1)


def test_a_saved_plan_with_corners_opens():
    saved = Plan.load(Path(__file__).parents[1] / "saved" / "plan_format_5.json")
    assert saved.failure_after < 1e-3 < saved.failure_before
    assert "supply=11, temperature=85 for drive" in " ".join(str(saved).split())


def test_a_corner_need_not_lie_within_the_inputs_distribution():
    options = {"scale": {"a": 0.5}, "limits": (None, 13), "corners": {"T": [-40, 100]}}
    result = crejax.what_if(drifting, INPUTS, **options, **QUICK)
    risks = [result.failure_before, result.failure_after]
    assert risks == pytest.approx(stats.norm.sf([1, 2]), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [stats.uniform(0, 70), stats.norm(25, 3)])
def test_corners_do_not_multiply_a_simulators_runs(temperature):
    calls = []

    def simulate(run):
        calls.append(run)
        return run["a"] + 2 * np.sin(run["T"] / 50)

    inputs = INPUTS | {"T": temperature}
    options = {"limits": (None, 14.5), "corners": {"T": range(0, 71, 10)}, "runs": 20}
    result = crejax.what_if(crejax.Simulator(simulate), inputs, **options, **QUICK)
    assert len(calls) == 20
    assert result.failure_before == pytest.approx(stats.norm.sf(4.5 - 2 * np.sin(1.4)), rel=0.1)


def test_an_output_that_is_worse_between_the_corners_is_warned_of():
    def bowed(x):
        return np.asarray(x)[:, 0] - (np.asarray(x)[:, 1] / 35 - 1) ** 2

    options = {"limits": (None, 12), **QUICK}
    with pytest.warns(CrejaxWarning, match="worse between two corners.*T=35"):
        crejax.what_if(bowed, INPUTS, corners=ENDS, **options)
    result = crejax.what_if(bowed, INPUTS, corners={"T": [0, 35, 70]}, **options)
    assert not result.warnings
    assert result.failure_before == pytest.approx(stats.norm.sf(2), rel=0.05)


def test_advice_on_centring_never_moves_a_locked_input():
    def model(x):
        return np.asarray(x) @ [1, 3]

    inputs = {"a": stats.norm(10, 1), "supply": stats.norm(10, 0.1)}
    with pytest.warns(CrejaxWarning, match="Moving the mean of 'a' by"):
        crejax.plan(model, inputs, limits=(38, 48), target=1e-3, locked="supply", **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"corners": {"t": [0, 70]}}, "not an input. Did you mean 'T'"),
        ({"corners": {"T": []}}, "is empty. Give its values"),
        ({"corners": {}}, "Give the values by input"),
        ({"corners": {"T": 70}}, "Give a list"),
        ({"corners": {"T": [0, np.nan]}}, "Give finite numbers"),
        ({"corners": "T"}, "no table to take them from"),
        ({"corners": {"T": range(17), "a": range(16)}}, "272 combinations.*two extremes"),
        ({"corners": ENDS, "limits": None}, "Corners need limits"),
        ({"corners": ENDS, "move": {"T": (20, 50)}}, "'T'.*corner"),
    ],
)
def test_bad_corners(options, message):
    with pytest.raises(InputError, match=message):
        crejax.plan(drifting, INPUTS, budget=1, **{"limits": (None, 14), **options}, **QUICK)


def test_a_target_out_of_reach_names_the_limit_the_corner_and_the_cause():
    def model(x):
        return {"safe": x["a"], "hot": x["a"] + 0.02 * x["T"]}

    limits = {"safe": (None, 15), "hot": (None, 12.4)}
    options = {"limits": limits, "corners": ENDS, "floor": 0.5, "named": True}
    with pytest.raises(InputError, match=r"is 0\.02[23].* in 'hot', at the corner T=70, where 'a'"):
        crejax.plan(model, INPUTS, target=1e-3, **options, **QUICK)


def test_a_what_if_cannot_change_a_corners_input():
    with pytest.raises(InputError, match="both corners and fix"):
        crejax.what_if(drifting, INPUTS, fix={"T": 20}, limits=(0, 14), corners=ENDS, **QUICK)
