import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax import CrejaxWarning, Plan, plan, what_if
from crejax._errors import InputError

KEY = jax.random.key(0)
BEARING = crejax.cases.bearing
NORMALS = dict.fromkeys("abcd", stats.norm(10, 1))
NORMAL_CRE = 0.9031972856


def linear(x):
    return 3 * x[:, 0] + 2 * x[:, 1] + x[:, 2]


def quick(model, inputs=NORMALS, **options):
    return plan(model, inputs, key=KEY, samples=1024, **options)


def plain_cre(y):
    survival = np.arange(len(y) - 1, 0, -1) / len(y)
    return -(survival * np.log(survival)) @ np.diff(np.sort(y))


@pytest.fixture(scope="module")
def bearing_plan():
    return plan(BEARING.model, BEARING.inputs, budget=30, key=KEY, samples=4096, frontier=True)


@pytest.mark.slow
def test_bearing_plans_hold_on_an_independent_sample(bearing_plan):
    z = np.random.default_rng(1).normal(size=(1_000_000, 4)) * [0.015, 0.08, 0.01, 0.6]
    means = np.array([0.39, 0.75, 0.28, 11.5])
    today = plain_cre(BEARING.model(means + z))
    small = quick(BEARING.model, BEARING.inputs, budget=10)
    for result, budget, limit in ((small, 10, 0.797), (bearing_plan, 30, 0.559)):
        left = plain_cre(BEARING.model(means + result.scale * z)) / today
        assert left <= limit
        assert result.cre_after / result.cre_before == pytest.approx(left, abs=0.004)
        assert result.spend.sum() <= budget
        u = np.array([0.03474, 0.09634, 0.03226, 0.04712])
        price = 100 * ((0.1 / (result.scale * u)) ** 0.2 - (0.1 / u) ** 0.2)
        assert result.spend == pytest.approx(price, abs=0.01)


def test_importance_stands_beside_cost(bearing_plan):
    inputs = bearing_plan.to_dict()["inputs"].values()
    importance, cost = ([entry[field] for entry in inputs] for field in ("importance", "cost"))
    assert importance == pytest.approx([0.3061, 0.2049, 0.0215, 0.0474], abs=0.01)
    assert cost == pytest.approx([23.55, 0.748, 25.39, 16.24], abs=0.01)


def test_frontier_falls_and_beats_every_single_input(bearing_plan):
    frontier = bearing_plan.to_dict()["frontier"]
    at_30 = frontier["budgets"].index(30)
    assert frontier["best"][0] == 1 and (np.diff(frontier["best"]) < 0).all()
    assert frontier["best"][at_30] == bearing_plan.cre_after / bearing_plan.cre_before
    assert frontier["single"]["k0"][at_30] == pytest.approx(0.70, abs=0.005)
    assert (np.min(list(frontier["single"].values()), axis=0) + 1e-4 >= frontier["best"]).all()
    assert (np.sum(list(frontier["spend"].values()), axis=0) <= frontier["budgets"]).all()


def test_plan_as_a_frame_and_as_text(bearing_plan):
    frame = bearing_plan.to_frame()
    assert frame["input"].to_list() == list(BEARING.inputs)
    assert frame["spend"].to_list() == pytest.approx([16.92, 13.08, 0, 0], abs=0.15)
    assert bearing_plan.to_frame(backend="pandas").shape == frame.shape
    for shown in (str(bearing_plan), bearing_plan._repr_html_()):
        assert "all on k0" in shown and "0.554" in shown


def test_saved_plan_comes_back_whole(bearing_plan, tmp_path):
    bearing_plan.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json").to_dict() == bearing_plan.to_dict()
    (tmp_path / "other.json").write_text('{"format": 1, "outputs": {}}')
    with pytest.raises(InputError, match="not a saved plan"):
        Plan.load(tmp_path / "other.json")


def test_format_1_still_opens():
    saved = Plan.load(Path(__file__).parents[1] / "saved" / "plan_format_1.json")
    assert saved.names == ("k0", "e_c", "C_u", "P")
    assert saved.scale == pytest.approx([0.526, 0.543, 1, 1], abs=0.005)
    assert "e_c" in str(saved)


def test_zero_budget_changes_nothing():
    result = quick(linear, budget=0)
    assert (result.scale == 1).all() and not result.spend.any()
    assert result.cre_after == result.cre_before == pytest.approx(3.3795, rel=0.01)


