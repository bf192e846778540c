"""A cost that is a list of grades, each with its price."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crejax._errors import InputError
from crejax._planning.costs.cost import LARGEST_BUDGET, number
from crejax._records.plan import Grade


@dataclass(frozen=True, init=False)
class Grades:
    """The grades in which an input can be bought, as in `Grades({0.5: 12.0, 0.25: 40.0})`.

    A plan takes one of them or leaves the input as it is, which is scale 1 and free.

    Args:
        prices: `{scale: price}`. A scale is the grade's spread over today's, and its price is
            what it costs more than today's grade.
        names: `{scale: name}`, for the plan to say what to order.
    """

    grades: tuple[Grade, ...]  # from the loosest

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
        object.__setattr__(self, "grades", tuple(sorted(grades, key=lambda one: -one["scale"])))


class GradedPrice:
    """`Grades` as the search takes a `Price`: today's, and those that the floor allows."""

    def __init__(self, name: str, cost: Grades, floor: float) -> None:
        self.name = name
        self.grades = [one for one in cost.grades if one["scale"] >= floor * (1 - 1e-12)]
        if not self.grades or self.grades[0]["scale"] < 1:
            self.grades.insert(0, Grade(scale=1.0, price=0.0, name=None))
        self.depths = np.array([math.log(1 / one["scale"]) for one in self.grades])
        self.prices = np.array([one["price"] for one in self.grades])
        self.deepest = float(self.depths[-1])

    def place(self, depth: float) -> int:
        """Of the nearest grade."""
        return int(np.abs(self.depths - depth).argmin())

    def nearest(self, depth: float) -> float:
        return float(self.depths[self.place(depth)])

    def spend(self, depth: float) -> float:
        return float(self.prices[self.place(depth)])

    def depth_for(self, amount: float) -> float:
        """The greatest depth that costs no more than `amount`."""
        return float(self.depths[self.prices <= max(amount, 0)].max())


def _checked(scale: Any, price: Any, name: Any) -> Grade:
    scale = number(scale, "A grade's scale")
    if not 0 < scale <= 1:
        raise InputError(
            f"A grade has the scale {scale:g}. Give its spread over today's, above 0 and at most "
            "1, as the key, and its price as the value."
        )
    price = number(price, f"The price of the scale {scale:g}")
    if not 0 <= price <= LARGEST_BUDGET or (scale == 1 and price):
        raise InputError(
            f"The scale {scale:g} has the price {price:g}. Give what a grade costs more than "
            "today's: zero or more, and zero for scale 1."
        )
    return Grade(scale=scale, price=price, name=None if name is None else str(name))
