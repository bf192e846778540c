"""`crejax plan`: what to tighten, and what that costs, from a table alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from crejax._cli.destinations import check_destinations
from crejax._cli.flags import (
    DistributionsFlag,
    JsonFlag,
    ReportFlag,
    SeedFlag,
    TableArgument,
    TailFlag,
    flag,
)
from crejax._cli.limit_flags import LimitFlag, parsed_limits
from crejax._cli.output import emit
from crejax._cli.reading_flags import (
    CategoricalFlag,
    IgnoreFlag,
    InputFlag,
    KeepFlag,
    UnitFlag,
    with_reading_flags,
)
from crejax._errors import InputError
from crejax._present.text import as_text
from crejax._reading.options import ReadOptions

if TYPE_CHECKING:
    from crejax._planning.costs.cost import Cost

Texts = list[str] | None  # The values of a repeatable flag, as they were typed.


def _cost_flag(name: str, metavar: str, text: str) -> Any:
    return flag(text, name, metavar=metavar, panel="Cost")


@with_reading_flags
def plan(
    file: TableArgument,
    read: ReadOptions,
    output: Annotated[
        Texts, flag("An output whose uncertainty (CRE) is to fall. Repeatable.", metavar="COL")
    ] = None,
    limits: LimitFlag = None,
    budget: Annotated[float | None, flag("The most that may be spent.")] = None,
    target: Annotated[
        Texts,
        flag(
            "Instead of a budget, a goal to reach at least cost: the fraction of the present CRE "
            "that may remain or, with --limit, the probability of failure.",
            metavar="[COL=]NUMBER",
        ),
    ] = None,
    distributions: DistributionsFlag = None,
    prices: Annotated[
        Path | None,
        _cost_flag(
            "--prices", "FILE", "A table with columns input, grade, scale or std, and price."
        ),
    ] = None,
    inputs: InputFlag = None,
    ignore: IgnoreFlag = None,
    keep: KeepFlag = None,
    categorical: CategoricalFlag = None,
    unit: UnitFlag = None,
    base: Annotated[
        Texts, _cost_flag("--cost-base", "[COL=]K0", "The size of the cost. By default 100.")
    ] = None,
    reference: Annotated[
        Texts,
        _cost_flag("--cost-reference", "[COL=]U", "The u that costs nothing. By default 0.1."),
    ] = None,
    exponent: Annotated[
        Texts, _cost_flag("--cost-exponent", "[COL=]A", "How steeply cost rises. By default 0.2.")
    ] = None,
    measure: Annotated[
        Literal["cre", "variance"],
        flag(
            "Whether u is CRE / mean, or standard deviation / mean with a default U of 0.1107.",
            "--cost-measure",
            panel="Cost",
        ),
    ] = "cre",
    magnitude: Annotated[
        Texts, _cost_flag("--magnitude", "[COL=]SIZE", "What to use in u if the mean is near zero.")
    ] = None,
    floor: Annotated[
        Texts,
        _cost_flag(
            "--floor", "[COL=]SCALE", "The least fraction of its spread that an input keeps."
        ),
    ] = None,
    locked: Annotated[Texts, _cost_flag("--lock", "COL", "An input that cannot change.")] = None,
    tail: TailFlag = "upper",
    frontier: Annotated[
        bool, flag("Also plan for other budgets, up to three times this one.", "--frontier")
    ] = False,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    save_inputs: Annotated[
        Path | None, flag("Also write the tightened distributions to a TOML file.", metavar="FILE")
    ] = None,
) -> None:
    """Say how much to tighten each input's spread, using a model fitted to a table.

    Without --prices, holding an input at a relative uncertainty u costs K0 * ((U / u)^A - 1).

    A cost flag takes one value for every input, or COL=VALUE for one, and may be repeated.
    """
    import jax

    from crejax._dataset.declared import declared_for
    from crejax._planning.costs.offer import Offer
    from crejax._planning.costs.price_list import read_prices
    from crejax._planning.goals.goal import Request
    from crejax._planning.plan_table import plan_table
    from crejax._planning.result import check_inputs_path
    from crejax._present.plan_text import plan_blocks
    from crejax._reading.load import load_table
    from crejax._reading.selection.select import select

    table = load_table(file, read)
    bounds = parsed_limits(limits, table.columns, output)
    outputs = [*(output or table.outputs), *(bounds or ())]
    selection = select(table, outputs, inputs, ignore, keep, categorical, unit)
    targets = _targets(target, list(selection.outputs))
    request = Request(budget, targets, bounds, tail, frontier=frontier or bool(report)).checked()
    names = list(selection.inputs)
    price_list = None if prices is None else read_prices(prices)
    priced = [] if price_list is None else price_list.inputs(names)
    costs = _costs(names, measure, priced, base=base, reference=reference, exponent=exponent)
    offer = Offer(
        cost=costs,
        locked=[_column(name, names, "--lock") for name in locked or ()],
        floor=_numbers_by_column("--floor", floor, names),
        magnitude=_numbers_by_column("--magnitude", magnitude, names),
        prices=price_list,
    )
    declared = declared_for(table, selection, distributions, read, keep, inputs)
    sources = [*table.sources, *filter(None, (distributions, prices))]
    if save_inputs is not None:
        check_inputs_path(save_inputs, sources)
    origin = check_destinations(sources, report, save_inputs, "--save-inputs")

    result = plan_table(selection, declared, request, offer, jax.random.key(seed))
    record = result.to_dict()
    emit(record, as_text(plan_blocks(record)), as_json)
    if save_inputs is not None:
        result.save_inputs(save_inputs)
    if report is not None:
        from crejax._present.report.page import write_report
        from crejax._present.report.plan import plan_page

        write_report(plan_page(record), origin, report)


def _targets(texts: Texts, outputs: Sequence[str]) -> float | dict[str, float] | None:
    """The values of `--target`: a number for each output if any is named, or else one for all."""
    by_output = _numbers_by_column("--target", texts, outputs, "outputs")
    if any("=" in text for text in texts or ()):
        return by_output
    return next(iter(by_output.values()), None)


def _costs(
    names: Sequence[str], measure: Literal["cre", "variance"], priced: list[str], **flags: Texts
) -> "dict[str, Cost]":
    """Each input's cost curve. `flags` has the texts that were typed for each field of `Cost`.

    If a price list covers some inputs (`priced`), the others get a curve only if a flag sets one.
    """
    from crejax._planning.costs.cost import Cost

    fields: dict[str, dict[str, float]] = {name: {} for name in names}
    for field, texts in flags.items():
        for name, value in _numbers_by_column(f"--cost-{field}", texts, names).items():
            fields[name][field] = value
    if priced:
        # A priced input that a flag names keeps its curve, so that the offer reports the conflict.
        by_name = [text for texts in flags.values() for text in texts or () if "=" in text]
        named = _numbers_by_column("--cost", by_name, names)
        names = [name for name in names if name in named or (fields[name] and name not in priced)]
    return {name: Cost(measure=measure, **fields[name]) for name in names}


def _numbers_by_column(
    flag_name: str, texts: Texts, names: Sequence[str], kind: str = "inputs"
) -> dict[str, float]:
    """A flag's number for each column. COL=VALUE overrides a bare VALUE, in either order."""
    numbers = {}
    for text in sorted(texts or (), key=lambda text: "=" in text):
        column, equals, value = text.rpartition("=")
        try:
            number = float(value)
        except ValueError:
            raise InputError(
                f"{flag_name} was given {text!r}. Give a number such as 0.5, or COL=NUMBER."
            ) from None
        columns = [_column(column, names, flag_name, kind)] if equals else names
        numbers |= dict.fromkeys(columns, number)
    return numbers


def _column(name: str, names: Sequence[str], flag_name: str, kind: str = "inputs") -> str:
    """The one of `names` that the user means. `kind` says in an error what those are."""
    from crejax._reading.selection.names import resolve

    try:
        return resolve(name, names)
    except InputError as error:
        raise InputError(f"{flag_name} takes one of the {kind}. {error}") from error
