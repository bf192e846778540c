"""Kinks across the axes, which small networks follow where a Gaussian process rounds them off."""

import json
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import crejax
from crejax import Surrogate
from crejax._fitting.networks.layers import Weights

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

KEY = jax.random.key(0)
INPUTS = dict.fromkeys("abc", stats.norm(10, 1))


def larger(x):
    return np.maximum(x[:, 0], x[:, 1])


def rows_of(count, seed=0, columns=3):
    return np.random.default_rng(seed).normal(10, 1, (count, columns))


def table_of(x, y):
    return dict(zip("abcdefghijklmnopqrstuvw", x.T, strict=False)) | {"y": y}


@cache
def fitted():
    x = rows_of(80)
    return Surrogate.fit(x, larger(x), names=list("abc"), key=KEY)


def kind_of(table, **options):
    result = crejax.analyze(table, "y", order=1, intervals=False, surrogate=True, **options)
    return result.to_dict()["outputs"]["y"]["fitted_model"]


def true_indices():
    """Given a, the output's survival function is 1 below a, and that of b above it."""
    whole = integrate.quad(lambda t: special.entr(1 - special.ndtr(t) ** 2), -9, 9)[0]
    left = integrate.quad(lambda t: special.ndtr(t) * special.entr(special.ndtr(-t)), -9, 9)[0]
    return [1 - left / whole, 1 - left / whole, 0]


def test_the_jacobian_is_that_of_automatic_differentiation(on_cpu):
    rng = np.random.default_rng(0)
    features = np.vstack([rng.normal(size=(2, 5)), np.ones(5)])
    vectors = rng.normal(size=(1, sum(map(np.prod, Weights.shapes(3)))))

    def outputs(vectors):
        weights = Weights.of(vectors)
        return weights.outputs(weights.sums(jnp.asarray(features)))[0]

    expected = np.asarray(jax.jit(jax.jacfwd(outputs))(vectors))[:, 0].T
    assert Weights.of(vectors).with_jacobian(features)[1][0] == pytest.approx(expected, abs=1e-4)


def test_a_kink_is_followed_beyond_the_rows():
    x = 10 + 1.5 * (rows_of(500, seed=1) - 10)
    assert fitted()(x) == pytest.approx(larger(x), abs=0.02)
    assert np.asarray(jax.jit(fitted())(x)) == pytest.approx(fitted()(x), abs=1e-4)
    assert np.asarray(jax.jit(fitted().std)(x)) == pytest.approx(fitted().std(x), rel=0.05)
    slopes = jax.grad(lambda x: fitted()(x).sum())(jnp.array([[10.0, 11, 10], [10, 9, 10]]))
    assert np.asarray(slopes) == pytest.approx(np.array([[0, 1, 0], [1, 0, 0]]), abs=0.01)


def test_networks_are_saved_and_damage_is_named(tmp_path):
    file = tmp_path / "kinked.json"
    fitted().save(file)
    x = rows_of(20, seed=1)
    assert np.array_equal(Surrogate.load(file)(x), fitted()(x))
    saved = json.loads(file.read_text())
    saved["response"]["weights"] = [row[1:] for row in saved["response"]["weights"]]
    file.write_text(json.dumps(saved))
    with pytest.raises(ValueError, match="weights do not fit"):
        Surrogate.load(file)


@pytest.mark.slow
def test_the_indices_at_a_kink_and_the_name_of_the_model():
    x = rows_of(100, seed=2)
    result = crejax.analyze(table_of(x, larger(x)), "y", distributions=INPUTS)
    first = result.to_dict()["outputs"]["y"]["first"].values()
    assert [index["value"] for index in first] == pytest.approx(true_indices(), abs=0.003)
    assert "small neural networks" in " ".join(str(result).split())


@pytest.mark.slow
def test_a_plan_at_a_kink():
    plan = crejax.plan(fitted(), INPUTS, limits=(None, 12), target=1e-3, key=KEY)
    risk = 1 - special.ndtr(2 / plan.scale[:2]).prod()
    assert risk == pytest.approx(1e-3, rel=0.1)
    assert plan.to_dict()["fitted_models"] == ["networks"]


@pytest.mark.slow
def test_a_noisy_plane_and_a_true_jump_keep_the_process():
    x = rows_of(100, seed=3, columns=4)
    assert kind_of(table_of(x[:, :3], x.sum(axis=1))) == "gaussian process"
    stepped = x[:, 0] + 5 * (x[:, 1] + x[:, 2] > 21)
    assert kind_of(table_of(x[:, :3], stepped)) == "gaussian process"


@pytest.mark.slow
def test_with_noise_a_category_and_failed_runs():
    x = rows_of(160, seed=4, columns=4)
    is_steel = np.arange(len(x)) % 3 == 0
    y = np.where(x[:, 2] > 11.5, np.nan, larger(x) + 2 * is_steel + 0.05 * x[:, 3])
    table = table_of(x[:, :3], y) | {"metal": np.where(is_steel, "steel", "brass")}
    assert kind_of(table) == "networks"
    surrogate = Surrogate.fit(table, "y", key=KEY)
    new = rows_of(200, seed=5)
    points = np.column_stack([new, np.ones(len(new))])
    assert np.std(surrogate(points) - larger(new)) < 0.03
    assert np.median(surrogate.std(points)) == pytest.approx(0.05, rel=0.3)


@pytest.mark.slow
def test_with_repeated_runs():
    x = np.repeat(rows_of(60, seed=6), 3, axis=0)
    y = larger(x) + np.random.default_rng(0).normal(0, 0.02, len(x))
    new = rows_of(200, seed=7)
    assert np.std(Surrogate.fit(x, y, key=KEY)(new) - larger(new)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "columns"), [(200, 20), (5000, 3)])
def test_wide_and_long_tables(rows, columns):
    x = rows_of(rows, seed=8, columns=columns)
    new = rows_of(500, seed=9, columns=columns)
    assert np.std(Surrogate.fit(x, larger(x), key=KEY)(new) - larger(new)) < 0.005


@pytest.mark.slow
def test_the_pure_estimator_agrees_with_analyze_and_has_a_gradient():
    x = rows_of(80, seed=10).astype("f4")

    def first(weight, kinked):
        y = x[:, 0] + weight * jnp.where(kinked, jnp.abs(x[:, 1] + x[:, 2] - 20), x[:, 1])
        return crejax.indices(x, y, estimator=crejax.Emulated(networks=True), order=1).first

    with_slope = jax.jit(
        lambda weight, kinked: jax.jvp(lambda w: first(w, kinked), (weight,), (1.0,))
    )
    for kinked, term in ((True, np.abs(x[:, 1] + x[:, 2] - 20)), (False, x[:, 1])):
        table = table_of(x, x[:, 0] + term)
        output = crejax.analyze(table, "y", order=1, intervals=False).to_dict()["outputs"]["y"]
        assert (output["fitted_model"] == "networks") == kinked
        value, slope = with_slope(1.0, kinked)
        assert np.asarray(value) == pytest.approx(
            [i["value"] for i in output["first"].values()], abs=0.002
        )
        rise = with_slope(1.05, kinked)[0] - with_slope(0.95, kinked)[0]
        assert np.asarray(slope) == pytest.approx(np.asarray(rise) / 0.1, abs=0.02)
