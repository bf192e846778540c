"""Bringing a column to order one, so that a float32 network can learn it."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float64

# A bend must raise the normal log-likelihood by this much a row: a lognormal with sigma 0.75 does.
_WORTH_BENDING = 0.4


class Warp(NamedTuple):
    """t = (v - origin) / width, then asinh(t) if `bent`, then (t - mean) / std.

    The bend acts like a logarithm on long tails. Arrays may be NumPy's or JAX's.
    """

    origin: float
    width: float
    bent: bool
    mean: float = 0.0
    std: float = 1.0

    def apply(self, values: Any) -> Any:
        t = (values - self.origin) / self.width
        return ((t.__array_namespace__().asinh(t) if self.bent else t) - self.mean) / self.std

    def undo(self, warped: Any) -> Any:
        t = warped * self.std + self.mean
        return self.origin + self.width * (t.__array_namespace__().sinh(t) if self.bent else t)


def fit_warp(values: Float64[np.ndarray, " n"]) -> Warp:
    """The plain standardisation, unless a bend makes the column far closer to normal."""
    low, quartile, median, upper_quartile, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    straight = _standardised(Warp(median, (high - low) or 1.0, False), values)
    if quartile in (low, median) or upper_quartile in (median, high):
        return straight  # many equal values, whose likelihood any bend could raise without end
    bends = [Warp(median, upper_quartile - quartile, True)]
    if low > 0 or high < 0:
        bends.append(Warp(0.0, min(abs(low), abs(high)), True))
    best = max((_standardised(bend, values) for bend in bends), key=lambda w: _fit(w, values))
    return best if _fit(best, values) > _fit(straight, values) + _WORTH_BENDING else straight


def _standardised(warp: Warp, values: Float64[np.ndarray, " n"]) -> Warp:
    t = warp.apply(values)
    origin, width = float(warp.origin), float(warp.width)
    return Warp(origin, width, warp.bent, float(t.mean()), float(t.std()) or 1.0)


def _fit(warp: Warp, values: Float64[np.ndarray, " n"]) -> float:
    """The normal log-likelihood a row, up to a constant: the mean log of the warp's slope."""
    bend = np.log(np.hypot(1, (values - warp.origin) / warp.width)).mean() if warp.bent else 0.0
    return -math.log(warp.width * warp.std) - float(bend)
