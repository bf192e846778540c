"""`analyze`: CRE importance from a table of runs, for people."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from jax.sharding import Mesh

from crejax._analysis.estimate import estimate
from crejax._analysis.factors import factors_of
from crejax._analysis.options import AnalysisOptions
from crejax._analysis.record import record_of
from crejax._analysis.result import Analysis
from crejax._analysis.verdicts import empty_record
from crejax._dataset.checks import check_rows, failures
from crejax._dataset.checks.limits import ANY_LIMIT, worst_margin
from crejax._dataset.dataset import Dataset, column_of, datasets_of
from crejax._dataset.declared import Declared, declared_for, listed_once
from crejax._distributions.inputs import InputsLike
from crejax._errors import Finding, InputError, warn_all
from crejax._measures.arguments import FEWEST_ROWS
from crejax._measures.estimators.base import Estimator
from crejax._progress import progress_bar
from crejax._reading.load import load_table, table_from_arrays
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import Names, Selection, select
from crejax._reading.table import Table
from crejax._records.analysis import AnalysisRecord
from crejax._records.origin import Origin
from crejax._running.limits import Limit, LimitsLike, checked_limits


def analyze(
    data: Any,
    output: Any = None,
    *,
    inputs: Names = None,
    names: Iterable[str] | None = None,
    output_names: Iterable[str] | None = None,
    ignore: Names = (),
    keep: Names = (),
    categorical: Names = (),
    read: ReadOptions = ReadOptions(),
    tail: Literal["upper", "lower"] = "upper",
    seed: int = 0,
    order: int | None = None,
    estimator: Estimator | None = None,
    surrogate: bool | None = None,
    distributions: InputsLike | None = None,
    shapley: bool = False,
    limits: LimitsLike | None = None,
    unit: str | None = None,
    groups: Mapping[str, Iterable[str]] | None = None,
    intervals: bool = True,
    significance: bool | None = None,
    replicates: int | None = None,
    level: float = 0.95,
    convergence: bool = False,
    half_width: float = 0.01,
    compare: bool = False,
    sizes: bool = False,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> Analysis:
    """Rank a table's inputs by the share of the output's uncertainty that each one carries.

    Rows with missing or infinite values are dropped and counted. Whatever should change the
    conclusion is issued as a `CrejaxWarning` and kept in the result; bad input raises
    `ValueError`. Inside `jit`, `vmap` or `grad`, use `indices` and `bootstrap` instead.

    Args:
        data: a path, a data frame or a dict of columns; or an (n, d) array of inputs.
        output: the name, names or pattern of the columns to explain; or an (n, ...) array.
        inputs: the columns to use as inputs; by default all others.
        names: names for the columns of an array of inputs.
        output_names: names for the columns of an array of outputs.
        ignore: columns to leave out.
        keep: columns to use although they look like run numbers or identifiers.
        categorical: columns of numbers that are only labels.
        read: how to read a file, and the codes that mean "no value".
        tail: which end of the output is the danger.
        seed: the same seed gives the same intervals and p-values.
        order: 1 for single inputs, 2 for pairs too; by default pairs where the table suits them.
        estimator: `Debiased()`, `PlugIn()` or `Emulated()`. It overrides `surrogate`.
        surrogate: whether the indices come from a Gaussian process; by default where that helps,
            which is up to 2,048 independent rows and on designs that bias bins.
        distributions: those of some or all inputs, as a dict, an `Inputs`, a SALib problem or the
            path of an inputs file. They remove most of a surrogate's error.
        shapley: also divide the CRE into Shapley shares, which suit dependent inputs too.
        limits: `(low, high)` with None for no bound, or `{output: (low, high)}`. The inputs are
            then ranked for breaking them.
        unit: the column that says which rows are one run or scenario, if that is not found.
        groups: inputs to treat as one, such as `{"load": ["P", "M"]}`.
        intervals: whether to give intervals and rank confidence.
        significance: whether to test each input against shuffles; by default, as `intervals`.
        replicates: how many for the intervals; by default 1,000, and fewer on large tables.
        level: of the intervals; an input is significant at 1 - level.
        convergence: also give the indices on growing parts of the table.
        half_width: the interval half-width for which the rows needed are estimated.
        compare: also give Sobol, delta, mutual information and PAWN, and where they disagree.
        sizes: also give each column's variance, differential entropy and CRE.
        mesh: devices among which to share the work.
        progress: show a bar in a terminal when the work is long.
    """
    settings = AnalysisOptions.of(
        tail=tail,
        seed=seed,
        order=order,
        estimator=estimator,
        surrogate=surrogate,
        shapley=shapley,
        groups=groups,
        intervals=intervals,
        significance=significance,
        replicates=replicates,
        level=level,
        convergence=convergence,
        half_width=half_width,
        compare=compare,
        sizes=sizes,
        mesh=mesh,
    )
    table, outputs = _table_of(data, output, names, output_names, read)
    if outputs is None and isinstance(limits, Mapping) and not table.outputs:
        outputs = list(limits)
    chosen = listed_once(inputs=inputs, ignore=ignore, keep=keep, categorical=categorical)
    selection = select(table, outputs, **chosen, unit=unit)
    known = declared_for(table, selection, distributions, read, chosen["keep"], chosen["inputs"])
    record = analyze_selection(selection, settings, known, limits=limits, progress=progress)
    warn_all(record["warnings"])
    return Analysis(record, Origin(table.sources, read=read, **chosen, unit=unit))


def analyze_selection(
    selection: Selection,
    settings: AnalysisOptions,
    known: Declared,
    *,
    limits: LimitsLike | None = None,
    progress: bool = True,
) -> AnalysisRecord:
    """The steps after reading: choose rows, check, estimate, record."""
    if settings.groups is None and known.groups:
        settings = replace(settings, groups=known.groups)
    factors = factors_of(list(selection.inputs), settings.groups)
    selection, checked = _with_limits(selection, limits)
    found, findings = {}, list(known.notices)
    with progress_bar("Analysing", enabled=progress) as show:
        for rows in datasets_of(selection, factors, known, checked):
            if len(rows) < FEWEST_ROWS:
                found |= {name: (rows, empty_record(rows)) for name in rows.outputs}
                findings += _too_few(rows)
                continue
            findings += check_rows(rows)
            for name, output, remarks in estimate(rows, settings, len(selection.outputs)):
                found[name] = rows, output
                findings += remarks
                show(len(found) / len(selection.outputs))
    return record_of(selection, found, findings, settings)


def _with_limits(
    selection: Selection, limits: LimitsLike | None
) -> tuple[Selection, dict[str, Limit]]:
    """Several limits bring one more output, the furthest that a row is beyond any of them."""
    checked = {} if limits is None else checked_limits(limits, list(selection.outputs))
    if len(checked) < 2:
        return selection, checked
    columns = {name: selection.outputs[name] for name in checked}
    values = {name: np.where(one.missing, np.nan, one.values) for name, one in columns.items()}
    margin = column_of(worst_margin(checked, values))
    outputs = {ANY_LIMIT: margin} | selection.outputs
    return replace(selection, outputs=outputs), {ANY_LIMIT: Limit(None, 0.0)} | checked


def _too_few(rows: Dataset) -> list[Finding]:
    dropped = failures.check(rows)
    cure = " ".join([*(one.sentence for one in dropped[:1]), "Add complete runs."])
    needs = f"has {len(rows)}, and needs at least {FEWEST_ROWS}. {cure}"
    refusals = [
        Finding("refusal", (one,), f"Too few rows: {one!r} {needs}") for one in rows.outputs
    ]
    return refusals + dropped


def _table_of(
    data: Any,
    output: Any,
    names: Iterable[str] | None,
    output_names: Iterable[str] | None,
    read: ReadOptions,
) -> tuple[Table, Names]:
    """The table, and the names of its outputs unless it knows them itself."""
    if not _names_columns(output, data):
        return table_from_arrays(data, output, names, output_names, read), None
    if names is not None or output_names is not None:
        raise InputError(
            "names and output_names go with two arrays, as in analyze(x, y, names=...)."
        )
    return load_table(data, read), output


def _names_columns(output: Any, data: Any) -> bool:
    """Whether `output` names columns of `data`, rather than holding values."""
    if output is None or isinstance(output, str | int) or isinstance(data, str | os.PathLike):
        return True
    if isinstance(output, Mapping) or not isinstance(output, Collection):
        return False
    if getattr(output, "ndim", 1) != 1 or hasattr(output, "columns"):
        return False
    if all(isinstance(one, str) for one in output):
        is_plain_array = hasattr(data, "dtype") and not getattr(data.dtype, "names", None)
        return not (is_plain_array or isinstance(data, list))
    # pandas can name its columns by number.
    columns = getattr(data, "columns", ())
    return isinstance(output, list | tuple) and len(output) < len(columns)
