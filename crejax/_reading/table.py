"""The table of named, typed columns that every source is read into, and its size limits."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from jaxtyping import Bool, Int, Real

from crejax._errors import InputError

# These three bound the memory that a table takes: 500 million cells are 4 GB as float64.
MAX_ROWS = 50_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 500_000_000
# Text with more labels than this is far more likely an identifier than an input.
MAX_CATEGORIES = 10_000
NOT_APPLICABLE = "does not apply"


@dataclass(frozen=True, eq=False)
class Column:
    """One typed column. Its arrays may be shared with the user's data, so never write to them.

    Attributes:
        values: Numbers are float32, float64, int64 or uint64. Dates are int64 microseconds
            since 1970, in UTC. Categories are indices into `labels`.
        missing: The rows without a value. `values` is arbitrary there.
        kind: Which of the three the values are.
        labels: The names of the categories.
        boolean: Whether the categories are false (0) and true (1).
        notices: What to tell the user if the column is used. Each one continues a sentence
            that starts with the column's name.
        problem: Like a notice, but raised as an error if the column is used.
        categories: For a column that mixes numbers with text, its other reading, as labels.
        unnamed: Whether the column's name was made from its position.
        reread: Interprets the column's text again, with further missing-value codes.
        not_applicable: The rows in which another column switches this input off. They are not
            missing: they hold the label NOT_APPLICABLE, or one number below all the others.
        applies_by: The name of that other column.
        unit: The unit that was stripped from the cells, in which the values are.
        prefixed: Whether the cells had prefixes, as in 4.7k, and no unit.
        if_prefixed: For cells such as 5m, whose letter was not taken for a prefix but may be one,
            the reading in which it is.
    """

    values: Real[np.ndarray, " n"]
    missing: Bool[np.ndarray, " n"]
    kind: Literal["number", "category", "date"]
    labels: tuple[str, ...] = ()
    boolean: bool = False
    notices: tuple[str, ...] = ()
    problem: str | None = None
    categories: "Column | None" = None
    unnamed: bool = False
    reread: "Callable[[tuple[str, ...]], Column] | None" = None
    not_applicable: Bool[np.ndarray, " n"] | None = None
    applies_by: str | None = None
    unit: str = ""
    prefixed: bool = False
    if_prefixed: "Column | None" = None


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, with the notices from reading them.

    `sources` are the files that were read. `outputs` names the default outputs, such as the columns
    of a second file. `headerless` says that the names x1, x2, ... were made up.
    """

    columns: dict[str, Column]
    notices: list[str] = field(default_factory=list)
    sources: tuple[Path, ...] = ()
    outputs: tuple[str, ...] = ()
    headerless: bool = False

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())).values)


Named = list[tuple[str, Column]]


def table_of(pairs: Named, origin: str, **fields: Any) -> Table:
    """Build a table, refusing duplicate names, unequal lengths and an empty table."""
    names = [name for name, _ in pairs]
    if not names:
        raise InputError(f"There are no columns in {origin}. Give a table with one row per run.")
    check_distinct(names, origin)
    rows = len(pairs[0][1].values)
    for name, column in pairs:
        if len(column.values) != rows:
            raise InputError(
                f"The lengths differ in {origin}: {names[0]!r} has {rows:,} rows and {name!r} "
                f"has {len(column.values):,}. Give every column one value per run."
            )
    if rows == 0:
        raise no_rows(origin)
    check_size(rows, len(names), origin)
    return Table(dict(pairs), **fields)


def rows_of(column: Column, rows: Bool[np.ndarray, " n"] | Int[np.ndarray, " m"]) -> Column:
    """The column with only these rows, in each of its readings. Row -1 is a missing value."""
    blank = column.not_applicable
    reread = column.reread
    return replace(
        column,
        values=column.values[rows],
        missing=column.missing[rows] | (rows.dtype != bool and rows < 0),
        not_applicable=None if blank is None else blank[rows],
        categories=column.categories and rows_of(column.categories, rows),
        if_prefixed=column.if_prefixed and rows_of(column.if_prefixed, rows),
        reread=reread and (lambda codes: rows_of(reread(codes), rows)),
    )


def no_rows(origin: str) -> InputError:
    return InputError(f"The table is empty: no rows of data in {origin}. Give one row per run.")


def check_distinct(names: Sequence[str], origin: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            positions = [str(i) for i, other in enumerate(names, start=1) if other == name][:5]
            raise InputError(
                f"Columns {', '.join(positions[:-1])} and {positions[-1]} of {origin} have the "
                f"same name, {name!r}. Rename or remove the duplicate."
            )


def max_rows(columns: int) -> int:
    """The most rows that a table with this many columns may have."""
    return min(MAX_ROWS, MAX_CELLS // columns)


def check_size(rows: int, columns: int, origin: str) -> None:
    for count, limit, what, cure in (
        (columns, MAX_COLUMNS, "columns", "Check that each run is a row, not a column."),
        (rows, MAX_ROWS, "rows", "Analyse a random sample of the rows."),
        (rows * columns, MAX_CELLS, "cells", "Keep fewer columns, or a random sample of the rows."),
    ):
        if count > limit:
            raise InputError(
                f"There are {count:,} {what} in {origin}, and the limit is {limit:,}. {cure}"
            )


def numbered(stem: str, count: int) -> list[str]:
    """Names for columns that have none: x1, x2 and so on, but plain y for a single output."""
    return [stem] if count == 1 and stem != "x" else [f"{stem}{i + 1}" for i in range(count)]
