"""A surrogate's file: JSON that holds only numbers and names, and so runs no code."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from crejax._dataset.dataset import Dataset, column_of
from crejax._dataset.declared import Declared
from crejax._errors import InputError, warn_all
from crejax._files import PathLike, read_record, write_atomic
from crejax._reading.selection.select import Selection
from crejax._surrogate.fit import SurrogateFit, refitted
from crejax._surrogate.predictor_files import (
    networks_from_json,
    predictor_to_json,
    process_from_json,
)
from crejax._surrogate.process_fit import r_squared
from crejax._surrogate.table_inputs import TableInputs
from crejax._surrogate.training_rows import TableFacts, usable_rows

# Format 3 marks chosen rows, which an older release would take for a random sample. A surrogate
# that has none is still written in format 2.
_FORMAT = 3
_FORMAT_WITHOUT_CHOSEN = 2
# A sound fit does better on its own rows than on held-out ones. The factor and the floor leave room
# for long tables, of which only a part is fitted and checked.
_WORSE_THAN_HELD_OUT = 2.0
_ROUNDING_R2 = 1e-5


def save_fit(fit: SurrogateFit, path: PathLike) -> None:
    record = {
        "format": _FORMAT_WITHOUT_CHOSEN if fit.table.chosen is None else _FORMAT,
        "r2": fit.r2,
        "table": fit.facts._asdict(),
        "labels": {name: column.labels for name, column in fit.table.columns.items()},
        "linked": fit.table.linked,
        "partial": fit.table.partial,
        "form": "process" if fit.is_gaussian_process else "networks",
        "response": predictor_to_json(fit.predictor),
        "y": None if fit.y is None else fit.y.tolist(),
        "units": None if fit.clusters is None else fit.clusters.tolist(),
        "x": fit.table.x.tolist(),
        "scatter": fit.noise.tolist(),
        "folds": fit.table.folds.tolist(),
    }
    if fit.table.chosen is not None:
        record["chosen"] = fit.table.chosen.tolist()
    write_atomic(path, json.dumps(record, allow_nan=False, separators=(",", ":")) + "\n")


def load_fit(path: PathLike) -> SurrogateFit:
    saved = read_record(path, kind="surrogate", newest=_FORMAT, required=["response", "x"])
    try:
        fit = _from_record(saved)
        if fit.y is not None and not fit.table.partial:
            fit = replace(fit, dataset=_stored_dataset(fit))
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{str(path)!r} is a damaged surrogate ({error!r}). Fit and save it again."
        ) from error
    if not _contradicts_its_rows(fit):
        return fit
    notice = (
        f"The saved surrogate of {fit.facts.output!r} did not reproduce its own rows, because of a "
        "fault in the release that saved it. It has been fitted again to the rows in the file. "
        "Save it again, and repeat any plan that was made with it."
    )
    warn_all([notice])
    return refitted(fit, _stored_dataset(fit)).with_warning(notice)


def _from_record(saved: dict[str, Any]) -> SurrogateFit:
    x = np.array(saved["x"], float)
    noise = np.array(saved["scatter"], float)
    folds = np.array(saved["folds"], int)
    chosen = np.array(saved["chosen"], bool).reshape(len(x)) if "chosen" in saved else None
    partial = saved.get("partial", ())
    table = TableInputs(x, saved["labels"], saved["linked"], folds, partial, chosen)
    read = process_from_json if saved.get("form") == "process" else networks_from_json
    predictor = read(saved["response"])
    shapes = {(len(noise), len(table.columns)), (len(folds), predictor.inputs)}
    if shapes != {x.shape} or not np.isfinite(predictor(x, noise)).all():
        raise ValueError("its parts do not fit together")
    y = None if saved.get("y") is None else np.array(saved["y"], float).reshape(len(x))
    clusters = None if saved.get("units") is None else np.array(saved["units"], int)
    facts = TableFacts(**saved["table"])
    return SurrogateFit(table, predictor, noise, float(saved["r2"]), facts, y, clusters)


def _stored_dataset(fit: SurrogateFit) -> Dataset:
    assert fit.y is not None
    columns = zip(fit.table.columns.items(), fit.table.x.T, strict=True)
    inputs = {name: column_of(values, column.labels) for (name, column), values in columns}
    unit = None if fit.clusters is None else ("unit", column_of(fit.clusters.astype(float)))
    selection = Selection(
        inputs, {fit.facts.output: column_of(fit.y)}, [], unit, chosen=fit.table.chosen
    )
    return usable_rows(selection, Declared())


def _contradicts_its_rows(fit: SurrogateFit) -> bool:
    """Whether the fit predicts its own rows far worse than its held-out R² allows.

    Files of format 2 can hold such weights for a table of more than 512 rows.
    """
    if fit.y is None or not fit.is_gaussian_process:
        return False
    unexplained = 1 - r_squared(fit.y, fit.predictor(fit.table.x))
    return unexplained > _WORSE_THAN_HELD_OUT * (1 - fit.r2) + _ROUNDING_R2
