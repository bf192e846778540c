"""Plans that meet their target with a stated confidence."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._planning.goals.possible_scores import PossibleScores

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

KEY = jax.random.key(0)
INPUTS = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
GOAL = {"limits": (None, 23), "target": 2e-3, "key": KEY}
NOISE = 0.5


@cache
def noisy_table(rows=60, noise=NOISE):
    a, b, scores = np.random.default_rng(0).normal(size=(3, rows))
    return {"a": 10 + a, "b": 10 + b, "y": 20 + a + b + noise * scores}


@cache
def planned(confidence):
    surrogate = crejax.Surrogate.fit(noisy_table(), "y", key=KEY)
    return crejax.plan(surrogate, INPUTS, confidence=confidence, **GOAL)


def text_of(plan):
    return " ".join(str(plan).split())


def test_the_chance_is_that_of_a_mixture_of_normals():
    possible = PossibleScores(np.array([[0.0], [1.0]]), np.array([0.196]))
    assert possible.bound(0.95) == pytest.approx(1 + 0.1 * stats.norm.ppf(0.9), abs=1e-4)
    known = PossibleScores(np.array([[0.0]]), np.array([1.96]))
    assert known.chance(1) == pytest.approx(stats.norm.cdf(1), abs=1e-4)


@pytest.mark.parametrize("std", [0.02, 3.0])
def test_a_risk_of_zero_is_no_more_certain_than_the_mean_risk(std):
    # Nine models of ten show no failure, and the mean risk is on the target.
    risks = np.array([*[1e-300] * 9, 1e-2])
    errors = np.exp(std * np.random.default_rng(0).normal(size=(100_000, 1))) - 1
    meets = risks + np.maximum(risks, 1e-3) * errors <= 1e-3
    possible = PossibleScores(np.log(risks)[:, None], np.array([1.96 * std]))
    assert possible.chance(np.log(1e-3)) == pytest.approx(meets.mean(), abs=0.005)


@pytest.mark.slow
def test_more_confidence_costs_more_and_is_had():
    plans = [planned(confidence) for confidence in (None, 0.95, 0.99)]
    costs = [plan.spend.sum() for plan in plans]
    assert costs[0] < costs[1] < costs[2]
    plain, sure, surer = (plan.to_dict()["confidence"] for plan in plans)
    assert 0.4 < plain["chance"] < 0.8
    assert 0.95 <= sure["chance"] < 0.99 <= surer["chance"]
    assert plain["quoted_cost"] == pytest.approx(costs[1], rel=0.05)
    assert stats.norm.sf(3 / np.linalg.norm([*plans[1].scale, NOISE])) < GOAL["target"]


@pytest.mark.slow
def test_the_text_gives_the_chance_the_price_and_what_the_rows_may_miss():
    assert "A confidence of 95% (--confidence) would cost about" in text_of(planned(None))
    assert "with 95% confidence" in text_of(planned(0.95))
    # Sixty rows all miss a share of 4.9% one time in twenty.
    assert "a way to fail that none of them shows, in up to 4.9% of" in text_of(planned(None))


@pytest.mark.slow
def test_a_confidence_that_the_rows_cannot_give():
    surrogate = crejax.Surrogate.fit(noisy_table(40, 0.9), "y", key=KEY)
    goal = {**GOAL, "target": 0.01}
    with pytest.raises(ValueError, match=r"99\.9% confidence, whatever is spent.*--next-runs"):
        crejax.plan(surrogate, INPUTS, confidence=0.999, floor=0.3, **goal)


@pytest.mark.slow
def test_a_target_for_the_cre_and_a_price_list():
    surrogate = crejax.Surrogate.fit(noisy_table(), "y", key=KEY)
    record = crejax.plan(surrogate, INPUTS, target=0.6, confidence=0.99, key=KEY).to_dict()
    assert 0.55 < record["cre_left"]["high"] < 0.6
    grades = crejax.Grades({scale: 1 / scale for scale in (0.7, 0.6, 0.5, 0.4, 0.2)})
    plain, sure = (
        crejax.plan(surrogate, INPUTS, grades, confidence=c, **GOAL) for c in (None, 0.99)
    )
    assert sure.spend.sum() > plain.spend.sum()
    assert sure.to_dict()["confidence"]["chance"] >= 0.99


@pytest.mark.slow
def test_with_a_true_model_it_covers_the_sampling_error():
    plan = crejax.plan(lambda x: x.sum(axis=1), INPUTS, confidence=0.99, **GOAL)
    assert 0.9 < stats.norm.sf(3 / np.linalg.norm(plan.scale)) / GOAL["target"] < 1
    assert "unseen_share" not in plan.to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 0.5, "confidence": 95}, "from 50% to 99.9%"),
        ({"target": 0.5, "confidence": 0.4}, "from 50% to 99.9%"),
        ({"target": 0.5, "confidence": "high"}, "The confidence"),
        ({"budget": 5, "confidence": 0.9}, "Give a target in place of the budget"),
    ],
)
def test_a_bad_confidence_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        crejax.plan(lambda x: x[:, 0], INPUTS, key=KEY, **options)


@pytest.mark.slow
def test_the_flag(command, tmp_path):
    table = np.column_stack(list(noisy_table().values()))
    np.savetxt(tmp_path / "r.csv", table, delimiter=",", header="a,b,y", comments="")
    arguments = "plan", tmp_path / "r.csv", "--output", "y", "--target", 0.7, "--confidence"
    assert "with 90% confidence" in " ".join(command(*arguments, "90%").out.split())
    for text, message in (("sure", "such as 95%"), ("100%", "from 50%"), ("nan", "confidence")):
        outcome = command(*arguments, text)
        assert outcome.code != 0
        assert message in outcome.err


@pytest.mark.slow
def test_the_interval_allows_for_a_bias_that_all_possible_models_share():
    # Networks extrapolate this product too straight, and all in the same way.
    def hottest(first, second, third, paste, flow, ambient):
        power = np.maximum.reduce([first, 0.8 * second + 0.2 * first, 1.5 * third])
        return ambient + (paste + 1.2 / np.sqrt(np.minimum(flow, 2.1))) * power

    moments = {"first": (40, 2), "second": (40, 2.5), "third": (26, 1.8)}
    inputs = {name: stats.norm(*each) for name, each in moments.items()}
    inputs |= {"paste": stats.lognorm(0.12, scale=0.3), "flow": stats.norm(2, 0.2)}
    inputs |= {"ambient": stats.norm(35, 2)}
    rng = np.random.default_rng([5, 100])
    table = {name: each.rvs(100, random_state=rng) for name, each in inputs.items()}
    surrogate = crejax.Surrogate.fit(table | {"y": hottest(**table)}, "y", key=KEY)
    plan = crejax.plan(surrogate, inputs, limits=(None, 92), target=1e-3, key=KEY)
    parts = [
        each.mean() + scale * (each.rvs(2_000_000, random_state=rng) - each.mean())
        for each, scale in zip(inputs.values(), plan.scale, strict=True)
    ]
    after = plan.to_dict()["failure_after"]
    assert after["low"] < np.mean(hottest(*parts) > 92) < after["high"] < 2e-3
