"""From a user's table to the rows that a surrogate learns from."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float64

from crejax._errors import InputError
from crejax._strategy.networks import FOLDS, Column, Folds
from crejax._strategy.run_cre import run_cre
from crejax._strategy.table_inputs import TableInputs
from crejax._tables.select import Selection

_FEWEST_ROWS = 30
_MOST_ROWS = 50_000


class TableFacts(NamedTuple):
    """What a surrogate remembers of its whole table. `cre` is the output's, by tail."""

    output: str
    rows: int
    dropped: int
    cre: dict[str, float]
    warnings: list[str]


class TrainingRows(NamedTuple):
    inputs: TableInputs
    y: Column
    facts: TableFacts


def training_rows(selection: Selection, rng: np.random.Generator) -> TrainingRows:
    if len(selection.outputs) != 1:
        raise InputError(
            f"A surrogate has one output, and {len(selection.outputs)} were named: "
            f"{', '.join(map(repr, list(selection.outputs)[:8]))}. Choose one."
        )
    [(output, column)] = selection.outputs.items()
    good = ~np.any([one.missing for one in (column, *selection.inputs.values())], axis=0)
    warnings = list(selection.notices)
    rows = np.flatnonzero(good)
    y = column.values[rows].astype(np.float64)
    cre = {"upper": run_cre(y), "lower": run_cre(-y)}
    facts = TableFacts(output, len(rows), int((~good).sum()), cre, warnings)
    if len(rows) < _FEWEST_ROWS:
        raise InputError(
            f"The table has {len(rows)} complete rows, and a surrogate needs at least "
            f"{_FEWEST_ROWS}. Add runs, or plan on the model itself."
        )
    if len(rows) > _MOST_ROWS:
        rows = rng.choice(rows, _MOST_ROWS, replace=False)
    x = np.column_stack([one.values[rows].astype(np.float64) for one in selection.inputs.values()])
    y = column.values[rows].astype(np.float64)
    if np.ptp(y) == 0:
        raise InputError(
            f"The output {output!r} is constant, so it has no uncertainty to reduce. "
            "Choose another column."
        )
    labels = {
        name: one.labels if one.kind == "category" else None
        for name, one in selection.inputs.items()
    }
    return TrainingRows(TableInputs(x, labels, [], _folds(x, rng)), y, facts)


def _folds(x: Float64[np.ndarray, "n d"], rng: np.random.Generator) -> Folds:
    """Repeats of one run share a fold, or a held-out row would not be new to its network."""
    _, run = np.unique(x, axis=0, return_inverse=True)
    if run.max() + 1 < _FEWEST_ROWS:  # so few settings that each fold needs all of them
        run = np.arange(len(x))
    return rng.permutation(run.max() + 1)[run] % FOLDS
