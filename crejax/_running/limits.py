"""The range in which an output must stay. A value that lies on a limit is within it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from crejax._errors import Finding, InputError, did_you_mean, listed

Pair = Sequence[float | None]
LimitsLike = Pair | Mapping[str, Pair]

_FORM = "(low, high), with None for no bound"


class Limit(NamedTuple):
    """One output's bounds. At most one of them is None."""

    low: float | None
    high: float | None

    def broken_by(self, y: Any) -> Any:
        """Whether each value is outside. NaN is not: the caller decides about failed runs."""
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        return (y < low) | (y > high)

    def indicator(self, y: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """1 where the limit is broken and 0 where it is met. A failed run stays NaN."""
        return np.where(np.isnan(y), np.nan, self.broken_by(y))

    def text(self, output: str) -> str:
        """The limit as an inequality, in the form that `--limit` takes."""
        if self.low is None:
            return f"{output} < {self.high:.15g}"
        if self.high is None:
            return f"{output} > {self.low:.15g}"
        return f"{self.low:.15g} < {output} < {self.high:.15g}"


def checked_limits(limits: Any, outputs: Sequence[str]) -> dict[str, Limit]:
    """Limits by name, in the order of `outputs`, from a pair or a dict by name or position."""
    if not isinstance(limits, Mapping):
        limit = _checked_pair(limits, "The limit")
        if len(outputs) != 1:
            raise InputError(
                f"The limit names no output, and there are {len(outputs):,}: "
                f"{listed([repr(name) for name in outputs])}. Say which it is for, as in "
                f"limits={{{outputs[0]!r}: {tuple(limit)}}}."
            )
        return {outputs[0]: limit}
    if not limits:
        raise InputError(f"limits names no output. Give {_FORM}, or a dict of them by output.")
    checked = {}
    for key, pair in limits.items():
        is_position = isinstance(key, Integral) and key in range(len(outputs))
        name = outputs[int(key)] if is_position else key
        if name not in outputs:
            hint = did_you_mean(str(name), outputs)
            raise InputError(f"A limit is set on {name!r}, which is not an output. {hint}")
        if name in checked:
            raise InputError(f"The output {name!r} has two limits. Give one {_FORM}.")
        checked[name] = _checked_pair(pair, f"The limit on {name!r}")
    return {name: checked[name] for name in outputs if name in checked}


def limits_text(limits: Mapping[str, Limit]) -> str:
    """All the limits as one phrase."""
    return listed([limit.text(name) for name, limit in limits.items()])


def excluded_mean(name: str, limit: Limit, y: Float[np.ndarray, " n"]) -> str | None:
    """A warning if the limit excludes the mean of the finite runs, and otherwise None."""
    y = y[np.isfinite(y)]
    if not len(y) or not limit.broken_by(y.mean()):
        return None
    return (
        f"The limit {limit.text(name)} excludes the mean of {name!r}, {y.mean():.6g}. Check "
        "its direction and unit: a limit gives the range that is allowed."
    )


def limit_findings(
    limits: Mapping[str, Limit], outputs: Mapping[str, Float[np.ndarray, " n"]]
) -> Iterator[Finding]:
    """Limits that exclude their output's mean, and limits on which values pile up."""
    for name, limit in limits.items():
        y = outputs[name][np.isfinite(outputs[name])]
        if sentence := excluded_mean(name, limit, y):
            yield Finding("mean_outside_limit", (name,), sentence)
        count = sum(int((y == end).sum()) for end in limit if end is not None)
        if count > 1:
            sentence = (
                f"{count:,} of {len(y):,} runs lie exactly on the limit {limit.text(name)}, and "
                "count as within it. If they are failures, move the limit a little."
            )
            yield Finding("on_the_limit", (name,), sentence)


def _checked_pair(pair: Any, what: str) -> Limit:
    ends = pair.tolist() if hasattr(pair, "tolist") else pair
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"{what} is {pair!r}. Give {_FORM}, as in (None, 300).")
    low, high = (_checked_end(end, what) for end in ends)
    if low is not None and high is not None and low >= high:
        trouble = "is reversed" if low > high else "leaves no room"
        raise InputError(
            f"{what} {trouble}: it runs from {low:.15g} to {high:.15g}. Give the low end first, "
            "and below the high end."
        )
    if low == math.inf or high == -math.inf:
        raise InputError(f"{what} is {pair!r}, which allows no value. Give {_FORM}.")
    limit = Limit(*(end if end is None or math.isfinite(end) else None for end in (low, high)))
    if limit == (None, None):
        raise InputError(f"{what} has no bound. Give a number for its low end, high end or both.")
    return limit


def _checked_end(end: Any, what: str) -> float | None:
    if end is None:
        return None
    number = end.item() if getattr(end, "shape", None) == () else end
    if isinstance(number, bool) or not isinstance(number, Real) or math.isnan(number):
        raise InputError(f"{what} has the end {end!r}. Give a number, or None for no bound.")
    return float(number)
