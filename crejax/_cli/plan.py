"""`crejax plan`: what to tighten, and what that costs, from a table alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from crejax._cli.destinations import Report, check_destinations
from crejax._cli.limit_flags import Limits, parsed_limits
from crejax._cli.output import emit
from crejax._cli.reading_flags import Categorical, Ignore, Inputs, Keep, Unit, with_reading_flags
from crejax._errors import InputError
from crejax._present.text import as_text
from crejax._reading.options import ReadOptions

if TYPE_CHECKING:
    from crejax._planning.costs.cost import Cost


def _by_input(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(
        flag, metavar=f"[COL=]{metavar}", help=text, rich_help_panel="Cost", show_default=False
    )


ByInput = list[str] | None


@with_reading_flags
def plan(
    file: Annotated[str, typer.Argument(help="A table of runs, or - for standard input.")],
    read: ReadOptions,
    output: Annotated[
        list[str] | None,
        typer.Option(metavar="COL", help="A column whose CRE is to fall. Repeat it."),
    ] = None,
    limits: Limits = None,
    budget: Annotated[float | None, typer.Option(help="The most that may be spent.")] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[COL=]NUMBER",
            help="Instead, the share of today's CRE to get down to; with --limit, the probability "
            "of failure.",
        ),
    ] = None,
    distributions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An inputs file: the inputs' known laws.")
    ] = None,
    prices: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A price list, with the columns input, grade, scale or std, and price.",
            rich_help_panel="Cost",
        ),
    ] = None,
    inputs: Inputs = None,
    ignore: Ignore = None,
    keep: Keep = None,
    categorical: Categorical = None,
    unit: Unit = None,
    base: Annotated[ByInput, _by_input("--cost-base", "K0", "The cost's size: 100.")] = None,
    reference: Annotated[
        ByInput, _by_input("--cost-reference", "U", "The relative uncertainty that is free: 0.1.")
    ] = None,
    exponent: Annotated[
        ByInput, _by_input("--cost-exponent", "A", "How steeply the cost rises: 0.2.")
    ] = None,
    measure: Annotated[
        Literal["cre", "variance"],
        typer.Option(
            "--cost-measure",
            help="Price CRE / mean, or standard deviation / mean with a reference of 0.1107.",
            rich_help_panel="Cost",
        ),
    ] = "cre",
    magnitude: Annotated[
        ByInput, _by_input("--magnitude", "SIZE", "A size that stands for a mean near zero.")
    ] = None,
    floor: Annotated[ByInput, _by_input("--floor", "SCALE", "The smallest scale allowed.")] = None,
    locked: Annotated[
        list[str] | None,
        typer.Option(
            "--lock", metavar="COL", help="An input that cannot be changed.", rich_help_panel="Cost"
        ),
    ] = None,
    tail: Annotated[
        Literal["upper", "lower"], typer.Option(help="Which end of the output is the danger.")
    ] = "upper",
    frontier: Annotated[
        bool, typer.Option("--frontier", help="Also plan for budgets up to three times this one.")
    ] = False,
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same plan.")
    ] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")] = False,
    report: Report = None,
    save_inputs: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the tightened inputs as an inputs file."),
    ] = None,
) -> None:
    """Say how much to tighten each input, by a small model fitted to a table.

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
    listed = [] if price_list is None else price_list.inputs(names)
    costs = _costs(names, measure, listed, base=base, reference=reference, exponent=exponent)
    offer = Offer(
        cost=costs,
        locked=[_column(given, names, "--lock") for given in locked or ()],
        floor=_values("--floor", floor, names),
        magnitude=_values("--magnitude", magnitude, names),
        prices=price_list,
    )
    known = declared_for(table, selection, distributions, read, keep, inputs)
    sources = [*table.sources, *filter(None, (distributions, prices))]
    if save_inputs is not None:
        check_inputs_path(save_inputs, sources)
    origin = check_destinations(sources, report, save_inputs)

    result = plan_table(selection, known, request, offer, jax.random.key(seed))
    record = result.to_dict()
    emit(record, as_text(plan_blocks(record)), as_json)
    if save_inputs is not None:
        result.save_inputs(save_inputs)
    if report is not None:
        from crejax._present.report.page import write_report
        from crejax._present.report.plan import plan_page

        write_report(plan_page(record), origin, report)


def _targets(texts: ByInput, outputs: Sequence[str]) -> float | dict[str, float] | None:
    by_output = _values("--target", texts, outputs, "outputs")
    if any("=" in text for text in texts or ()):
        return by_output
    return next(iter(by_output.values()), None)


def _costs(
    names: Sequence[str], measure: Literal["cre", "variance"], listed: list[str], **flags: ByInput
) -> "dict[str, Cost]":
    """Beside a price list, a curve goes only to the other inputs that a flag covers."""
    from crejax._planning.costs.cost import Cost

    given = {field: _values(f"--cost-{field}", texts, names) for field, texts in flags.items()}
    if listed:
        by_name = [text for texts in flags.values() for text in texts or () if "=" in text]
        spelled = _values("--cost", by_name, names)  # the offer objects if one is listed too
        covered = {name for by in given.values() for name in by if name not in listed}
        names = [name for name in names if name in covered or name in spelled]
    return {
        name: Cost(
            measure=measure, **{field: by[name] for field, by in given.items() if name in by}
        )
        for name in names
    }


def _values(
    flag: str, texts: ByInput, names: Sequence[str], kind: str = "inputs"
) -> dict[str, float]:
    """By column. COL=VALUE wins over a bare VALUE, whichever comes first."""
    values = {}
    for text in sorted(texts or (), key=lambda text: "=" in text):
        column, equals, value = text.rpartition("=")
        try:
            number = float(value)
        except ValueError:
            raise InputError(
                f"{flag} was given {text!r}. Give a number such as 0.5, or COL=NUMBER."
            ) from None
        values |= dict.fromkeys([_column(column, names, flag, kind)] if equals else names, number)
    return values


def _column(name: str, names: Sequence[str], flag: str, kind: str = "inputs") -> str:
    from crejax._reading.selection.names import resolve

    try:
        return resolve(name, names)
    except InputError as error:
        raise InputError(f"{flag} takes one of the {kind}. {error}") from error
