"""Plans for limits, against exact probabilities."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import special, stats

import crejax
from benchmarks.limit_cases import CASES, COST
from crejax import CrejaxWarning, Plan
from crejax._errors import InputError

KEY = jax.random.key(0)
LINEAR = CASES["linear Gaussian, 6 inputs"]
TWO = CASES["3 bounds on 2 outputs, correlated, NumPy"]
PAIR = dict.fromkeys("ab", stats.norm(10, 1))


def planned(case, **options):
    return crejax.plan(
        case.model, case.inputs, COST, limits=case.limits, key=KEY, samples=8192, **options
    )


def quick(model, limits, inputs=PAIR, **options):
    return crejax.plan(model, inputs, limits=limits, key=KEY, samples=1024, **options)


def total(x):
    return np.asarray(x).sum(axis=1)


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("linear Gaussian, 6 inputs", 1e-5),
        ("product of 4 lognormals", 1e-2),
        ("parabola", 1e-5),
        ("worst of 3 sums, NumPy", 1e-3),
        ("stack of 4 uniforms, two-sided", 1e-3),
    ],
)
def test_a_target_is_met_at_the_least_cost(name, target):
    case = CASES[name]
    result = planned(case, target=target)
    assert result.spend.sum() == pytest.approx(case.least_cost(target), rel=0.02)
    assert case.failure(result.scale) == pytest.approx(target, rel=0.1)
    assert result.failure_after == pytest.approx(case.failure(result.scale), rel=0.05)
    assert result.failure_before == pytest.approx(case.failure(result.scale**0), rel=0.03)


@pytest.fixture(scope="module")
def two_limits():
    return planned(TWO, budget=TWO.least_cost(1e-4), frontier=True)


def test_a_budget_buys_the_least_risk_and_each_limit_has_its_part(two_limits):
    assert TWO.failure(two_limits.scale) == pytest.approx(1e-4, rel=0.05)
    record = two_limits.to_dict()
    a, b, _, d, _ = two_limits.scale * [3, 2, 0, 0.5, 0]
    variance = a**2 + b**2 + d**2 + 2 * a * b * 2 * np.sin(0.6 * np.pi / 6)
    first = record["limits"]["y1"]["after"]
    assert first["value"] == pytest.approx(special.ndtr(-8 / variance**0.5), rel=0.05)
    assert first["ppm"] == pytest.approx(1e6 * first["value"])
    assert "parts per million" in " ".join(str(two_limits).split())


def test_the_frontier_is_of_the_least_risks(two_limits):
    frontier = two_limits.to_dict()["frontier"]
    assert frontier["best"][0] == two_limits.failure_before
    assert (np.diff(frontier["best"][:-1]) < 0).all()
    assert TWO.least_cost(frontier["best"][3]) == pytest.approx(frontier["budgets"][3], rel=0.03)


def test_the_tightened_inputs_confirm_the_plan(two_limits, tmp_path):
    two_limits.save_inputs(tmp_path / "tight.toml")
    for inputs in (two_limits.inputs, crejax.load_inputs(tmp_path / "tight.toml")):
        x = np.column_stack(list(crejax.sample(inputs, 8192, key=KEY).values()))
        assert x.std(axis=0) == pytest.approx(two_limits.scale, rel=0.01)
        assert stats.spearmanr(x[:, 0], x[:, 1])[0] == pytest.approx(0.6, abs=0.03)
    first = two_limits.to_dict()["inputs"]["x1"]
    assert first["range_after"] == pytest.approx(stats.norm(10, first["scale"]).interval(0.95))
    assert (first["std_before"], first["std_after"]) == (1, first["scale"])
    with pytest.raises(InputError, match="end in .toml"):
        two_limits.save_inputs(tmp_path / "tight.txt")


def test_saved_plans_with_limits_open(two_limits, tmp_path):
    two_limits.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json").to_dict() == two_limits.to_dict()
    saved = Plan.load(Path(__file__).parents[1] / "saved" / "plan_format_2.json")
    assert saved.failure_after < 1e-3 < saved.failure_before
    assert "stress < 300" in str(saved)
    with pytest.raises(InputError, match="save_inputs"):
        saved.inputs  # noqa: B018


@pytest.mark.slow
def test_intervals_hold_the_true_probability():
    held = 0
    for seed in range(20):
        options = {"budget": 0, "limits": (13, 26), "key": jax.random.key(seed), "samples": 1024}
        risk = crejax.plan(total, PAIR, **options).to_dict()["failure_before"]
        held += risk["low"] <= special.ndtr(np.array([-7, -6]) / 2**0.5).sum() <= risk["high"]
        assert risk["high"] < 1.2 * risk["low"]
    assert held >= 17


def test_money_is_not_spent_on_a_risk_that_is_gone():
    with pytest.warns(CrejaxWarning, match="of the budget of 1e.04 is spent"):
        result = quick(total, (None, 23), budget=1e4)
    assert result.scale == pytest.approx([3 / 2**0.5 / -special.ndtri(1e-10)] * 2, rel=0.05)


def test_a_limit_that_nothing_breaks_costs_nothing():
    result = quick(total, (None, 25), dict.fromkeys("ab", stats.uniform(9, 2)), target=1e-6)
    assert result.failure_before == result.failure_after == result.spend.sum() == 0
    assert 0 < result.to_dict()["failure_after"]["high"] < 1e-9


def test_an_output_that_only_says_pass_or_fail():
    result = quick(lambda x: total(x) > 22, (None, 0.5), target=1e-3)
    assert special.ndtr(-2 / np.linalg.norm(result.scale)) == pytest.approx(1e-3, rel=0.25)
    assert result.scale[0] == pytest.approx(result.scale[1], rel=0.3)


@pytest.mark.slow
def test_runs_that_fail_count_as_failures():
    with pytest.warns(CrejaxWarning, match="count as breaking the limits.* 0.02[23]"):
        result = quick(
            lambda x: np.where(np.asarray(x)[:, 0] < 8, np.nan, total(x)), (None, 40), target=1e-3
        )
    assert result.scale == pytest.approx([2 / -special.ndtri(1e-3), 1], rel=0.05)


def test_named_outputs_and_many_limits():
    def model(x):
        return {"sum": x["a"] + x["b"], "path": x["a"][:, None] * np.linspace(0.9, 1, 12)}

    limits = {f"path[{i}]": (None, 12) for i in range(12)}
    result = quick(model, limits, target=1e-4, named=True)
    assert result.scale == pytest.approx([2 / -special.ndtri(1e-4), 1], rel=0.02)
    assert list(result.to_dict()["outputs"]) == list(limits)


def test_a_mean_that_only_the_spread_puts_outside_can_be_planned_for():
    with pytest.warns(CrejaxWarning, match="excludes the mean"):
        result = quick(lambda x: (np.asarray(x)[:, 0] - 10) ** 2, (None, 0.49), target=0.01)
    assert result.scale == pytest.approx([0.7 / -special.ndtri(0.005), 1], rel=0.03)


@pytest.mark.parametrize(
    ("limits", "options", "message"),
    [
        ((None, 22), {"target": 1e-5, "floor": 0.5}, r"cannot be reached.* is 0\.002[34]"),
        ((None, 22), {"target": 1e-5, "locked": "a"}, r"cannot be reached.* is 0\.02[23]"),
        ((None, 19), {"budget": 5}, "excludes the mean of 'y', 20.*design has to move"),
        ((22, 18), {"budget": 5}, "reversed"),
        ({"z": (0, 1)}, {"budget": 5}, "not an output"),
        ((None, 22), {"target": 1}, "one probability"),
        ((None, 22), {"target": {"y": 0.1}}, "one probability"),
        ((None, 22), {}, "probability of failure to get down to"),
    ],
)
def test_what_cannot_be_planned(limits, options, message):
    with pytest.raises(InputError, match=message):
        quick(total, limits, **options)
