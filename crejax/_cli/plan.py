"""`crejax plan`: what to tighten, and what that costs, from a table alone."""

from pathlib import Path
from typing import Annotated

from crejax._cli.destinations import check_destinations
from crejax._cli.flags import (
    DistributionsFlag,
    JsonFlag,
    ReportFlag,
    SeedFlag,
    TableArgument,
    flag,
)
from crejax._cli.output import emit
from crejax._cli.plan_flags import PlanFlags, Texts, with_plan_flags
from crejax._cli.reading_flags import (
    CategoricalFlag,
    IgnoreFlag,
    InputFlag,
    KeepFlag,
    UnitFlag,
    with_reading_flags,
)
from crejax._present.text import as_text
from crejax._reading.options import ReadOptions


@with_reading_flags
@with_plan_flags
def plan(
    file: TableArgument,
    read: ReadOptions,
    output: Annotated[
        Texts, flag("An output whose uncertainty (CRE) is to fall. Repeatable.", metavar="COL")
    ] = None,
    *,
    planning: PlanFlags,
    distributions: DistributionsFlag = None,
    inputs: InputFlag = None,
    ignore: IgnoreFlag = None,
    keep: KeepFlag = None,
    categorical: CategoricalFlag = None,
    unit: UnitFlag = None,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    save_inputs: Annotated[
        Path | None, flag("Also write the inputs after the plan to a TOML file.", metavar="FILE")
    ] = None,
) -> None:
    """Say which inputs to move and how much to tighten each, using a model fitted to a table.

    Without --prices, holding an input at a relative uncertainty u costs K0 * ((U / u)^A - 1).

    A cost flag takes one value for every input, or COL=VALUE for one, and may be repeated.
    """
    import jax

    from crejax._dataset.declared import declared_for
    from crejax._planning.plan_table import plan_table
    from crejax._planning.result import check_inputs_path
    from crejax._present.plan_text import plan_blocks
    from crejax._reading.load import load_table
    from crejax._reading.selection.select import select

    table = load_table(file, read)
    bounds = planning.bounds(table.columns, output, distributions)
    outputs = [*(output or table.outputs), *(bounds or ())]
    selection = select(table, outputs, inputs, ignore, keep, categorical, unit)
    names = list(selection.inputs)
    request = planning.request(names, list(selection.outputs), bounds, frontier=bool(report))
    offer = planning.offer(names)
    declared = declared_for(table, selection, distributions, read, keep, inputs)
    sources = [*table.sources, *filter(None, (distributions, planning.prices))]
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
