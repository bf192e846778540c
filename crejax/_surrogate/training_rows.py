"""From a user's table to the rows that a surrogate learns from."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, Int

from crejax._dataset.checks import check_dataset
from crejax._dataset.checks.extremes import is_rounding
from crejax._dataset.dataset import Dataset, datasets_of, loses_precision, model_values
from crejax._dataset.declared import Declared
from crejax._dataset.designs.design import numbered
from crejax._errors import Finding, InputError, listed
from crejax._measures.entropy import sample_cre
from crejax._reading.selection.select import Selection
from crejax._records.tail import sign_of
from crejax._surrogate.networks import FOLDS
from crejax._surrogate.table_inputs import TableInputs

# With fewer rows, held-out errors say too little about a fit.
MIN_TRAINING_ROWS = 30
# More rows than this slow the networks' training and hardly improve it.
_MAX_TRAINING_ROWS = 50_000
# A column with no more values than this is probably a design's levels, with gaps between them.
_FEW_LEVELS = 5


class TableFacts(NamedTuple):
    """What a surrogate remembers of its whole table.

    Attributes:
        output: The output's name.
        rows: The number of complete rows.
        dropped: The number of rows with a missing value.
        cre: The output's CRE in the random rows, by tail.
        warnings: About the table and the fit.
        span: The lowest and highest output; None in a file of format 1.
    """

    output: str
    rows: int
    dropped: int
    cre: dict[str, float]
    warnings: list[str]
    span: list[float] | None = None


class TrainingRows(NamedTuple):
    """`inputs` and `y` hold the rows of the `dataset` whose numbers are in `used`."""

    inputs: TableInputs
    y: Float64[np.ndarray, " n"]
    facts: TableFacts
    dataset: Dataset
    used: Int[np.ndarray, " n"]


def usable_rows(selection: Selection, declared: Declared) -> Dataset:
    """The complete rows of a selection that has one output."""
    if len(selection.outputs) != 1:
        names = listed([repr(name) for name in selection.outputs])
        raise InputError(f"A surrogate has one output, but {names} were named. Choose one.")
    groups = {name: (j,) for j, name in enumerate(selection.inputs)}
    [dataset] = datasets_of(selection, groups, declared)
    return dataset


def training_rows(
    selection: Selection,
    rng: np.random.Generator,
    declared: Declared = Declared(),
    *,
    to_plan: bool = False,
) -> TrainingRows:
    """`to_plan` refuses a column that looks like another output, which a plan would tighten."""
    dataset = usable_rows(selection, declared)
    [(output, column)] = dataset.outputs.items()
    _check_rows(dataset)
    y = model_values(column, dataset.good)
    if np.ptp(y) == 0 or is_rounding(y, column.values.dtype):
        how = " but for rounding error" if np.ptp(y) else ""
        raise InputError(
            f"The output {output!r} is constant{how}, so it has no uncertainty to reduce. "
            "Choose another column."
        )
    findings = [*declared.notices, *check_dataset(dataset)]
    for finding in findings:
        if finding.kind == "no answer" or (to_plan and finding.kind == "another output"):
            raise InputError(finding.sentence)

    used = np.arange(len(y))
    if len(y) > _MAX_TRAINING_ROWS:
        used = np.sort(rng.choice(len(y), _MAX_TRAINING_ROWS, replace=False))
    table = _table_inputs(dataset, used, rng)
    random_y = model_values(dataset.random_sample.outputs[output], dataset.random_sample.good)
    facts = TableFacts(
        output=output,
        rows=len(y),
        dropped=len(dataset.good) - len(y),
        cre={tail: sample_cre(sign_of(tail) * random_y) for tail in ("upper", "lower")},
        warnings=[finding.sentence for finding in _for_a_plan(findings, table)] + selection.notices,
        span=[float(y.min()), float(y.max())],
    )
    return TrainingRows(table, y[used], facts, dataset, used)


def _check_rows(dataset: Dataset) -> None:
    if len(dataset) < MIN_TRAINING_ROWS:
        missing = (~dataset.good).sum()
        dropped = f" {missing:,} rows are dropped for missing values." if missing else ""
        raise InputError(
            f"The table has {len(dataset)} complete rows, and a surrogate needs at least "
            f"{MIN_TRAINING_ROWS}. Add runs, or plan on the model itself.{dropped}"
        )
    # Every cross-validation fit must keep some random rows to describe the inputs.
    if len(dataset.random_sample) < FOLDS:
        raise InputError(
            f"Only {len(dataset.random_sample)} of the table's complete rows are a random sample, "
            "and the others were chosen for a plan. Add some with crejax run and a larger -n."
        )
    for name, column in {**dataset.inputs, **dataset.outputs}.items():
        if loses_precision(column, dataset.good):
            raise InputError(
                f"Column {name!r} holds whole numbers too large for a model to tell apart. "
                "Subtract their offset first."
            )


def _table_inputs(
    dataset: Dataset, used: Int[np.ndarray, " n"], rng: np.random.Generator
) -> TableInputs:
    labels = {
        name: column.labels if column.kind == "category" else None
        for name, column in dataset.inputs.items()
    }
    partial = [name for name, column in dataset.inputs.items() if column.applies_by]
    switches = [dataset.inputs[name].applies_by for name in partial]
    linked = [
        name
        for j, name in enumerate(dataset.names)
        if j in dataset.dependent_columns or name in (*partial, *switches)
    ]
    # The rows of a cluster share a fold, or a held-out row would not be new to the fit.
    clusters = dataset.design.clusters
    if clusters is None or dataset.cluster_count < 2 * FOLDS:
        clusters = np.arange(len(dataset))
    clusters = numbered(clusters[used])
    folds = rng.permutation(clusters.max() + 1)[clusters] % FOLDS
    chosen = None if dataset.chosen is None else dataset.chosen[dataset.good][used]
    if chosen is not None:  # The few random rows are dealt evenly, so that no fold has them all.
        random_clusters = numbered(clusters[~chosen])
        folds[~chosen] = random_clusters % FOLDS
    return TableInputs(dataset.values[used], labels, linked, folds, partial, chosen)


def _for_a_plan(findings: list[Finding], table: TableInputs) -> list[Finding]:
    """Dependence and few levels mean something else for a plan than for the indices."""
    about_indices = ("dependence", "constant", "applies")
    kept = [finding for finding in findings if finding.kind not in about_indices]
    for finding in findings:
        if finding.kind == "dependence":
            sentence = (
                f"Dependent inputs: {listed([repr(name) for name in finding.columns])}. A plan "
                "assumes that tightening one leaves the others as they are, which may take the "
                "surrogate beyond its rows. If one is really an output, leave it out with --ignore."
            )
            kept.append(finding._replace(sentence=sentence))
    coarse = tuple(
        name
        for name, column in table.columns.items()
        if not column.rigidity and len(column.levels) <= _FEW_LEVELS
    )
    if coarse:
        sentence = (
            f"The table has only a few values of {listed([repr(name) for name in coarse])}, and "
            "the surrogate guesses what lies between them. Use --categorical for an input that has "
            "no values in between."
        )
        kept.append(Finding("few levels", coarse, sentence))
    return kept
