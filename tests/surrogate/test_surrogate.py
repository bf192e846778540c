import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax import CrejaxWarning, Surrogate, plan, what_if
from crejax._errors import InputError

KEY = jax.random.key(0)
TESTS = Path(__file__).parents[1]
BEARING = crejax.cases.bearing
EFFECT_OF = {"steel": 0.0, "bronze": 5.0, "iron": 1.0}


def plain_cre(y):
    survival = np.arange(len(y) - 1, 0, -1) / len(y)
    return -(survival * np.log(survival)) @ np.diff(np.sort(y))


def quick(surrogate, inputs=None, **options):
    return plan(surrogate, inputs or surrogate.inputs, key=KEY, samples=2048, **options)


def share_left(result):
    return result.cre_after / result.cre_before


def normal_table(rows, output):
    """Four normal inputs about 10, and `output` of them and of a standard normal noise."""
    *x, noise = np.random.default_rng(0).normal(size=(5, rows))
    return {**dict(zip("abcd", np.add(x, 10), strict=True)), "y": output(*x, noise)}


@pytest.mark.parametrize(("noise", "tolerance"), [(0.0, 0.02), (0.003, 0.03)])
@pytest.mark.slow
def test_bearing_plan_from_its_table_holds_on_the_true_model(noise, tolerance):
    rng = np.random.default_rng(1)
    *x, y = np.loadtxt(TESTS.parent / "examples" / "bearing.csv", delimiter=",", skiprows=1).T
    table = {**dict(zip(BEARING.inputs, x, strict=True)), "y": rng.normal(y, noise)}
    planned = quick(Surrogate.fit(table, "y", key=KEY), budget=30)

    z = rng.normal(size=(400_000, 4)) * [0.015, 0.08, 0.01, 0.6]
    before, after = (BEARING.model([0.39, 0.75, 0.28, 11.5] + s * z) for s in (1, planned.scale))
    assert plain_cre(after) / plain_cre(before) <= 0.565
    scatter = rng.normal(0, noise, len(z))
    truth = plain_cre(after + scatter) / plain_cre(before + scatter)
    assert share_left(planned) == pytest.approx(truth, abs=tolerance)
    assert planned.warnings == ()


@pytest.fixture(scope="module")
def awkward():
    """A category, two inputs that move together, gaps, and offsets that float32 cannot hold."""
    rng = np.random.default_rng(2)
    a, wobble, noise = rng.normal(size=(3, 4000))
    metal = rng.choice(list(EFFECT_OF), len(a), p=[0.5, 0.3, 0.2])
    b = 0.8 * a + 0.6 * wobble
    y = 1e9 + 2 * a + b + np.array([EFFECT_OF[label] for label in metal]) + 0.5 * noise
    y[:40] = np.nan
    with pytest.warns(CrejaxWarning):
        return Surrogate.fit({"a": a + 1.7e9, "b": b + 10, "metal": metal, "y": y}, "y", key=KEY)


def test_call_keeps_float64_and_takes_labels_by_position(awkward):
    bronze = awkward.inputs["metal"].labels.index("bronze")
    assert awkward([[1.7e9 + 1, 11, bronze]]) - 1e9 == pytest.approx([8], abs=0.1)
    with pytest.raises(InputError, match=r"\(n, 3\)"):
        awkward(np.zeros((5, 2)))


