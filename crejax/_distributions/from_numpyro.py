"""NumPyro's distributions as SciPy's, since many of them have no inverse CDF of their own."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64
from scipy import special, stats

from crejax._distributions.custom import Constant, Derived, Laws, by_component, each, one_of
from crejax._distributions.marginals import class_names, declared_discrete
from crejax._distributions.quadrature import bisect
from crejax._errors import InputError

Covariance = Float64[np.ndarray, "... k k"] | None  # of the normal scores along the last axis

_expit = special.expit
# By class: the parameters, and the same distribution from one value of each.
_FAMILIES: dict[str, tuple[str, Callable[..., Any]]] = {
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
    "Kumaraswamy": (
        "concentration1 concentration0",
        lambda a, b: Derived(lambda u: (-np.expm1(np.log1p(-u) / b)) ** (1 / a), None, False),
    ),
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


def from_numpyro(law: Any) -> tuple[Laws, Covariance]:
    """A distribution for each number in a draw of `law`, and how they depend on each other."""
    try:
        laws, covariance = _converted(law)
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"This {type(law).__name__} cannot be read ({str(error).splitlines()[0]}). Give it "
            "concrete parameters, or use a distribution from scipy.stats."
        ) from error
    return np.broadcast_to(laws, law.shape()), covariance


def _converted(law: Any) -> tuple[Laws, Covariance]:
    kinds = class_names(law, "numpyro")
    if family := next((_FAMILIES[kind] for kind in kinds if kind in _FAMILIES), None):
        return each(family[1], *(getattr(law, name) for name in family[0].split())), None
    if kinds[0] in ("Independent", "ExpandedDistribution", "MaskedDistribution"):
        return _converted(law.base_dist)
    if kinds[0] in ("MultivariateNormal", "LowRankMultivariateNormal"):
        covariance = np.asarray(law.covariance_matrix, dtype=np.float64)
        return each(stats.norm, law.loc, np.diagonal(covariance, 0, -2, -1) ** 0.5), covariance
    if "TransformedDistribution" in kinds and "FoldedDistribution" not in kinds:
        return _transformed(law)
    if law.event_shape:
        raise _not_held(law)
    return _independent(law, kinds), None


def _independent(law: Any, kinds: list[str]) -> Laws:
    if "CategoricalProbs" in kinds or "CategoricalLogits" in kinds:
        return _by_last_axis(lambda p: stats.rv_discrete(values=(range(len(p)), p)), _weights(law))
    if "_MixtureBase" in kinds:
        if "MixtureSameFamily" in kinds:
            parts = _converted(law.component_distribution)[0]
        else:
            each_part = [_converted(one)[0] for one in law.component_distributions]
            parts = np.stack(np.broadcast_arrays(*each_part), axis=-1)
        return _by_last_axis(_mixture, parts, _weights(law.mixing_distribution))
    if not hasattr(law, "base_dist"):
        return by_component(law.icdf, law.shape(), bool(law.is_discrete))
    base = _converted(law.base_dist)[0]
    if "FoldedDistribution" in kinds:
        return each(_folded, base)
    if "Truncated" in kinds[0]:
        return each(_truncated, base, getattr(law, "low", -np.inf), getattr(law, "high", np.inf))
    if "HurdleProbs" in kinds:
        base = each(lambda one: _truncated(one, 0, np.inf), base)
    elif "ZeroInflatedProbs" not in kinds:
        return by_component(law.icdf, law.shape(), bool(law.is_discrete))
    return each(lambda one, gate: _mixture([Constant(0.0), one], [gate, 1 - gate]), base, law.gate)


def _transformed(law: Any) -> tuple[Laws, Covariance]:
    if any(step.domain.event_dim or step.codomain.event_dim for step in law.transforms):
        raise _not_held(law)
    base, covariance = _converted(law.base_dist)
    base = np.broadcast_to(base, law.shape())

    def transform(x: Any) -> Any:
        with jax.enable_x64(True):
            for step in law.transforms:
                x = step(x)
        return np.asarray(x)

    low, high = (each(lambda one, u: one.ppf(u), base, u).astype(float) for u in (1e-6, 1 - 1e-6))
    sign = np.where(transform(high) < transform(low), -1.0, 1.0)

    def build(one: Any, sign: float, place: float) -> Derived:
        function = one_of(transform, base.shape, int(place))
        return Derived(
            lambda u: function(one.ppf(u if sign > 0 else 1 - u)), None, declared_discrete(one)
        )

    if covariance is not None:
        covariance = covariance * sign[..., None] * sign[..., None, :]
    return each(build, base, sign, np.arange(base.size).reshape(base.shape)), covariance


def _not_held(law: Any) -> InputError:
    return InputError(
        f"The parts of a {type(law).__name__} depend on each other in a way that correlations "
        "cannot describe. Build it inside the model from independent inputs, as a Dirichlet is "
        "from Gammas over their sum, or give a table of its draws to analyze."
    )


def _weights(categorical: Any) -> Float64[np.ndarray, "... k"]:
    weights = np.asarray(categorical.probs, dtype=np.float64)
    return weights / weights.sum(axis=-1, keepdims=True)


def _by_last_axis(build: Callable[..., Any], *parameters: np.ndarray) -> Laws:
    arrays = np.broadcast_arrays(*parameters)
    laws = np.empty(arrays[0].shape[:-1], dtype=object)
    for index in np.ndindex(laws.shape):
        laws[index] = build(*(one[index] for one in arrays))
    return laws


def _truncated(law: Any, low: float, high: float) -> Any:
    if getattr(getattr(law, "dist", None), "name", None) == "norm":
        mean, std = law.mean(), law.std()
        return stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std)
    start, mass = law.cdf(low), law.cdf(high) - law.cdf(low)
    return Derived(
        lambda u: np.clip(law.ppf(start + mass * u), low, high),
        lambda x: np.clip((law.cdf(x) - start) / mass, 0, 1),
        declared_discrete(law),
    )


def _mixture(parts: Sequence[Any], weights: Sequence[float]) -> Derived:
    discrete = all(map(declared_discrete, parts))

    def cdf(x: np.ndarray) -> Any:
        return sum(weight * part.cdf(x) for part, weight in zip(parts, weights, strict=True))

    def ppf(u: np.ndarray) -> np.ndarray:
        ends = np.array([part.ppf(u) for part in parts])
        values = bisect(lambda x: cdf(x) >= u, ends.min(axis=0), ends.max(axis=0))
        return np.round(values, 9) if discrete else values

    # With an atom beside a density it is neither, and its quantiles must speak.
    return Derived(ppf, cdf, discrete if discrete == any(map(declared_discrete, parts)) else None)


def _folded(law: Any) -> Derived:
    def cdf(x: np.ndarray) -> np.ndarray:
        return np.maximum(law.cdf(x) - law.cdf(-x), 0)

    def ppf(u: np.ndarray) -> np.ndarray:
        high = np.maximum(np.abs(law.ppf((1 - u) / 2)), np.abs(law.isf((1 - u) / 2)))
        return bisect(lambda x: cdf(x) >= u, np.zeros_like(u), high)

    return Derived(ppf, cdf, False)


def _angle(law: Any) -> Derived:
    """SciPy's angles lie around their mean, and NumPyro's from -pi to pi."""

    def cdf(x: np.ndarray) -> np.ndarray:
        return law.cdf(np.clip(x, -np.pi, np.pi)) - law.cdf(-np.pi)

    half_turn = np.array(np.pi)
    return Derived(lambda u: bisect(lambda x: cdf(x) >= u, -half_turn, half_turn), cdf, False)
