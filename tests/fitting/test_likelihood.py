"""The likelihood's hand-made gradient, and the optimiser that descends it."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import optimize

from crejax._fitting.likelihood import LearningProblem, objective_of
from crejax._fitting.optimiser import minimise, minimise_each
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


def test_similar_objectives_are_minimised_in_fewer_evaluations_after_the_first():
    rng = np.random.default_rng(0)
    curvatures = np.geomspace(1, 1e3, 12)
    centres = rng.normal(size=(4, 12))
    evaluations = np.zeros(4, int)

    def bowl(i, at):
        evaluations[i] += 1
        return (curvatures @ (at - centres[i]) ** 2 / 2, 1.0), curvatures * (at - centres[i])

    bowls = [partial(bowl, i) for i in range(4)]
    optima = list(minimise_each(bowls, np.zeros(12), 200))
    # The search stops at gains of 0.01, which the flattest direction gives at a distance of 0.14.
    assert np.array([optimum.vector for optimum in optima]) == pytest.approx(centres, abs=0.15)
    together = evaluations.copy()
    evaluations[:] = 0
    for objective in bowls:
        minimise(objective, np.zeros(12), 200, 200, np.inf)
    assert together[0] == evaluations[0]
    assert together[1:].sum() < 0.7 * evaluations[1:].sum()
