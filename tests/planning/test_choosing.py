"""Plans from chosen runs, against risks that are known in closed form."""

import csv
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._surrogate.regions import jump_labels, region_of

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

KEY = jax.random.key(0)
INPUTS = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
QUICK = {"key": KEY, "samples": 1024}
NO_CATEGORY = np.zeros(2, bool)


def curved(run):
    """A rising function of a + 2b, so that a limit on it is a limit on a normal variable."""
    return np.exp((run["a"] + 2 * run["b"]) / 10)


def risk_of(plan, bound):
    return stats.norm.sf(bound, 30, np.hypot(*plan.scale * [1, 2]))


@pytest.mark.slow
def test_a_simulator_is_run_only_as_allowed_and_never_twice(tmp_path):
    calls = []

    def simulate(run):
        calls.append(run)
        if len(calls) == 23:
            raise KeyboardInterrupt
        return curved(run)

    def planned():
        simulator = crejax.Simulator(simulate, store=tmp_path / "runs.csv")
        limits = (None, np.exp(3.5))
        return crejax.plan(simulator, INPUTS, limits=limits, target=1e-4, runs=26, **QUICK)

    with pytest.raises(KeyboardInterrupt):
        planned()
    plan = planned()
    record = plan.to_dict()
    with (tmp_path / "runs.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert len(rows) == len({row["a"] for row in rows}) == len(calls) - 1 == 26
    assert [row["chosen"] for row in rows] == ["0"] * 6 + ["1"] * 20
    assert record["settings"]["model_runs"] == record["chosen_runs"]["history"][-1]["runs"] == 26
    assert record["chosen_runs"]["settled"]
    assert "The answer settled in 26 runs." in str(plan)
    assert risk_of(plan, 35) == pytest.approx(1e-4, rel=0.12)
    assert record["failure_after"]["low"] < risk_of(plan, 35) < record["failure_after"]["high"]
    assert plan.plot("runs").get_title("left") == "The plan has settled"
    assert len(pickle.loads(pickle.dumps(plan)).next_runs(4)["b"]) == 4
    with pytest.raises(ValueError, match=r"runs\.csv"):
        plan.save(tmp_path / "runs.csv")


@pytest.mark.slow
def test_too_few_runs_give_a_wide_interval_and_say_so():
    def wavy(x):
        return x[:, 0] + np.sin(2 * x[:, 1])

    plan = crejax.plan(wavy, INPUTS, limits=(None, 13), budget=0, runs=12, **QUICK)
    record = plan.to_dict()
    b = stats.norm(10, 1).ppf((np.arange(1000) + 0.5) / 1000)
    truth = stats.norm.sf(3 - np.sin(2 * b)).mean()
    assert record["failure_after"]["low"] < truth < record["failure_after"]["high"]
    assert not record["chosen_runs"]["settled"]
    assert "has not settled in 12 runs" in plan.warnings[0]


@pytest.mark.slow
def test_a_cre_goal_with_correlated_inputs():
    inputs = crejax.Inputs(INPUTS, {("a", "b"): 6 / np.pi * np.arcsin(0.25)})
    plan = crejax.plan(lambda x: x @ np.array([1, 2]), inputs, target=0.5, runs=20, **QUICK)
    a, b = plan.scale * [1, 2]
    assert np.sqrt((a**2 + b**2 + a * b) / 7) == pytest.approx(0.5, abs=0.01)
    assert plan.to_dict()["chosen_runs"]["settled"]


@pytest.mark.slow
def test_a_move_is_found_far_from_todays_runs():
    options = {"limits": (np.exp(3.2), np.exp(4.8)), "move": {"a": (5, 25)}, "runs": 20}
    plan = crejax.plan(curved, INPUTS, target=1e-3, named=True, **options, **QUICK)
    output = stats.norm(30 + plan.shift[0], np.hypot(*plan.scale * [1, 2]))
    assert plan.spend.sum() == 0
    assert output.cdf(32) + output.sf(48) == pytest.approx(1e-3, rel=0.2)


@pytest.mark.slow
def test_a_region_where_runs_fail_counts_as_failure():
    def fragile(x):
        return np.where(x[:, 0] > 11.5, np.nan, x[:, 1])

    plan = crejax.plan(fragile, INPUTS, limits=(None, 13), target=1e-3, runs=50, **QUICK)
    risk = stats.norm.sf(np.array([1.5, 3]) / plan.scale).sum()
    assert 0.5e-3 < risk < 1.6e-3
    assert any("They lie in a region" in warning for warning in plan.warnings)


@pytest.mark.slow
def test_what_if_on_a_simulator_takes_few_runs():
    calls = []
    simulator = crejax.Simulator(lambda run: calls.append(run) or curved(run))
    limits = (None, np.exp(3.5))
    result = crejax.what_if(
        simulator, INPUTS, scale={"b": 0.5}, limits=limits, key=KEY, samples=4096
    )
    assert len(calls) == result.to_dict()["chosen_runs"]["used"] <= 100
    assert result.failure_before == pytest.approx(stats.norm.sf(5 / 5**0.5), rel=0.05)
    assert result.failure_after == pytest.approx(stats.norm.sf(5 / 2**0.5), rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 8}, "Allow at least 12"),
        ({"runs": 2.5}, "runs"),
        ({"locked": ["c"]}, "not an input"),
        ({"output_names": "z"}, "names its own outputs"),
    ],
)
def test_bad_arguments_cost_no_run(options, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        crejax.plan(crejax.Simulator(calls.append), INPUTS, target=0.5, key=KEY, **options)
    assert not calls


def test_a_jump_is_told_from_a_smooth_rise_and_chance_from_a_region():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 2))
    smooth = x[:, 0] + 0.3 * x[:, 1] ** 2
    beyond = x.sum(axis=1) > 1
    assert np.array_equal(jump_labels(x, smooth - 2 * beyond, NO_CATEGORY), beyond)
    assert jump_labels(x, smooth + 0.3 * rng.normal(size=40), NO_CATEGORY) is None
    assert region_of(x, beyond, NO_CATEGORY).log_odds > 5
    assert region_of(x, rng.permutation(beyond), NO_CATEGORY).log_odds < 0


