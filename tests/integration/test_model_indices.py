"""`model_indices` against closed forms, under JAX's transformations, and on bad input."""

from functools import partial
from itertools import combinations

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from scipy import special, stats

import crejax
from crejax._integration.inverse_cdfs import inverse_cdfs_of
from tests.pure import rounds_products

KEY = jax.random.key(0)


def flat(result):
    """The first-order indices, the pairs' and the totals, along the last axis."""
    i, j = np.triu_indices(result.first.shape[-1], 1)
    return jnp.concatenate([result.first, result.pair[..., i, j], result.total], axis=-1)


def exact(cre_left, terms):
    """As `flat`, where the CRE that is left is a function of the unknown inputs' summed terms."""
    total = terms.sum()
    first = 1 - cre_left(total - terms) / cre_left(total)
    pairs = [
        1 - cre_left(total - terms[i] - terms[j]) / cre_left(total) - first[i] - first[j]
        for i, j in combinations(range(len(terms)), 2)
    ]
    return np.concatenate([first, pairs, cre_left(terms) / cre_left(total)])


@np.vectorize
def lognormal_cre(variance):
    """That of a lognormal of mean 1, from the variance of its logarithm."""
    s = np.sqrt(max(variance, 0))
    z = np.linspace(-10, 14, 2401)
    return np.trapezoid(-special.ndtr(-z) * special.log_ndtr(-z) * s * np.exp(s * z - s * s / 2), z)


def differences(function, at):
    steps = 1e-4 * np.eye(len(at))
    return np.stack([(function(at + step) - function(at - step)) / 2e-4 for step in steps], -1)


def with_jacobian(function, at):
    return jax.jit(jax.jacfwd(lambda at: (function(at),) * 2, has_aux=True))(at)[::-1]


class Growth(eqx.Module):
    weights: jax.Array

    def __call__(self, x):
        return jnp.exp(x @ self.weights)


@pytest.mark.slow
def test_a_long_tail_and_its_gradient_in_a_module():
    def truth(weights):
        return exact(lognormal_cre, weights**2)

    weights = np.array([0.3, -1.1, 0.0, 0.8])
    projection = np.random.default_rng(0).normal(size=14) / 14**0.5
    projection[-2] = 0  # The total of an inert input has a kink.

    def loss(model):
        result = crejax.model_indices(model, [norm.ppf] * 4, key=KEY)
        return (flat(result) * projection).sum(), result

    model = Growth(jnp.asarray(weights))
    traced = jax.jit(jax.grad(loss, has_aux=True)).trace(model)
    for_gpu = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "custom_call" not in for_gpu and not rounds_products(for_gpu)
    program = traced.lower().compile()
    # The inputs of all the runs would take 160 MiB.
    if jax.default_backend() == "cpu":
        assert program.memory_analysis().temp_size_in_bytes < 40 * 2**20
    gradient, result = program(model)
    assert result.first.dtype == jnp.float32
    assert flat(result) == pytest.approx(truth(weights), abs=0.003)
    assert result.cre == pytest.approx(lognormal_cre(1.94) * np.exp(0.97), rel=0.003)
    assert result.total[2] == 0 and abs(result.first[2]) < 1e-4
    assert gradient.weights == pytest.approx(projection @ differences(truth, weights), abs=0.01)


@pytest.mark.slow
def test_a_minimum_and_its_gradient_in_the_distributions(x64):
    def truth(rates):
        return exact(lambda rate: rate, rates)

    def of_rates(rates):
        inputs = [dist.Exponential(rate) for rate in rates]
        return flat(crejax.model_indices(lambda x: x.min(axis=1), inputs, key=KEY))

    rates = np.array([0.5, 1.0, 2.0])
    values, jacobian = with_jacobian(of_rates, rates)
    assert values.dtype == jnp.float64
    assert values == pytest.approx(truth(rates), abs=0.003)
    assert jacobian == pytest.approx(differences(truth, rates), abs=0.01)


@pytest.mark.slow
def test_many_inputs():
    weights = np.linspace(0, 1, 10) ** 6
    model = Growth(jnp.asarray(weights))
    result = crejax.model_indices(model, [dist.Normal()] * 10, key=KEY, order=1)
    truth = exact(lognormal_cre, weights**2)
    assert result.pair is None
    assert result.first == pytest.approx(truth[:10], abs=0.003)
    assert result.total == pytest.approx(truth[-10:], abs=0.003)


