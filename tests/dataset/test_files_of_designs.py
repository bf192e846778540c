"""From a file to its design and warnings, where the design is not all that the table holds."""

import itertools

import numpy as np
import pytest
from SALib.sample import fast_sampler, morris
from SALib.sample import sobol as saltelli

from crejax._dataset.checks import check_dataset
from crejax._dataset.dataset import datasets_of
from crejax._dataset.declared import Declared
from crejax._reading.load import load_table
from crejax._reading.selection.select import select
from tests.dataset.tables import population_search, write_csv


@pytest.fixture
def checked(tmp_path):
    """The dataset of a CSV file with these columns, and its warnings as one text."""

    def checked(x, y=None, **more):
        columns = {f"x{j}": column for j, column in enumerate(np.transpose(x))} | more
        path = write_csv(tmp_path, columns | {"y": x[:, 0] + x[:, 1] if y is None else y})
        selection = select(load_table(path), "y")
        groups = {name: (j,) for j, name in enumerate(selection.inputs)}
        [dataset] = datasets_of(selection, groups, Declared(inputs_are_final=False))
        return dataset, " ".join(each.sentence for each in check_dataset(dataset.successes))

    return checked


def problem(d, **more):
    return {"num_vars": d, "names": [f"x{j}" for j in range(d)], "bounds": [[0, 1]] * d} | more


def assert_same_design(found, plain):
    assert found.names == plain.names and found.design.name == plain.design.name != "random"
    np.testing.assert_array_equal(found.design.clusters, plain.design.clusters)


IN_BLOCKS = {
    "Morris": morris.sample(problem(6), 20, seed=0),
    "Morris, wide": morris.sample(problem(70), 4, seed=0),
    "Morris, groups": morris.sample(problem(5, groups=list("aabbc")), 20, seed=0),
    "Saltelli": saltelli.sample(problem(2), 32, seed=0, calc_second_order=False),
    "Saltelli, second order": saltelli.sample(problem(3), 16, seed=0),
}
LOGS = {
    "a number": lambda rng, n: {"t": rng.gamma(5, size=n).round(2)},
    "a rare count": lambda rng, n: {"retries": rng.poisson(0.1, n)},
    "labels": lambda rng, n: {"machine": rng.choice(["n1", "n2"], n)},
    "many outputs": lambda rng, n: {f"z{k}": rng.random(n) for k in range(9)},
}


@pytest.mark.parametrize("log", LOGS)
@pytest.mark.parametrize("name", IN_BLOCKS)
def test_logged_columns_do_not_hide_a_design(name, log, checked):
    x = IN_BLOCKS[name]
    logged = LOGS[log](np.random.default_rng(0), len(x))
    dataset, messages = checked(x, **logged)
    assert_same_design(dataset, checked(x)[0])
    assert messages.count("is no part of the") == 1 and repr(next(iter(logged))) in messages


@pytest.mark.parametrize("name", IN_BLOCKS)
def test_a_log_that_failed_runs_left_blank(name, checked):
    x = IN_BLOCKS[name]
    seconds, y = np.random.default_rng(0).random((2, len(x)))
    seconds[[5, 17]] = y[[5, 17]] = np.nan
    assert_same_design(checked(x, y, seconds=seconds)[0], checked(x, y)[0])


