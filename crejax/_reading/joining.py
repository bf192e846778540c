"""Joining a file of outputs to the file of their inputs, by a shared column or row for row."""

from typing import Any

import numpy as np
from jaxtyping import Int

from crejax._errors import InputError, listed
from crejax._reading.selection.identifiers import counts_up, why_identifier
from crejax._reading.table import Column, Table, numbered, rows_of, table_of


def joined(inputs: Table, outputs: Table, first: str, second: str) -> Table:
    """Join the two tables. `first` and `second` are the files' names in messages."""
    labels = _identifiers(outputs) if len(outputs.columns) > 1 else []
    shared = [name for name in outputs.columns if name in inputs.columns and not outputs.headerless]
    added = {
        name: column for name, column in outputs.columns.items() if name not in shared + labels
    }
    if not added:
        raise InputError(f"There is no new column in {second}. Give the file of the outputs.")
    notices = inputs.notices + outputs.notices
    keys = {name: name for name in shared} or _same_labels(inputs, outputs, labels)
    if not all(_equal(inputs.columns[name], outputs.columns[keys[name]]) for name in keys):
        rows = _matching_rows(inputs, outputs, keys, first, second)
        added = {name: rows_of(column, rows) for name, column in added.items()}
        notices.append(f"The rows of {first} and {second} are matched by {_shown(keys)}.")
        if unmatched := np.count_nonzero(rows < 0):
            notices[-1] += f" Runs that are not in {second} count as failed: {unmatched:,}."
    elif inputs.rows != outputs.rows:
        raise _lengths_differ(inputs, outputs, first, second)
    elif not keys and (unordered := [name for name in labels if _is_shuffled(outputs, name)]):
        notices.append(
            f"The rows of {first} and {second} are matched by position, though {unordered[0]!r} is "
            f"out of order in {second}. Unless that is the inputs' order too, every result is "
            f"wrong: sort by it, or give {first} the same column."
        )
    names = numbered("y", len(added)) if outputs.headerless else list(added)
    if inputs.outputs and set(inputs.outputs) & set(names):
        raise InputError(
            f"There are columns beyond the inputs in {first}, and outputs in {second} too. "
            "Check that --params names every input."
        )
    pairs = [*inputs.columns.items(), *zip(names, added.values(), strict=True)]
    return table_of(pairs, f"{first} and {second}", notices=notices, outputs=tuple(names))


def _identifiers(table: Table) -> list[str]:
    columns = enumerate(table.columns.items())
    return [name for i, (name, column) in columns if why_identifier(name, column, first=i == 0)]


def _is_shuffled(table: Table, name: str) -> bool:
    """Whether a column of run numbers is out of order. Widely spread values count as seeds."""
    column = table.columns[name]
    values = column.values[~column.missing]
    goes_back = column.kind == "number" and (values[1:] < values[:-1]).any()
    return bool(goes_back and np.ptp(values) < 2 * len(values))


def _same_labels(inputs: Table, outputs: Table, labels: list[str]) -> dict[str, str]:
    """Two identifiers that hold the same labels under different names, such as run and run_id."""
    for name in _identifiers(inputs) if labels else ():
        for other in labels:
            if set(_cells(inputs.columns[name])) == set(_cells(outputs.columns[other])):
                return {name: other}
    return {}


def _matching_rows(
    inputs: Table, outputs: Table, keys: dict[str, str], first: str, second: str
) -> Int[np.ndarray, " n"]:
    """For each row of the inputs, the row of the outputs with the same keys, or -1."""
    theirs = [outputs.columns[name] for name in keys.values()]
    if all(column.unnamed and counts_up(column) for column in theirs):
        # Such an index only counts the rows that were written, so it says nothing about the runs.
        if inputs.rows != outputs.rows:
            raise _lengths_differ(inputs, outputs, first, second)
        return np.arange(inputs.rows)
    ours = list(zip(*(_cells(inputs.columns[name]) for name in keys), strict=True))
    row_of: dict[tuple[Any, ...], int] = {}
    for row, key in enumerate(zip(*map(_cells, theirs), strict=True)):
        if row_of.setdefault(key, row) != row:
            raise _key_error(keys, key, f"twice in {second}", "Keep one row for each run.")
    known = set(ours)
    if (unknown := next((key for key in row_of if key not in known), None)) is not None:
        cure = "Give the inputs of every run. If a name means two different things, rename one."
        raise _key_error(keys, unknown, f"in {second}, but not in {first}", cure)
    if len(known) < len(ours):
        raise InputError(
            f"Several rows of {first} have the same {_shown(keys)}, so the rows of {second} cannot "
            "be matched to them. Give both files a column that tells all the runs apart."
        )
    return np.array([row_of.get(key, -1) for key in ours])


def _cells(column: Column) -> list[Any]:
    """The values or labels, with None where they are missing."""
    values = np.array(column.labels, object)[column.values] if column.labels else column.values
    return np.where(column.missing, np.array(None), values.astype(object)).tolist()


def _equal(left: Column, right: Column) -> bool:
    if len(left.values) != len(right.values) or left.labels != right.labels:
        return False
    same = (left.missing == right.missing) & ((left.values == right.values) | left.missing)
    return bool(same.all())


def _shown(keys: dict[str, str]) -> str:
    return listed([repr(name) for name in keys])


def _key_error(keys: dict[str, str], key: tuple[Any, ...], where: str, cure: str) -> InputError:
    values = listed([f"{name!r} = {value!r}" for name, value in zip(keys, key, strict=True)])
    return InputError(
        f"The files are matched by their shared columns, and {values} is {where}. {cure}"
    )


def _lengths_differ(inputs: Table, outputs: Table, first: str, second: str) -> InputError:
    off_by_one = abs(inputs.rows - outputs.rows) == 1
    hint = " If one has a header, say so with --header." if off_by_one else ""
    return InputError(
        f"The lengths differ: {inputs.rows:,} rows in {first} and {outputs.rows:,} in {second}. "
        "Give both one row per run, with NA for a run that failed, or give both a column such as "
        f"'run' by which to match them.{hint}"
    )
