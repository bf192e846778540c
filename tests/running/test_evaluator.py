from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from crejax._distributions.components import blocks_of
from crejax._errors import InputError
from crejax._present.series import series_in
from crejax._running.evaluator import Evaluator

COLUMNS = ["a", "k[0]", "k[1]", "g"]
X = np.random.default_rng(0).normal(size=(50, 4))


def run(model, x=X, **options):
    return Evaluator(model, COLUMNS, **options).run(x)


def test_batches_cover_every_row_once():
    sizes = []

    def model(x):
        sizes.append(len(x))
        return x[:, :2] * 2

    evaluator = Evaluator(model, COLUMNS, batch_size=16)
    assert np.array_equal(evaluator.run(X), X[:, :2] * 2)
    assert evaluator.runs == sum(sizes) == 50
    assert max(sizes) <= 16


@pytest.mark.parametrize(
    "model",
    [
        lambda x: 1e9 + np.sin(x[:, 0]),
        lambda x: 1e9 + jnp.sin(x[:, 0]),
        jax.jit(lambda x: 1e9 + jnp.sin(x[:, 0])),
        lambda x: 1e9 + jnp.sin(x.at[:, 1].set(0)[:, 0]),
    ],
)
def test_no_float64_precision_is_lost(model):
    assert run(model)[:, 0] - 1e9 == pytest.approx(np.sin(X[:, 0]), abs=1e-6)


def test_a_model_that_works_only_in_float32_runs():
    def model(x):
        start = jnp.zeros(len(x), jnp.float32)
        return jax.lax.scan(lambda total, column: (total + column, None), start, x.T)[0]

    assert run(model)[:, 0] == pytest.approx(X.sum(axis=1), abs=1e-5)


def test_an_equinox_module_runs():
    layer = eqx.nn.Linear(4, 2, key=jax.random.key(0))
    expected = X @ np.asarray(layer.weight).T + np.asarray(layer.bias)
    assert run(jax.vmap(layer)) == pytest.approx(expected, abs=1e-5)
    assert Evaluator(jax.vmap(layer), COLUMNS).is_traceable()
    assert not Evaluator(lambda x: np.sin(x[:, 0]), COLUMNS).is_traceable()


def test_a_model_cannot_change_the_design():
    def model(x):
        x *= 2
        return x[:, 0]

    design = X.copy()
    run(model, design)
    assert np.array_equal(design, X)


def test_masked_values_are_failed_runs():
    assert np.array_equal(np.isnan(run(lambda x: np.ma.log(x[:, 0]))[:, 0]), X[:, 0] <= 0)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda x: x[0] + x[1], r"shape \(4,\).*vmap"),
        (lambda x: x.sum(), r"shape \(\)"),
        (lambda x: (x[:, 0], x[:, 1]), r"shape \(2, 25\)"),
        (lambda x: x[:, : 1 + (x[0, 0] == X[0, 0])], "same outputs"),
        (lambda x: None, "NoneType"),
        (lambda x: x[:, 0] * 1j, "real numbers"),
        (lambda x: 1 / 0, "ZeroDivisionError"),
        # JAX would clamp this index and run, silently reading the last column.
        (lambda x: x[:, 4], "IndexError"),
        (lambda x: jnp.sin(x[:, 4]), "IndexError"),
        ("model.py", "not a function"),
    ],
)
def test_a_bad_model_is_explained(model, cause):
    with pytest.raises(InputError, match=cause):
        run(model, batch_size=25)


def one_run(p):
    return {"total": p["a"] + p["k"] @ jnp.array([1.0, 10.0]), "path": p["g"] * jnp.arange(3)}


def test_dicts_go_in_and_out():
    evaluator = Evaluator(jax.vmap(one_run), COLUMNS, named=True, batch_size=25)
    y = evaluator.run(X)
    outputs = dict(zip(evaluator.output_names, y.T, strict=True))
    assert sorted(outputs) == ["path[0]", "path[1]", "path[2]", "total"]
    assert outputs["total"] == pytest.approx(X[:, :3] @ [1, 1, 10], rel=1e-12)
    assert outputs["path[2]"] == pytest.approx(2 * X[:, 3], rel=1e-12)


def test_it_compiles_and_differentiates_if_the_model_does():
    evaluator = Evaluator(lambda p: p["a"] * p["k"][:, 1], COLUMNS, named=True)
    assert evaluator.is_differentiable()
    assert evaluator.run(X, compiled=True) == pytest.approx(evaluator.run(X))
    gradient = evaluator.vjp(X, np.ones((len(X), 1)))
    assert gradient == pytest.approx(X[:, [2, 1, 0, 3]] * [1, 0, 1, 0], rel=1e-5)
    assert evaluator.output_names is None
    assert not Evaluator(lambda p: np.sin(p["a"]), COLUMNS, named=True).is_traceable()


def test_outputs_of_any_shape_are_named_as_steps():
    steps = np.arange(5.0)[:, None]
    species = np.array([1, 100])
    evaluator = Evaluator(lambda x: x[:, :1, None] * steps * species, COLUMNS)
    y = evaluator.run(X)
    outputs = dict(zip(evaluator.output_names, y.T, strict=True))
    assert outputs["y[3,1]"] == pytest.approx(300 * X[:, 0])
    assert [series.pattern for series in series_in(outputs)] == ["y[*,0]", "y[*,1]"]


def test_outputs_may_nest_and_change_their_order():
    class Stress(NamedTuple):
        peak: np.ndarray

    def model(x):
        outputs = [("stress", Stress(x[:, 0])), ("failed", x[:, 1] > 0)]
        return dict(outputs if x[0, 0] == X[0, 0] else outputs[::-1])

    evaluator = Evaluator(model, COLUMNS, batch_size=25)
    assert np.array_equal(evaluator.run(X), np.c_[X[:, 0], X[:, 1] > 0])
    assert evaluator.output_names == ["stress.peak", "failed"]


def test_given_names_replace_the_models_own_and_must_match_its_outputs():
    evaluator = Evaluator(lambda x: {"own": x[:, 0]}, COLUMNS, output_names="stress")
    evaluator.run(X)
    assert evaluator.output_names == ["stress"]
    with pytest.raises(InputError, match="the model has 4. Give one name for each output"):
        run(lambda x: x, output_names=["stress", "sag"])


def test_only_whole_arrays_are_gathered():
    names = ["m[0,0]", "m[0,1]", "k[1]", "k[2]", "L [mm]", "v[0]", "w", "w[0]", "t[99999999999]"]
    gathered = {block.name: block.shape for block in blocks_of(names)}
    assert gathered == {"m": (1, 2), "v": (1,)} | dict.fromkeys(names[2:5] + names[6:], ())


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda p: p["b"], r"(?s)KeyError.*\['a', 'k', 'g'\]"),
        (lambda p: {"y": p["a"].sum()}, r"^The model returned shape \(\) as 'y'.*vmap"),
        (lambda p: {"y": "text"}, "^The model returned a str"),
        (lambda p: {}, "empty dict"),
        (lambda p: {"a": p["a"]}, "'a', a name that is taken"),
        (lambda p: {str(p["a"][0]): p["a"]}, "same outputs"),
        (None, "not a function"),
    ],
)
def test_a_bad_named_model_is_explained(model, cause):
    with pytest.raises(InputError, match=cause):
        run(model, named=True, batch_size=25)


def test_a_named_model_without_the_keyword_is_told_of_it():
    with pytest.raises(InputError, match="named=True"):
        run(lambda p: p["a"])
