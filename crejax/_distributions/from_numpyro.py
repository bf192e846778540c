"""NumPyro's distributions as SciPy's, since many of them have no inverse CDF of their own."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64
from scipy import special, stats

from crejax._distributions.copula import MIN_PROBABILITY
from crejax._distributions.custom import (
    Constant,
    Derived,
    DistributionArray,
    by_component,
    element_function,
    elementwise,
)
from crejax._distributions.marginals import class_names, declared_discrete
from crejax._distributions.quadrature import bisect
from crejax._errors import InputError

Covariance = Float64[np.ndarray, "... k k"] | None  # Of the normal scores along the last axis.

# A transform is compared at this quantile and at its mirror image, to see if it rises or falls.
_DIRECTION_PROBE = 1e-6
# Bisection ends just short of a discrete value. Rounding to this many decimals recovers it.
_DISCRETE_DECIMALS = 9

_expit = special.expit
# For each NumPyro class: the attributes that hold its parameters, and a function that builds the
# same distribution from one value of each.
_FAMILIES: dict[str, tuple[str, Callable[..., Any]]] = {
    "AsymmetricLaplace": ("asymmetry loc scale", stats.laplace_asymmetric),
    "AsymmetricLaplaceQuantile": (
        "quantile loc scale",
        lambda q, loc, scale: stats.laplace_asymmetric(
            np.sqrt(q / (1 - q)), loc, scale / np.sqrt(q * (1 - q))
        ),
    ),
    "BernoulliLogits": ("logits", lambda logit: stats.bernoulli(_expit(logit))),
    "BernoulliProbs": ("probs", stats.bernoulli),
    "Beta": ("concentration1 concentration0", stats.beta),
    "BetaBinomial": ("total_count concentration1 concentration0", stats.betabinom),
    "BinomialLogits": ("total_count logits", lambda n, logit: stats.binom(n, _expit(logit))),
    "BinomialProbs": ("total_count probs", stats.binom),
    "Cauchy": ("loc scale", stats.cauchy),
    "Delta": ("v", Constant),
    "DiscreteUniform": ("low high", lambda low, high: stats.randint(low, high + 1)),
    "Exponential": ("rate", lambda rate: stats.expon(0, 1 / rate)),
    "Gamma": ("concentration rate", lambda a, rate: stats.gamma(a, 0, 1 / rate)),
    "GammaPoisson": ("concentration rate", lambda n, rate: stats.nbinom(n, rate / (1 + rate))),
    "GeometricLogits": ("logits", lambda logit: stats.geom(_expit(logit), -1)),
    "GeometricProbs": ("probs", lambda p: stats.geom(p, -1)),
    "Gompertz": ("concentration rate", lambda c, rate: stats.gompertz(c, 0, 1 / rate)),
    "Gumbel": ("loc scale", stats.gumbel_r),
    "HalfCauchy": ("scale", lambda scale: stats.halfcauchy(0, scale)),
    "HalfNormal": ("scale", lambda scale: stats.halfnorm(0, scale)),
    "InverseGamma": ("concentration rate", lambda a, rate: stats.invgamma(a, 0, rate)),
    "Kumaraswamy": ("concentration1 concentration0", lambda a, b: _kumaraswamy(a, b)),
    "Laplace": ("loc scale", stats.laplace),
    "Levy": ("loc scale", stats.levy),
    "LogNormal": ("loc scale", lambda loc, scale: stats.lognorm(scale, 0, np.exp(loc))),
    "LogUniform": ("low high", stats.loguniform),
    "Logistic": ("loc scale", stats.logistic),
    "Normal": ("loc scale", stats.norm),
    "Pareto": ("alpha scale", lambda alpha, scale: stats.pareto(alpha, 0, scale)),
    "Poisson": ("rate", stats.poisson),
    "SoftLaplace": ("loc scale", stats.hypsecant),
    "StudentT": ("df loc scale", stats.t),
    "Uniform": ("low high", lambda low, high: stats.uniform(low, high - low)),
    "VonMises": ("concentration loc", lambda kappa, loc: _angle(stats.vonmises(kappa, loc))),
    "Weibull": ("concentration scale", lambda c, scale: stats.weibull_min(c, 0, scale)),
}


def from_numpyro(distribution: Any) -> tuple[DistributionArray, Covariance]:
    """A scalar distribution for each element of a sample, and their covariance if they have one."""
    try:
        distributions, covariance = _converted(distribution)
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"This {type(distribution).__name__} cannot be read ({str(error).splitlines()[0]}). "
            "Give it concrete parameters, or use a distribution from scipy.stats."
        ) from error
    return np.broadcast_to(distributions, distribution.shape()), covariance


def _converted(distribution: Any) -> tuple[DistributionArray, Covariance]:
    kinds = class_names(distribution, "numpyro")
    for kind in kinds:
        if kind in _FAMILIES:
            names, build = _FAMILIES[kind]
            parameters = (getattr(distribution, name) for name in names.split())
            return elementwise(build, *parameters), None
    if kinds[0] in ("Independent", "ExpandedDistribution", "MaskedDistribution"):
        return _converted(distribution.base_dist)
    if kinds[0] in ("MultivariateNormal", "LowRankMultivariateNormal"):
        covariance = np.asarray(distribution.covariance_matrix, dtype=np.float64)
        std = np.diagonal(covariance, 0, -2, -1) ** 0.5
        return elementwise(stats.norm, distribution.loc, std), covariance
    if "TransformedDistribution" in kinds:
        return _transformed(distribution)
    if distribution.event_shape:
        raise _dependence_error(distribution)
    return _independent(distribution, kinds), None


def _independent(distribution: Any, kinds: list[str]) -> DistributionArray:
    """Convert a categorical, a mixture or a wrapper. Any other needs its own inverse CDF."""
    if "CategoricalProbs" in kinds or "CategoricalLogits" in kinds:
        weights = _weights(distribution)
        return elementwise(lambda p: stats.rv_discrete(values=(range(len(p)), p)), weights, ndim=1)
    if "_MixtureBase" in kinds:
        if "MixtureSameFamily" in kinds:
            parts = _converted(distribution.component_distribution)[0]
        else:
            converted = [_converted(part)[0] for part in distribution.component_distributions]
            parts = np.stack(np.broadcast_arrays(*converted), axis=-1)
        return elementwise(_mixture, parts, _weights(distribution.mixing_distribution), ndim=1)
    if hasattr(distribution, "base_dist"):
        base = _converted(distribution.base_dist)[0]
        if "Truncated" in kinds[0]:
            low = getattr(distribution, "low", -np.inf)
            return elementwise(_truncated, base, low, getattr(distribution, "high", np.inf))
        if "HurdleProbs" in kinds:
            base = elementwise(_truncated, base, 0, np.inf)
        if "HurdleProbs" in kinds or "ZeroInflatedProbs" in kinds:
            return elementwise(_zero_inflated, base, distribution.gate)
    try:
        distribution.icdf(np.full(distribution.shape(), 0.5))
    except (NotImplementedError, ImportError):
        raise InputError(
            f"NumPyro has no inverse CDF for a {kinds[0]}. Use a distribution from scipy.stats."
        ) from None
    return by_component(distribution.icdf, distribution.shape(), bool(distribution.is_discrete))


def _transformed(distribution: Any) -> tuple[DistributionArray, Covariance]:
    """Apply the transforms in turn. NumPyro merges nested ones, so a fold may be among them."""
    if any(step.domain.event_dim or step.codomain.event_dim for step in distribution.transforms):
        raise _dependence_error(distribution)
    base, covariance = _converted(distribution.base_dist)
    base = np.broadcast_to(base, distribution.shape())
    for step in distribution.transforms:
        if "AbsTransform" not in class_names(step, "numpyro"):
            base, sign = _mapped(base, step)
            if covariance is not None:
                covariance = covariance * sign[..., None] * sign[..., None, :]
        elif covariance is None:
            base = elementwise(_folded, base)
        else:
            raise _dependence_error(distribution)
    return base, covariance


def _mapped(base: DistributionArray, step: Any) -> tuple[DistributionArray, np.ndarray]:
    """A monotone transform maps quantiles to quantiles. The sign is -1 where it falls."""

    def in_float64(function: Callable[[Any], Any], x: Any) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(function(x))

    def mapped_quantile(u: float) -> np.ndarray:
        quantiles = elementwise(lambda element: element.ppf(np.array(u)), base)
        return in_float64(step, quantiles.astype(float))

    def build(element: Any, sign: float, index: float) -> Derived:
        forward = element_function(partial(in_float64, step), base.shape, int(index))
        inverse = element_function(partial(in_float64, step.inv), base.shape, int(index))

        def ppf(u: np.ndarray) -> np.ndarray:
            return forward(np.asarray(element.ppf(u if sign > 0 else np.asarray(1 - u))))

        def cdf(x: np.ndarray) -> np.ndarray:
            # The inverse need not exist outside the support.
            low, high = ppf(np.array([MIN_PROBABILITY, 1 - MIN_PROBABILITY]))
            u = _cdf(element, inverse(np.asarray(np.clip(x, low, high))))
            return u if sign > 0 else 1 - u

        discrete = declared_discrete(element)
        return Derived(ppf, cdf if discrete is False else None, discrete)

    falls = mapped_quantile(1 - _DIRECTION_PROBE) < mapped_quantile(_DIRECTION_PROBE)
    sign = np.where(falls, -1.0, 1.0)
    return elementwise(build, base, sign, np.arange(base.size).reshape(base.shape)), sign


def _dependence_error(distribution: Any) -> InputError:
    return InputError(
        f"The elements of a {type(distribution).__name__} depend on each other in a way that "
        "correlations cannot describe. Build it inside the model from independent inputs (a "
        "Dirichlet is Gammas divided by their sum), or give a table of samples to analyze."
    )


def _weights(categorical: Any) -> Float64[np.ndarray, "... k"]:
    weights = np.asarray(categorical.probs, dtype=np.float64)
    return weights / weights.sum(axis=-1, keepdims=True)


def _cdf(distribution: Any, x: Any) -> Any:
    """The CDF at `x`, by inverting the quantiles if the distribution has none."""
    if distribution.cdf is not None:
        return distribution.cdf(x)
    start = np.full(np.shape(x), MIN_PROBABILITY)
    u = bisect(lambda u: distribution.ppf(np.asarray(u)) > x, start, 1 - start)
    return np.where(u > start, u, 0.0)


def _kumaraswamy(a: float, b: float) -> Derived:
    return Derived(
        lambda u: (-np.expm1(np.log1p(-u) / b)) ** (1 / a),
        lambda x: -special.expm1(special.xlog1py(b, -(np.clip(x, 0, 1) ** a))),
        False,
    )


def _zero_inflated(distribution: Any, gate: float) -> Derived:
    return _mixture([Constant(0.0), distribution], [gate, 1 - gate])


def _truncated(distribution: Any, low: float, high: float) -> Any:
    if getattr(getattr(distribution, "dist", None), "name", None) == "norm":
        mean = distribution.mean()
        std = distribution.std()
        return stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std)
    start = _cdf(distribution, low)
    mass = _cdf(distribution, high) - start
    return Derived(
        lambda u: np.clip(distribution.ppf(start + mass * u), low, high),
        lambda x: np.clip((_cdf(distribution, x) - start) / mass, 0, 1),
        declared_discrete(distribution),
    )


def _mixture(parts: Sequence[Any], weights: Sequence[float]) -> Derived:
    discrete = all(map(declared_discrete, parts))

    def cdf(x: np.ndarray) -> Any:
        return sum(weight * _cdf(part, x) for part, weight in zip(parts, weights, strict=True))

    def ppf(u: np.ndarray) -> np.ndarray:
        ends = np.array([part.ppf(u) for part in parts])
        values = bisect(lambda x: cdf(x) >= u, ends.min(axis=0), ends.max(axis=0))
        return np.round(values, _DISCRETE_DECIMALS) if discrete else values

    # A mix of discrete and continuous parts is declared as neither. `Marginal` then judges it by
    # its quantiles.
    parts_agree = discrete == any(map(declared_discrete, parts))
    return Derived(ppf, cdf, discrete if parts_agree else None)


def _folded(distribution: Any) -> Derived:
    """The distribution of the absolute value."""
    discrete = declared_discrete(distribution)

    def cdf(x: np.ndarray) -> np.ndarray:
        return np.maximum(_cdf(distribution, x) - _cdf(distribution, np.nextafter(-x, -np.inf)), 0)

    def ppf(u: np.ndarray) -> np.ndarray:
        tail = (1 - u) / 2
        ends = [distribution.ppf(p) for p in (tail, 1 - np.maximum(tail, MIN_PROBABILITY))]
        values = bisect(lambda x: cdf(x) >= u, np.zeros_like(u), np.abs(ends).max(axis=0))
        return np.round(values, _DISCRETE_DECIMALS) if discrete else values

    return Derived(ppf, cdf, discrete)


def _angle(distribution: Any) -> Derived:
    """Wrap SciPy's von Mises, which is centred on its mean, to NumPyro's range of -pi to pi."""

    def cdf(x: np.ndarray) -> np.ndarray:
        return distribution.cdf(np.clip(x, -np.pi, np.pi)) - distribution.cdf(-np.pi)

    half_turn = np.array(np.pi)
    return Derived(lambda u: bisect(lambda x: cdf(x) >= u, -half_turn, half_turn), cdf, False)
