"""The flags that set a plan's goal and its costs, shared by the commands that plan.

A command declares `planning: PlanFlags` and is wrapped in `with_plan_flags`. Once it knows the
names of its inputs and outputs, it asks the flags for a `Request` and an `Offer`.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from crejax._cli.flags import TailFlag, flag
from crejax._cli.limit_flags import LimitFlag, parsed_limits
from crejax._errors import InputError
from crejax._numbers import parse_number

if TYPE_CHECKING:
    from crejax._planning.costs.cost import Cost
    from crejax._planning.costs.offer import Offer
    from crejax._planning.goals.goal import Request

Texts = list[str] | None  # The values of a repeatable flag, as they were typed.
Bounds = Mapping[str, tuple[float | None, float | None]]


OutputFlag = Annotated[
    Texts, flag("An output whose uncertainty (CRE) is to fall. Repeatable.", metavar="COL")
]
DetailsFlag = Annotated[
    bool, flag("Also print the alternatives, the spreads and the importance.", "--details")
]
SaveInputsFlag = Annotated[
    Path | None,
    flag(
        "Also write the inputs after the plan, with the rest of any study, to a TOML file.",
        metavar="FILE",
    ),
]


def _cost_flag(name: str, metavar: str, text: str) -> Any:
    return flag(text, name, metavar=metavar, panel="Cost")


@dataclasses.dataclass(frozen=True)
class PlanFlags:
    """The flags as they were typed. Each field is one of them."""

    limits: LimitFlag = None
    budget: Annotated[float | None, flag("The most that may be spent.")] = None
    target: Annotated[
        Texts,
        flag(
            "Instead of a budget, a goal to reach at least cost: the fraction of the present CRE "
            "that may remain or, with --limit, the probability of failure.",
            metavar="[COL=]NUMBER",
        ),
    ] = None
    yield_: Annotated[
        str | None,
        flag(
            "Instead of a target, the share that must be within all limits, such as 99.9%.",
            "--yield",
            metavar="PERCENT",
        ),
    ] = None
    confidence: Annotated[
        str | None,
        flag("The chance with which the target must be met, such as 95%.", metavar="PERCENT"),
    ] = None
    move: Annotated[
        Texts,
        flag(
            "With limits, the range in which an input's mean may be set, at no cost. Repeatable.",
            metavar="COL=LOW:HIGH",
        ),
    ] = None
    corners: Annotated[
        Texts,
        flag(
            "With limits, the values of an input at all of which a part must work. A name alone "
            "takes those in the table. Repeatable.",
            metavar="COL[=V1,V2,...]",
        ),
    ] = None
    prices: Annotated[
        Path | None,
        _cost_flag(
            "--prices",
            "FILE",
            "A table of input, grade, price, and what the grade changes: tolerance, nominal, "
            "mean, error_factor, std, scale and so on.",
        ),
    ] = None
    base: Annotated[
        Texts, _cost_flag("--cost-base", "[COL=]K0", "The size of the cost. By default 100.")
    ] = None
    reference: Annotated[
        Texts,
        _cost_flag("--cost-reference", "[COL=]U", "The u that costs nothing. By default 0.1."),
    ] = None
    exponent: Annotated[
        Texts, _cost_flag("--cost-exponent", "[COL=]A", "How steeply cost rises. By default 0.2.")
    ] = None
    measure: Annotated[
        Literal["cre", "variance"],
        flag(
            "Whether u is CRE / mean, or standard deviation / mean with a default U of 0.1107.",
            "--cost-measure",
            panel="Cost",
        ),
    ] = "cre"
    magnitude: Annotated[
        Texts, _cost_flag("--magnitude", "[COL=]SIZE", "What to use in u if the mean is near zero.")
    ] = None
    floor: Annotated[
        Texts,
        _cost_flag(
            "--floor", "[COL=]SCALE", "The least fraction of its spread that an input keeps."
        ),
    ] = None
    locked: Annotated[Texts, _cost_flag("--lock", "COL", "An input that cannot be tightened.")] = (
        None
    )
    keep_family: Annotated[
        bool,
        flag("A lognormal input stays one when it is tightened.", "--keep-family", panel="Cost"),
    ] = False
    tail: TailFlag = "upper"
    frontier: Annotated[
        bool, flag("Also plan for other budgets, up to three times this one.", "--frontier")
    ] = False

    @property
    def has_goal(self) -> bool:
        return self.budget is not None or bool(self.target) or self.yield_ is not None

    def bounds(self, columns: Collection[str], outputs: Texts, study: Path | None) -> Bounds | None:
        """The limits that were typed or, if neither limits nor `outputs` were, the study's."""
        if self.limits or outputs or study is None:
            return parsed_limits(self.limits, columns, outputs)
        from crejax._running.study import read_study

        limits = read_study(study).limits_for(columns)
        what = f"A limit in {str(study)!r}"
        return {_column(n, columns, what, "columns"): limits[n] for n in limits} or None

    def request(
        self,
        inputs: Sequence[str],
        outputs: Sequence[str],
        bounds: Bounds | None,
        study: Path | None,
        *,
        frontier: bool = False,
    ) -> "Request":
        """The checked goal. `frontier` asks for one even without its flag, as a report does."""
        from crejax._planning.goals.goal import Request

        return Request(
            self.budget,
            self._targets(outputs) if self.yield_ is None else self._risk(self.yield_, bounds),
            bounds,
            self.tail,
            frontier=self.frontier or frontier,
            move=_ranges(self.move, inputs),
            confidence=None if self.confidence is None else self._confidence(self.confidence),
            corners=self.corner_values(inputs, study if bounds else None),
            by_yield=self.yield_ is not None,
        ).checked()

    def offer(self, inputs: Sequence[str]) -> "Offer":
        """The costs and constraints, with the price list read."""
        from crejax._planning.costs.offer import Offer
        from crejax._planning.costs.price_list import read_prices

        price_list = None if self.prices is None else read_prices(self.prices)
        return Offer(
            cost=self._costs(inputs, [] if price_list is None else price_list.inputs(inputs)),
            locked=[_column(name, inputs, "--lock") for name in self.locked or ()],
            floor=_numbers_by_column("--floor", self.floor, inputs),
            magnitude=_numbers_by_column("--magnitude", self.magnitude, inputs),
            prices=price_list,
            keep_family=self.keep_family,
        )

    def corner_values(self, inputs: Sequence[str], study: Path | None) -> dict[str, Any] | None:
        """The study's corners, and those that were typed, which win for the same input."""
        from crejax._running.study import read_study

        typed = {}
        for text in self.corners or ():
            column, equals, values = text.partition("=") if text not in inputs else (text, "", "")
            name = _column(column, inputs, "--corners")
            if name in typed:
                raise InputError(f"--corners names {name!r} twice. Give one list, as in T=0,25,70.")
            listed = [value.strip() for value in values.split(",")] if values.strip() else []
            typed[name] = listed if equals else None
        return {**(read_study(study).corners if study else {}), **typed} or None

    def _targets(self, outputs: Sequence[str]) -> float | dict[str, float] | None:
        """The values of `--target`: one for each output if any is named, or else one for all."""
        texts = self.target or []
        if percent := next((text for text in texts if text.strip().endswith("%")), None):
            raise InputError(
                f"--target was given {percent!r}. Give a fraction such as 0.001. For the share "
                "that must be within the limits, use --yield."
            )
        by_output = _numbers_by_column("--target", texts, outputs, "outputs")
        if any("=" in text for text in texts):
            return by_output
        return next(iter(by_output.values()), None)

    def _risk(self, text: str, bounds: Bounds | None) -> float:
        """The probability of failure that `--yield` allows."""
        if self.target or self.budget is not None:
            raise InputError("--yield is a target. Leave out --target and --budget.")
        if bounds is None:
            raise InputError("--yield needs limits to be within. Give --limit, as in 'gap<0.3'.")
        share = _share(text)
        if share is None or share.is_nan() or not 0 < share < 1:
            raise InputError(
                f"--yield was given {text!r}. Give a share above 0 and below 100%, such as 99.9%."
            )
        return float(1 - share)

    @staticmethod
    def _confidence(text: str) -> float:
        if (share := _share(text)) is None:
            raise InputError(f"--confidence was given {text!r}. Give a chance, such as 95%.")
        return float(share)

    def _costs(self, names: Sequence[str], priced: Collection[str]) -> "dict[str, Cost]":
        """Each input's cost curve. Beside a price list, an input gets one only from a flag."""
        from crejax._planning.costs.cost import Cost

        flags = {"base": self.base, "reference": self.reference, "exponent": self.exponent}
        fields: dict[str, dict[str, float]] = {name: {} for name in names}
        for field, texts in flags.items():
            for name, value in _numbers_by_column(f"--cost-{field}", texts, names).items():
                fields[name][field] = value
        if priced:
            # A priced input that a flag names keeps its curve, so the offer reports the conflict.
            by_name = [text for texts in flags.values() for text in texts or () if "=" in text]
            named = _numbers_by_column("--cost", by_name, names)
            names = [n for n in names if n in named or (fields[n] and n not in priced)]
        return {name: Cost(measure=self.measure, **fields[name]) for name in names}


