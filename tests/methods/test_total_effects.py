"""Total effects against closed forms and a plain nested loop, on models that are hard for them."""

import math

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import xlogy

import crejax
from crejax._designs.sampling import unit_points
from crejax._distributions.inputs import joint_of
from crejax._measures.decomposition import Decomposition
from crejax._methods.conditional import NestedSample, function_of, proposal_for

NORMAL, UNIFORM = stats.norm(), stats.uniform()


def marginals_of(distributions):
    return joint_of({f"x{i}": marginal for i, marginal in enumerate(distributions)})


def totals(model, distributions):
    """CRE and Sobol totals, each of shape (inputs, outputs)."""
    d, rng = len(distributions), np.random.default_rng(0)
    function = function_of(lambda x: model(x).reshape(len(x), -1), marginals_of(distributions))
    sample = NestedSample(function, proposal_for(function, d, 2**16, rng), rng)
    of_rest = sample.ranking(Decomposition.up_to(1, d), d * 2**17, with_rest=True).of_rest.values()
    return 1 - np.array([[each.shares[0] for each in of_rest], [each.sobol for each in of_rest]])


def nested(model, distributions, outer=512, inner=1024):
    def spread(y):
        y = np.sort(y[np.isfinite(y)])
        survival = np.arange(len(y) - 1, 0, -1) / max(len(y), 1)
        return -xlogy(survival, survival) @ np.diff(y), y.var() if len(y) else 0, len(y)

    x = marginals_of(distributions).at(
        unit_points(2**17, len(distributions), key=jax.random.key(1))
    )
    effects = []
    for i, distribution in enumerate(distributions):
        grid = distribution.ppf((np.arange(inner) + 0.5) / inner)[:, None]
        varied = np.arange(len(distributions)) == i
        slices = np.array([spread(model(np.where(varied, grid, row))) for row in x[:outer]])
        effects.append(np.average(slices[:, :2], axis=0, weights=slices[:, 2]))
    return (np.array(effects) / spread(model(x))[:2]).T


@pytest.mark.parametrize(
    ("case", "cre", "sobol"),
    [
        (
            crejax.cases.fault_tree,
            [0.187, 0.572, 0.125, 0.291, 0.416, 0.468, 0.218],
            [0.0428, 0.3946, 0.0186, 0.0999, 0.212, 0.2652, 0.0638],
        ),
        (crejax.cases.bearing, [0.7035, 0.5874, 0.1978, 0.2997], [0.4636, 0.3991, 0.0445, 0.0959]),
    ],
)
def test_true_values_of_the_cases(case, cre, sobol):
    effects = totals(case.model, case.inputs.values())[..., 0]
    assert effects[0] == pytest.approx(cre, abs=0.015)
    assert effects[1] == pytest.approx(sobol, abs=0.01)


def test_linear_gaussian_with_an_offset_and_an_inert_input():
    slopes = np.array([3.0, 2, 1, 0])
    cre, sobol = totals(lambda x: 1e9 + x @ slopes, [NORMAL] * 4)[..., 0]
    assert cre == pytest.approx(slopes / math.sqrt(14), abs=0.003)
    assert sobol == pytest.approx(slopes**2 / 14, abs=0.003)
    assert [cre[3], sobol[3]] == pytest.approx([0, 0], abs=1e-12)


@pytest.mark.parametrize(
    ("model", "distributions", "tolerance"),
    [
        (crejax.cases.ishigami.model, list(crejax.cases.ishigami.inputs.values()), 0.015),
        (lambda x: x.min(axis=1), [stats.expon()] * 3, 0.015),
        (lambda x: np.sin(60 * x[:, 0]) * x[:, 1] + x[:, 2], [NORMAL] * 3, 0.015),
        (
            lambda x: x[:, 0] * x[:, 1] + x[:, 2],
            [stats.bernoulli(0.1), stats.poisson(3), UNIFORM],
            0.015,
        ),
        (lambda x: 1.0 * (x @ [1, 0.7, 0.4] > 2), [NORMAL] * 3, 0.04),
        (
            lambda x: np.where(x[:, 0] + x[:, 1] > 1, np.nan, x[:, 0] + 2 * x[:, 1] * x[:, 2]),
            [UNIFORM] * 3,
            0.03,
        ),
    ],
    ids=["ishigami", "minimum", "oscillating", "discrete", "threshold", "half the runs fail"],
)
def test_agrees_with_a_nested_loop(model, distributions, tolerance):
    effects = totals(model, distributions)[..., 0]
    assert effects == pytest.approx(nested(model, distributions), abs=tolerance)


def test_outputs_of_different_scales_and_supports_share_the_runs():
    def model(x):
        constant, failed = np.ones(len(x)), np.full(len(x), np.inf)
        return np.column_stack([1e-9 * x[:, 0], 1e9 * x @ [3, 4], constant, failed])

    cre, _ = totals(model, [NORMAL] * 2)
    assert cre[:, :2] == pytest.approx(np.array([[1, 0.6], [0, 0.8]]), abs=0.005)
    assert np.isnan(cre[:, 2:]).all()
