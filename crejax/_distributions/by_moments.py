"""Gumbel, gamma, Weibull and beta distributions by their mean and standard deviation.

The argument names are the keys of an inputs file, so they are part of that format.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from crejax._errors import InputError

# Weibull shapes for which std / mean runs from about 1e-6 to 1e14.
_WEIBULL_SHAPES = (0.02, 1e6)


def gumbel(mean: float, std: float) -> Any:
    """The distribution of a largest value, such as a yearly peak load."""
    _check(mean, std)
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def gamma(mean: float, std: float, low: float = 0.0) -> Any:
    _check(mean, std, low)
    return stats.gamma(((mean - low) / std) ** 2, low, std**2 / (mean - low))


def weibull(mean: float, std: float, low: float = 0.0) -> Any:
    _check(mean, std, low)
    wanted = math.log1p((std / (mean - low)) ** 2)

    def excess(log_shape: float) -> float:
        """The second moment over the squared mean, less the wanted one, in logarithms."""
        inverse = math.exp(-log_shape)
        return special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse) - wanted

    least, greatest = np.log(_WEIBULL_SHAPES)
    if not excess(least) > 0 > excess(greatest):
        raise InputError(f"No Weibull distribution has std {std:g} at mean {mean:g}. Check both.")
    log_shape: Any = optimize.brentq(excess, least, greatest)
    shape = math.exp(log_shape)
    return stats.weibull_min(shape, low, (mean - low) / math.gamma(1 + 1 / shape))


def beta(mean: float, std: float, low: float = 0.0, high: float = 1.0) -> Any:
    _check(mean, std, low, high)
    concentration = (mean - low) * (high - mean) / std**2 - 1
    if not 0 < concentration < math.inf:
        raise InputError(
            f"std is {std:g}, too large for a mean of {mean:g} between {low:g} and {high:g}. "
            "Give a smaller std, or wider finite bounds low and high."
        )
    share = (mean - low) / (high - low)
    return stats.beta(share * concentration, (1 - share) * concentration, low, high - low)


FAMILIES: dict[str, Callable[..., Any]] = {
    "gumbel": gumbel,
    "gamma": gamma,
    "weibull": weibull,
    "beta": beta,
}


def moments_table(
    name: str, parameters: dict[str, float], mean: float, std: float
) -> dict[str, Any]:
    """The table of an inputs file for the SciPy family `name` with these parameters."""
    table = {"mean": mean, "std": std}
    if name == "beta" or (name != "gumbel_r" and parameters["loc"]):
        table["low"] = parameters["loc"]
    if name == "beta":
        table["high"] = parameters["loc"] + parameters["scale"]
    rounded = {key: float(f"{value:.12g}") for key, value in table.items()}
    return {"distribution": name.partition("_")[0], **rounded}


def _check(mean: float, std: float, low: float = -math.inf, high: float = math.inf) -> None:
    if not 0 < std < math.inf:
        raise InputError(f"std is {std!r}. Give a finite number above 0.")
    if not low < mean < high:
        raise InputError(
            f"mean is {mean!r}, and the distribution runs from {low:g} to {high:g}. Give a mean "
            "in between, or change low or high."
        )
