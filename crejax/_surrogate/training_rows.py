"""From a user's table to the rows that a surrogate learns from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._checks import extremes, failures
from crejax._checks.dependence import find_dependence
from crejax._checks.rows import choose_rows, shifted_values
from crejax._errors import InputError, listed
from crejax._measures.entropy import host_cre
from crejax._reading.selection.select import Selection
from crejax._reading.table import Column
from crejax._records.tail import sign_of
from crejax._surrogate.networks import FOLDS
from crejax._surrogate.table_inputs import TableInputs

_FEWEST_ROWS = 30
_FEW_ROWS = 500
_MOST_ROWS = 50_000
_FEW_LEVELS = 5


class TableFacts(NamedTuple):
    """What a surrogate remembers of its whole table. `cre` is the output's, by tail."""

    output: str
    rows: int
    dropped: int
    cre: dict[str, float]
    warnings: list[str]


class TrainingRows(NamedTuple):
    inputs: TableInputs
    y: Float64[np.ndarray, " n"]
    facts: TableFacts


def training_rows(selection: Selection, rng: np.random.Generator) -> TrainingRows:
    inputs, outputs = selection.inputs, selection.outputs
    if len(outputs) != 1:
        named = listed([repr(name) for name in outputs])
        raise InputError(f"A surrogate has one output, but {named} were named. Choose one.")
    [(output, column)] = outputs.items()
    [chosen] = choose_rows(selection, {})
    good, rows = chosen.good, len(chosen)
    dropping = [one.sentence for one in failures.check(chosen)]
    if rows < _FEWEST_ROWS:
        too_few = (
            f"The table has {rows} complete rows, and a surrogate needs at least {_FEWEST_ROWS}. "
            "Add runs, or plan on the model itself."
        )
        raise InputError(" ".join([too_few, *dropping[:1]]))
    y = _floats(output, column, good)
    if np.ptp(y) == 0:
        raise InputError(
            f"The output {output!r} is constant, so it has no uncertainty to reduce. "
            "Choose another column."
        )
    cre = {tail: host_cre(sign_of(tail) * y) for tail in ("upper", "lower")}

    used = rng.choice(rows, _MOST_ROWS, replace=False) if rows > _MOST_ROWS else slice(None)
    x = np.column_stack([_floats(name, one, good)[used] for name, one in inputs.items()])
    labels = {name: one.labels if one.kind == "category" else None for name, one in inputs.items()}
    first_rows, run = _distinct_runs(x)
    pairs = _dependent_pairs(x[first_rows], labels)
    linked = [name for name in inputs if any(name in pair for pair in pairs)]
    # Repeats of one run share a fold, or a held-out row would not be new to its network.
    folds = rng.permutation(len(first_rows))[run] % FOLDS
    table = TableInputs(x, labels, linked, folds)

    warnings = [
        *selection.notices,
        *dropping,
        *(one.sentence for one in extremes.check(chosen)),
        *_warnings(table, len(first_rows), pairs),
    ]
    facts = TableFacts(output, rows, len(good) - rows, cre, warnings)
    return TrainingRows(table, y[used], facts)


def _floats(name: str, column: Column, good: Bool[np.ndarray, " n"]) -> Float64[np.ndarray, " m"]:
    values = column.values[good].astype(np.float64)
    rounding = np.spacing(np.abs(values).max())
    if column.values.dtype.kind in "iu" and rounding > 1:
        spread = np.ptp(shifted_values(column, good))
        if 0 < spread < 1e4 * rounding:
            raise InputError(
                f"Column {name!r} holds whole numbers too large for a model to tell apart. "
                "Subtract their offset first."
            )
    return values


def _distinct_runs(
    x: Float64[np.ndarray, "n d"],
) -> tuple[Int[np.ndarray, " runs"], Int[np.ndarray, " n"]]:
    """The first row of each setting of the inputs, and each row's setting."""
    _, first_rows, run = np.unique(x, axis=0, return_index=True, return_inverse=True)
    if len(first_rows) < _FEWEST_ROWS:  # so few settings that every network needs all of them
        return np.arange(len(x)), np.arange(len(x))
    return first_rows, run


def _dependent_pairs(
    x: Float64[np.ndarray, "n d"], labels: Mapping[str, Sequence[str] | None]
) -> list[tuple[str, str]]:
    names = list(labels)
    found = find_dependence(x, {i for i, name in enumerate(names) if labels[name] is not None})
    pairs = sorted(np.argwhere(np.triu(found.linked)), key=lambda ij: -found.strength[tuple(ij)])
    return [(names[i], names[j]) for i, j in pairs]


def _warnings(table: TableInputs, runs: int, pairs: Sequence[tuple[str, str]]) -> list[str]:
    warnings = []
    if pairs:
        warnings.append(
            f"Dependent inputs: {listed([f'{one!r} with {other!r}' for one, other in pairs])}. "
            "A plan assumes that tightening one leaves the others as they are, which may take the "
            "surrogate beyond its rows. If one is really an output, leave it out with --ignore."
        )
    if coarse := [
        repr(name)
        for name, column in table.columns.items()
        if not column.rigidity and len(column.levels) <= _FEW_LEVELS
    ]:
        warnings.append(
            f"The table has only a few values of {listed(coarse)}, and the surrogate guesses what "
            "lies between them. Use --categorical for an input that has no values in between."
        )
    if runs < _FEW_ROWS:
        warnings.append(
            f"With only {runs} distinct rows, what the surrogate fails to learn counts as "
            "scatter. Gains tend to be understated, and their intervals may be too narrow."
        )
    return warnings
