"""A `Surrogate` of a small table."""

import json

import jax
import numpy as np
import pytest

import crejax
from crejax import Surrogate

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

KEY = jax.random.key(0)
AT = np.array([[0.3, 0.6], [0.8, 0.2]])


def curve(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2


@pytest.fixture(scope="module")
def fitted():
    x = np.random.default_rng(0).random((40, 2))
    return Surrogate.fit({"a": x[:, 0], "b": x[:, 1], "y": curve(x)}, "y", key=KEY)


def test_values_and_gradients_in_a_float32_program(fitted):
    assert fitted(AT) == pytest.approx(curve(AT), abs=0.002)
    gradients = jax.jit(jax.grad(lambda x: fitted(x).sum()))(AT)
    expected = np.c_[3 * np.cos(3 * AT[:, 0]), 2 * AT[:, 1]]
    assert np.asarray(gradients) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("rows", [1, 700])
def test_gradients_are_the_differences_of_a_kinked_fit_with_a_category(rows):
    rng = np.random.default_rng(1)
    a, b, kind = rng.lognormal(size=60), rng.random(60), rng.integers(3, size=60)
    y = np.abs(np.log(a)) * (1 + kind) + np.abs(b - 0.5)
    table = {"a": a, "b": b, "kind": np.array(list("pqr"))[kind], "y": y}
    kinked = Surrogate.fit(table, "y", key=KEY)
    x = np.c_[rng.uniform(0.5, 2, rows), rng.uniform(0.1, 0.9, rows), rng.integers(3, size=rows)]
    rises = [kinked(x + step) - kinked(x - step) for step in 1e-4 * np.eye(3)[:2]]
    with jax.enable_x64(True):
        values, gradients = jax.jit(kinked)(x), jax.grad(lambda x: kinked(x).sum())(x)
    assert np.asarray(values) == pytest.approx(kinked(x), abs=1e-6)
    assert np.asarray(gradients) == pytest.approx(
        np.c_[np.transpose(rises) / 2e-4, np.zeros(rows)], abs=1e-3
    )


def test_a_saved_one_gives_the_same_plan(fitted, tmp_path):
    fitted.save(tmp_path / "saved.json")
    plans = [
        crejax.plan(surrogate, budget=20, key=KEY, samples=256).to_dict()["inputs"]
        for surrogate in (fitted, Surrogate.load(tmp_path / "saved.json"))
    ]
    for name in "ab":
        for field in ("scale", "importance"):
            assert plans[0][name][field] == pytest.approx(plans[1][name][field], abs=1e-4)


def test_a_weak_wavy_input_is_not_taken_for_noise():
    x = np.random.default_rng(0).uniform(-np.pi, np.pi, (300, 3))
    y = crejax.cases.ishigami.model(x)
    unexplained_without_it = np.var(5 * np.sin(x[:, 1]) ** 2) / np.var(y)
    fitted = Surrogate.fit(dict(zip("abcy", [*x.T, y], strict=True)), "y", key=KEY)
    assert 1 - fitted.r2 < unexplained_without_it / 10


def knee_table(rows, seed):
    """A kink that few rows pass. Its fit has large weights of both signs."""
    x = np.random.default_rng([seed, rows]).normal(size=(rows, 6))[:, :5]
    y = x[:, 1:4] @ [1, 0.5, 0.25] + 10 * np.maximum(0, x[:, 0] - 1.75)
    return x, y, {**dict(zip("abcde", x.T, strict=True)), "y": y}


def explained(y, predicted):
    return 1 - np.mean((y - predicted) ** 2) / np.var(y)


@pytest.mark.parametrize("seed", [3, 4, 5, 6])
def test_a_thinned_fit_is_as_good_as_it_says(seed):
    x, y, table = knee_table(600, seed)
    surrogate = Surrogate.fit(table, "y", key=KEY)
    assert surrogate.r2 > 0.99
    assert explained(y, surrogate(x)) >= surrogate.r2 - 1e-5


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
def test_a_thinned_fit_ranks_the_inputs_for_a_limit():
    x, y, _ = knee_table(600, 5)
    [output] = crejax.analyze(x, y, limits=(None, 1.0), order=1).to_dict()["outputs"].values()
    assert output["method"] == "surrogate"
    assert output["ranking"][0] == "x2"


def test_a_saved_surrogate_that_misses_its_own_rows_is_fitted_again(tmp_path):
    x, y, table = knee_table(600, 5)
    Surrogate.fit(table, "y", key=KEY).save(tmp_path / "sound.json")
    saved = json.loads((tmp_path / "sound.json").read_text())
    saved["response"]["centre"]["weights"][0] += 2.0
    (tmp_path / "faulty.json").write_text(json.dumps(saved))

    assert not any(
        "fitted again" in warning for warning in Surrogate.load(tmp_path / "sound.json").warnings
    )
    with pytest.warns(crejax.CrejaxWarning, match="fitted again"):
        mended = Surrogate.load(tmp_path / "faulty.json")
    assert explained(y, mended(x)) > 0.9999


@pytest.mark.parametrize("x64_is_on", [False, True])
def test_it_is_a_pytree_under_any_order_of_transformations(fitted, x64_is_on):
    def total(surrogate, x):
        return surrogate(x).sum()

    expected = np.c_[3 * np.cos(3 * AT[:, 0]), 2 * AT[:, 1]]
    with jax.enable_x64(x64_is_on):
        values = jax.vmap(jax.jit(fitted))(AT[:, None])
        as_argument = jax.jit(lambda surrogate, x: surrogate(x))(fitted, AT)
        by_row = jax.vmap(jax.grad(jax.jit(total), 1), (None, 0))(fitted, AT[:, None])
        curvature = jax.jit(jax.hessian(total, 1))(fitted, AT[:1])
    assert np.ravel(values) == pytest.approx(fitted(AT), abs=1e-5)
    assert np.asarray(as_argument) == pytest.approx(fitted(AT), abs=1e-5)
    assert np.asarray(by_row[:, 0]) == pytest.approx(expected, abs=0.03)
    assert float(curvature[0, 1, 0, 1]) == pytest.approx(2, abs=0.1)
    assert jax.device_put(fitted).r2 == fitted.r2


@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_std_has_the_size_of_the_errors_on_new_runs(noise, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.random((2060, 2))
    y = np.abs(x[:, 0] - 0.4) + curve(x) + noise * rng.normal(size=len(x))
    surrogate = Surrogate.fit({"a": x[:60, 0], "b": x[:60, 1], "y": y[:60]}, "y", key=KEY)
    surrogate.save(tmp_path / "saved.json")
    std = Surrogate.load(tmp_path / "saved.json").std(x[60:])
    assert np.mean(np.abs(y[60:] - surrogate(x[60:])) < 2 * std) > 0.85
    assert std.mean() < 3 * np.std(y[60:] - surrogate(x[60:]))
    assert surrogate.std([[3.0, 3.0]]) > 2 * std.mean()
    traced = jax.jit(Surrogate.std)(surrogate, x[60:70])
    assert np.asarray(traced) == pytest.approx(std[:10], rel=0.01)
