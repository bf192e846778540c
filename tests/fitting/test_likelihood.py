"""The likelihood's hand-made gradient, and the optimiser that descends it."""

import jax
import numpy as np
import pytest
from scipy import optimize

from crejax._fitting.likelihood import LearningProblem, objective_of
from crejax._fitting.optimiser import minimise
from crejax._fitting.warping import Warping
from crejax._kernels.platforms import SERIAL


@pytest.mark.slow
@pytest.mark.parametrize("serial", [True, False])
def test_the_gradient_is_that_of_the_value(serial):
    rng = np.random.default_rng(0)
    x = np.c_[rng.random((24, 2)), rng.integers(3, size=24)]
    y = np.exp(x[:, 0]) + x[:, 2] + 0.1 * rng.normal(size=24)
    used = np.arange(24) < 20
    table = np.c_[x, y]
    strongest = Warping.strongest(table, used)
    objective = objective_of(
        LearningProblem(table, used, np.arange(24) // 2, np.arange(3) == 2, strongest)
    )
    at = 0.5 * rng.normal(size=13)
    usual = objective(at)[0]
    with SERIAL(serial):
        rises = [
            objective(at + step)[0][0] - objective(at - step)[0][0] for step in 1e-5 * np.eye(13)
        ]
        value, gradient = objective(at)
    assert value == pytest.approx(usual)
    assert gradient == pytest.approx(np.array(rises) / 2e-5, abs=1e-5)


def test_the_optimiser_takes_the_same_steps_on_numpy_and_jax_arrays(x64):
    def rosenbrock(at):
        return 1e3 * (100 * (at[1:] - at[:-1] ** 2) ** 2 + (1 - at[:-1]) ** 2).sum()

    def on_host(at):
        return (rosenbrock(at), 1.0), 1e3 * optimize.rosen_der(at)

    traced = jax.value_and_grad(lambda at: (rosenbrock(at), 1.0), has_aux=True)
    start = np.array([-1.2, 1.0, 0.5])
    with np.errstate(all="ignore"):
        by_numpy = minimise(on_host, start, 200, 200, np.inf)
    by_jax = minimise(traced, jax.numpy.asarray(start), 200, 200, np.inf)
    assert by_numpy.vector == pytest.approx(np.ones(3), abs=0.01)
    assert np.asarray(by_jax.vector) == pytest.approx(by_numpy.vector, abs=1e-6)
