"""Distributions by their usual engineering parameters. Most are built as SciPy's.

The argument names are the keys of an inputs file, so they are part of that format.
"""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from crejax._distributions.custom import Quantiles
from crejax._distributions.marginals import class_names
from crejax._errors import InputError


def lognormal(
    *,
    mean: float | None = None,
    median: float | None = None,
    error_factor: float | None = None,
    std: float | None = None,
) -> Any:
    """A lognormal distribution by its mean or median, and its error factor or standard deviation.

    Give one of `mean` and `median`, and one of `error_factor` and `std`. All four describe the
    quantity itself, not its logarithm.

    Args:
        mean: The mean, above 0.
        median: The median, above 0.
        error_factor: The 95th percentile divided by the median, as in reliability handbooks.
            It is above 1.
        std: The standard deviation, above 0.

    Returns:
        A frozen `scipy.stats.lognorm`.

    Example:
        >>> import crejax
        >>> rate = crejax.lognormal(median=2, error_factor=3)
        >>> print(f"{rate.median():.2f} {rate.ppf(0.95):.2f}")
        2.00 6.00
    """
    if (mean is None) == (median is None) or (error_factor is None) == (std is None):
        raise InputError(
            "A lognormal takes one of mean and median, and one of error_factor and std."
        )
    centre = _above(0, "median", median) if mean is None else _above(0, "mean", mean)
    if error_factor is not None:
        sigma = math.log(_above(1, "error_factor", error_factor)) / float(special.ndtri(0.95))
    else:
        ratio = (_above(0, "std", std) / centre) ** 2
        # With w = exp(sigma²), (std / mean)² is w - 1 and (std / median)² is w (w - 1).
        excess = 2 * ratio / (1 + math.sqrt(1 + 4 * ratio)) if mean is None else ratio
        sigma = math.sqrt(math.log1p(excess))
    scale = centre if mean is None else centre * math.exp(-(sigma**2) / 2)
    return stats.lognorm(sigma, scale=scale)


def normal(mean: float, std: float, low: float = -math.inf, high: float = math.inf) -> Any:
    """`low` and `high` truncate it. `mean` and `std` are those before the truncation."""
    _above(0, "std", std)
    if (low, high) == (-math.inf, math.inf):
        return stats.norm(mean, std)
    if high < math.inf:
        _above(low, "high", high)
    return stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std)


def uniform(low: float, high: float) -> Any:
    low = _above(-math.inf, "low", low)
    return stats.uniform(low, _above(low, "high", high) - low)


def loguniform(low: float, high: float) -> Any:
    return stats.loguniform(_above(0, "low", low), _above(low, "high", high))


def triangular(low: float, mode: float, high: float) -> Any:
    width = _above(low, "high", high) - low
    if not low <= mode <= high:
        raise InputError(f"mode is {mode!r}. Give a number from {low} to {high}.")
    return stats.triang((mode - low) / width, low, width)


def weibull(shape: float, scale: float, low: float = 0.0) -> Any:
    return stats.weibull_min(_above(0, "shape", shape), low, _above(0, "scale", scale))


def choice(values: list[float], weights: list[float] | None = None) -> Any:
    """A choice among numbers, which are equally likely unless they have weights."""
    if not values or len(set(values)) < len(values):
        raise InputError(f"values is {values!r}. List one or more numbers, each once.")
    weights = [1.0] * len(values) if weights is None else weights
    if len(weights) != len(values):
        raise InputError(f"It has {len(weights)} weights. Give one for each of its values.")
    if min(weights) < 0:
        raise InputError(f"A weight is {min(weights)}. Give numbers from 0 up.")
    total = _above(0, "The sum of the weights", sum(weights))
    return stats.rv_discrete(values=(values, [weight / total for weight in weights]))


def category(labels: list[str], weights: list[float] | None = None) -> Any:
    """A choice among words. Its values are their positions."""
    is_text = isinstance(labels, list) and all(isinstance(label, str) for label in labels)
    if not is_text or not labels or len(set(labels)) < len(labels):
        raise InputError(f"labels is {labels!r}. List one or more words in quotes, each once.")
    distribution = choice(list(range(len(labels))), weights)
    distribution.labels = tuple(labels)
    return distribution


def quantiles(values: list[float], probabilities: list[float] | None = None) -> Quantiles:
    """A piecewise linear CDF. The probabilities are evenly spaced unless they are given."""
    if len(values) < 2 or not all(map(math.isfinite, values)) or sorted(values) != values:
        raise InputError("Its values are not two or more finite numbers that rise. Sort them.")
    if probabilities is None:
        probabilities = [i / (len(values) - 1) for i in range(len(values))]
    if len(probabilities) != len(values):
        raise InputError(f"It has {len(probabilities)} probabilities. Give one for each value.")
    if probabilities != [0, *sorted({p for p in probabilities if 0 < p < 1}), 1]:
        raise InputError(
            "Its probabilities must rise from 0 to 1. Give the least and greatest values too."
        )
    return Quantiles(tuple(values), tuple(probabilities))


def constant(value: float) -> float:
    return _above(-math.inf, "value", value)


def parameter_names(family: Any) -> list[str]:
    """The parameters of a family in `scipy.stats`, in the order that it takes them."""
    shapes = str(family.shapes or "").replace(",", " ").split()
    return shapes + (["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"])


def scipy_parameters(distribution: Any) -> tuple[Any, dict[str, float]] | None:
    """The family of a SciPy distribution and all its parameters, or None for any other."""
    if "Normal" in class_names(distribution, "scipy"):
        distribution = stats.norm(distribution.mu, distribution.sigma)
    elif "Uniform" in class_names(distribution, "scipy"):
        distribution = stats.uniform(distribution.a, distribution.b - distribution.a)
    family = getattr(distribution, "dist", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return None
    names = parameter_names(family)
    positional = dict(zip(names, distribution.args, strict=False))
    parameters = {"loc": 0, "scale": 1} | positional | distribution.kwds
    if any(np.ndim(parameters[name]) for name in names):
        return None
    return family, {name: float(parameters[name]) for name in names}


def _above(bound: float, name: str, value: Any) -> float:
    """`value` as a float, once it is checked to be a finite number above `bound`."""
    if not isinstance(value, Real) or not bound < float(value) < math.inf:
        above = f" above {bound}" if bound > -math.inf else ""
        raise InputError(f"{name} is {value!r}. Give a finite number{above}.")
    return float(value)
