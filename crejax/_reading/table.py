"""Named, typed columns: what every source of data is turned into, and how large it may be."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from jaxtyping import Bool, Real

from crejax._errors import InputError

MAX_ROWS = 50_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 500_000_000
MAX_CATEGORIES = 10_000
NOT_APPLICABLE = "does not apply"


@dataclass(frozen=True, eq=False)
class Column:
    """One column. Where `missing` is true the value means nothing; never write to the arrays.

    Numbers are float32, float64, int64 or uint64. Dates are int64 microseconds since 1970, in
    UTC. Categories are codes 0..k-1 into `labels`; a `boolean` one has false as 0 and true as 1.
    `notices` and `problem` wait here until the column is used: each continues a sentence that
    starts with its name, and a `problem` is then an error. `categories` is the other reading of
    a column that mixes numbers with text. An `unnamed` column got its name from its position.
    `reread` gives the column again from its text, with further codes for no value.

    In the rows `not_applicable`, the column `applies_by` switches this input off. They are not
    missing: they hold the label NOT_APPLICABLE, or one number below all the others.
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


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length. `outputs` names those that came as a second file or array."""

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
    """A table of named columns, refusing duplicates, uneven lengths and emptiness."""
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


def no_rows(origin: str) -> InputError:
    return InputError(f"The table is empty: no rows of data in {origin}. Give one row per run.")


def check_distinct(names: Sequence[str], origin: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            places = [str(i) for i, other in enumerate(names, start=1) if other == name][:5]
            raise InputError(
                f"Columns {', '.join(places[:-1])} and {places[-1]} of {origin} have the same "
                f"name, {name!r}. Rename or remove the duplicate."
            )


def most_rows(columns: int) -> int:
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
