"""Distributions by their usual engineering parameters. Most are built as SciPy's.

The argument names are the keys of an inputs file, so they are part of that format.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from scipy import special, stats

from crejax._distributions.custom import Quantiles
from crejax._distributions.tolerances import Stated, with_stated
from crejax._errors import InputError

_Z_95 = float(special.ndtri(0.95))


def lognormal(
    *,
    mean: float | None = None,
    median: float | None = None,
    error_factor: float | None = None,
    std: float | None = None,
    low: float = 0.0,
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
        low: The least value, for a shifted lognormal. The mean or median is then above it, and
            the error factor is that of the excess over it.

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
    low = _above(-math.inf, "low", low)
    centre_key = "median" if mean is None else "mean"
    centre = _above(low or 0, centre_key, median if mean is None else mean) - low
    if error_factor is not None:
        if isinstance(error_factor, Real) and error_factor <= 1:
            raise InputError(
                f"error_factor is {error_factor:g}. Give the 95th percentile divided by the "
                "median, which is above 1."
            )
        sigma = math.log(_above(1, "error_factor", error_factor)) / _Z_95
    else:
        ratio = (_above(0, "std", std) / centre) ** 2
        # With w = exp(sigma²), (std / mean)² is w - 1 and (std / median)² is w (w - 1).
        excess = 2 * ratio / (1 + math.sqrt(1 + 4 * ratio)) if mean is None else ratio
        sigma = math.sqrt(math.log1p(excess))
    scale = centre if mean is None else centre * math.exp(-(sigma**2) / 2)
    keys = (centre_key, "std" if error_factor is None else "error_factor")
    return with_stated(stats.lognorm(sigma, loc=low, scale=scale), Stated(keys=keys))


def lognormal_table(parameters: Mapping[str, float], keys: Sequence[str]) -> dict[str, Any]:
    """The table of an inputs file, by these `keys`, for the parameters of SciPy's lognormal."""
    sigma = parameters["s"]
    low = parameters["loc"]
    mean_excess = parameters["scale"] * math.exp(sigma**2 / 2)
    values = {
        "mean": low + mean_excess,
        "median": low + parameters["scale"],
        "error_factor": math.exp(sigma * _Z_95),
        "std": mean_excess * math.sqrt(math.expm1(sigma**2)),
    }
    table = {key: values[key] for key in keys} | ({"low": low} if low else {})
    return {"distribution": "lognormal"} | {key: float(f"{table[key]:.14g}") for key in table}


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


def _above(bound: float, name: str, value: Any) -> float:
    """`value` as a float, once it is checked to be a finite number above `bound`."""
    if not isinstance(value, Real) or not bound < float(value) < math.inf:
        above = f" above {bound}" if bound > -math.inf else ""
        raise InputError(f"{name} is {value!r}. Give a finite number{above}.")
    return float(value)
