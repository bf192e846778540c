"""The moments, entropies and CDF of a scalar distribution, against closed forms."""

import math
from types import SimpleNamespace

import jax
import numpy as np
import numpyro.distributions as numpyro
import pytest
from scipy import stats

import crejax
from crejax._distributions.inputs import as_inputs
from crejax._distributions.marginals import Marginal
from crejax._errors import InputError

NORMAL_CRE = 0.9031972856


def bare(distribution):
    """Only the inverse CDF, so that everything has to come from quadrature."""
    return Marginal("x", SimpleNamespace(icdf=distribution.ppf))


@pytest.mark.parametrize(
    ("distribution", "upper", "lower"),
    [
        (stats.expon(scale=2), 2, 2 * (math.pi**2 / 6 - 1)),
        (stats.uniform(3, 0.5), 0.125, 0.125),
        (stats.norm(1e9, 3), 3 * NORMAL_CRE, 3 * NORMAL_CRE),
        (stats.Normal(mu=-1, sigma=3), 3 * NORMAL_CRE, 3 * NORMAL_CRE),
        (numpyro.Normal(1e9, 3.0), 3 * NORMAL_CRE, 3 * NORMAL_CRE),
        (stats.bernoulli(0.3), -0.3 * math.log(0.3), -0.7 * math.log(0.7)),
        (stats.bernoulli(1e-6), -1e-6 * math.log(1e-6), -(1 - 1e-6) * math.log1p(-1e-6)),
    ],
)
@pytest.mark.slow
def test_cre_matches_closed_forms(distribution, upper, lower):
    marginal = Marginal("x", distribution)
    assert marginal.cre() == pytest.approx(upper, rel=1e-5)
    assert marginal.cre("lower") == pytest.approx(lower, rel=1e-5)


@pytest.mark.parametrize("shape", [1.1, 1.5, 4])
def test_cre_of_a_power_law_includes_the_far_tail(shape):
    assert bare(stats.pareto(shape)).cre() == pytest.approx(shape / (shape - 1) ** 2, rel=1e-3)


def test_sizes_that_do_not_exist_are_not_finite():
    cauchy = bare(stats.cauchy())
    assert not np.isfinite([cauchy.mean, cauchy.std, cauchy.cre()]).any()
    assert bare(stats.t(2)).std == math.inf


@pytest.mark.parametrize("distribution", [stats.gamma(3), stats.lognorm(1), stats.uniform(0, 0.5)])
def test_an_inverse_cdf_is_enough(distribution):
    marginal = bare(distribution)
    assert not marginal.discrete
    assert (marginal.mean, marginal.std, marginal.differential_entropy) == pytest.approx(
        (distribution.mean(), distribution.std(), distribution.entropy()), rel=1e-4
    )


def test_discrete_inputs_are_recognised_by_their_steps():
    fractions = stats.rv_discrete(values=([0.5, 2.5], [0.25, 0.75]))
    assert bare(fractions).mean == pytest.approx(2)
    for distribution in (fractions, stats.poisson(1e6), stats.binom(5, 0.3)):
        assert bare(distribution).discrete
        assert bare(distribution).differential_entropy == -math.inf


@pytest.mark.parametrize(
    ("distribution", "discrete"),
    [
        (stats.uniform(190e9, 20e9), False),
        (stats.uniform(0, 1024), False),
        (stats.Uniform(a=0, b=2**60), False),
        (SimpleNamespace(ppf=lambda u: 1024 * u), False),
        (stats.rv_discrete(values=(np.arange(200) / 7, [1 / 200] * 200)), True),
        (stats.randint(0, 10**6, loc=0.5), True),
    ],
)
def test_a_distributions_own_type_says_whether_it_is_discrete(distribution, discrete):
    assert Marginal("x", distribution).discrete == discrete


