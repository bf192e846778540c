"""Tables that are not independent random rows get the right indices, or none."""

import itertools

import numpy as np
import pytest
from SALib.analyze import sobol as salib_indices
from SALib.sample import fast_sampler, morris
from SALib.sample import sobol as saltelli
from scipy import stats

import crejax
from tests.analysis.results import covered, normal_sum_indices, run, values
from tests.dataset.tables import metropolis, search, write_csv

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

PROBLEM = {"num_vars": 4, "names": list("abcd"), "bounds": [[0, 1]] * 4}
# The true indices of a + b / 2 for inputs that are uniform on (0, 1), by quadrature.
FIRST = [0.564, 0.127, 0, 0]
TOTALS = [0.873, 0.436, 0, 0]


def table(x, y, names="abcd"):
    return dict(zip(names, np.transpose(x), strict=True)) | {"y": y}


def scenarios():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((100, 4)), 6, axis=0)
    policy = np.tile(np.arange(6), 100)
    data = table(x, x[:, 0] + 0.02 * policy) | {"policy": [f"p{i}" for i in policy]}
    order = rng.permutation(600)
    return {name: np.array(column)[order] for name, column in data.items()}


def test_scenarios_under_several_policies():
    y, messages = run(scenarios())
    assert values(y["first"]) == pytest.approx([0.887, 0, 0, 0, 0.011], abs=0.015)
    assert [entry["significant"] for entry in y["first"].values()] == [
        True,
        False,
        False,
        False,
        True,
    ]
    assert "100 runs or scenarios" in messages and "Dependent" not in messages


def test_bins_respect_the_scenarios_too():
    y, messages = run(scenarios(), surrogate=False)
    assert y["method"] == "bins" and y["ranking"][0] == "a"
    assert all(covered(y["first"], [0.887, 0, 0, 0, 0.011])[1:])
    assert max(np.abs(values(y["first"])[1:4])) < 0.1 and "Dependent" not in messages


@pytest.mark.slow
def test_a_row_for_each_step_of_noisy_runs():
    def false_alarm(seed):
        rng = np.random.default_rng(seed)
        rate, inert, noise = np.repeat(rng.random((3, 40)), 25, axis=1)
        step = np.tile(np.arange(25), 40)
        data = {"[run number]": np.arange(1000) // 25 + 1, "rate": rate, "inert": inert}
        y, messages = run(data | {"[step]": step, "y": (2 * rate + 0.5 * noise) * step})
        assert list(y["first"]) == ["rate", "inert", "[step]"] and "40 runs" in messages
        assert y["first"]["rate"]["significant"] and abs(y["first"]["inert"]["value"]) < 0.1
        return y["first"]["inert"]["significant"]

    assert sum(map(false_alarm, range(2))) <= 1


def test_clusters_that_the_inputs_do_not_show():
    def sites(seed):
        rng = np.random.default_rng(seed)
        site = np.repeat(np.arange(30), 20)
        soil = rng.normal(size=30)[site] + 0.01 * rng.normal(size=600)
        y = rng.normal(size=30)[site] + rng.normal(size=600) / 9
        return {"site": site, "soil": soil, "y": y}

    def false_alarm(seed):
        y, messages = run(sites(seed), unit="site", surrogate=False)
        assert list(y["first"]) == ["soil"] and "intervals are those of 30" in messages
        return y["first"]["soil"]["significant"]

    # Taken as 600 independent rows, every table would raise a false alarm.
    assert sum(map(false_alarm, range(10))) <= 2
    with pytest.raises(ValueError, match="Did you mean 'site'"):
        run(sites(0), unit="sight")


@pytest.mark.slow
def test_pairs_of_inert_inputs_on_a_heavy_tail():
    def above_zero(seed):
        rng = np.random.default_rng(seed)
        x = rng.random((5000, 6))
        y = rng.choice([-4e4, 4e4], 5000) / rng.random(5000)
        return [pair["low"] > 0 for pair in run(x, y)[0]["pairs"]]

    assert np.mean([above_zero(seed) for seed in range(12)]) <= 0.05


@pytest.mark.parametrize("sequence", [stats.qmc.Sobol, stats.qmc.Halton])
def test_one_long_sequence(sequence):
    x = stats.norm.ppf(sequence(4, rng=0).random(4096))
    y, messages = run(x, x @ [3, 2, 1, 0], order=1)
    truth = normal_sum_indices([3, 2, 1, 0])
    assert values(y["first"]) == pytest.approx(truth, abs=0.004) and all(covered(y["first"], truth))
    assert "Sobol or Halton" in messages


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("Saltelli", saltelli.sample(PROBLEM, 128, seed=0)),
        ("eFAST", fast_sampler.sample(PROBLEM, 257, seed=0)),
    ],
)
def test_the_designs_of_salib(name, x):
    y, messages = run(table(x, x @ [1, 0.5, 0, 0]))
    assert y["design"] == name and name in messages
    assert values(y["first"]) == pytest.approx(FIRST, abs=0.01)
    assert values(y["total"]) == pytest.approx(TOTALS, abs=0.01)