def with_plan_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `planning` parameter by the plan's flags, and pass them to it as one."""
    flags = inspect.signature(PlanFlags, eval_str=True).parameters

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        planning = PlanFlags(**{name: arguments.pop(name) for name in flags})
        command(**arguments, planning=planning)

    # Typer builds the flags from the signature, and passes them all by name.
    parameters = []
    for name, own in inspect.signature(command, eval_str=True).parameters.items():
        spliced = flags.values() if name == "planning" else [own]
        parameters += [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in spliced]
    with_flags.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportAttributeAccessIssue]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def _share(text: str) -> Decimal | None:
    """Parse a percentage or a fraction. `Decimal` makes 99.9% exactly equal to 0.999."""
    try:
        share = Decimal(repr(float(text.strip().removesuffix("%"))))
        return share / (100 if "%" in text or share > 1 else 1)
    except (ValueError, ArithmeticError):
        return None


def _ranges(texts: Texts, names: Sequence[str]) -> dict[str, tuple[float, float]] | None:
    """The values of `--move`."""
    ranges = {}
    for text in texts or ():
        column, equals, ends = text.rpartition("=")
        low, colon, high = ends.partition(":")
        if not (equals and colon):
            raise InputError(
                f"--move was given {text!r}. Give an input and the range in which its mean may be "
                "set, as in shim=1.8:2.4 or R1=9k:11k."
            )
        name = _column(column, names, "--move")
        if name in ranges:
            raise InputError(f"--move gives {name!r} two ranges. Keep one.")
        ranges[name] = (_number("--move", text, low), _number("--move", text, high))
    return ranges or None


def _numbers_by_column(
    flag_name: str, texts: Texts, names: Sequence[str], kind: str = "inputs"
) -> dict[str, float]:
    """A flag's number for each column. COL=VALUE overrides a bare VALUE, in either order."""
    numbers = {}
    for text in sorted(texts or (), key=lambda text: "=" in text):
        column, equals, value = text.rpartition("=")
        number = _number(flag_name, text, value)
        columns = [_column(column, names, flag_name, kind)] if equals else names
        numbers |= dict.fromkeys(columns, number)
    return numbers


def _number(flag_name: str, text: str, part: str) -> float:
    try:
        return parse_number(part)
    except InputError as error:
        raise InputError(f"{flag_name} was given {text!r}. {error}") from None


def _column(name: str, names: Collection[str], flag_name: str, kind: str = "inputs") -> str:
    """The one of `names` that the user means. `kind` says in an error what those are."""
    from crejax._reading.selection.names import resolve

    try:
        return resolve(name, names)
    except InputError as error:
        raise InputError(f"{flag_name} takes one of the {kind}. {error}") from error
