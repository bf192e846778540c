"""Indices through the Gaussian process. Most tables have 100 rows, and share their programs."""

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from tests.analysis.results import covered, normal_sum_indices, run, values

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

KEY = jax.random.key(0)
WEIGHTS = np.array([3.0, 2, 1, 0])
FIRST, TOTALS = normal_sum_indices(WEIGHTS), WEIGHTS / np.linalg.norm(WEIGHTS)
DISTRIBUTIONS = dict.fromkeys("abcd", stats.norm(10, 1))


def table(seed=0, n=100, noise=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(10, 1, (n, 4))
    return dict(zip("abcd", x.T, strict=True)) | {"y": x @ WEIGHTS + noise * rng.normal(size=n)}


def test_known_distributions_give_every_index_from_a_hundred_runs():
    result = crejax.analyze(table(), "y", distributions=DISTRIBUTIONS, compare=True)
    y = result.to_dict()["outputs"]["y"]
    assert y["method"] == "surrogate" and y["surrogate_r2"] > 0.999 and result.warnings == ()
    assert values(y["first"]) == pytest.approx(FIRST, abs=0.004)
    assert values(y["total"]) == pytest.approx(TOTALS, abs=0.008)
    assert y["pairs"][0]["value"] == pytest.approx(1 - 14**-0.5 - FIRST[:2].sum(), abs=0.006)
    for measure in ("sobol", "sobol_total"):
        assert values(y["measures"][measure]) == pytest.approx(TOTALS**2, abs=0.005)
    assert [entry["significant"] for entry in y["first"].values()] == [True, True, True, False]
    assert "from a surrogate" in repr(result) and "as given" in repr(result)


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.slow
def test_intervals_from_the_table_alone_hold_the_truth(noise):
    truth = normal_sum_indices([*WEIGHTS, noise])[:4]
    estimated = [run(table(seed, noise=noise), order=1)[0]["first"] for seed in range(8)]
    assert np.mean([covered(entry, truth) for entry in estimated]) >= 0.85
    assert sum(entry["d"]["significant"] for entry in estimated) <= 1
    by_bins = [run(table(seed, noise=noise), surrogate=False)[0]["first"] for seed in range(8)]
    errors = [np.std([values(entry) - truth for entry in way]) for way in (estimated, by_bins)]
    assert errors[0] < errors[1]


def test_row_order_units_and_the_seed_change_no_index():
    data, order = table(), np.random.default_rng(0).permutation(100)
    moved = {name: 1e-9 * column[order] + 1e-3 for name, column in data.items()}
    expected = values(run(data, order=1)[0]["first"])
    assert values(run(moved, order=1, seed=3)[0]["first"]) == pytest.approx(expected, abs=0.002)


def test_categories_counts_constants_and_repeated_rows():
    rng = np.random.default_rng(0)
    load, bolts, hard = rng.normal(size=80), rng.integers(1, 4, 80), np.arange(80) % 2
    data = {"load": load, "bolts": bolts, "steel": np.array(["soft", "hard"])[hard]}
    data |= {"gravity": np.full(80, 9.81), "y": load + 2 * hard}
    data = {name: np.r_[column, column[:20]] for name, column in data.items()}
    y, _ = run(data, distributions={"load": stats.norm()})
    assert y["method"] == "surrogate" and y["first"]["gravity"]["value"] == 0
    assert y["first"]["steel"]["value"] == pytest.approx(1 - 0.9032 / y["cre"], abs=0.01)
    assert y["first"]["load"]["value"] == pytest.approx(1 - np.log(2) / y["cre"], abs=0.02)
    assert not y["first"]["bolts"]["significant"]


def test_a_group_of_three_on_a_small_table():
    y, _ = run(table(), groups={"most": ["a", "c", "d"]}, distributions=DISTRIBUTIONS)
    assert values(y["first"]) == pytest.approx([1 - 2 / 14**0.5, FIRST[1]], abs=0.006)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"surrogate": False}, "bins"),
        ({"estimator": crejax.Debiased(), "surrogate": True}, "bins"),
        ({"estimator": crejax.Emulated(), "surrogate": False}, "surrogate"),
    ],
)
def test_an_explicit_choice_is_obeyed(options, method):
    y, _ = run(table(), order=1, intervals=False, **options)
    assert (y["method"], y["surrogate_r2"] is None) == (method, method == "bins")


