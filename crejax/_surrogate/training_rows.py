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

_FEWEST_ROWS = 30
_MOST_ROWS = 50_000
_FEW_LEVELS = 5


class TableFacts(NamedTuple):
    """What a surrogate remembers of its whole table. `cre` is the output's, by tail."""

    output: str
    rows: int
    dropped: int
    cre: dict[str, float]
    warnings: list[str]
    span: list[float] | None = None  # the lowest and highest output; None in format 1


class TrainingRows(NamedTuple):
    """`inputs` and `y` are the `used` ones among `rows`."""

    inputs: TableInputs
    y: Float64[np.ndarray, " n"]
    facts: TableFacts
    dataset: Dataset
    used: Int[np.ndarray, " n"]


def usable_rows(selection: Selection, known: Declared) -> Dataset:
    if len(selection.outputs) != 1:
        named = listed([repr(name) for name in selection.outputs])
        raise InputError(f"A surrogate has one output, but {named} were named. Choose one.")
    [rows] = datasets_of(selection, {name: (j,) for j, name in enumerate(selection.inputs)}, known)
    return rows


def training_rows(
    selection: Selection,
    rng: np.random.Generator,
    known: Declared = Declared(),
    *,
    to_plan: bool = False,
) -> TrainingRows:
    """`to_plan` refuses a column that looks like another output, which a plan would tighten."""
    rows = usable_rows(selection, known)
    [(output, column)], good = rows.outputs.items(), rows.good
    if len(rows) < _FEWEST_ROWS:
        dropped = f" {(~good).sum():,} rows are dropped for missing values." * (not good.all())
        raise InputError(
            f"The table has {len(rows)} complete rows, and a surrogate needs at least "
            f"{_FEWEST_ROWS}. Add runs, or plan on the model itself.{dropped}"
        )
    for name in (
        name for name, one in {**rows.inputs, **rows.outputs}.items() if loses_precision(one, good)
    ):
        raise InputError(
            f"Column {name!r} holds whole numbers too large for a model to tell apart. "
            "Subtract their offset first."
        )
    y = model_values(column, good)
    if np.ptp(y) == 0 or is_rounding(y, column.values.dtype):
        how = " but for rounding error" if np.ptp(y) else ""
        raise InputError(
            f"The output {output!r} is constant{how}, so it has no uncertainty to reduce. "
            "Choose another column."
        )
    findings = [*known.notices, *check_dataset(rows)]
    for finding in findings:
        if finding.kind == "no answer" or (to_plan and finding.kind == "another output"):
            raise InputError(finding.sentence)

    used = (
        np.sort(rng.choice(len(y), _MOST_ROWS, replace=False))
        if len(y) > _MOST_ROWS
        else np.arange(len(y))
    )
    labels = {
        name: one.labels if one.kind == "category" else None for name, one in rows.inputs.items()
    }
    names, partial = list(labels), [name for name, one in rows.inputs.items() if one.applies_by]
    switches = [rows.inputs[name].applies_by for name in partial]
    linked = [
        name
        for j, name in enumerate(names)
        if j in rows.dependent_columns or name in (*partial, *switches)
    ]
    # Repeats of one draw share a fold, or a held-out row would not be new to the fit.
    units = numbered(
        used
        if rows.design.clusters is None or rows.cluster_count < 2 * FOLDS
        else rows.design.clusters[used]
    )
    table = TableInputs(
        rows.values[used], labels, linked, rng.permutation(units.max() + 1)[units] % FOLDS, partial
    )
    warnings = [one.sentence for one in _for_a_plan(findings, table)] + selection.notices
    cre = {tail: sample_cre(sign_of(tail) * y) for tail in ("upper", "lower")}
    facts = TableFacts(
        output, len(y), len(good) - len(y), cre, warnings, [float(y.min()), float(y.max())]
    )
    return TrainingRows(table, y[used], facts, rows, used)


def _for_a_plan(findings: list[Finding], table: TableInputs) -> list[Finding]:
    """Dependence and few levels mean something else for a plan than for the indices."""
    kept = [one for one in findings if one.kind not in ("dependence", "constant", "applies")]
    for one in (one for one in findings if one.kind == "dependence"):
        sentence = (
            f"Dependent inputs: {listed([repr(name) for name in one.columns])}. A plan assumes "
            "that tightening one leaves the others as they are, which may take the surrogate "
            "beyond its rows. If one is really an output, leave it out with --ignore."
        )
        kept.append(one._replace(sentence=sentence))
    if coarse := tuple(
        name
        for name, column in table.columns.items()
        if not column.rigidity and len(column.levels) <= _FEW_LEVELS
    ):
        sentence = (
            f"The table has only a few values of {listed([repr(name) for name in coarse])}, and "
            "the surrogate guesses what lies between them. Use --categorical for an input that has "
            "no values in between."
        )
        kept.append(Finding("few levels", coarse, sentence))
    return kept
