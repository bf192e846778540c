"""Codes that mean "no value" in one column only: --missing COL=VALUE."""

from dataclasses import replace

import numpy as np

from crejax._errors import InputError
from crejax._reading.options import ReadOptions
from crejax._reading.selection.names import matches
from crejax._reading.table import Column, Table
from crejax._reading.values.columns import category_column, missing_words, number_column


def with_column_codes(table: Table, options: ReadOptions) -> Table:
    """Applied last, since --params or a second file may be what gives a column its name."""
    columns, codes = dict(table.columns), {}
    for text in options.column_codes:
        names, code = _addressed(text, table)
        for name in names:
            codes[name] = (*codes.get(name, ()), code)
    for name, own in codes.items():
        columns[name] = _without(columns[name], own)
    return replace(table, columns=columns)


def _addressed(text: str, table: Table) -> tuple[list[str], str]:
    """The columns that `text` is about, and its code. A name or a word may hold = itself."""
    refusal = None
    for place in reversed([i for i, char in enumerate(text) if char == "=" and i]):
        try:
            return matches(text[:place].strip(), table.columns), text[place + 1 :]
        except InputError as error:
            refusal = refusal or error
    holding = [
        name
        for name, one in table.columns.items()
        if _state(_without(one, (text,))) != _state(_without(one, ()))
    ]
    if refusal and not holding:
        raise InputError(f"--missing was given {text!r}. {refusal}")
    return holding, text


def _state(column: Column) -> tuple[object, ...]:
    return column.labels, column.notices, column.problem


def _without(column: Column, codes: tuple[str, ...]) -> Column:
    if column.reread is not None:
        again = column.reread(codes)
        if "category" in (column.kind, again.kind):
            return replace(again, unnamed=column.unnamed)
        column = replace(
            column,
            missing=column.missing | again.missing,
            notices=again.notices,
            problem=again.problem,
            categories=again.categories,
        )
    options = ReadOptions(missing=[code for code in codes if "=" not in code])
    if column.kind == "number":
        return replace(
            column, missing=number_column(column.values, options, column.missing).missing
        )
    if not column.labels:
        return column
    words = {*missing_words(options), *(code.casefold() for code in codes)}
    labels = [None if label.casefold() in words else label for label in column.labels]
    return category_column(np.where(column.missing, -1, column.values), labels)
