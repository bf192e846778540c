"""What is on offer, checked: what tightening each input costs, and how far it may go."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeVar, cast

from crejax._errors import Finding, InputError, did_you_mean
from crejax._models.marginals import Marginal, Rigidity
from crejax._planning.cost import Cost, CostFunction, Price, relative_uncertainty
from crejax._records.plan import CostCurve, PlannedInput

_Value = TypeVar("_Value")


class PricedInput(NamedTuple):
    """One input. A locked input has a price only if it has a relative uncertainty."""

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


class Offer(NamedTuple):
    """What tightening costs and how far it may go, as the user gave it: see `plan`."""

    cost: CostFunction | Mapping[str, CostFunction]
    locked: str | Iterable[str]
    floor: float | Mapping[str, float]
    magnitude: float | Mapping[str, float | None] | None

    def priced(
        self, marginals: Sequence[Marginal], rigid: Mapping[str, Rigidity]
    ) -> dict[str, PricedInput]:
        names = [marginal.name for marginal in marginals]
        locked = [self.locked] if isinstance(self.locked, str) else list(self.locked)
        check_names(locked, names, "locked")
        costs = _for_each(self.cost, names, "cost", Cost())
        floors = _for_each(self.floor, names, "floor", 0.0)
        magnitudes = _for_each(self.magnitude, names, "magnitude", None)
        inputs = {}
        for name, marginal in zip(names, marginals, strict=True):
            why = rigid.get(name) or ("asked" if name in locked else None)
            inputs[name] = _priced(marginal, costs[name], why, floors[name], magnitudes[name])
        if all(one.locked for one in inputs.values()):
            reasons = ", ".join(f"{name!r} ({one.locked})" for name, one in inputs.items())
            raise InputError(
                f"No input can be tightened, because all are locked: {reasons}. "
                "A plan needs at least one continuous input that is free to change."
            )
        return inputs


def offer_findings(inputs: Mapping[str, PricedInput]) -> Iterator[Finding]:
    if discrete := tuple(name for name, one in inputs.items() if one.locked == "discrete"):
        sentence = (
            f"Discrete inputs are left unchanged, since shrinking would give them values they "
            f"cannot take: {', '.join(map(repr, discrete))}."
        )
        yield Finding("discrete", discrete, sentence)
    if above := {
        name: f"{name!r} ({price.uncertainty:.3g} against {price.cost.reference:g})"
        for name, (price, locked, *_) in inputs.items()
        if price and not locked and isinstance(price.cost, Cost) and price.today < 0
    }:
        sentence = (
            "The relative uncertainty is above the cost's reference for "
            f"{', '.join(above.values())}. The same cost curve is continued there; check that it "
            "suits."
        )
        yield Finding("above_reference", tuple(above), sentence)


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


def _priced(
    marginal: Marginal,
    cost: CostFunction,
    locked: Literal["asked"] | Rigidity | None,
    floor: float,
    magnitude: float | None,
) -> PricedInput:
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
        return PricedInput(None, locked, floor, magnitude)
    try:
        price = Price(name, cost, relative_uncertainty(marginal, cost, magnitude), floor)
    except InputError:
        if not locked:
            raise
        price = None
    return PricedInput(price, locked, floor, magnitude)


def _for_each(
    given: _Value | Mapping[str, _Value], names: Sequence[str], option: str, default: _Value
) -> dict[str, _Value]:
    """One value for all inputs, or values by name with `default` for the others."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    check_names(given, names, option)
    return {name: given.get(name, default) for name in names}
