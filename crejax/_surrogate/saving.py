"""A surrogate's file: JSON that holds only numbers and names, and so runs no code."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from crejax._errors import InputError, warn_all
from crejax._files import PathLike, read_record, write_atomic
from crejax._surrogate.column import r_squared, typical_value
from crejax._surrogate.contents import Arrays, Contents
from crejax._surrogate.mean_files import mean_from_json, mean_to_json

# Format 3 added chosen rows, and format 4 failed rows, jumps and Bayesian networks.
_FORMAT = 4
# A sound fit does better on its own rows than on held-out ones. The factor and the floor leave room
# for long tables, of which only a part is fitted and checked.
_WORSE_THAN_HELD_OUT = 2.0
_ROUNDING_R2 = 1e-5


def save_contents(contents: Contents, path: PathLike) -> None:
    table = contents.table
    arrays = contents.arrays
    record = {
        "format": _FORMAT,
        "r2": contents.r2,
        "table": {
            "output": contents.output,
            "rows": table.rows,
            "dropped": table.dropped,
            "warnings": table.warnings,
        },
        "labels": table.population.labels,
        "linked": table.population.linked,
        "partial": table.population.partial,
        **mean_to_json(contents.mean),
        "y": [None if np.isnan(value) else value for value in arrays.y.tolist()],
        "units": None if arrays.clusters is None else arrays.clusters.tolist(),
        "x": arrays.x.tolist(),
        "chosen": arrays.chosen.tolist(),
    }
    write_atomic(path, json.dumps(record, allow_nan=False, separators=(",", ":")) + "\n")


def load_contents(path: PathLike) -> Contents:
    saved = read_record(path, kind="surrogate", newest=_FORMAT, required=["response", "x"])
    try:
        contents = _from_record(saved)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{str(path)!r} is a damaged surrogate ({error!r}). Fit and save it again."
        ) from error
    if saved.get("form") != "process" or not _contradicts_its_rows(contents):
        return contents
    notice = (
        f"The saved surrogate of {contents.output!r} did not reproduce its own rows, because of a "
        "fault in the release that saved it. It has been fitted again to the rows in the file. "
        "Save it again, and repeat any plan that was made with it."
    )
    warn_all([notice])
    return Contents.fitted(contents.table.with_warnings(notice))


def _from_record(saved: dict[str, Any]) -> Contents:
    labels = saved["labels"]
    x = np.array(saved["x"], float).reshape(len(saved["x"]), len(labels))
    mean = mean_from_json(saved)
    if not np.isfinite(typical_value(mean, x)).all():
        raise ValueError("its parts do not fit together")

    def by_row(name: str, dtype: type) -> Any:
        return None if saved.get(name) is None else np.array(saved[name], dtype).reshape(len(x))

    y = by_row("y", float)
    if y is None:
        y = mean.outputs_of_rows(saved["response"], x, by_row("scatter", float))
    facts = saved["table"]
    arrays = Arrays(
        mean,
        saved["r2"],
        x,
        y,
        by_row("chosen", bool) if "chosen" in saved else np.zeros(len(x), bool),
        by_row("units", int),
        np.isin(list(labels), saved["linked"]),
        facts["rows"],
        facts["dropped"],
    )
    contents = Contents.of(arrays, facts["output"], labels, saved.get("partial", ()))
    return replace(contents, table=contents.table.with_warnings(*facts["warnings"]))


def _contradicts_its_rows(contents: Contents) -> bool:
    """Whether the mean predicts its own rows far worse than its held-out R² allows.

    Files of format 2 can hold such weights for a table of more than 512 rows.
    """
    model = contents.table.model
    predicted = typical_value(contents.mean, model.successes.values)
    unexplained = 1 - r_squared(model.y(contents.output), predicted)
    return unexplained > _WORSE_THAN_HELD_OUT * (1 - contents.r2) + _ROUNDING_R2
