"""`crejax analyze`: which inputs matter, from a table of runs."""

from pathlib import Path
from typing import Annotated, Any, Literal

from crejax._cli.destinations import check_destinations
from crejax._cli.flags import DistributionsFlag, JsonFlag, ReportFlag, TableArgument, TailFlag, flag
from crejax._cli.limit_flags import LimitFlag, parsed_limits
from crejax._cli.output import emit
from crejax._cli.reading_flags import (
    CategoricalFlag,
    IgnoreFlag,
    InputFlag,
    KeepFlag,
    OutputFlag,
    UnitFlag,
    with_reading_flags,
)
from crejax._errors import InputError
from crejax._measures.estimators import ESTIMATORS
from crejax._reading.options import ReadOptions


def _accuracy_flag(text: str, *names: str) -> Any:
    return flag(text, *names, panel="Accuracy")


@with_reading_flags
def analyze(
    file: TableArgument,
    read: ReadOptions,
    output: OutputFlag = None,
    inputs: InputFlag = None,
    ignore: IgnoreFlag = None,
    keep: KeepFlag = None,
    categorical: CategoricalFlag = None,
    group: Annotated[
        list[str] | None,
        flag("Give several inputs one index. Repeatable.", metavar="NAME=a,b", panel="Columns"),
    ] = None,
    tail: TailFlag = "upper",
    order: Annotated[
        int | None, flag("1 for single inputs, 2 for pairs too. The table's size sets the default.")
    ] = None,
    estimator: Annotated[
        Literal[*ESTIMATORS] | None,  # pyright: ignore[reportInvalidTypeForm]
        flag(
            "Bins with a bias correction (debiased), bins without one (plugin), or a surrogate "
            "(emulated). By default, crejax chooses one to suit the table."
        ),
    ] = None,
    surrogate: Annotated[
        bool | None,
        flag(
            "Estimate from a model fitted to the table, or only by binning its rows. By default "
            "a fitted model serves up to 4,096 independent rows, or 500,000 if it is nearly "
            "exact, and any number of outputs."
        ),
    ] = None,
    distributions: DistributionsFlag = None,
    shapley: Annotated[
        bool, flag("Add Shapley shares, which also suit dependent inputs.", "--shapley")
    ] = False,
    limits: LimitFlag = None,
    unit: UnitFlag = None,
    compare: Annotated[
        bool,
        flag("Add Sobol indices, Borgonovo's delta, mutual information and PAWN.", "--compare"),
    ] = False,
    sizes: Annotated[bool, flag("Add each column's variance, entropy and CRE.", "--sizes")] = False,
    intervals: Annotated[bool, _accuracy_flag("Give confidence intervals.")] = True,
    significance: Annotated[
        bool | None, _accuracy_flag("Test each input for an effect. On unless --no-intervals.")
    ] = None,
    level: Annotated[float, _accuracy_flag("The confidence level of the intervals.")] = 0.95,
    replicates: Annotated[
        int | None, _accuracy_flag("How many resamples the intervals use. By default, up to 1,000.")
    ] = None,
    convergence: Annotated[
        bool, _accuracy_flag("Show how the indices settle as rows are added.", "--convergence")
    ] = False,
    half_width: Annotated[
        float | None,
        _accuracy_flag("Estimate the rows needed for this margin of error. Implies --convergence."),
    ] = None,
    seed: Annotated[int, _accuracy_flag("The same seed gives the same intervals.")] = 0,
    as_json: JsonFlag = False,
    csv: Annotated[Path | None, flag("Also write the indices as CSV.", metavar="FILE")] = None,
    report: ReportFlag = None,
) -> None:
    """Rank a table's inputs by how much of the output's uncertainty each accounts for.

    Uncertainty is measured by cumulative residual entropy (CRE).
    """
    from crejax._reading.load import load_table
    from crejax._reading.selection.select import select

    groups = _parsed_groups(group) if group else None
    table = load_table(file, read)
    bounds = parsed_limits(limits, table.columns, output)
    outputs = [*(output or ()), *(bounds or ())] or None
    choices = inputs, ignore, keep, categorical, unit
    selection = select(table, outputs, *choices, with_chosen=distributions is not None)
    sources = [*table.sources, *filter(None, [distributions])]
    origin = check_destinations(sources, report, csv, "--csv")

    # JAX is imported only now, so that a mistake in the file or in a name is reported at once.
    from crejax._analysis.analyze import analyze_selection
    from crejax._analysis.options import AnalysisOptions
    from crejax._analysis.result import Analysis
    from crejax._dataset.declared import declared_for
    from crejax._measures.estimators.base import estimator_named
    from crejax._present.analysis_text import analysis_blocks
    from crejax._present.text import as_text

    options = AnalysisOptions.of(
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
    declared = declared_for(table, selection, distributions, read, keep, inputs)
    record = analyze_selection(selection, options, declared, limits=bounds)
    emit(record, as_text(analysis_blocks(record)), as_json)
    if csv is not None:
        Analysis(record, origin).to_csv(csv)
    if report is not None:
        from crejax._present.report.analysis import analysis_page
        from crejax._present.report.page import write_report

        write_report(analysis_page(record), origin, report)


def _parsed_groups(texts: list[str]) -> dict[str, list[str]]:
    """The members of each group, from values of `--group` such as "size=width,height"."""
    groups = {}
    for text in texts:
        name, equals, members = (part.strip() for part in text.partition("="))
        if not (name and equals and members):
            raise InputError(f"--group was given {text!r}. Write it as NAME=a,b.")
        if name in groups:
            raise InputError(f"Two groups are named {name!r}. Give each its own name.")
        groups[name] = [member.strip() for member in members.split(",")]
    return groups
