"""`analyze`: CRE importance from a table of runs, for people."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain
from typing import Any, Literal

import numpy as np
from jax.sharding import Mesh

from crejax._analysis import output_record
from crejax._analysis.failures import with_counted_failures
from crejax._analysis.groups import factors_of
from crejax._analysis.options import AnalysisOptions
from crejax._analysis.outputs import AnalysedOutput, analyse_outputs
from crejax._analysis.record import record_of
from crejax._analysis.result import Analysis
from crejax._dataset.checks import check_dataset, failures
from crejax._dataset.checks.limits import ANY_LIMIT, worst_margin
from crejax._dataset.dataset import Dataset, column_of, datasets_of
from crejax._dataset.declared import Declared, declared_for, with_iterators_listed
from crejax._distributions.inputs import InputsLike
from crejax._errors import Finding, warn_all
from crejax._kernels.blas import one_blas_thread
from crejax._measures.arguments import MIN_ROWS
from crejax._measures.estimators.base import Estimator
from crejax._methods.method import Method
from crejax._progress import progress_bar
from crejax._reading.load import table_and_outputs
from crejax._reading.options import ReadOptions
from crejax._reading.selection.names import Names
from crejax._reading.selection.select import Selection, select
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
    conclusion is issued as a `CrejaxWarning` and kept in the result. Bad input raises
    `ValueError`. Inside `jit`, `vmap` or `grad`, use `indices` and `bootstrap` instead.

    Args:
        data: A path, a data frame or a dict of columns; or an (n, d) array of inputs.
        output: The name, names or pattern of the columns to explain; or an (n, ...) array.
        inputs: The columns to use as inputs; by default all the others.
        names: Names for the columns of an array of inputs.
        output_names: Names for the columns of an array of outputs.
        ignore: Columns to leave out.
        keep: Columns to use although they look like run numbers or identifiers.
        categorical: Columns of numbers that are only labels.
        read: How to read a file, and the codes that mean "no value".
        tail: Which end of the output is the danger.
        seed: The same seed gives the same intervals and p-values.
        order: 1 for single inputs, or 2 for pairs too. By default pairs are given if the table has
            enough rows for them.
        estimator: `Debiased()`, `PlugIn()` or `Emulated()`. It overrides `surrogate`.
        surrogate: Whether the indices come from a Gaussian process. By default they do wherever
            that is more accurate than bins.
        distributions: The distributions of some or all inputs, as a dict, an `Inputs`, a SALib
            problem or the path of an inputs file. They remove most of a surrogate's error,
            and let it learn from the runs that were chosen for a plan too.
        shapley: Also divide the CRE into Shapley shares, which suit dependent inputs too.
        limits: `(low, high)` with None for no bound, or `{output: (low, high)}`. The inputs are
            then ranked by their effect on breaking the limits. Failed runs that fill a region of
            the inputs count as breaking them.
        unit: The column that says which rows belong to one run or scenario, if crejax does not
            find that by itself.
        groups: Inputs to treat as one, such as `{"load": ["P", "M"]}`.
        intervals: Whether to give intervals, and how sure the ranking is.
        significance: Whether to test each input for an effect; by default, as `intervals`.
        replicates: The number of half-samples behind the intervals. For bins the default is 1,000,
            or fewer on a large table; for a surrogate it is 24.
        level: The confidence level of the intervals. An input is significant at 1 - level.
        convergence: Also give the indices on growing parts of the table.
        half_width: The half-width of an interval for which the rows needed are estimated.
        compare: Also give Sobol indices, delta, mutual information and PAWN, and say where they
            rank the inputs differently.
        sizes: Also give each column's variance, differential entropy and CRE.
        mesh: The devices among which to share the work.
        progress: Show a bar in a terminal when the work is long.

    Returns:
        An `Analysis`, which prints as a table.

    Example:
        In 3a + 4b with standard normal inputs, the index of b is 1 - 3/5.

        >>> import crejax, numpy as np
        >>> from scipy.stats import norm
        >>> a, b = np.random.default_rng(0).normal(size=(2, 100))
        >>> table = {"a": a, "b": b, "y": 3 * a + 4 * b}
        >>> result = crejax.analyze(table, "y", distributions={"a": norm(), "b": norm()})
        >>> round(result.to_dict()["outputs"]["y"]["first"]["b"]["value"], 2)
        0.4
    """
    options = AnalysisOptions.of(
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
    table, outputs = table_and_outputs(data, output, names, output_names, read)
    if outputs is None and isinstance(limits, Mapping) and not table.outputs:
        outputs = list(limits)
    chosen = with_iterators_listed(inputs=inputs, ignore=ignore, keep=keep, categorical=categorical)
    selection = select(table, outputs, **chosen, unit=unit, with_chosen=distributions is not None)
    declared = declared_for(table, selection, distributions, read, chosen["keep"], chosen["inputs"])
    record = analyze_selection(selection, options, declared, limits=limits, progress=progress)
    warn_all(record["warnings"])
    return Analysis(record, Origin(table.sources, read=read, **chosen, unit=unit))


def analyze_selection(
    selection: Selection,
    options: AnalysisOptions,
    declared: Declared,
    *,
    limits: LimitsLike | None = None,
    progress: bool = True,
    model_runs: Callable[[Dataset], Method] | None = None,
) -> AnalysisRecord:
    """The steps after reading: choose rows, check, estimate, record.

    `model_runs` gives the method that runs the model further, if the rows came from one.
    """
    if options.groups is None and declared.groups:
        options = replace(options, groups=declared.groups)
    factors = factors_of(list(selection.inputs), options.groups)
    selection, checked = _with_limits(selection, limits)
    output_count = len(selection.outputs)
    outputs: dict[str, AnalysedOutput] = {}
    findings = list(declared.notices)
    model = None
    # A user's model keeps its threads. Between its runs, the Gaussian process limits its own.
    threads = one_blas_thread() if model_runs is None else nullcontext()
    with threads, progress_bar("Analysing", enabled=progress) as show:
        runs = datasets_of(selection, factors, declared, checked)
        for dataset, remarks in chain.from_iterable(map(with_counted_failures, runs)):
            findings += remarks
            if len(dataset) < MIN_ROWS:
                for name in dataset.outputs:
                    outputs[name] = AnalysedOutput(dataset, output_record.empty_record(dataset), [])
                findings += _too_few_rows(dataset)
                continue
            if model is None and model_runs is not None:
                model = model_runs(dataset)
            findings += check_dataset(dataset)
            for name, output in analyse_outputs(dataset, options, output_count, model):
                outputs[name] = output
                findings += output.findings
                show(len(outputs) / output_count)
    return record_of(selection, outputs, findings, options)


def _with_limits(
    selection: Selection, limits: LimitsLike | None
) -> tuple[Selection, dict[str, Limit]]:
    """Several limits bring one more output: the furthest that a row is beyond any of them."""
    checked = {} if limits is None else checked_limits(limits, list(selection.outputs))
    if len(checked) < 2:
        return selection, checked
    values = {
        name: np.where(column.missing, np.nan, column.values)
        for name, column in selection.outputs.items()
        if name in checked
    }
    outputs = {ANY_LIMIT: column_of(worst_margin(checked, values))} | selection.outputs
    return replace(selection, outputs=outputs), {ANY_LIMIT: Limit(None, 0.0)} | checked


def _too_few_rows(dataset: Dataset) -> list[Finding]:
    dropped = failures.check(dataset)
    cure = " ".join([*(finding.sentence for finding in dropped[:1]), "Add complete runs."])
    needs = f"has {len(dataset)}, and needs at least {MIN_ROWS}. {cure}"
    refusals = [
        Finding("refusal", (name,), f"Too few rows: {name!r} {needs}") for name in dataset.outputs
    ]
    return refusals + dropped
