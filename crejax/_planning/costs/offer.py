"""What is on offer, checked: what tightening each input costs, and how far it may go."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeVar, cast

import numpy as np

from crejax._distributions.marginals import Marginal, Rigidity
from crejax._distributions.restating import family_keeper, table_of
from crejax._distributions.tightening import adjusted
from crejax._distributions.tolerances import stated_of, tolerance_of
from crejax._errors import Finding, InputError, did_you_mean, listed
from crejax._planning.costs.cost import Cost, CostFunction, Price, number, relative_uncertainty
from crejax._planning.costs.grades import GradedPrice, Grades, Replacement, ReplacementPrice
from crejax._planning.costs.moves import Range, checked_range
from crejax._planning.costs.price_list import PriceList
from crejax._planning.costs.replacements import ByGrade, InFamily, Replacements
from crejax._records.plan import RANGE_ENDS, CostCurve, PlannedInput, PlannedTolerance

AnyCost = CostFunction | Grades
_LockReason = Literal["asked", "unpriced"] | Rigidity
_Value = TypeVar("_Value")

_ABOVE_REFERENCE = 1.01  # A smaller ratio would not show in the warning's three digits.


class PricedInput(NamedTuple):
    """The terms for one input. If locked, it has a price only if one can be worked out.

    It has `replacements` if a plan may do more to it than scale and shift it.
    """

    price: Price | GradedPrice | None
    locked: _LockReason | None
    floor: float
    magnitude: float | None
    move: Range | None = None
    replacements: Replacements | None = None
    toleranced: bool = False

    def scale_at(self, log_tightening: float) -> float:
        if isinstance(self.price, GradedPrice):
            return self.price.grade_at(log_tightening)["scale"]
        return math.exp(-log_tightening)

    def after(self, marginal: Marginal, log_tightening: float, shift: float) -> Any:
        """The input's distribution after the plan, which moves its mean by `shift`."""
        if self.replacements and (log_tightening or shift):
            return self.replacements.distribution_at(log_tightening, shift if self.move else None)
        return adjusted(marginal, self.scale_at(log_tightening), shift)

    def record(
        self, marginal: Marginal, log_tightening: float, shift: float, importance: float
    ) -> PlannedInput:
        """The input's entry in a plan's record."""
        price = self.price if isinstance(self.price, Price) else None
        graded = self.price if isinstance(self.price, GradedPrice) else None
        grade = graded.grade_at(log_tightening) if graded else None
        scale = self.scale_at(log_tightening)
        curve = price.cost if price else None
        # A locked input's curve may be only the default, so it is not reported as on offer.
        on_offer = None if self.locked else price
        halving = on_offer.spend(math.log(2)) if on_offer and self.floor <= 0.5 else math.nan
        if graded:
            at_least_halved = [offered["scale"] <= 0.5 + 1e-12 for offered in graded.grades]
            halving = graded.prices[at_least_halved].min(initial=math.inf)
        after = marginal
        if log_tightening or shift:
            after = Marginal(marginal.name, self.after(marginal, log_tightening, shift))
        has_tolerance = self.locked not in ("category", "discrete") and math.isfinite(marginal.std)
        numeric = marginal.labels is None
        return PlannedInput(
            scale=scale,
            spend=self.price.spend(log_tightening) if self.price else 0.0,
            shift=shift,
            move=list(self.move) if self.move else None,
            unit=stated_of(marginal.distribution).unit,
            tolerance_before=_tolerance(marginal) if has_tolerance else None,
            tolerance_after=_tolerance(after) if has_tolerance else None,
            distribution_before=table_of(marginal),
            distribution_after=table_of(after),
            toleranced=self.toleranced,
            grade=grade["name"] if grade else None,
            mean=_finite(marginal.mean) if numeric else None,
            std_before=_finite(marginal.std) if numeric else None,
            std_after=_finite(after.std) if numeric else None,
            range_before=marginal.quantile(RANGE_ENDS).tolist() if numeric else None,
            range_after=after.quantile(RANGE_ENDS).tolist() if numeric else None,
            importance=_finite(importance),
            relative_uncertainty=price.uncertainty if price else None,
            cost=on_offer.today if on_offer else None,
            cost_to_halve=_finite(halving),
            locked=self.locked,
            floor=self.floor,
            magnitude=self.magnitude,
            cost_curve=(
                cast(CostCurve, dataclasses.asdict(curve)) if isinstance(curve, Cost) else None
            ),
            grades=[offered.copy() for offered in graded.grades] if graded else None,
        )