@pytest.mark.slow
def test_one_input_and_the_lower_tail():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        result = crejax.model_indices(lambda x: x, [dist.Exponential()], key=KEY, tail="lower")
    assert result.cre == pytest.approx(np.array([np.pi**2 / 6 - 1]), rel=0.003)
    assert flat(result) == pytest.approx(np.ones((1, 2)), abs=0.002)


def cre_of_three_lognormals():
    """That of the sum of exp(Z) over three standard normals, on a weighted grid."""
    axes = np.meshgrid(*(np.linspace(-6, 6, 80) + shift for shift in (0, 0.05, 0.1)))
    y = np.exp(axes).sum(axis=0).ravel()
    masses = special.softmax(-np.square(axes).sum(axis=0).ravel() / 2)
    descending = np.argsort(-y)
    return -np.diff(y[descending]) @ special.entr(masses[descending].cumsum()[:-1])


@pytest.mark.slow
def test_vmap_over_outputs_with_tails_in_several_directions_or_that_fail():
    def of_weight(weight):
        def model(x):
            a, b, c = x.T
            outputs = [
                [jnp.exp(weight * a + b), 1e-20 * jnp.exp(weight * c + b - a), jnp.exp(x).sum(1)],
                [0 * a + 0.1, jnp.log(a), jnp.where(a > 2, jnp.inf, a)],
            ]
            return jnp.array(outputs).transpose(2, 0, 1)

        result = crejax.model_indices(model, [norm.ppf] * 3, key=KEY, runs=2**19)
        return result.first[0, 0, 0], result

    def truth(weights):
        return exact(lognormal_cre, np.square(weights))

    weights = np.array([0.3, 1.0])
    gradients, result = jax.jit(jax.vmap(jax.grad(of_weight, has_aux=True)))(weights)
    assert result.pair.shape == (2, 2, 3, 3, 3)
    for weight, values, gradient in zip(weights, np.asarray(flat(result)), gradients, strict=True):
        assert values[0, 0] == pytest.approx(truth([weight, 1, 0]), abs=0.003)
        assert values[0, 1] == pytest.approx(truth([1, 1, weight]), abs=0.003)
        assert gradient == pytest.approx(differences(truth, [weight, 1, 0])[0, 0], abs=0.01)
        assert np.isnan(values[1]).all()
    cre = np.asarray(result.cre)
    assert (cre[:, 1, 0] == 0).all() and np.isnan(cre[:, 1, 1:]).all()
    closed_pair = 1 - lognormal_cre(1) * np.exp(0.5) / cre_of_three_lognormals()
    of_sum = np.asarray(flat(result))[0, 0, 2]
    assert of_sum[3:6] + 2 * of_sum[:3].mean() == pytest.approx(closed_pair, abs=0.003)


@pytest.mark.slow
def test_a_surrogate_as_an_argument_and_a_gradient_through_it():
    a, b = 10 * stats.qmc.Halton(2, rng=0).random(40).T - 5
    surrogate = crejax.Surrogate.fit({"a": a, "b": b, "y": 3 * a + 4 * b}, "y", key=KEY)

    def total_of_b(std, surrogate):
        inputs = [dist.Normal(0, 0.5), dist.Normal(0, std)]
        return crejax.model_indices(surrogate, inputs, key=KEY, order=1, runs=2**17).total[1]

    total, gradient = jax.jit(jax.value_and_grad(total_of_b))(0.5, surrogate)
    assert total == pytest.approx(0.8, abs=0.003)
    assert gradient == pytest.approx(4 * 1.5**2 / 2.5**3, abs=0.01)


SMALL = {"key": KEY, "order": 1, "runs": 2**16}


@pytest.mark.slow
def test_correlated_normals_and_the_gradient_in_their_correlation():
    def truth(rank):
        r = 2 * np.sin(np.pi / 6 * rank[0])
        totals = np.array([3, 4]) * np.sqrt((1 - r**2) / (25 + 24 * r))
        return np.concatenate([1 - totals[::-1], totals])

    def of_rank(rank):
        matrix = jnp.eye(2) + rank * (1 - jnp.eye(2))
        model = partial(jnp.dot, b=np.array([3.0, 4.0]))
        result = crejax.model_indices(model, [norm.ppf] * 2, rank_correlation=matrix, **SMALL)
        return jnp.concatenate([result.first, result.total])

    values, jacobian = with_jacobian(of_rank, np.array([0.6]))
    assert values == pytest.approx(truth([0.6]), abs=0.005)
    assert jacobian == pytest.approx(differences(truth, np.array([0.6])), abs=0.02)


