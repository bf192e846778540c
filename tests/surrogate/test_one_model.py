"""Every command asks the same fitted model, with its jumps, its failed runs and its errors."""

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax import Surrogate

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")]

KEY = jax.random.key(0)
INPUTS = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
QUICK = {"key": KEY, "samples": 1024}


def smooth(a, b):
    return np.exp((a + b) / 10)


def jumping(a, b):
    return (a + b) / 10 + 6 * (a + b > 22.2)


def crashing(a, b):
    return np.where(a + b > 22.2, np.nan, (a - b) / 10)


# Each of them breaks its limit just where a + b is above 22.2.
MODELS = {"smooth": (smooth, np.exp(2.22)), "jump": (jumping, 5), "crash": (crashing, 5)}


def true_risk(plan):
    return stats.norm.sf(2.2 / np.hypot(*plan.scale))


def random_table(function, rows):
    a, b = np.random.default_rng(rows).normal(10, 1, (2, rows))
    return {"a": a, "b": b, "y": function(a, b)}


@pytest.mark.parametrize("name", MODELS)
def test_a_simulator_and_its_table_give_the_same_plan(name, tmp_path):
    function, high = MODELS[name]
    simulator = crejax.Simulator(lambda run: float(function(**run)), store=tmp_path / "runs.csv")
    goal = {"limits": (None, high), "target": 1e-3, **QUICK}
    by_runs = crejax.plan(simulator, INPUTS, runs=40, **goal)
    Surrogate.fit(tmp_path / "runs.csv", key=KEY).save(tmp_path / "saved.json")
    by_table = crejax.plan(Surrogate.load(tmp_path / "saved.json"), INPUTS, **goal)
    for field in ("inputs", "failure_before", "failure_after", "surrogate_r2", "rows", "dropped"):
        assert by_table.to_dict()[field] == by_runs.to_dict()[field]
    assert true_risk(by_table) == pytest.approx(1e-3, rel=0.35)
    assert any("runs failed" in warning for warning in by_table.warnings) == (name == "crash")


@pytest.mark.parametrize("name", MODELS)
def test_analyze_and_plan_report_the_same_r2(name):
    table = random_table(MODELS[name][0], 120)
    analysed = crejax.analyze(table, "y", order=1, surrogate=True).to_dict()["outputs"]["y"]
    plan = crejax.plan(Surrogate.fit(table, "y", key=KEY), budget=0, **QUICK)
    assert plan.to_dict()["surrogate_r2"] == analysed["surrogate_r2"]


@pytest.mark.parametrize("rows", [300, 5000])
def test_analyze_counts_a_region_of_failed_runs_as_breaking_the_limit(rows):
    table = random_table(lambda a, b: np.where(a > 11.3, np.nan, b), rows)
    result = crejax.analyze(table, "y", limits=(None, 11.5), order=1)
    output = result.to_dict()["outputs"]["y"]
    assert output["failure"]["probability"] == np.mean(~(table["y"] <= 11.5))
    assert any("count as breaking" in warning for warning in result.warnings)

    def cre(p):
        return -p * np.log(p)

    of_a, of_b = stats.norm.sf([1.3, 1.5])
    whole = cre(1 - (1 - of_a) * (1 - of_b))
    truth = [1 - (1 - of_a) * cre(of_b) / whole, 1 - (1 - of_b) * cre(of_a) / whole]
    for entry, index in zip(output["first"].values(), truth, strict=True):
        assert entry["low"] < index < entry["high"] < entry["low"] + 0.4


def test_runs_that_fail_by_chance_are_left_out():
    table = random_table(smooth, 300)
    table["y"][::15] = np.nan
    result = crejax.analyze(table, "y", limits=(None, 8.5), order=1)
    assert result.to_dict()["outputs"]["y"]["failure"]["out_of"] == 280
    assert any("left out as accidents" in warning for warning in result.warnings)


def test_a_region_of_failed_runs_is_found_among_twenty_inputs():
    x = np.random.default_rng(0).normal(size=(200, 20))
    y = np.where(x[:, 3] + x[:, 11] > 1.8, np.nan, x[:, 0] + x[:, 1])
    surrogate = Surrogate.fit(x, y, key=KEY)
    inputs = dict.fromkeys(surrogate.inputs, stats.norm())
    risk = crejax.what_if(surrogate, inputs, limits=(None, 50), **QUICK).to_dict()["failure_before"]
    assert risk["low"] < stats.norm.sf(1.8 / 2**0.5) < risk["high"] < 2 * risk["low"]


def test_a_jump_in_a_long_table_is_followed():
    surrogate = Surrogate.fit(random_table(jumping, 3000), "y", key=KEY)
    x = np.array([[11.0, 11.1], [11.2, 11.1]])
    assert surrogate(x) == pytest.approx(jumping(*x.T), abs=0.01)
    assert np.asarray(jax.jit(surrogate)(x)) == pytest.approx(surrogate(x), abs=1e-4)


def test_nearly_all_runs_failing_is_named_as_the_cause():
    table = random_table(lambda a, b: np.where(a > 8, np.nan, b), 100)
    with pytest.raises(ValueError, match="of 100 runs succeeded"):
        Surrogate.fit(table, "y", key=KEY)


def test_the_error_and_its_std_go_on_falling_in_a_long_table():
    def rippled(x):
        return np.abs(np.sin(5 * x[:, 0])) * np.abs(np.cos(7 * x[:, 1])) + np.sin(9 * x[:, 2])

    x = np.random.default_rng(0).random((7000, 3))
    new = x[5000:]
    errors = []
    for rows in (500, 2000, 5000):
        surrogate = Surrogate.fit(x[:rows], rippled(x[:rows]), key=KEY)
        errors.append(np.std(surrogate(new) - rippled(new)))
        assert 0.6 < np.mean(surrogate.std(new) ** 2) ** 0.5 / errors[-1] < 1.7
    assert errors == sorted(errors, reverse=True)


def test_many_outputs_share_a_basis_in_a_plan(command, tmp_path):
    a, b = np.random.default_rng(0).normal(10, 1, (2, 60))
    weights = np.linspace(0.5, 2, 30)
    names = [f"y{i}" for i in range(30)]
    rows = np.column_stack([a, b, a[:, None] + weights * b[:, None]])
    np.savetxt(
        tmp_path / "r.csv", rows, delimiter=",", header=",".join(["a,b", *names]), comments=""
    )
    surrogates = [Surrogate.fit(rows[:, :2], y, names=["a", "b"], key=KEY) for y in rows[:, 2:].T]
    plan = crejax.plan(surrogates, INPUTS, target=0.6, output_names=names, **QUICK)
    left = np.hypot(plan.scale[0], plan.scale[1] * weights) / np.hypot(1, weights)
    assert left.max() == pytest.approx(0.6, abs=0.005)
    outputs = plan.to_dict()["outputs"].values()
    assert [each["cre_left"]["value"] for each in outputs] == pytest.approx(left, abs=0.005)
    outcome = command(
        "plan", tmp_path / "r.csv", "--output", "y*", "--limit", "y0<19", "--budget", 9
    )
    assert outcome.code == 0, outcome.err