class Offer(NamedTuple):
    """What tightening costs and how far it may go, as the user gave it: see `plan`."""

    cost: AnyCost | Mapping[str, AnyCost] | None = None
    locked: str | Iterable[str] = ()
    floor: float | Mapping[str, float] = 0.0
    magnitude: float | Mapping[str, float | None] | None = None
    prices: PriceList | None = None
    keep_family: bool = False

    def priced(
        self,
        marginals: Sequence[Marginal],
        rigid: Mapping[str, Rigidity],
        move: Mapping[str, Any] | None = None,
    ) -> tuple[dict[str, PricedInput], list[Finding]]:
        """Check the offer, and the ranges to `move` in. Give each input's terms, and warnings."""
        names = [marginal.name for marginal in marginals]
        locked = [self.locked] if isinstance(self.locked, str) else list(self.locked)
        check_names(locked, names, "locked")
        move = move or {}
        check_names(move, names, "move")
        cost = {} if self.cost is None else self.cost
        # Beside real prices there is no default cost, since the paper's is in no currency.
        costs = _for_each(cost, names, "cost", None if self.prices else Cost())
        grades, findings = ({}, [])
        if self.prices:
            grades, findings = self.prices.grades(marginals, move, keep_family=self.keep_family)
        if twice := [name for name in grades if isinstance(cost, Mapping) and name in cost]:
            raise InputError(f"{twice[0]!r} is on the price list, and has a cost too. Keep one.")
        floors = _for_each(self.floor, names, "floor", 0.0)
        magnitudes = _for_each(self.magnitude, names, "magnitude", None)
        rows = self.prices.inputs(names) if self.prices else {}
        inputs = {}
        for name, marginal in zip(names, marginals, strict=True):
            reason = rigid.get(name) or ("asked" if name in locked else None)
            own_cost: Any = grades.get(name, costs[name])
            if own_cost is None and self.prices:
                reason = reason or "unpriced"
            elif reason == "constant" and isinstance(grades.get(name), tuple):
                # A constant cannot be tightened, but it may come in other sizes.
                reason = "asked" if name in locked else None
            elif not (name in grades or isinstance(own_cost, Grades) or _is_curve(own_cost)):
                raise InputError(
                    f"The cost of {name!r} is {own_cost!r}. Give a Cost(...), Grades(...) or a "
                    "function of the relative uncertainty; for a cost per input, give a dict of "
                    "them by name."
                )
            terms = _priced(marginal, own_cost, reason, floors[name], magnitudes[name])
            is_stated = stated_of(marginal.distribution).tolerance is not None
            is_listed = any("tolerance" in row.keys for row in rows.get(name, ()))
            terms = terms._replace(toleranced=is_stated or is_listed)
            if name in move:
                terms = terms._replace(move=checked_range(marginal, rigid.get(name), move[name]))
            if isinstance(terms.price, ReplacementPrice):
                terms = terms._replace(replacements=ByGrade(terms.price.offered))
            elif self.keep_family and (keeper := family_keeper(marginal)):
                terms = terms._replace(replacements=InFamily(marginal, keeper))
                for end in terms.move or ():
                    # The call raises if the family cannot have this mean.
                    keeper(1.0, end - marginal.mean)
            inputs[name] = terms
        if not move and all(terms.locked for terms in inputs.values()):
            reasons = ", ".join(f"{name!r} ({terms.locked})" for name, terms in inputs.items())
            raise InputError(
                f"No input can be tightened, because all are locked: {reasons}. "
                "A plan needs at least one continuous input that is free to change."
            )
        return inputs, [*findings, *_findings(inputs)]