def test_target_with_a_locked_input_and_an_equinox_model():
    line = eqx.nn.Linear(4, "scalar", use_bias=False, key=KEY)
    line = eqx.tree_at(lambda layer: layer.weight, line, np.array([[3, 2, 0, 0]], np.float32))
    result = quick(jax.vmap(line), target=0.8, locked=["b"])
    assert result.scale == pytest.approx([np.sqrt(0.8**2 * 13 - 4) / 3, 1, 1, 1], abs=0.01)
    assert result.to_dict()["budget"] == result.spend.sum()


def test_offset_and_unit_of_the_output_change_nothing():
    plain = quick(linear, budget=30)
    for offset, unit in ((1e9, 1), (0, 1e-30), (0, 1e30)):
        moved = quick(lambda x, offset=offset, unit=unit: offset + unit * linear(x), budget=30)
        assert moved.scale == pytest.approx(plain.scale, abs=1e-3)
        assert moved.cre_after / unit == pytest.approx(plain.cre_after, rel=1e-3)


def test_lower_tail_is_the_upper_tail_of_the_negative_and_the_mean_shifts():
    def skewed(x):
        return (x[:, 0] - 10) ** 2 + x[:, 1]

    lower = quick(skewed, budget=20, tail="lower")
    assert lower.scale == pytest.approx(quick(lambda x: -skewed(x), budget=20).scale)
    assert lower.scale[1] < quick(skewed, budget=20).scale[1] - 0.1
    shift = lower.to_dict()["mean_shift"]["value"]
    assert shift == pytest.approx(lower.scale[0] ** 2 - 1, abs=0.01)


def test_failed_runs_are_left_out_and_counted():
    def fails(x):
        return np.where(np.asarray(x)[:, 3] > 10 + stats.norm.ppf(0.75), np.nan, linear(x))

    with pytest.warns(CrejaxWarning, match="Of 4,096 runs, 1,024 failed"):
        result = quick(fails, budget=30)
    assert result.scale[:3] == pytest.approx(quick(linear, budget=30).scale[:3], abs=0.03)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_model_with_noise_of_its_own_keeps_it():
    rng = np.random.default_rng(0)
    with pytest.warns(CrejaxWarning, match="different outputs for the same inputs"):
        result = quick(lambda x: linear(x) + 2 * rng.normal(size=len(x)), budget=30)
    left = np.hypot(np.linalg.norm(result.scale * [3, 2, 1, 0]), 2)
    assert result.cre_after == pytest.approx(NORMAL_CRE * left, rel=0.05)


def test_a_discrete_input_keeps_its_values():
    def counted(x):
        assert (np.asarray(x)[:, 0] % 1 == 0).all()
        return linear(x)

    with pytest.warns(CrejaxWarning, match="Discrete inputs are left unchanged"):
        result = quick(counted, NORMALS | {"a": stats.poisson(2)}, budget=10)
    assert result.scale[0] == 1 > result.scale[1]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x: 0 * x[:, 0], "no uncertainty to reduce"),
        (lambda x: np.nan * x[:, 0], "Only 0 of"),
    ],
)
def test_unusable_model(model, message):
    with pytest.raises(InputError, match=message):
        quick(model, budget=1)


def test_what_if_shrinks_and_fixes():
    result = what_if(linear, NORMALS, scale={"a": 0.5}, fix={"b": 12}, key=KEY)
    record = result.to_dict()
    assert result.cre_after == pytest.approx(NORMAL_CRE * np.hypot(1.5, 1), rel=2e-3)
    assert record["mean_shift"]["value"] == pytest.approx(4, abs=1e-3)
    assert result.after.std() == pytest.approx(np.hypot(1.5, 1), rel=2e-3)
    shape = record["distribution"]
    truth = stats.norm(64, np.hypot(1.5, 1))
    assert shape["after"]["quantiles"] == pytest.approx(truth.ppf(shape["levels"]), abs=0.1)
    assert shape["after"]["shares"] == pytest.approx(np.diff(truth.cdf(shape["edges"])), abs=3e-3)
    assert "mean" in str(result)


def test_what_if_everything_is_fixed():
    result = what_if(linear, NORMALS, scale=dict.fromkeys("abc", 0), key=KEY, samples=256)
    assert result.cre_after == 0 and (result.after == 60).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, "Nothing is changed"),
        ({"scale": {"a": -1}}, "zero or more"),
        ({"scale": {"d": 0.5}}, "Use fix"),
        ({"fix": {"e": 1}}, "not an input"),
        ({"fix": {"a": "high"}}, "finite number"),
        ({"fix": ["a"]}, "dict"),
        ({"learn": {"d": 0.5}}, "does not take that value"),
        ({"learn": "a", "fix": {"a": 1}}, "both fix and learn"),
        ({"learn": "a", "output": "z"}, "no output"),
        ({"fix": {"a": 1}, "scale": {"a": 1}}, "both"),
    ],
)
def test_bad_what_if(change, message):
    with pytest.raises(InputError, match=message):
        what_if(linear, NORMALS | {"d": stats.poisson(2)}, key=KEY, **change)


