"""Distributions by the parameters that engineers type. Each returns a frozen SciPy one."""

import math
from numbers import Real
from typing import Any

from scipy import special, stats

from crejax._errors import InputError


def lognormal(
    *,
    mean: float | None = None,
    median: float | None = None,
    error_factor: float | None = None,
    std: float | None = None,
) -> Any:
    """A lognormal distribution by its mean or median, and its error factor or standard deviation.

    The error factor is the 95th percentile over the median, as in reliability handbooks.
    All four describe the quantity itself, not its logarithm. Returns `scipy.stats.lognorm`.
    """
    centre = median if mean is None else mean
    if (mean is None) == (median is None) or (error_factor is None) == (std is None):
        raise InputError(
            "A lognormal takes one of mean and median, and one of error_factor and std."
        )
    centre = _above(0, "median" if mean is None else "mean", centre)
    if error_factor is not None:
        sigma = math.log(_above(1, "error_factor", error_factor)) / float(special.ndtri(0.95))
    else:
        ratio = (_above(0, "std", std) / centre) ** 2
        # With w = exp(sigma²), (std / mean)² is w - 1 and (std / median)² is w (w - 1).
        excess = 2 * ratio / (1 + math.sqrt(1 + 4 * ratio)) if mean is None else ratio
        sigma = math.sqrt(math.log1p(excess))
    return stats.lognorm(
        sigma, scale=centre if mean is None else centre * math.exp(-(sigma**2) / 2)
    )


def _above(bound: float, name: str, value: Any) -> float:
    if not isinstance(value, Real) or not bound < float(value) < math.inf:
        raise InputError(f"{name} is {value!r}. Give a number above {bound}.")
    return float(value)