def _findings(inputs: Mapping[str, PricedInput]) -> Iterator[Finding]:
    if discrete := tuple(name for name, terms in inputs.items() if terms.locked == "discrete"):
        sentence = (
            f"Discrete inputs are left unchanged, since shrinking would give them values they "
            f"cannot take: {', '.join(map(repr, discrete))}."
        )
        yield Finding("discrete", discrete, sentence)
    if unpriced := tuple(name for name, terms in inputs.items() if terms.locked == "unpriced"):
        sentence = (
            f"The price list offers nothing for {listed([repr(name) for name in unpriced])}, so "
            "the plan cannot tighten there. Add a row or a cost, or lock them to say so."
        )
        yield Finding("unpriced", unpriced, sentence)
    if above := {
        name: f"{name!r} ({price.uncertainty:.3g} against {price.cost.reference:g})"
        for name, (price, locked, *_) in inputs.items()
        if isinstance(price, Price) and not locked and isinstance(price.cost, Cost)
        if price.uncertainty > _ABOVE_REFERENCE * price.cost.reference
    }:
        sentence = (
            "The relative uncertainty is above the cost's reference for "
            f"{', '.join(above.values())}. The same cost curve is continued there; check that it "
            "suits."
        )
        yield Finding("above_reference", tuple(above), sentence)


def check_names(mentioned: Iterable[str], names: Sequence[str], option: str) -> None:
    """Refuse a name that `option` mentions and that is not an input's."""
    for name in mentioned:
        if name not in names:
            raise InputError(
                f"{option} names {name!r}, which is not an input. {did_you_mean(str(name), names)}"
            )


def _priced(
    marginal: Marginal,
    cost: AnyCost | tuple[Replacement, ...] | None,
    locked: _LockReason | None,
    floor: float,
    magnitude: float | None,
) -> PricedInput:
    """Check one input's terms, and put a price on it if it can be tightened."""
    name = marginal.name
    floor = number(floor, f"The floor of {name!r}")
    if not 0 <= floor <= 1:
        raise InputError(f"The floor of {name!r} is {floor:g}. Give a scale from 0 to 1.")
    if magnitude is not None:
        magnitude = number(magnitude, f"The magnitude of {name!r}")
        if magnitude <= 0:
            raise InputError(f"The magnitude of {name!r} is {magnitude:g}. Give a size above 0.")
    locked = locked or ("asked" if floor == 1 else None)
    if cost is None or locked not in (None, "asked"):
        return PricedInput(None, locked, floor, magnitude)
    if isinstance(cost, tuple):
        return PricedInput(ReplacementPrice(name, cost, floor), locked, floor, magnitude)
    if isinstance(cost, Grades):
        if not locked and not np.isfinite(marginal.mean):
            raise InputError(f"Input {name!r} has no mean to tighten about. Truncate or lock it.")
        return PricedInput(GradedPrice(name, cost, floor), locked, floor, magnitude)
    try:
        price = Price(name, cost, relative_uncertainty(marginal, cost, magnitude), floor)
    except InputError:
        if not locked:
            raise
        price = None
    return PricedInput(price, locked, floor, magnitude)


def _is_curve(cost: Any) -> bool:
    return callable(cost) and not isinstance(cost, type)


def _tolerance(marginal: Marginal) -> PlannedTolerance:
    tolerance = tolerance_of(marginal.distribution, marginal.mean, marginal.std)
    fields = {key: value for key, value in tolerance._asdict().items() if value is not None}
    return cast(PlannedTolerance, fields)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _for_each(
    values: _Value | Mapping[str, _Value], names: Sequence[str], option: str, default: _Value
) -> dict[str, _Value]:
    """One value for all inputs, or values by name with `default` for the others."""
    if not isinstance(values, Mapping):
        return dict.fromkeys(names, values)
    check_names(values, names, option)
    return {name: values.get(name, default) for name in names}