@pytest.mark.slow
def test_a_later_call_reuses_the_program_and_sees_new_values(caplog):
    model = Growth(jnp.array([0.5, 0.2]))
    crejax.model_indices(model, [norm.ppf] * 2, totals=False, **SMALL)
    model = Growth(jnp.array([0.1, 0.6]))
    with jax.log_compiles():
        result = crejax.model_indices(model, [norm.ppf] * 2, totals=False, **SMALL)
    assert "Compiling" not in caplog.text
    truth = exact(lognormal_cre, np.square([0.1, 0.6]))
    assert result.first == pytest.approx(truth[:2], abs=0.005)
    assert result.r2 is None and result.dependent is None


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        (dist.Gamma(0.5, 2.0), stats.gamma(0.5, scale=0.5)),
        (dist.Beta(2.0, 5.0), stats.beta(2, 5)),
        (dist.StudentT(5.0, 1.0, 2.0), stats.t(5, 1, 2)),
        (dist.InverseGamma(4.0, 3.0), stats.invgamma(4, scale=3)),
        (dist.Weibull(2.0, 1.5), stats.weibull_min(1.5, scale=2)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_numpyro_distributions_without_an_inverse_cdf(distribution, reference):
    u = np.array([1e-3, 0.2, 0.5, 0.9, 1 - 2**-14], "f4")
    [inverse_cdf] = inverse_cdfs_of([distribution])
    assert inverse_cdf(u) == pytest.approx(reference.ppf(u.astype(float)), rel=1e-3)


def test_a_quantile_has_a_gradient_in_the_shape():
    def quantile(shape):
        return inverse_cdfs_of([dist.Gamma(shape, 2.0)])[0](jnp.array([0.9]))[0]

    truth = differences(lambda shape: stats.gamma.ppf(0.9, shape, scale=0.5), np.array([3.0]))
    assert jax.jit(jax.grad(quantile))(3.0) == pytest.approx(truth[0, 0], rel=1e-3)


def row_sums(x):
    return x.sum(axis=1)


@pytest.mark.parametrize(
    ("model", "inputs", "options", "message"),
    [
        (lambda x: np.sin(x[:, 0]), [norm.ppf], {}, "model cannot be traced.*analyze_model"),
        (lambda x: x[:, 0] if x[0, 0] > 0 else x[:, 0], [norm.ppf], {}, "cannot be traced"),
        (lambda x: x[0] + x[1], [norm.ppf] * 2, {}, r"gave shape \(2,\).*jax.vmap"),
        (lambda x: x @ np.ones(3), [norm.ppf] * 2, {}, r"failed on shape.*\(n, 2\)"),
        (lambda x: {"y": x[:, 0]}, [norm.ppf], {}, "gave a dict, not one array"),
        (lambda x: 1j * x, [norm.ppf], {}, "complex"),
        (row_sums, [norm.ppf, stats.norm()], {}, r"inputs\[1\] is from SciPy"),
        (row_sums, [stats.norm().ppf], {}, "is from SciPy"),
        (row_sums, [stats.Normal()], {}, "is from SciPy"),
        (row_sums, [lambda u: stats.norm.ppf(u)], {}, r"inputs\[0\] cannot be traced"),
        (row_sums, [dist.Normal(np.zeros((2, 1)))], {}, "distribution of one number"),
        (row_sums, [dist.VonMises(0, 1)], {}, "NotImplementedError.*icdf"),
        (row_sums, [(0, 1)], {}, r"inputs\[0\] is \(0, 1\)"),
        (row_sums, crejax.Inputs({"a": stats.norm()}), {}, "is a dict.*analyze_model"),
        (row_sums, norm.ppf, {}, "Give a list"),
        (row_sums, [], {}, "Give a list"),
        (row_sums, [norm.ppf], {"key": 0}, "key must be one JAX random key"),
        (row_sums, [norm.ppf], {"order": 3}, "order must be 1 or 2"),
        (row_sums, [norm.ppf], {"tail": "both"}, "Choose 'upper' or 'lower'"),
        (row_sums, [dist.Poisson(2.0)], {}, "icdf"),
        (row_sums, [norm.ppf] * 2, {"rank_correlation": [0.5]}, "symmetric 2 by 2"),
        (row_sums, [norm.ppf] * 2, {"rank_correlation": [[1, 0.5], [0, 1]]}, "no matrix of corr"),
        (row_sums, [norm.ppf] * 3, {"rank_correlation": 1.9 * np.eye(3) - 0.9}, "hold together"),
        (row_sums, [norm.ppf], {"runs": 100}, "4096 or more"),
    ],
)
def test_bad_input_is_named(model, inputs, options, message):
    with pytest.raises(ValueError, match=message):
        crejax.model_indices(model, inputs, **{"key": KEY} | options)
