"""`crejax analyze`: which inputs matter, from a table of runs."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from crejax._cli.destinations import Report, check_destinations
from crejax._cli.limit_flags import Limits, parsed_limits
from crejax._cli.output import emit
from crejax._cli.reading_flags import (
    Categorical,
    Ignore,
    Inputs,
    Keep,
    Outputs,
    Unit,
    with_reading_flags,
)
from crejax._errors import InputError
from crejax._measures.estimators import ESTIMATORS
from crejax._reading.options import ReadOptions


def _trust(text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel="Trust")


@with_reading_flags
def analyze(
    file: Annotated[str, typer.Argument(help="A table of runs, or - for standard input.")],
    read: ReadOptions,
    output: Outputs = None,
    inputs: Inputs = None,
    ignore: Ignore = None,
    keep: Keep = None,
    categorical: Categorical = None,
    group: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=a,b", help="Treat inputs as one.", rich_help_panel="Columns"),
    ] = None,
    tail: Annotated[
        Literal["upper", "lower"], typer.Option(help="Which end of the output is the danger.")
    ] = "upper",
    order: Annotated[
        int | None, typer.Option(help="1 for single inputs, 2 for pairs too. Chosen by the table.")
    ] = None,
    estimator: Annotated[
        Literal[*ESTIMATORS] | None,  # pyright: ignore[reportInvalidTypeForm]
        typer.Option(help="Our bins, the paper's, or a surrogate. Chosen by the table."),
    ] = None,
    surrogate: Annotated[
        bool | None,
        typer.Option(help="Insist on a fitted model or on bins.", show_default=False),
    ] = None,
    distributions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An inputs file with the inputs' laws.")
    ] = None,
    shapley: Annotated[
        bool, typer.Option("--shapley", help="Divide the uncertainty fairly among the inputs.")
    ] = False,
    limits: Limits = None,
    unit: Unit = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Add Sobol, delta, mutual information and PAWN.")
    ] = False,
    sizes: Annotated[
        bool, typer.Option("--sizes", help="Add each column's variance, entropy and CRE.")
    ] = False,
    intervals: Annotated[bool, _trust("Give intervals and significance.")] = True,
    significance: Annotated[bool | None, _trust("Switch significance by itself.")] = None,
    level: Annotated[float, _trust("How often an interval should hold the truth.")] = 0.95,
    replicates: Annotated[int | None, _trust("1,000, or fewer on large tables.")] = None,
    convergence: Annotated[
        bool, _trust("Add the indices on growing parts of the table.", "--convergence")
    ] = False,
    half_width: Annotated[
        float | None, _trust("Say how many rows this takes; implies --convergence.")
    ] = None,
    seed: Annotated[int, _trust("The same seed gives the same intervals.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the table as CSV.")
    ] = None,
    report: Report = None,
) -> None:
    """Rank the inputs of a table by the share of the output's uncertainty that each carries."""
    from crejax._reading.load import load_table
    from crejax._reading.selection.select import select

    groups = _groups(group or [])
    table = load_table(file, read)
    limited = parsed_limits(limits, table.columns, output)
    outputs = [*(output or ()), *(limited or ())] or None
    selection = select(table, outputs, inputs, ignore, keep, categorical, unit)
    sources = (*table.sources, *([distributions] if distributions else []))
    origin = check_destinations(sources, report, csv)

    # Only now, so that a mistake in the file or a name is reported without waiting for JAX.
    from crejax._analysis.analyze import analyze_selection
    from crejax._analysis.options import AnalysisOptions
    from crejax._analysis.result import Analysis
    from crejax._dataset.declared import declared_for
    from crejax._measures.estimators.base import estimator_named
    from crejax._present.analysis_text import analysis_blocks
    from crejax._present.text import as_text

    settings = AnalysisOptions.of(
        tail=tail,
        seed=seed,
        order=order,
        estimator=estimator and estimator_named(estimator),
        surrogate=surrogate,
        shapley=shapley,
        groups=groups,
        intervals=intervals,
        significance=significance,
        replicates=replicates,
        level=level,
        convergence=convergence or half_width is not None,
        half_width=AnalysisOptions.half_width if half_width is None else half_width,
        compare=compare,
        sizes=sizes,
    )
    known = declared_for(table, selection, distributions, read, keep, inputs)
    record = analyze_selection(selection, settings, known, limits=limited)
    emit(record, as_text(analysis_blocks(record)), as_json)
    if csv is not None:
        Analysis(record, origin).to_csv(csv)
    if report is not None:
        from crejax._present.report.analysis import analysis_page
        from crejax._present.report.page import write_report

        write_report(analysis_page(record), origin, report)


def _groups(texts: list[str]) -> dict[str, list[str]]:
    groups = {}
    for text in texts:
        name, equals, members = (part.strip() for part in text.partition("="))
        if not (name and equals and members):
            raise InputError(f"--group was given {text!r}. Write it as NAME=a,b.")
        if name in groups:
            raise InputError(f"Two groups are named {name!r}. Give each its own name.")
        groups[name] = [member.strip() for member in members.split(",")]
    return groups
