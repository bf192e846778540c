"""Missing-value codes that apply to one column only: --missing COL=VALUE."""

from dataclasses import replace

import numpy as np

from crejax._errors import InputError
from crejax._reading.options import ReadOptions
from crejax._reading.selection.names import matches
from crejax._reading.table import Column, Table
from crejax._reading.values.columns import category_column, missing_words, number_column


def with_column_codes(table: Table, options: ReadOptions) -> Table:
    """Apply the codes. This comes last, since --params or a second file may name the columns."""
    columns = dict(table.columns)
    codes = {}
    for text in options.column_codes:
        names, code = _columns_and_code(text, table)
        for name in names:
            codes[name] = (*codes.get(name, ()), code)
    for name, column_codes in codes.items():
        columns[name] = _with_codes(columns[name], column_codes)
    return replace(table, columns=columns)


def _columns_and_code(text: str, table: Table) -> tuple[list[str], str]:
    """Split "COL=VALUE" into the columns that it applies to and the code.

    A name may contain "=", so each one is tried, from the right. If none gives a column, the whole
    text is a code, and applies to the columns that contain it.
    """
    first_error = None
    for position in reversed([i for i, char in enumerate(text) if char == "=" and i]):
        try:
            return matches(text[:position].strip(), table.columns), text[position + 1 :]
        except InputError as error:
            first_error = first_error or error
    containing = [
        name
        for name, column in table.columns.items()
        if _interpretation(_with_codes(column, (text,))) != _interpretation(_with_codes(column, ()))
    ]
    if first_error and not containing:
        raise InputError(f"--missing was given {text!r}. {first_error}")
    return containing, text


def _interpretation(column: Column) -> tuple[object, ...]:
    """What changes about a column when a word in it is declared missing."""
    return column.labels, column.notices, column.problem


def _with_codes(column: Column, codes: tuple[str, ...]) -> Column:
    """The column with `codes` marked missing, which may turn categories into numbers."""
    if column.reread is not None:
        reread = column.reread(codes)
        if "category" in (column.kind, reread.kind) or reread.prefixed or reread.unit:
            return replace(reread, unnamed=column.unnamed)
        column = replace(
            column,
            missing=column.missing | reread.missing,
            notices=reread.notices,
            problem=reread.problem,
            categories=reread.categories,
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