@pytest.mark.slow
def test_the_next_runs_of_a_table_lie_along_the_limit(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = crejax.sample(INPUTS, 40, key=KEY)
    rows = np.column_stack([table["a"], table["b"], curved(table)])
    np.savetxt("runs.csv", rows, delimiter=",", header="a,b,y", comments="")
    normal = 'distribution = "normal"\nmean = 10\nstd = 1\n'
    Path("inputs.toml").write_text(f"format = 3\n[inputs.a]\n{normal}[inputs.b]\n{normal}")
    plan = ("plan", "runs.csv", "--distributions", "inputs.toml", "--limit", "y<33", "--budget", 20)
    assert "--next-runs" in command(*plan, "-n", 6).err
    assert command(*plan, "--next-runs", "runs.csv").code == 2
    outcome = command(*plan, "--next-runs", "next.csv", "-n", 6)
    assert outcome.code == 0, outcome.err
    further = np.genfromtxt("next.csv", delimiter=",", names=True)
    assert (further.dtype.names, len(further)) == (("a", "b", "crejax_chosen"), 6)
    # Three runs all but settle so smooth a limit, so the fourth may lie a little off. Two explore.
    assert curved(further)[:3] == pytest.approx([33] * 3, rel=0.05)
    assert curved(further)[3] == pytest.approx(33, rel=0.2)


def test_one_failing_row_does_not_stretch_an_interval_to_one():
    table = crejax.sample(INPUTS, 100, key=KEY)
    table["y"] = table["a"] + 1e-3 * table["b"]
    surrogate = crejax.Surrogate.fit(table, "y", key=KEY)
    limit = np.sort(table["y"])[-2:].mean()
    options = {"limits": (None, limit), "key": KEY, "samples": 1024}
    risk = crejax.what_if(surrogate, surrogate.inputs, **options).to_dict()["failure_before"]
    # One row in a hundred is compatible with a probability of up to 5.4%.
    assert stats.beta.ppf(0.975, 2, 99) < risk["high"] < 0.25
