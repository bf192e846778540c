from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from crejax._distributions.components import blocks_of
from crejax._distributions.inputs import as_inputs
from crejax._errors import InputError
from crejax._present.series import series_in
from crejax._running.flat_model import flat_model
from crejax._running.running import is_traceable, run_model

INPUTS = as_inputs({"a": stats.norm(), "k": stats.norm([0, 1]), "g": 2.0})
X = np.random.default_rng(0).normal(size=(50, 4))


def one_run(p):
    return {"total": p["a"] + p["k"] @ jnp.array([1.0, 10.0]), "path": p["g"] * jnp.arange(3)}


def test_dicts_go_in_and_out():
    flat = flat_model(jax.vmap(one_run), INPUTS, named=True)
    y = run_model(flat, X, batch_size=25)
    outputs = dict(zip(flat.output_names, y.T, strict=True))
    assert sorted(outputs) == ["path[0]", "path[1]", "path[2]", "total"]
    assert outputs["total"] == pytest.approx(X[:, :3] @ [1, 1, 10], rel=1e-12)
    assert outputs["path[2]"] == pytest.approx(2 * X[:, 3], rel=1e-12)


def test_it_compiles_and_differentiates_if_the_model_does():
    flat = flat_model(lambda p: p["a"] * p["k"][:, 1], INPUTS, named=True)
    slopes = jax.jit(jax.grad(lambda x: flat(x).sum()))(X)
    assert np.asarray(slopes) == pytest.approx(X[:, [2, 1, 0, 3]] * [1, 0, 1, 0], rel=1e-5)
    assert flat.output_names is None
    assert not is_traceable(flat_model(lambda p: np.sin(p["a"]), INPUTS, named=True), 4)


def test_outputs_of_any_shape_are_named_as_steps():
    steps, species = np.arange(5.0)[:, None], np.array([1, 100])
    flat = flat_model(lambda x: x[:, :1, None] * steps * species, INPUTS)
    y = run_model(flat, X)
    outputs = dict(zip(flat.output_names, y.T, strict=True))
    assert outputs["y[3,1]"] == pytest.approx(300 * X[:, 0])
    assert [series.pattern for series in series_in(outputs)] == ["y[*,0]", "y[*,1]"]


def test_outputs_may_nest_and_change_their_order():
    class Stress(NamedTuple):
        peak: np.ndarray

    def model(x):
        outputs = [("stress", Stress(x[:, 0])), ("failed", x[:, 1] > 0)]
        return dict(outputs if x[0, 0] == X[0, 0] else outputs[::-1])

    flat = flat_model(model, INPUTS)
    assert np.array_equal(run_model(flat, X, batch_size=25), np.c_[X[:, 0], X[:, 1] > 0])
    assert flat.output_names == ["stress.peak", "failed"]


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
        run_model(flat_model(model, INPUTS, named=True), X, batch_size=25)


def test_a_named_model_without_the_keyword_is_told_of_it():
    with pytest.raises(InputError, match="named=True"):
        run_model(flat_model(lambda p: p["a"], INPUTS), X)
