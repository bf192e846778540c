"""The terms of a plan, checked: what is asked for, and what each input costs and allows."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeVar, cast

from crejax._errors import InputError, did_you_mean
from crejax._models.marginals import Marginal, Rigidity
from crejax._planning.cost import Cost
from crejax._planning.prices import LARGEST_BUDGET, CostFunction, Price, relative_uncertainty
from crejax._records.plan import CostCurve, PlannedInput
from crejax._records.tail import Tail, sign_of

_Value = TypeVar("_Value")


class InputTerms(NamedTuple):
    """One input's terms. A locked input has a price only if it has a relative uncertainty."""

    price: Price | None
    locked: Literal["asked"] | Rigidity | None
    floor: float
    magnitude: float | None

    def record(self, scale: float, spend: float, importance: float) -> PlannedInput:
        price = self.price
        curve = price.cost if price else None
        halving = price.spend(math.log(2)) if price and self.floor <= 0.5 else math.nan
        return PlannedInput(
            scale=scale,
            spend=spend,
            importance=importance if math.isfinite(importance) else None,
            relative_uncertainty=price.uncertainty if price else None,
            cost=price.today if price else None,
            cost_to_halve=halving if math.isfinite(halving) else None,
            locked=self.locked,
            floor=self.floor,
            magnitude=self.magnitude,
            cost_curve=(
                cast(CostCurve, dataclasses.asdict(curve)) if isinstance(curve, Cost) else None
            ),
        )


class Goal(NamedTuple):
    """One of `budget` and `target` is None."""

    budget: float | None
    target: float | None
    tail: Tail


def checked_goal(budget: float | None, target: float | None, tail: str) -> Goal:
    if (budget is None) == (target is None):
        raise InputError(
            f"Give a budget or a target{'' if budget is None else ', not both'}: the budget is "
            "what may be spent, and the target is the share of today's CRE to get down to."
        )
    if budget is not None and (budget := number(budget, "The budget")) < 0:
        raise InputError(f"The budget is negative ({budget:g}). Give zero or more.")
    if budget is not None and budget > LARGEST_BUDGET:
        raise InputError(f"The budget is {budget:g}. Give at most {LARGEST_BUDGET:g}.")
    if target is not None and not 0 < (target := number(target, "The target")) <= 1:
        raise InputError(
            f"The target is {target:g}. Give the share of today's CRE that may be left, above 0 "
            "and at most 1: 0.6 asks for a cut of 40%."
        )
    sign_of(tail)
    return Goal(budget, target, cast(Tail, tail))


class Offer(NamedTuple):
    """What tightening costs and how far it may go, as the user gave it: see `plan`."""

    cost: CostFunction | Mapping[str, CostFunction]
    locked: str | Iterable[str]
    floor: float | Mapping[str, float]
    magnitude: float | Mapping[str, float | None] | None

    def terms(
        self, marginals: Sequence[Marginal], rigid: Mapping[str, Rigidity]
    ) -> dict[str, InputTerms]:
        names = [marginal.name for marginal in marginals]
        locked = [self.locked] if isinstance(self.locked, str) else list(self.locked)
        check_names(locked, names, "locked")
        costs = _for_each(self.cost, names, "cost", Cost())
        floors = _for_each(self.floor, names, "floor", 0.0)
        magnitudes = _for_each(self.magnitude, names, "magnitude", None)
        terms = {}
        for name, marginal in zip(names, marginals, strict=True):
            why_locked = rigid.get(name) or ("asked" if name in locked else None)
            terms[name] = _terms(marginal, costs[name], why_locked, floors[name], magnitudes[name])
        if all(term.locked for term in terms.values()):
            reasons = ", ".join(f"{name!r} ({term.locked})" for name, term in terms.items())
            raise InputError(
                f"No input can be tightened, because all are locked: {reasons}. "
                "A plan needs at least one continuous input that is free to change."
            )
        return terms


def terms_warnings(terms: Mapping[str, InputTerms]) -> list[str]:
    discrete = [name for name, term in terms.items() if term.locked == "discrete"]
    above = [
        f"{name!r} ({price.uncertainty:.3g} against {price.cost.reference:g})"
        for name, (price, locked, *_) in terms.items()
        if price and not locked and isinstance(price.cost, Cost) and price.today < 0
    ]
    warnings = []
    if discrete:
        warnings.append(
            f"Discrete inputs are left unchanged, since shrinking would give them values they "
            f"cannot take: {', '.join(map(repr, discrete))}."
        )
    if above:
        warnings.append(
            f"The relative uncertainty is above the cost's reference for {', '.join(above)}. "
            "The same cost curve is continued there; check that it suits."
        )
    return warnings


def check_names(given: Iterable[str], names: Sequence[str], option: str) -> None:
    for name in given:
        if name not in names:
            raise InputError(
                f"{option} names {name!r}, which is not an input. {did_you_mean(str(name), names)}"
            )


def number(value: Any, what: str) -> float:
    """A finite number, from Python, NumPy or JAX."""
    scalar = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(scalar, bool) or not isinstance(scalar, Real) or not math.isfinite(scalar):
        raise InputError(f"{what} is {value!r}. Give a finite number.")
    return float(scalar)


def _terms(
    marginal: Marginal,
    cost: CostFunction,
    locked: Literal["asked"] | Rigidity | None,
    floor: float,
    magnitude: float | None,
) -> InputTerms:
    name = marginal.name
    if not callable(cost) or isinstance(cost, type):
        raise InputError(
            f"The cost of {name!r} is {cost!r}. Give a Cost(...) or a function of the relative "
            "uncertainty; for a cost per input, give a dict of them by name."
        )
    floor = number(floor, f"The floor of {name!r}")
    if not 0 <= floor <= 1:
        raise InputError(f"The floor of {name!r} is {floor:g}. Give a scale from 0 to 1.")
    if magnitude is not None:
        magnitude = number(magnitude, f"The magnitude of {name!r}")
        if magnitude <= 0:
            raise InputError(f"The magnitude of {name!r} is {magnitude:g}. Give a size above 0.")
    locked = locked or ("asked" if floor == 1 else None)
    if locked not in (None, "asked"):
        return InputTerms(None, locked, floor, magnitude)
    try:
        price = Price(name, cost, relative_uncertainty(marginal, cost, magnitude), floor)
    except InputError:
        if not locked:
            raise
        price = None
    return InputTerms(price, locked, floor, magnitude)


def _for_each(
    given: _Value | Mapping[str, _Value], names: Sequence[str], option: str, default: _Value
) -> dict[str, _Value]:
    """One value for all inputs, or values by name with `default` for the others."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    check_names(given, names, option)
    return {name: given.get(name, default) for name in names}