def test_the_cdf_comes_from_the_quantiles():
    assert bare(stats.expon()).cdf([-1, 1, 99]) == pytest.approx([0, 1 - 1 / math.e, 1], abs=1e-12)
    coins = bare(stats.binom(2, 0.5))
    assert coins.cdf([0, 1, 1.5]) == pytest.approx([0.25, 0.75, 0.75])
    assert coins.cdf([0, 1, 1.5], strict=True) == pytest.approx([0, 0.25, 0.75])


def test_an_atom_beside_a_density_is_not_discrete():
    rain = Marginal("x", SimpleNamespace(ppf=lambda u: np.maximum(0, np.log(0.2 / (1 - u)))))
    assert not rain.discrete
    assert rain.cre() == pytest.approx(0.2 * (1 - math.log(0.2)), rel=1e-4)
    assert rain.differential_entropy == -math.inf


@pytest.mark.slow
def test_a_jax_distribution_keeps_float64_and_the_settings():
    before = jax.config.jax_enable_x64
    values = Marginal("x", numpyro.Normal(1e9, 1.0)).quantile([stats.norm.cdf(1.5)])
    assert values[0] - 1e9 == pytest.approx(1.5, abs=1e-6)
    assert jax.config.jax_enable_x64 == before


@pytest.mark.parametrize(
    "bad",
    [
        float("nan"),
        "normal",
        (0, 1),
        stats.gamma,
        stats.norm(0, -1),
        stats.dirichlet([1, 2]),
        numpyro.Normal(0.0, -1.0, validate_args=False),
    ],
)
def test_a_bad_distribution_is_named(bad):
    with pytest.raises(InputError, match="'load'"):
        as_inputs({"fine": stats.norm(), "load": bad})


@pytest.mark.parametrize("bad", [{}, [stats.norm()], {0: stats.norm()}, {" ": stats.norm()}])
def test_inputs_need_names(bad):
    with pytest.raises(InputError, match="name"):
        as_inputs(bad)


@pytest.mark.parametrize("centre", ["mean", "median"])
def test_lognormal_has_the_statistics_that_were_typed(centre):
    by_factor = crejax.lognormal(**{centre: 0.003}, error_factor=3)
    by_std = crejax.lognormal(**{centre: 0.003}, std=0.002)
    assert by_factor.ppf(0.95) / by_factor.median() == pytest.approx(3)
    assert by_std.std() == pytest.approx(0.002)
    assert getattr(by_factor, centre)() == pytest.approx(0.003)
    assert getattr(by_std, centre)() == pytest.approx(0.003)


@pytest.mark.parametrize(
    "parameters",
    [
        {"mean": 1},
        {"mean": 1, "median": 1, "std": 1},
        {"mean": 0, "std": 1},
        {"mean": 1, "error_factor": 1},
    ],
)
def test_impossible_lognormals_are_refused(parameters):
    with pytest.raises(InputError):
        crejax.lognormal(**parameters)


def test_scipys_formulas_are_not_used_where_the_moment_does_not_exist():
    no_variance = Marginal("x", stats.invweibull(1.5))
    assert (no_variance.mean, no_variance.std) == (pytest.approx(math.gamma(1 / 3)), math.inf)
    for shape in (0.8, 0.4, 0.3):  # The formulas give finite numbers of either sign.
        neither = Marginal("x", stats.invweibull(shape))
        assert not np.isfinite([neither.mean, neither.std]).any()


def test_quadrature_replaces_a_formula_that_breaks_down():
    half_normal = Marginal("x", stats.truncnorm(0, np.inf))
    entropy = math.log(math.pi * math.e / 2) / 2
    assert half_normal.differential_entropy == pytest.approx(entropy, abs=1e-4)
    assert Marginal("x", stats.lognorm(1e-9)).std == pytest.approx(1e-9, rel=1e-4)


def test_a_formula_stands_where_the_tail_lies_beyond_the_grid():
    assert Marginal("x", stats.lognorm(5)).std == pytest.approx(math.exp(25))
    assert Marginal("x", stats.pareto(1.05)).mean == pytest.approx(21)
