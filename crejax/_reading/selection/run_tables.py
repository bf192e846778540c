"""The table that `crejax run` writes, which says itself what its columns and rows are."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from crejax._errors import InputError
from crejax._reading.table import MAX_CATEGORIES, Column, Table, rows_of
from crejax._reading.values.columns import category_column
from crejax._reading.values.numbers import is_missing
from crejax._reading.values.raw_columns import MAX_NUMERIC_LEVELS
from crejax._running.run_table import (
    BOOKKEEPING,
    CHOSEN,
    VERSION,
    cells_as_typed,
    check_version,
    inputs_and_outputs,
    label_of,
)

# In any table, a 1 in this column marks a chosen run. A 0 or a blank is a random one.
CHOSEN_MARKER = "crejax_chosen"


class Roles(NamedTuple):
    """What a table says about itself. Any other table says nothing.

    Attributes:
        inputs: The columns that are inputs, however much they look like identifiers.
        bookkeeping: The columns that are never inputs.
        chosen: The rows that are no random draw, if there are any and they were kept.
    """

    inputs: tuple[str, ...] = ()
    bookkeeping: tuple[str, ...] = ()
    chosen: Bool[np.ndarray, " n"] | None = None


def with_roles(table: Table, with_chosen: bool) -> tuple[Table, Roles]:
    """A table of runs gets its default outputs, and loses its chosen rows unless `with_chosen`."""
    columns = dict(table.columns)
    marker = columns.pop(CHOSEN_MARKER, None)
    chosen = None if marker is None else (marker.values != 0) & ~marker.missing
    table = table if marker is None else replace(table, columns=columns)
    if VERSION in table.columns:
        check_version(f"{table.columns[VERSION].values[0]:g}", "The table of runs")
    names = inputs_and_outputs(list(table.columns))
    if names is None:
        if VERSION in table.columns:
            raise InputError(
                "The columns of this table of runs were moved or removed, so its inputs and "
                f"outputs are not known. Restore them, or delete the column {VERSION!r} to have "
                "it read like any other table, without the rows that were chosen."
            )
        return _set_apart(table, Roles(), chosen, with_chosen)
    inputs, outputs = names
    columns = table.columns | _labels_as_typed(table, inputs)
    table = replace(table, columns=columns, outputs=table.outputs or tuple(outputs))
    marks = table.columns[CHOSEN]
    chosen = (marks.values != 0) | marks.missing | (False if chosen is None else chosen)
    return _set_apart(table, Roles(tuple(inputs), BOOKKEEPING), chosen, with_chosen)


def _labels_as_typed(table: Table, inputs: list[str]) -> dict[str, Column]:
    """The inputs that may be categories, with labels such as NA or 001 as the program got them."""
    columns = {name: table.columns[name] for name in inputs}
    levels = {name: len(np.unique(one.values[~one.missing])) for name, one in columns.items()}
    names = [name for name in inputs if levels[name] < min(table.rows, MAX_CATEGORIES)]
    texts = {}
    if names and len(table.sources) == 1 and table.sources[0].is_file():
        with suppress(InputError):
            texts = cells_as_typed(table.sources[0])
    typed = {}
    for name in names:
        column = columns[name]
        cells = texts.get(name, [])
        if len(cells) != table.rows:  # A frame has lost the text.
            typed[name] = replace(column, labels=tuple(map(label_of, column.labels)))
            continue
        is_label = ~column.missing | [bool(cell) and is_missing(cell.strip()) for cell in cells]
        labels = category_column(np.where(is_label, np.arange(len(cells)), -1), cells)
        has_few_levels = levels[name] <= min(MAX_NUMERIC_LEVELS, table.rows / 2)
        has_words = has_few_levels and (is_label & column.missing).any()
        is_category = column.kind == "category" or has_words
        typed[name] = labels if is_category else replace(column, categories=labels)
    return typed


def _set_apart(
    table: Table, roles: Roles, chosen: Bool[np.ndarray, " n"] | None, with_chosen: bool
) -> tuple[Table, Roles]:
    if chosen is None or not chosen.any():
        return table, roles
    if with_chosen:
        return table, roles._replace(chosen=chosen)
    if chosen.all():
        raise InputError(
            "All the runs in this table were chosen for a plan, so it holds no random sample. "
            "Add one with crejax sample, or with crejax run and a larger -n."
        )
    notice = (
        f"{chosen.sum():,} of the {len(chosen):,} runs were chosen for a plan. They are no random "
        "sample, and are left out."
    )
    columns = {name: rows_of(column, ~chosen) for name, column in table.columns.items()}
    return replace(table, columns=columns, notices=[*table.notices, notice]), roles