@pytest.mark.parametrize("groups", [None, ["g", "g", "c", "d"]])
@pytest.mark.slow
def test_sobol_indices_of_a_saltelli_table_are_salibs(groups):
    problem = PROBLEM | ({"groups": groups} if groups else {})
    x = saltelli.sample(problem, 128, seed=1)
    y = np.exp(x[:, 0]) * x[:, 1] + x[:, 2] ** 2
    theirs = salib_indices.analyze(problem, y, num_resamples=2)
    ours = run(table(x, y), compare=True, distributions=problem, order=1)[0]["measures"]
    assert values(ours["sobol"]) == pytest.approx(theirs["S1"], abs=1e-6)
    assert values(ours["sobol_total"]) == pytest.approx(theirs["ST"], abs=1e-6)


def test_a_morris_design_is_answered_for_its_levels():
    x = morris.sample(PROBLEM, 60, num_levels=4, seed=0)
    y, messages = run(table(x, x[:, 0] ** 2))
    assert values(y["first"]) == pytest.approx([1, 0, 0, 0], abs=0.01)
    assert "Morris design of 60 trajectories" in messages


@pytest.mark.parametrize("full", [False, True])
def test_factorials_on_few_levels(full):
    orthogonal_array = [[a, b, (a + b) % 3, (a + 2 * b) % 3] for a in range(3) for b in range(3)]
    x = np.array(list(itertools.product(range(3), repeat=4)) if full else orthogonal_array, float)
    y, messages = run(table(x, 10 * x[:, 0] + x[:, 1]))
    assert y["first"]["a"]["value"] == pytest.approx(0.9, abs=0.02) and "factorial" in messages
    assert all(0 <= entry["high"] <= 1 for entry in y["first"].values())


def test_sweeps_about_one_base_case_get_a_reason_and_no_ranking():
    x = np.array([np.where(np.arange(4) == j, v, 0.5) for j in range(4) for v in np.r_[0:1:10j]])
    result = crejax.analyze(table(x, x.prod(axis=1)), "y")
    assert result.to_dict()["outputs"]["y"]["ranking"] == []
    assert "no ranking" in repr(result) and "one input at a time" in repr(result)


def test_an_output_of_rounding_error_is_constant():
    x = np.random.default_rng(0).random((500, 4))
    with pytest.raises(ValueError, match="constant but for rounding error"):
        run(table(x, (0.3 + 1000 * x[:, 0]) - 1000 * x[:, 0]))


def test_an_input_that_applies_under_one_setting():
    rng = np.random.default_rng(0)
    sgd, rate, momentum = rng.random(1000) < 0.5, rng.random(1000), rng.random(1000)
    data = {
        "optimiser": np.where(sgd, "sgd", "adam"),
        "rate": rate,
        "momentum": np.where(sgd, momentum, np.nan),
        "y": 2 * sgd + rate,
    }
    y, messages = run(data)
    assert (y["rows"], y["dropped"], y["ranking"][0]) == (1000, 0, "optimiser")
    assert y["first"]["optimiser"]["value"] == pytest.approx(1 - 0.25 / y["cre"], abs=0.02)
    assert "whether it applies" in messages


@pytest.mark.slow
def test_a_group_of_correlated_inputs():
    a, other, c = np.random.default_rng(0).normal(size=(3, 2000))
    b = -0.99 * a + np.sqrt(1 - 0.99**2) * other
    data = {"a": a, "b": b, "c": c, "y": a + b + c * 0.02**0.5 / 3}
    for surrogate, tolerance in ((None, 0.02), (False, 0.1)):
        entry = run(data, groups={"ab": ["a", "b"]}, surrogate=surrogate)[0]["first"]["ab"]
        assert entry["value"] == pytest.approx(1 - 0.1**0.5, abs=tolerance)
        assert entry["low"] < 1 - 0.1**0.5 < entry["high"]


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [None, False])
def test_a_markov_chain(surrogate):
    truth = normal_sum_indices([1, 0.5, 0, 0])
    false_alarms = 0
    for seed in range(3):
        x = metropolis(np.random.default_rng(seed), 500, 4, 0.8)
        y, messages = run(table(x, x @ [1, 0.5, 0, 0]), surrogate=surrogate, order=1)
        assert "serially correlated" in messages and "effective sample size" in messages
        assert sum(covered(y["first"], truth)) >= 3 and y["first"]["a"]["significant"]
        false_alarms += y["first"]["c"]["significant"] + y["first"]["d"]["significant"]
    assert false_alarms <= 1


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [None, False])
def test_the_history_of_an_optimiser(surrogate):
    y, messages = run(table(*search(np.random.default_rng(0))), surrogate=surrogate)
    assert "The inputs drift" in messages
    assert not any(y["first"][name]["significant"] for name in "cd")
    assert bool(y["ranking"]) == (surrogate is None)


