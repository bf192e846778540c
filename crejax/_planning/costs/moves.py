"""The ranges in which inputs' means may be set, at no cost."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float64, Int

from crejax._distributions.marginals import Marginal, Rigidity
from crejax._distributions.tolerances import is_in_percent
from crejax._errors import InputError
from crejax._planning.costs.cost import number

Range = tuple[float, float]
# Within the search, a move is the shift of each movable mean, in today's standard deviations.
Move = Float64[np.ndarray, " moves"]

_STDS_IN_A_RANGE = 6  # An input with no standard deviation is measured by its range instead.
_MEAN_ROUNDING = 1e-6  # In standard deviations: a computed mean may miss a typed end by this much.


class Moves(NamedTuple):
    """The inputs whose means may move.

    Attributes:
        columns: Their positions among all the inputs.
        stds: Their standard deviations today, in which a `Move` is measured.
        low: The least `Move`, which is zero or below.
        high: The greatest, which is zero or above.
        growth: The share by which each spread grows in a move of 1; zero unless it is in percent.
    """

    columns: Int[np.ndarray, " moves"] = np.zeros(0, int)
    stds: Move = np.zeros(0)
    low: Move = np.zeros(0)
    high: Move = np.zeros(0)
    growth: Move = np.zeros(0)

    @classmethod
    def of(cls, marginals: Sequence[Marginal], ranges: Mapping[str, Range]) -> "Moves":
        rows = []
        for column, marginal in enumerate(marginals):
            if marginal.name in ranges:
                low, high = ranges[marginal.name]
                mean = marginal.mean
                std = _yardstick(marginal, low, high)
                growth = std / mean if is_in_percent(marginal.distribution) else 0.0
                ends = (min((low - mean) / std, 0.0), max((high - mean) / std, 0.0))
                rows.append((column, std, *ends, growth))
        return cls(*map(np.array, zip(*rows, strict=True)))


def checked_range(marginal: Marginal, rigid: Rigidity | None, ends: Any) -> Range:
    """The range that the user gave for an input's mean, once it is known to make sense."""
    name = marginal.name
    mean = marginal.mean
    if rigid == "corner":
        raise InputError(f"Input {name!r} has corners, which no plan moves. Leave it out of move.")
    if rigid in ("category", "discrete"):
        raise InputError(
            f"Input {name!r} has no values in between its own, so its mean cannot be moved. Leave "
            "it out of move."
        )
    if not math.isfinite(mean):
        raise InputError(f"Input {name!r} has no mean to move. Truncate its distribution.")
    pair = ends.tolist() if hasattr(ends, "tolist") else ends
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"The move of {name!r} is {ends!r}. Give its mean's range as (low, high).")
    low, high = (number(end, f"An end of the move of {name!r}") for end in pair)
    described = f"The move of {name!r} runs from {low:.15g} to {high:.15g}"
    if low >= high:
        raise InputError(f"{described}. Give the low end first, and below the high end.")
    rounding = _MEAN_ROUNDING * _yardstick(marginal, low, high)
    if not low - rounding <= mean <= high + rounding:
        raise InputError(
            f"{described}, which excludes today's mean of {mean:.10g}. Give the values that the "
            "mean may take, today's among them, and not the distance that it may move."
        )
    if is_in_percent(marginal.distribution) and low <= 0 <= high:
        raise InputError(
            f"{described}, and its tolerance in percent would vanish at zero. Keep the range on "
            "one side of zero, or give an absolute tolerance."
        )
    return low, high


def _yardstick(marginal: Marginal, low: float, high: float) -> float:
    return marginal.std if 0 < marginal.std < math.inf else (high - low) / _STDS_IN_A_RANGE
