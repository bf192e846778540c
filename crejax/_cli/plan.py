"""`crejax plan`: the best way to spend a budget, from a table alone."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from crejax._cli.destinations import Report, check_destinations
from crejax._cli.output import emit
from crejax._cli.reading_flags import Categorical, Ignore, Inputs, Keep, with_reading_flags
from crejax._errors import InputError
from crejax._present.text import as_text
from crejax._reading.options import ReadOptions

if TYPE_CHECKING:
    from crejax._planning.cost import Cost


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
        list[str] | None, typer.Option(metavar="COL", help="The column whose CRE is to fall.")
    ] = None,
    budget: Annotated[float | None, typer.Option(help="The most that may be spent.")] = None,
    target: Annotated[
        float | None, typer.Option(help="Instead, the share of today's CRE to get down to.")
    ] = None,
    inputs: Inputs = None,
    ignore: Ignore = None,
    keep: Keep = None,
    categorical: Categorical = None,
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
) -> None:
    """Say how much to tighten each input, by a small model fitted to a table.

    A cost flag takes one value for every input, or COL=VALUE for one, and may be repeated.
    """
    import jax

    from crejax._planning.goals.goal import checked_request
    from crejax._planning.offer import Offer
    from crejax._planning.plan import SAMPLES, plan_table
    from crejax._present.plan_text import plan_blocks
    from crejax._reading.load import load_table
    from crejax._reading.selection.select import select

    request = checked_request(budget, target, tail, SAMPLES, frontier or report is not None)
    table = load_table(file, read)
    selection = select(table, output, inputs, ignore, keep, categorical)
    origin = check_destinations(table.sources, report)
    names = list(selection.inputs)
    offer = Offer(
        cost=_costs(names, measure, base=base, reference=reference, exponent=exponent),
        locked=[_input_named(given, names, "--lock") for given in locked or ()],
        floor=_values("--floor", floor, names),
        magnitude=_values("--magnitude", magnitude, names),
    )
    record = plan_table(selection, request, offer, jax.random.key(seed))
    emit(record, as_text(plan_blocks(record)), as_json)
    if report is not None:
        from crejax._present.report.page import write_report
        from crejax._present.report.plan import plan_page

        write_report(plan_page(record), origin, report)


def _costs(
    names: Sequence[str], measure: Literal["cre", "variance"], **flags: ByInput
) -> "dict[str, Cost]":
    from crejax._planning.cost import Cost

    given = {field: _values(f"--cost-{field}", texts, names) for field, texts in flags.items()}
    return {
        name: Cost(
            measure=measure, **{field: by[name] for field, by in given.items() if name in by}
        )
        for name in names
    }


def _values(flag: str, texts: ByInput, names: Sequence[str]) -> dict[str, float]:
    """By input. COL=VALUE wins over a bare VALUE, whichever comes first."""
    values = {}
    for text in sorted(texts or (), key=lambda text: "=" in text):
        column, equals, value = text.rpartition("=")
        try:
            number = float(value)
        except ValueError:
            raise InputError(
                f"{flag} was given {text!r}. Give a number such as 0.5, or COL=NUMBER."
            ) from None
        values |= dict.fromkeys([_input_named(column, names, flag)] if equals else names, number)
    return values


def _input_named(name: str, names: Sequence[str], flag: str) -> str:
    from crejax._reading.selection.select import resolve

    try:
        return resolve(name, names)
    except InputError as error:
        raise InputError(f"{flag} takes one of the inputs. {error}") from error