def gauss_grid():
    """The points of a 4 × 4 × 4 rule for standard normals, and their probabilities."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    at = np.array(list(itertools.product(range(4), repeat=3)))
    return nodes[at], (weights / weights.sum())[at].prod(axis=1)


@pytest.mark.parametrize("name", ["weight", "dP"])
def test_probability_weights_are_no_input(name):
    x, weights = gauss_grid()
    data = table(x, x @ [3, 2, 1], "abc") | {name: weights}
    y, messages = run(data)
    assert list(y["first"]) == list("abc") and "count equally unless --distributions" in messages
    y, messages = run(data, distributions=dict.fromkeys("abc", stats.norm()))
    assert values(y["first"]) == pytest.approx(normal_sum_indices([3, 2, 1]), abs=0.01)
    assert "between and beyond the levels" in messages and "only its levels" not in messages


def test_a_physical_weight_stays_and_so_does_one_that_is_kept():
    x, weights = gauss_grid()
    data = table(x, x @ [3, 2, 1], "abc")
    assert "weight" in run(data | {"weight": (x + 3).prod(axis=1)})[0]["first"]
    assert "weight" in run(data | {"weight": weights}, keep="weight")[0]["first"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "x",
    [
        morris.sample(PROBLEM, 30, num_levels=4, seed=0),
        saltelli.sample(PROBLEM, 32, seed=0, calc_second_order=False),
    ],
)
def test_a_derived_column_does_not_hide_a_design(x):
    data = table(x, x @ [1, 0.5, 0, 0])
    with_area = {"area": (1 + x[:, 1]) * (1 + x[:, 2])} | data
    y, messages = run(with_area)
    assert y == run(data)[0] and "it follows from 'b' and 'c'" in messages
    kept, messages = run(with_area, keep="area")
    assert kept["design"] == y["design"] and "'area' follows from 'b' and 'c'" in messages
    grouped = crejax.analyze(with_area, "y", groups={"ad": ["a", "d"]}).to_dict()
    assert grouped["settings"]["groups"] == {"ad": ["a", "d"]}


def test_a_grid_on_which_one_column_determines_others(tmp_path):
    glazings = [(0, 0), *itertools.product((1, 2), (1, 2, 3))]  # Without glass, only one layout.
    cells = [(*cell, *each) for cell in np.ndindex(12, 4) for each in glazings]
    shape, angle, glass, layout = np.transpose(cells)
    x = np.c_[shape, shape > 6, shape % 3, angle, glass, layout]
    load = np.random.default_rng(0).normal(size=12)[shape] + 8 * (shape > 6) + 0.3 * glass

    def cre(values):
        survival = np.arange(len(values) - 1, 0, -1) / len(values)
        return -np.sum(np.diff(np.sort(values)) * survival * np.log(survival))

    def index(column):
        return 1 - np.mean([cre(load[column == value]) for value in column]) / cre(load)

    y, messages = run(write_csv(tmp_path, table(x, load, "abcdef")))
    assert values(y["first"]) == pytest.approx([index(column) for column in x.T], abs=1e-6)
    assert "'b' follows from 'a'; 'c' follows from 'a'" in messages


def test_a_random_column_beside_a_grid_is_not_derived():
    x, _ = gauss_grid()
    noise = np.random.default_rng(0).integers(1, 4, len(x))
    assert "follows from" not in run(table(np.c_[x, noise], x @ [3, 2, 1]))[1]


def test_two_arms_have_no_sobol_index_of_a_saltelli_design(tmp_path):
    rng = np.random.default_rng(0)
    a, noise = np.repeat(rng.normal(size=(2, 300)), 2, axis=1)
    is_new = np.arange(600) % 2
    data = {"a": a, "arm": np.where(is_new, "new", "usual"), "y": a + 3 * noise + is_new}
    y, _ = run(write_csv(tmp_path, data), compare=True, order=1)
    assert y["design"] == "repeated draws"
    assert y["measures"]["sobol"]["a"] == pytest.approx(1 / 10.25, abs=0.06)