def test_bins_take_over_with_a_reason():
    data, rng = table(), np.random.default_rng(1)
    y, warnings = run(data | {"y": rng.normal(size=100)})
    assert y["method"] == "bins" and "because its fit to 'y' failed" in warnings
    record = crejax.analyze(rng.random((100, 4)), rng.random((100, 20)), intervals=False).to_dict()
    assert "20 outputs are too many" in " ".join(record["warnings"])


def test_a_column_that_follows_the_others():
    data = table(n=200)
    data["z"] = data["y"] + np.random.default_rng(1).normal(size=200)
    y, warnings = run(data, order=1)
    assert y["method"] == "bins" and "because 'z' looks like another output" in warnings
    # Its tie to the weak input c shows only once a and b are known.
    y, _ = run(data, order=1, keep=["z"], intervals=False)
    assert values(y["first"])[:4] == pytest.approx(FIRST, abs=0.06) and y["method"] == "surrogate"
    assert y["first"]["c"]["value"] > 0.015


def test_a_single_input():
    y, _ = run({name: table()[name] for name in "ay"})
    assert y["first"]["a"]["value"] == pytest.approx(FIRST[0], abs=0.12)
    assert y["total"]["a"] == pytest.approx(1, abs=0.01)


def test_rows_that_stray_from_the_distributions_or_leave_them_uncovered():
    _, warnings = run(table(), distributions={"a": stats.norm(10, 4)}, order=1, intervals=False)
    assert "do not follow the distribution given for 'a'" in warnings and "uncovered" in warnings
    with pytest.raises(ValueError, match="no such column. Did you mean 'a'"):
        run(table(), distributions={"A ": stats.norm()})


def test_distributions_far_from_the_rows_are_not_answered_by_extrapolation():
    far = {"a": stats.norm(1000, 1)}
    y, warnings = run(table(), distributions=far, order=1, intervals=False)
    assert y["method"] == "bins" and "could only guess at most" in warnings
    y, _ = run(table(), distributions=far, order=1, intervals=False, surrogate=True)
    assert y["method"] == "surrogate"


def test_convergence_keeps_the_method():
    y, _ = run(table(), convergence=True, order=1, distributions=DISTRIBUTIONS)
    assert [stage["rows"] for stage in y["convergence"]] == [25, 50, 100]
    for stage in y["convergence"]:
        assert values(stage["first"]) == pytest.approx(FIRST, abs=0.01)


def test_a_model_needs_only_a_hundred_samples():
    record = crejax.analyze_model(
        lambda x: x @ WEIGHTS, DISTRIBUTIONS, key=KEY, samples=100
    ).to_dict()
    y = record["outputs"]["y"]
    assert record["model"]["runs"] == 100 and record["warnings"] == []
    assert values(y["first"]) == pytest.approx(FIRST, abs=0.004)
    assert values(y["total"]) == pytest.approx(TOTALS, abs=0.008)


@pytest.mark.parametrize("distributions", [None, DISTRIBUTIONS])
@pytest.mark.slow
def test_a_plan_reports_the_importance_that_analyze_does(distributions):
    data = table(noise=0.5)
    surrogate = crejax.Surrogate.fit(data, "y", key=KEY)
    plan = crejax.plan(
        surrogate, budget=0, key=KEY, samples=256, distributions=distributions
    ).to_dict()
    y, _ = run(data, distributions=distributions)
    assert [entry["importance"] for entry in plan["inputs"].values()] == pytest.approx(
        values(y["first"]), abs=1e-9
    )
    assert plan["surrogate_r2"] == y["surrogate_r2"]
