"""The oracle is NumPyro's own density, which the conversion never uses."""

import jax
import numpy as np
import numpyro.distributions as d
import pytest
from numpyro.distributions import transforms
from scipy import stats

import crejax
from crejax._distributions.inputs import as_inputs, joint_of

TWO = np.array([0.5, 2.0])
WEIGHTS = d.Categorical(np.array([0.3, 0.7]))
CONTINUOUS = [
    d.AsymmetricLaplace(1.0, 2.0, TWO),
    d.AsymmetricLaplaceQuantile(1.0, 2.0, 0.3),
    d.Beta(2.0, 5.0),
    d.Cauchy(1.0, 2.0),
    d.Chi2(3.0),
    d.Exponential(3.0),
    d.FoldedDistribution(d.StudentT(4.0, 1.0, 2.0)),
    d.FoldedDistribution(d.MixtureSameFamily(WEIGHTS, d.Normal(TWO - 1, 1.0))),
    d.Gamma(2.0, TWO),
    d.Gompertz(2.0, 3.0),
    d.Gumbel(1.0, 2.0),
    d.HalfCauchy(2.0),
    d.HalfNormal(2.0).expand([2]),
    d.InverseGamma(3.0, 2.0),
    d.Kumaraswamy(2.0, 5.0),
    d.Laplace(1.0, 2.0),
    d.Levy(1.0, 2.0),
    d.LogNormal(1.0, 0.5),
    d.LogUniform(1.0, 9.0),
    d.Logistic(1.0, 2.0),
    d.MixtureGeneral(WEIGHTS, [d.Normal(1.0, 2.0), d.Laplace(3.0, 1.0)]),
    d.MixtureGeneral(WEIGHTS, [d.Normal(1.0, 2.0), d.AsymmetricLaplace(3.0, 1.0, 2.0)]),
    d.MixtureSameFamily(WEIGHTS, d.Kumaraswamy(TWO + 1, 3.0)),
    d.MixtureSameFamily(WEIGHTS, d.Gamma(3.0, TWO)),
    d.Normal(TWO, 3.0),
    d.Pareto(2.0, 3.0),
    d.SoftLaplace(1.0, 2.0),
    d.StudentT(4.0, 1.0, 2.0),
    d.TransformedDistribution(d.Beta(2.0, 5.0), transforms.AffineTransform(1.0, TWO - 1)),
    d.TruncatedCauchy(1.0, 2.0, high=3.0),
    d.TruncatedNormal(1.0, 2.0, low=TWO),
    d.Uniform(2.0, 5.0),
    d.VonMises(2.5, 2.0),
    d.Weibull(2.0, 3.0),
]
DISCRETE = [
    d.Bernoulli(0.25),
    d.Bernoulli(logits=1.0),
    d.BetaBinomial(2.0, 5.0, 8),
    d.Binomial(8, 0.25),
    d.Binomial(8, logits=1.0),
    d.Categorical(logits=np.array([[0.0, 1, 2], [2, 0, 1]])),
    d.DiscreteUniform(0, 3),
    d.Geometric(0.25),
    d.Geometric(logits=1.0),
    d.NegativeBinomial2(3.0, 2.0),
    d.NegativeBinomialProbs(3.0, 0.25),
    d.Poisson(TWO),
    d.ZeroInflatedPoisson(0.25, 3.0),
]


def name_of(distribution):
    return type(distribution).__name__


def log_density(distribution, x):
    x = x.reshape(len(x), *distribution.shape())
    return np.asarray(jax.jit(distribution.log_prob)(x)).reshape(len(x), -1)


@pytest.mark.parametrize("distribution", CONTINUOUS, ids=name_of)
def test_quantiles_rise_as_the_density_says(distribution):
    joint = joint_of({"x": distribution})
    u = np.array([[0.05], [0.4], [0.9]]).repeat(len(joint.marginals), axis=1)
    derivatives = (joint.at(u + 1e-5) - joint.at(u - 1e-5)) / 2e-5
    assert log_density(distribution, joint.at(u)) == pytest.approx(-np.log(derivatives), abs=1e-4)
    assert not any(marginal.discrete for marginal in joint.marginals)


@pytest.mark.parametrize("distribution", DISCRETE, ids=name_of)
def test_counts_have_their_probabilities(distribution):
    joint = joint_of({"x": distribution})
    x = joint.at((np.arange(1000)[:, None].repeat(len(joint.marginals), axis=1) + 0.5) / 1000)
    counts = np.array([[0], [1]]).repeat(len(joint.marginals), axis=1)
    shares = (x == counts[:, None]).mean(axis=1)
    assert shares == pytest.approx(np.exp(log_density(distribution, counts)), abs=0.0011)
    assert all(marginal.discrete for marginal in joint.marginals)


def test_an_event_of_independent_parts_is_a_vector():
    inputs = as_inputs({"k": d.Exponential(TWO).to_event(1), "c": d.Delta(3.0)})
    means = {marginal.name: marginal.mean for marginal in joint_of(inputs).marginals}
    assert means == {"k[0]": 2, "k[1]": 0.5, "c": 3}
    assert inputs.rank_correlation == {}


def test_a_transformed_multivariate_normal_keeps_its_dependence():
    normal = d.MultivariateNormal(np.zeros(2), np.array([[1, 0.8], [0.8, 1]]))
    steps = [transforms.AffineTransform(0.0, np.array([1.0, -2.0])), transforms.ExpTransform()]
    distribution = d.TransformedDistribution(normal, steps)
    logs = np.log(list(crejax.sample({"k": distribution}, 4096, key=jax.random.key(0)).values()))
    assert np.cov(logs) == pytest.approx(np.array([[1, -1.6], [-1.6, 4]]), rel=0.02)
    assert stats.kstest(logs[1], stats.norm(0, 2).cdf).statistic < 0.02


def test_a_fold_may_come_before_or_after_other_transforms():
    u = np.array([[0.05], [0.4], [0.9]])
    shift = transforms.AffineTransform(1.0, -2.0)
    after = d.FoldedDistribution(d.TransformedDistribution(d.Normal(0.0, 1.0), shift))
    assert joint_of({"x": after}).at(u) == pytest.approx(stats.foldnorm(0.5, 0, 2).ppf(u))
    before = d.TransformedDistribution(d.FoldedDistribution(d.Normal(0.0, 1.0)), shift)
    assert joint_of({"x": before}).at(u) == pytest.approx(1 - 2 * stats.halfnorm.ppf(1 - u))


def test_a_part_with_no_inverse_cdf_is_named():
    mixture = d.MixtureSameFamily(WEIGHTS, d.ImproperUniform(d.constraints.real, (2,), ()))
    with pytest.raises(ValueError, match="no inverse CDF for a ImproperUniform"):
        as_inputs({"x": mixture})
