"""What tightening one input costs.

The search works in the log tightening, -ln(scale): 0 changes nothing, and ln 2 halves the spread.
"""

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

MAX_BUDGET = 1e100  # Far enough below overflow that prices can be summed and multiplied.
_MIN_SCALE = 1e-6  # An input this tight is as good as exact, and the search needs a finite bound.
# An input that takes both signs has no meaningful relative uncertainty if its mean is within this
# many standard deviations of zero.
_MEAN_NEAR_ZERO = 0.25
_STRICTLY_RISING_ABOVE = 0.01  # Below this scale, a cost curve may level off within rounding.
# For a normal input, sigma / mean = 0.1107 is the same spread as CRE / mean = 0.1.
_PAPER_REFERENCE = {"cre": 0.1, "variance": 0.1107}


@dataclass(frozen=True, init=False)
class Cost:
    """K(u) = base * ((reference / u) ** exponent - 1), the cost of a relative uncertainty u.

    Tightening an input by the scale s costs K(s * u) - K(u). The paper defines K for
    0 < u <= reference. Above that the same curve continues below zero, and its differences, which
    are all that a plan pays, stay positive. The defaults are the paper's.

    Args:
        base: The size of all costs, in the budget's currency.
        reference: The relative uncertainty that costs nothing. By default it is 0.1 for the CRE
            and 0.1107 for the variance, so that both measures charge the same for a normal input.
        exponent: How fast the cost rises as the uncertainty falls.
        measure: With "cre", u is an input's CRE over its mean. With "variance", u is its standard
            deviation over its mean.

    Attributes:
        base: As given.
        reference: As given, or the default for the measure.
        exponent: As given.
        measure: As given.

    Example:
        >>> import crejax
        >>> cost = crejax.Cost(base=10, reference=0.1, exponent=1)
        >>> cost([0.1, 0.05, 0.025]).round(6).tolist()
        [0.0, 10.0, 30.0]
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
        """K(u), element by element.

        Args:
            relative_uncertainty: One or more values of u, each above zero.

        Returns:
            The costs, in the same shape. A JAX array gives a JAX array, and may be traced.

        Example:
            >>> import crejax
            >>> float(crejax.Cost(base=10, exponent=1)(0.05))
            10.0
        """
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
    """The cost curve of one input, from today's relative uncertainty down to its floor.

    Attributes:
        uncertainty: Today's relative uncertainty.
        today: The cost at that uncertainty, from which spending is counted.
        tightest: The greatest log tightening that the floor allows.
    """

    def __init__(self, name: str, cost: CostFunction, uncertainty: float, floor: float) -> None:
        self.name = name
        self.cost = cost
        self._paper_cost = cost if isinstance(cost, Cost) and type(cost) is Cost else None
        self.uncertainty = uncertainty
        self.tightest = -math.log(max(floor, _MIN_SCALE))
        self.today = self._cost_at(uncertainty)
        self._check_rising()

    def spend(self, log_tightening: float) -> float:
        if not log_tightening:
            return 0.0
        return self._cost_at(self.uncertainty * math.exp(-log_tightening)) - self.today

    def interpolated(self, log_tightening: float) -> float:
        """The spend, as a smooth and finite function."""
        return min(self.spend(log_tightening), MAX_BUDGET)

    def nearest(self, log_tightening: float) -> float:
        """The nearest log tightening that can be bought."""
        return min(log_tightening, self.tightest)

    def affordable(self, amount: float) -> float:
        """The greatest log tightening that costs no more than `amount`."""
        if amount <= 0:
            return 0.0
        return last_true(lambda log_tightening: self.spend(log_tightening) <= amount, self.tightest)

    def _cost_at(self, uncertainty: float) -> float:
        try:
            if cost := self._paper_cost:  # Plain floats are ten times as fast as NumPy's.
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
        """Check the curve on two grids: one even in the scale, and one even in its logarithm."""
        even_in_scale = -np.log(np.linspace(1, math.exp(-self.tightest), 50))
        grid = np.unique(np.round([*even_in_scale, *np.linspace(0, self.tightest, 50)], 9))
        paid = 0.0
        for log_tightening in grid[1:]:
            before = paid
            paid = self.spend(log_tightening)
            scale = math.exp(-log_tightening)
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
        if low < 0 < high and abs(marginal.mean) < _MEAN_NEAR_ZERO * min(marginal.std, high - low):
            raise InputError(
                f"Input {name!r} has a mean near zero ({marginal.mean:.3g}), so it has no relative "
                "uncertainty to put a price on. Give a scale to measure it against, with "
                f"magnitude={{{name!r}: SIZE}} or --magnitude, or lock it."
            )
        magnitude = abs(marginal.mean)
    return spread / magnitude


def number(value: Any, what: str) -> float:
    """`value` as a finite float, from Python, NumPy or JAX. `what` names it in an error."""
    scalar = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(scalar, bool) or not isinstance(scalar, Real) or not math.isfinite(scalar):
        raise InputError(f"{what} is {value!r}. Give a finite number.")
    return float(scalar)


def last_true(holds: Callable[[float], bool], high: float, *, steps: int = 60) -> float:
    """By bisection, the greatest value from 0 to `high` at which `holds` is still true."""
    if holds(high):
        return high
    low = 0.0
    for _ in range(steps):
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low
