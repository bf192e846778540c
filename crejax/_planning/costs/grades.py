"""A cost that is a list of grades, each with its price."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crejax._distributions.marginals import Marginal
from crejax._errors import InputError
from crejax._planning.costs.cost import MAX_BUDGET, number
from crejax._records.plan import Grade

# The search gives grades that are more than scales a nominal log tightening: one step of this size
# for each grade, in order of price.
GRADE_STEP = math.log(2)


@dataclass(frozen=True, init=False)
class Grades:
    """The grades in which an input can be bought, each with its price.

    A plan takes one of them or leaves the input as it is, which is scale 1 and free.

    Args:
        prices: `{scale: price}`. A scale is the grade's spread over today's, and its price is
            what it costs more than today's grade.
        names: `{scale: name}`, for the plan to say what to order.

    Attributes:
        grades: A dict of `scale`, `price` and `name` for each grade, from the loosest.

    Example:
        >>> import crejax
        >>> shaft = crejax.Grades({0.25: 40, 0.5: 12}, names={0.5: "ground"})
        >>> shaft.grades[0]
        {'scale': 0.5, 'price': 12.0, 'name': 'ground'}
    """

    grades: tuple[Grade, ...]

    def __init__(
        self, prices: Mapping[float, float], *, names: Mapping[float, str] | None = None
    ) -> None:
        if not isinstance(prices, Mapping) or not prices:
            raise InputError(
                f"Grades was given {prices!r}. Give prices by scale, as in {{0.5: 12, 0.25: 40}}."
            )
        names = {} if names is None else names
        if not isinstance(names, Mapping) or not names.keys() <= prices.keys():
            raise InputError(f"The grades' names are {names!r}. Give a dict by the same scales.")
        grades = [_checked(scale, price, names.get(scale)) for scale, price in prices.items()]
        grades.sort(key=lambda grade: -grade["scale"])
        object.__setattr__(self, "grades", tuple(grades))


class GradedPrice:
    """Today's grade of one input and those that its floor allows, with the methods of `Price`."""

    def __init__(self, name: str, cost: Grades, floor: float) -> None:
        self.name = name
        self.grades = [grade for grade in cost.grades if grade["scale"] >= floor * (1 - 1e-12)]
        if not self.grades or self.grades[0]["scale"] < 1:
            self.grades.insert(0, Grade(scale=1.0, price=0.0, name=None))
        self.log_tightenings = np.array([math.log(1 / grade["scale"]) for grade in self.grades])
        self.prices = np.array([grade["price"] for grade in self.grades])
        self.tightest = float(self.log_tightenings[-1])

    def grade_at(self, log_tightening: float) -> Grade:
        return self.grades[self.index_of(log_tightening)]

    def nearest(self, log_tightening: float) -> float:
        return float(self.log_tightenings[self.index_of(log_tightening)])

    def spend(self, log_tightening: float) -> float:
        return self.grade_at(log_tightening)["price"]

    def interpolated(self, log_tightening: float) -> float:
        """The spend if anything between the grades could be bought, and a little looser too."""
        if log_tightening < 0 < self.tightest:
            return log_tightening * self.prices[1] / self.log_tightenings[1]
        return float(np.interp(log_tightening, self.log_tightenings, self.prices))

    def affordable(self, amount: float) -> float:
        return float(self.log_tightenings[self.prices <= max(amount, 0)].max())

    def index_of(self, log_tightening: float) -> int:
        """The position of the nearest grade."""
        return int(np.abs(self.log_tightenings - log_tightening).argmin())


class Replacement(NamedTuple):
    """A grade, with the distribution that it gives its input."""

    grade: Grade
    marginal: Marginal


class ReplacementPrice(GradedPrice):
    """Grades that may also move or reshape their input. Today's comes first."""

    def __init__(self, name: str, offered: Sequence[Replacement], floor: float) -> None:
        self.name = name
        self.offered = [each for each in offered if each.grade["scale"] >= floor * (1 - 1e-12)]
        self.grades = [each.grade for each in self.offered]
        self.log_tightenings = GRADE_STEP * np.arange(len(self.grades))
        self.prices = np.array([grade["price"] for grade in self.grades])
        self.tightest = float(self.log_tightenings[-1])


def _checked(scale: Any, price: Any, name: Any) -> Grade:
    scale = number(scale, "A grade's scale")
    if not 0 < scale <= 1:
        raise InputError(
            f"A grade has the scale {scale:g}. Give its spread over today's, above 0 and at most "
            "1, as the key, and its price as the value."
        )
    price = number(price, f"The price of the scale {scale:g}")
    if not 0 <= price <= MAX_BUDGET or (scale == 1 and price):
        raise InputError(
            f"The scale {scale:g} has the price {price:g}. Give what a grade costs more than "
            "today's: zero or more, and zero for scale 1."
        )
    return Grade(scale=scale, price=price, name=None if name is None else str(name))
