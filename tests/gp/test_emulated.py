"""The Gaussian process as a pure function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crejax
from crejax._gp import likelihood
from crejax._gp.gaussian_process import Bend

# Of a + b / 2 on unit uniforms, by quadrature.
FIRST = [0.564, 0.127, 0]


@pytest.mark.slow
def test_under_jit_and_vmap_with_masks():
    x = np.random.default_rng(0).random((3, 100, 3)).astype("f4")
    y, used = x @ np.float32([1, 0.5, 0]), np.arange(100) < np.array([[100], [70], [70]])
    x[2], y[2] = x[1], y[1]
    x[2, 70:], y[2, 70:] = np.nan, np.nan

    @jax.jit
    @jax.vmap
    def estimate(x, y, used):
        return crejax.indices(x, y, where=used, estimator=crejax.Emulated())

    found = jax.device_get(estimate(x, y, used))
    assert found.first.dtype == np.float32 and not jax.config.jax_enable_x64
    assert found.first == pytest.approx(np.array([FIRST] * 3), abs=0.03)
    assert found.first[:, :2].sum(axis=1) + found.pair[:, 0, 1] == pytest.approx(1, abs=0.005)
    assert np.array_equal(found.first[1], found.first[2])


def test_a_gradient_is_refused_in_words():
    def index(y):
        return crejax.closed_index(jnp.ones((20, 2)), y, (0,), estimator=crejax.Emulated())

    with pytest.raises(ValueError, match="has no gradient"):
        jax.eval_shape(jax.grad(index), jnp.ones(20))


def test_the_likelihoods_slope_is_that_of_its_value(x64):
    rng = np.random.default_rng(0)
    x = np.c_[rng.random((24, 2)), rng.integers(3, size=24)]
    y = np.exp(x[:, 0]) + x[:, 2] + 0.1 * rng.normal(size=24)
    parts = x, y, np.arange(24) < 20, np.int64(3), np.arange(24) // 2, np.arange(3) == 2
    table = jax.device_put(likelihood.Training(*parts, Bend.start(x), Bend.start(y)))
    both = jax.jit(jax.value_and_grad(lambda at: likelihood.loss(at, table)[0]))
    at = np.array(likelihood.first_guess(3, 3)) + 0.3 * rng.normal(size=13)
    differences = [(both(at + step)[0] - both(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(13)]
    assert np.asarray(both(at)[1]) == pytest.approx(np.array(differences), abs=1e-5)
