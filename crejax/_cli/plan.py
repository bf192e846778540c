"""`crejax plan`: what to tighten, and what that costs, from a table alone."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from crejax._cli.destinations import check_destinations
from crejax._cli.flags import (
    DistributionsFlag,
    JsonFlag,
    ReportFlag,
    SeedFlag,
    TableArgument,
    flag,
)
from crejax._cli.output import complain, emit
from crejax._cli.plan_flags import (
    DetailsFlag,
    OutputFlag,
    PlanFlags,
    SaveInputsFlag,
    with_plan_flags,
)
from crejax._cli.reading_flags import (
    CategoricalFlag,
    IgnoreFlag,
    InputFlag,
    KeepFlag,
    UnitFlag,
    with_reading_flags,
)
from crejax._cli.sample import _as_csv
from crejax._errors import InputError
from crejax._files import expanded, is_formula, write_atomic
from crejax._present.text import as_text
from crejax._reading.options import ReadOptions

if TYPE_CHECKING:
    from crejax._planning.result import Plan
    from crejax._reading.selection.select import Selection
    from crejax._records.origin import Origin

_NEXT_RUNS = 10


@with_reading_flags
@with_plan_flags
def plan(
    file: TableArgument,
    read: ReadOptions,
    output: OutputFlag = None,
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
    details: DetailsFlag = False,
    report: ReportFlag = None,
    save_inputs: SaveInputsFlag = None,
    next_runs: Annotated[
        Path | None,
        flag("Also write the runs that would best settle the plan to a CSV file.", metavar="FILE"),
    ] = None,
    count: Annotated[
        int | None,
        typer.Option("--runs", "--samples", "-n", min=1, help="How many next runs. By default 10."),
    ] = None,
) -> None:
    """Say which inputs to move and how much to tighten each, using a model fitted to a table.

    Without --prices, holding an input at a relative uncertainty u costs K0 * ((U / u)^A - 1).

    A cost flag takes one value for every input, or COL=VALUE for one, and may be repeated.
    """
    import jax
    import numpy as np

    from crejax._dataset.declared import declared_for
    from crejax._planning.plan_table import plan_table
    from crejax._reading.load import load_table
    from crejax._reading.selection.run_tables import CHOSEN_MARKER
    from crejax._reading.selection.select import select

    if count is not None and next_runs is None:
        raise InputError("-n says how many next runs to choose. Give --next-runs FILE too.")
    table = load_table(file, read)
    bounds = planning.bounds(table.columns, output, distributions)
    outputs = [*(output or table.outputs), *(bounds or ())]
    selection = select(table, outputs, inputs, ignore, keep, categorical, unit, with_chosen=True)
    names = list(selection.inputs)
    request = planning.request(
        names, list(selection.outputs), bounds, distributions, frontier=bool(report)
    )
    offer = planning.offer(names)
    declared = declared_for(table, selection, distributions, read, keep, inputs)
    sources = [*table.sources, *filter(None, (distributions, planning.prices))]
    origin = check_plan_destinations(sources, report, save_inputs)
    if next_runs is not None:
        check_destinations(sources, report, next_runs, "--next-runs")
        _check_next_runs(next_runs, save_inputs, selection)

    result = plan_table(selection, declared, request, offer, jax.random.key(seed))
    print_plan(result, as_json=as_json, details=details, frontier=planning.frontier)
    write_plan(result, origin, report, save_inputs, distributions)
    if next_runs is not None:
        count = count or _NEXT_RUNS
        columns = result.next_runs(count) | {CHOSEN_MARKER: np.ones(count)}
        write_atomic(next_runs, _as_csv(columns, _labels(selection)), inputs=sources)
        complain(
            "Note",
            f"the runs in {str(next_runs)!r} are no random sample. Add them to your table with "
            f"their column {CHOSEN_MARKER!r}, which says so, and leave it blank in the other rows.",
        )


def check_plan_destinations(
    sources: list[Path], report: Path | None, save_inputs: Path | None
) -> "Origin":
    """Refuse, before the long work, a file that `write_plan` could not or must not write."""
    from crejax._planning.result import check_inputs_path

    if save_inputs is not None:
        check_inputs_path(save_inputs, sources)
    return check_destinations(sources, report, save_inputs, "--save-inputs")


def print_plan(result: "Plan", *, as_json: bool, details: bool, frontier: bool) -> None:
    from crejax._present.plan_text import brief_blocks, plan_blocks

    record = result.to_dict()
    blocks = plan_blocks(record) if details else brief_blocks(record, frontier=frontier)
    emit(record, as_text(blocks), as_json)


def write_plan(
    result: "Plan",
    origin: "Origin",
    report: Path | None,
    save_inputs: Path | None,
    study: Path | None,
) -> None:
    """Write the files that were asked for. The saved inputs get the rest of the `study`."""
    if save_inputs is not None:
        from crejax._distributions.input_files import inputs_to_toml
        from crejax._present.limit_tables import limits_of
        from crejax._running.study import read_study, study_tables

        tables = study and study_tables(read_study(study), limits_of(result.to_dict()), save_inputs)
        write_atomic(save_inputs, inputs_to_toml(result.inputs, tables), inputs=origin.files)
    if report is not None:
        from crejax._present.report.page import write_report
        from crejax._present.report.plan import plan_page

        write_report(plan_page(result.to_dict()), origin, report)


def _labels(selection: "Selection") -> dict[str, tuple[str, ...]]:
    columns = selection.inputs.items()
    return {name: column.labels for name, column in columns if column.kind == "category"}


def _check_next_runs(path: Path, save_inputs: Path | None, selection: "Selection") -> None:
    if save_inputs is not None and expanded(save_inputs).resolve() == expanded(path).resolve():
        raise InputError(f"--save-inputs and --next-runs both name {str(path)!r}. Give two files.")
    labels = [label for column in _labels(selection).values() for label in column]
    # Escaping the text instead would hand the simulator a word that it does not know.
    for text in filter(is_formula, [*selection.inputs, *labels]):
        raise InputError(f"A spreadsheet would run the name {text!r} as a formula. Rename it.")