def two_outputs(x):
    return {"first": 3 * x["a"], "second": x["b"] + x["c"], "idle": 0 * x["d"]}


def test_each_output_meets_its_own_target():
    result = quick(two_outputs, target={"first": 0.5, "second": 0.8}, named=True)
    assert result.scale == pytest.approx([0.5, 0.8, 0.8, 1], abs=0.01)
    outputs = result.to_dict()["outputs"]
    assert outputs["second"]["cre_left"]["value"] == pytest.approx(0.8, abs=0.005)
    assert outputs["second"]["importance"]["b"] == pytest.approx(1 - 0.5**0.5, abs=0.02)
    with pytest.raises(InputError, match=r"0\.6 of today's CRE in 'first' is left"):
        quick(two_outputs, target={"first": 0.5, "second": 0.8}, named=True, floor=0.6)
    with pytest.raises(InputError, match="Did you mean 'first'"):
        quick(two_outputs, target={"frist": 0.5}, named=True)


def test_a_budget_lowers_the_mean_share_of_the_outputs_that_vary():
    with pytest.warns(CrejaxWarning, match="No run changes 'idle'"):
        result = quick(two_outputs, budget=60, named=True)
    rate = 100 * (1 / NORMAL_CRE) ** 0.2
    on_a = np.linspace(0, 60, 6001)
    least = ((1 + on_a / rate) ** -5 + (1 + (60 - on_a) / 2 / rate) ** -5).min() / 2
    assert result.to_dict()["mean_cre_left"]["value"] == pytest.approx(least, abs=0.003)


CORRELATED = crejax.Inputs(NORMALS, {("a", "b"): 6 / np.pi * np.arcsin(0.4)})  # Pearson's is 0.8


def test_a_plan_keeps_the_correlations():
    result = quick(linear, CORRELATED, budget=30)
    a, b, c, _ = result.scale * [3, 2, 1, 0]
    left = np.sqrt(a**2 + b**2 + c**2 + 1.6 * a * b)
    assert result.cre_after == pytest.approx(NORMAL_CRE * left, rel=0.005)
    assert result.inputs.rank_correlation == CORRELATED.rank_correlation


def test_learning_an_input_differs_from_fixing_it():
    fixed, measured, to_measure = (
        what_if(linear, CORRELATED, key=KEY, **change)
        for change in ({"fix": {"a": 11}}, {"learn": {"a": 11}}, {"learn": "a"})
    )
    assert (fixed.after.mean(), fixed.after.std()) == pytest.approx((63, 5**0.5), rel=2e-3)
    assert (measured.after.mean(), measured.after.std()) == pytest.approx(
        (64.6, 2.44**0.5), rel=2e-3
    )
    assert to_measure.cre_after == pytest.approx(NORMAL_CRE * 2.44**0.5, rel=0.015)
    assert (to_measure.after.mean(), to_measure.after.std()) == pytest.approx(
        (60, 2.44**0.5), rel=0.015
    )
    assert "a fixed at 11" in str(fixed) and "a learnt to be 11" in str(measured)
    assert "average over what may be learnt" in " ".join(str(to_measure).split())


def test_learning_a_switch_tells_only_its_side():
    inputs = crejax.Inputs(CORRELATED | {"a": stats.bernoulli(0.5)})
    result = what_if(lambda x: x[:, 1], inputs, learn={"a": 1}, key=KEY, samples=8192)
    shift = 0.8 * np.sqrt(2 / np.pi)
    assert (result.after.mean() - 10, result.after.var()) == pytest.approx(
        (shift, 1 - shift**2), rel=0.01
    )


def test_the_expected_cre_averages_over_what_is_learnt():
    result = what_if(
        lambda x: {"y": (x["a"] - 10) * (x["b"] - 10), "z": x["c"]},
        NORMALS,
        learn=["a"],
        key=KEY,
        named=True,
        output="y",
    )
    assert result.cre_after == pytest.approx(NORMAL_CRE * np.sqrt(2 / np.pi), rel=0.03)