def test_a_scenario_that_is_constant_in_each_block_stays_an_input(checked):
    x = IN_BLOCKS["Morris"]
    dataset, _ = checked(x, climate=np.repeat(["dry", "wet"], len(x) // 2))
    assert dataset.design.name == "Morris" and "climate" in dataset.names


def test_morris_trajectories_that_lost_rows(checked):
    kept = np.delete(np.arange(140), [6, 28, 76])
    dataset, _ = checked(IN_BLOCKS["Morris"][kept], t=np.random.default_rng(0).random(137))
    assert dataset.design.name == "Morris" and "t" not in dataset.names
    assert len(set(zip(kept // 7, dataset.design.clusters, strict=True))) == 20


@pytest.mark.parametrize(
    "x",
    [
        fast_sampler.sample(problem(3), 65, seed=0),
        np.array(list(itertools.product(range(4), range(3), range(5))), float),
        np.array([np.where(np.arange(4) == j, v, 0.5) for j in range(4) for v in np.r_[0:1:8j]]),
        np.random.default_rng(0).permutation(saltelli.sample(problem(4), 16, seed=0)),
    ],
)
def test_a_run_time_beside_other_designs(x, checked):
    seconds = np.random.default_rng(0).gamma(5, size=len(x))
    assert_same_design(checked(x, cpu_seconds=seconds)[0], checked(x)[0])


def test_a_time_that_varies_within_runs_stays_an_input(checked):
    x = np.repeat(list(itertools.product(range(4), range(3))), 10, axis=0)
    assert "time" in checked(x, time=np.random.default_rng(0).random(120))[0].names


@pytest.mark.parametrize("arms", [2, 4])
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("stacked", [False, True])
def test_draws_under_several_arms_are_clusters(arms, d, stacked, checked):
    draw, arm = np.divmod(np.arange(60 * arms), arms)
    order = np.argsort(arm, kind="stable") if stacked else slice(None)
    x = np.c_[np.random.default_rng(0).normal(size=(60, d))[draw], arm][order]
    design = checked(x)[0].design
    assert design.name == "repeated draws" and design.saltelli is None
    assert len(set(zip(draw[order], design.clusters, strict=True))) == 60


@pytest.mark.parametrize("rows", [slice(None), slice(3, None), np.r_[:120, :4]])
def test_a_grid_with_a_nested_factor(rows, checked):
    sheets = [(0, 1), (0, 2), (1, 2), (1, 3), (1, 4), (2, 5)]  # Each alloy has its own gauges.
    x = np.array([[*sheet, i, j] for sheet in sheets for i in range(5) for j in range(4)], float)
    dataset, messages = checked(x[rows])
    assert dataset.design.is_census and dataset.design.clusters is None
    assert "full factorial design, 6 × 5 × 4" in messages


@pytest.mark.parametrize("optimum", [0.3, 0.0])
@pytest.mark.parametrize("numbered", [False, True])
def test_the_generations_of_a_search(optimum, numbered, checked):
    for seed in range(3):
        x, loss = population_search(np.random.default_rng(seed), optimum)
        more = {"generation": np.arange(len(x)) // 40} if numbered else {}
        dataset, messages = checked(x, loss, **more)
        assert dataset.design.drifts and "harmless" not in messages


@pytest.mark.parametrize("scale", [np.positive, np.exp])
def test_a_hidden_sort_key_is_no_search(scale, checked):
    rng = np.random.default_rng(0)
    for weight in (0.3, 0.5, 1):
        z = rng.normal(size=(500, 3))
        x = scale(z[np.argsort(-weight * z[:, 0] + rng.normal(size=500))] / 2)
        assert not checked(x)[0].design.drifts


def test_weights_of_random_rows(checked):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 2))
    log_likelihood = -4 * (x[:, 0] - 0.3) ** 2
    weights = np.exp(log_likelihood) / np.exp(log_likelihood).sum()
    forms = {"likelihood": weights, "L": weights, "lnL": log_likelihood}
    for name, values in (forms | {"weight_%": 100 * weights, "w": 400 * weights}).items():
        dataset, messages = checked(x, **{name: values})
        assert name not in dataset.names and "count equally unless --distributions" in messages
    inputs = {"likelihood": rng.random(400), "weight": 70 + 9 * x[:, 0] + rng.normal(size=400)}
    assert checked(x, **inputs)[0].names == ["x0", "x1", "likelihood", "weight"]


@pytest.mark.parametrize("n", [60, 500])
def test_correlated_measurements_are_no_outputs(n, checked):
    rng = np.random.default_rng(0)
    chain = 0.9 ** np.abs(np.subtract.outer(range(8), range(8)))
    for _ in range(4):
        factors = rng.normal(size=(n, 2)) @ rng.normal(size=(2, 8)) + rng.normal(size=(n, 8)) / 3
        for x in (factors, rng.multivariate_normal(np.zeros(8), chain, n)):
            messages = checked(x)[1]
            assert "Dependent inputs" in messages and "another output" not in messages


def test_functions_of_independent_inputs_look_like_outputs(checked):
    x = np.random.default_rng(0).random((200, 4))
    a, b, c, _ = x.T
    for z in (a * b / (c + 0.3), np.maximum(a, b), (a - 0.5) ** 2 + (b - 0.5) ** 2, a + b > 1):
        assert "'z' looks like another output" in checked(x, z=1.0 * z)[1]
    many = {f"z{k}": x @ np.roll([3, 2, 1, 1], k) + x[:, 0] * (k > 3) for k in range(6)}
    assert "Each of 'z0', 'z1', 'z2', 'z3', 'z4' and 'z5' looks like" in checked(x, **many)[1]


@pytest.mark.parametrize(
    ("name", "centre", "start", "period", "cure"),
    [
        ("heading", 2, 0, 360, "Subtract 360 from those above 180"),
        ("v", 178, -180, 360, "Add 360 to its values below 0"),
        ("phase", 0, -360, 360, "Add 360 to its values below -180"),
        ("phi", 3.1, -np.pi, 2 * np.pi, "Add 2π to its values below"),
        ("hour", 23.9, 0, 24, "Subtract 24 from those above 12"),
    ],
)
def test_a_column_that_wraps(name, centre, start, period, cure, checked):
    x = np.random.default_rng(0).normal(size=(200, 3))
    wrapped = (centre + x[:, 2] * period / 40 - start) % period + start
    messages = checked(x[:, :2], **{name: wrapped})[1]
    assert f"{name!r} seems to wrap around" in messages and cure in messages
    if period > 24 or name == "phi":
        assert "'y' seems to wrap around" in checked(x, wrapped)[1]


def test_columns_that_do_not_wrap(checked):
    rng = np.random.default_rng(0)
    for n in (30, 100, 1000):
        angles = {"angle": rng.uniform(0, 360, n), "phase": rng.normal(size=n)}
        assert "wrap" not in checked(rng.lognormal([0, 3], 1.2, (n, 2)), **angles)[1]
