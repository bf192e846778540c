import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crejax
from crejax._errors import InputError
from crejax._running.running import is_traceable, run_model

X = np.random.default_rng(0).normal(size=(50, 3))


def test_batches_cover_every_row_once():
    sizes = []

    def model(x):
        sizes.append(len(x))
        return x[:, :2] * 2

    assert np.array_equal(run_model(model, X, batch_size=16), X[:, :2] * 2)
    assert sum(sizes) == 50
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
    assert run_model(model, X) - 1e9 == pytest.approx(np.sin(X[:, 0]), abs=1e-6)


def test_a_model_that_works_only_in_float32_runs():
    def model(x):
        start = jnp.zeros(len(x), jnp.float32)
        return jax.lax.scan(lambda total, column: (total + column, None), start, x.T)[0]

    assert run_model(model, X) == pytest.approx(X.sum(axis=1), abs=1e-5)


def test_an_equinox_module_runs():
    layer = eqx.nn.Linear(3, 2, key=jax.random.key(0))
    expected = X @ np.asarray(layer.weight).T + np.asarray(layer.bias)
    assert run_model(jax.vmap(layer), X) == pytest.approx(expected, abs=1e-5)
    assert is_traceable(jax.vmap(layer), 3)
    assert not is_traceable(lambda x: np.sin(x[:, 0]), 3)


def test_a_model_cannot_change_the_design():
    def model(x):
        x *= 2
        return x[:, 0]

    design = X.copy()
    run_model(model, design)
    assert np.array_equal(design, X)


def test_masked_values_are_failed_runs():
    assert np.array_equal(np.isnan(run_model(lambda x: np.ma.log(x[:, 0]), X)), X[:, 0] <= 0)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda x: x[0] + x[1], r"shape \(3,\).*vmap"),
        (lambda x: x.sum(), r"shape \(\)"),
        (lambda x: (x[:, 0], x[:, 1]), r"shape \(2, 25\)"),
        (lambda x: x[:, :, None], r"shape \(25, 3, 1\)"),
        (lambda x: x[:, : 1 + (x[0, 0] == X[0, 0])], "same outputs"),
        (lambda x: None, "NoneType"),
        (lambda x: {"y": x[:, 0]}, "dict"),
        (lambda x: x[:, 0] * 1j, "real numbers"),
        (lambda x: 1 / 0, "ZeroDivisionError"),
        # JAX would clamp this index and run, silently reading the last column.
        (lambda x: x[:, 3], "IndexError"),
        (lambda x: jnp.sin(x[:, 3]), "IndexError"),
        ("model.py", "not a function"),
    ],
)
def test_a_bad_model_is_explained(model, cause):
    with pytest.raises(InputError, match=cause):
        run_model(model, X, batch_size=25)


@pytest.mark.parametrize(
    ("case", "true_cre"), [("ishigami", 20.102), ("fault_tree", 1.2636e-4), ("bearing", 0.0065371)]
)
def test_the_cases_have_their_true_cre_and_a_gradient(case, true_cre):
    case = getattr(crejax.cases, case)
    x = np.column_stack(list(crejax.sample(case.inputs, 2**16, key=jax.random.key(0)).values()))
    assert crejax.cre(case.model(x)) == pytest.approx(true_cre, rel=0.005)
    steps = np.diag(x[0]) * 1e-6
    slopes = (case.model(x[0] + steps) - case.model(x[0] - steps)) / (2e-6 * x[0])
    assert np.asarray(jax.jit(jax.grad(case.model))(x[0])) == pytest.approx(slopes, rel=1e-3)