def test_dependence_and_scatter_stay_in_the_prediction(awkward):
    with pytest.warns(CrejaxWarning):
        planned = what_if(awkward, awkward.inputs, fix={"metal": "iron"}, key=KEY, samples=8192)
    assert any("Dependent inputs: 'a' and 'b'" in warning for warning in planned.warnings)
    assert planned.after.std() == pytest.approx(np.sqrt(4 + 1 + 2 * 2 * 0.8 + 0.25), rel=0.03)
    assert planned.after.mean() - 1e9 == pytest.approx(1, abs=0.15)


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
@pytest.mark.slow
def test_category_is_left_alone_and_rows_are_counted(awkward):
    record = quick(awkward, budget=20, magnitude={"a": 10}).to_dict()
    metal = record["inputs"]["metal"]
    assert (metal["scale"], metal["spend"], metal["locked"]) == (1, 0, "category")
    assert metal["importance"] > 0.1
    assert (record["rows"], record["dropped"], record["output"]) == (3960, 40, "y")


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
def test_a_column_may_be_replaced_but_not_left_out(awkward):
    inputs = awkward.inputs | {"b": stats.norm(10, 1)}
    planned = what_if(awkward, inputs, fix={"metal": "iron", "a": 1.7e9}, key=KEY, samples=8192)
    assert planned.after.std() == pytest.approx(np.hypot(1, 0.5), rel=0.05)
    with pytest.raises(InputError, match="in that order"):
        quick(awkward, {"b": stats.norm(10, 1)}, budget=1)
    with pytest.raises(InputError, match="Did you mean 'iron'"):
        what_if(awkward, inputs, fix={"metal": "Iron"}, key=KEY)


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
def test_saved_surrogate_gives_the_same_answers(awkward, tmp_path):
    awkward.save(path := tmp_path / "surrogate.json")
    first, second = (
        what_if(surrogate, surrogate.inputs, scale={"b": 0.5}, key=KEY, samples=8192).to_dict()
        for surrogate in (awkward, Surrogate.load(path))
    )
    assert first == second
    saved = json.loads(path.read_text())
    for damage in ({"y": [0, 1]}, {"response": {}}, {"labels": {"a": None}}):
        path.write_text(json.dumps(saved | damage))
        with pytest.raises(InputError, match="damaged"):
            Surrogate.load(path)


@pytest.mark.slow
def test_total_effects_from_a_table():
    saved = Surrogate.load(TESTS / "saved" / "surrogate_format_1.json")
    effects = np.array([3, 2]) * [np.sqrt(surrogate.var()) for surrogate in saved.inputs.values()]
    planned = crejax.analyze_model(saved, saved.inputs, key=KEY, samples=1024, order=1)
    total = planned.to_dict()["outputs"]["y"]["total"]
    assert list(total.values()) == pytest.approx(effects / np.linalg.norm(effects), abs=0.06)


def test_scatter_that_grows_with_an_input_shrinks_with_it():
    def output(a, b, c, d, noise):
        return 1e-30 * (2 * a + 2 * noise * np.exp(0.7 * d))

    with pytest.warns(CrejaxWarning, match="poor fit"):
        surrogate = Surrogate.fit(normal_table(10_000, output), "y", key=KEY)
        planned = what_if(surrogate, surrogate.inputs, scale={"d": 0}, key=KEY, samples=8192)
    assert surrogate.r2 == pytest.approx(1 / (1 + np.exp(0.98)), abs=0.04)
    assert planned.cre_after * 1e30 == pytest.approx(0.9032 * np.hypot(2, 2), rel=0.05)


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
def test_long_tailed_output():
    table = normal_table(10_000, lambda a, b, c, d, noise: np.exp(a + 0.7 * b + 0.4 * noise))
    surrogate = Surrogate.fit(table, "y", key=KEY)
    planned = what_if(surrogate, surrogate.inputs, scale={"a": 0}, key=KEY, samples=8192)
    truth = plain_cre(stats.lognorm(np.hypot(0.7, 0.4)).ppf((np.arange(10**5) + 0.5) / 10**5))
    assert planned.cre_after == pytest.approx(truth, rel=0.06)


@pytest.mark.parametrize(
    ("rows", "output", "message"),
    [
        (10_000, lambda a, b, c, d, noise: noise, "explain too little"),
        (10_000, lambda a, *_: np.append(1e6, a[1:]), "far-off values"),
        (29, lambda a, *_: a, "at least 30"),
        (100, lambda a, *_: 0 * a, "constant"),
    ],
)
def test_refusals(rows, output, message):
    with pytest.raises(InputError, match=message):
        Surrogate.fit(normal_table(rows, output), "y", key=KEY)
