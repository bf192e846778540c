"""What shrinking one input costs. A depth is -ln(scale): 0 changes nothing, deeper is dearer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import ArrayLike

from crejax._distributions.marginals import Marginal
from crejax._errors import InputError

CostFunction = Callable[[float], float]

LARGEST_BUDGET = 1e100
_SMALLEST_SCALE = 1e-6
_NEAR_ZERO = 0.25  # standard deviations
_STRICTLY_RISING_ABOVE = 0.01  # below this scale, a curve may level off within rounding
# For a normal input, sigma / mean = 0.1107 is the same spread as CRE / mean = 0.1.
_PAPER_REFERENCE = {"cre": 0.1, "variance": 0.1107}


@dataclass(frozen=True, init=False)
class Cost:
    """K(u) = base * ((reference / u) ** exponent - 1), the cost of a relative uncertainty u.

    With `measure="cre"`, u is an input's CRE over its mean, and `reference`, the uncertainty that
    costs nothing, is 0.1 unless given. With `measure="variance"`, u is the standard deviation
    over the mean, and `reference` is 0.1107 unless given, so that both versions charge the same
    for a normal input.

    The paper defines K for 0 < u <= reference. Above that the same curve goes on, below zero;
    a plan pays only differences of K, which stay positive.
    """

    base: float
    reference: float
    exponent: float
    measure: Literal["cre", "variance"]

    def __init__(
        self,
        base: float = 100.0,
        reference: float | None = None,
        exponent: float = 0.2,
        measure: Literal["cre", "variance"] = "cre",
    ) -> None:
        if measure not in _PAPER_REFERENCE:
            raise InputError(f"The cost's measure is {measure!r}. Choose 'cre' or 'variance'.")
        object.__setattr__(self, "measure", measure)
        if reference is None:
            reference = _PAPER_REFERENCE[measure]
        for name, value in {"base": base, "reference": reference, "exponent": exponent}.items():
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(
                    f"The cost's {name} is {value!r}. Give a finite number above zero, so that "
                    "the cost is increasing as an input is tightened."
                )
            object.__setattr__(self, name, float(value))

    def __call__(self, relative_uncertainty: ArrayLike | list[float]) -> Any:
        """K(u), element by element. A JAX array stays one, and may be traced."""
        u = relative_uncertainty
        if not isinstance(u, jax.Array):
            u = np.asarray(u, dtype=float)
            if (u <= 0).any():
                raise InputError(
                    f"A relative uncertainty of {u[u <= 0].flat[0]:g} has no cost. "
                    "Give the spread over the size of the mean, which is above zero."
                )
        return self.base * ((self.reference / u) ** self.exponent - 1)


class Price:
    """The cost curve of one input, from today's relative uncertainty down to its floor."""

    def __init__(self, name: str, cost: CostFunction, uncertainty: float, floor: float) -> None:
        self.name = name
        self.cost = cost
        self._paper = cost if isinstance(cost, Cost) and type(cost) is Cost else None
        self.uncertainty = uncertainty
        self.deepest = -math.log(max(floor, _SMALLEST_SCALE))
        self.today = self._cost_at(uncertainty)
        self._check_rising()

    def spend(self, depth: float) -> float:
        return self._cost_at(self.uncertainty * math.exp(-depth)) - self.today if depth else 0.0

    def nearest(self, depth: float) -> float:
        return min(depth, self.deepest)

    def depth_for(self, amount: float) -> float:
        """The greatest depth that costs no more than `amount`."""
        if amount <= 0:
            return 0.0
        return last_true(lambda depth: self.spend(depth) <= amount, self.deepest)

    def _cost_at(self, uncertainty: float) -> float:
        try:
            if cost := self._paper:  # plain floats are ten times as fast
                return cost.base * ((cost.reference / uncertainty) ** cost.exponent - 1)
            with jax.enable_x64(True), np.errstate(all="ignore"):
                return float(self.cost(uncertainty))
        except OverflowError:
            return math.inf
        except Exception as error:
            raise InputError(
                f"The cost of {self.name!r} failed at a relative uncertainty of {uncertainty:.3g} "
                f"({error!r}). Give a function from one relative uncertainty to one number, and "
                "a floor if it stops working somewhere."
            ) from error

    def _check_rising(self) -> None:
        near = -np.log(np.linspace(1, math.exp(-self.deepest), 50))
        depths = np.unique(np.round([*near, *np.linspace(0, self.deepest, 50)], 9))
        paid = 0.0
        for depth in depths[1:]:
            before, paid, scale = paid, self.spend(depth), math.exp(-depth)
            may_level = scale < _STRICTLY_RISING_ABOVE or paid == math.inf
            if not (paid > before or (paid == before and may_level)):
                raise InputError(
                    f"The cost of {self.name!r} is not increasing as the input is tightened: it "
                    f"goes from {before + self.today:.6g} to {paid + self.today:.6g} at a relative "
                    f"uncertainty of {scale * self.uncertainty:.3g}. A cost is a function of the "
                    "relative uncertainty that rises as that falls, down to the input's floor."
                )


def relative_uncertainty(marginal: Marginal, cost: CostFunction, magnitude: float | None) -> float:
    """The u that `cost` takes: the input's spread over its mean, or over `magnitude` if given."""
    name = marginal.name
    by_variance = isinstance(cost, Cost) and cost.measure == "variance"
    spread = marginal.std if by_variance else marginal.cre()
    if not (math.isfinite(spread) and math.isfinite(marginal.mean)):
        raise InputError(
            f"Input {name!r} has tails so heavy that its mean or spread is not finite, so it has "
            "no relative uncertainty. Truncate its distribution, or lock it."
        )
    if magnitude is None:
        low, high = marginal.quantile([0.001, 0.999])
        if low < 0 < high and abs(marginal.mean) < _NEAR_ZERO * min(marginal.std, high - low):
            raise InputError(
                f"Input {name!r} has a mean near zero ({marginal.mean:.3g}), so it has no relative "
                "uncertainty to put a price on. Give a scale to measure it against, with "
                f"magnitude={{{name!r}: SIZE}} or --magnitude, or lock it."
            )
        magnitude = abs(marginal.mean)
    return spread / magnitude


def number(value: Any, what: str) -> float:
    """A finite number, from Python, NumPy or JAX."""
    scalar = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(scalar, bool) or not isinstance(scalar, Real) or not math.isfinite(scalar):
        raise InputError(f"{what} is {value!r}. Give a finite number.")
    return float(scalar)


def last_true(holds: Callable[[float], bool], high: float, *, steps: int = 60) -> float:
    """The end of the range from 0 in which `holds`, approached from the side where it does."""
    if holds(high):
        return high
    low = 0.0
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
