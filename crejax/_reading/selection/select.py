"""Which of a table's columns are the outputs and which the inputs."""

import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from crejax._errors import InputError, did_you_mean
from crejax._reading.selection.identifiers import counts_up, why_identifier
from crejax._reading.table import MAX_CATEGORIES, Column, Table
from crejax._reading.values.columns import as_categories, tidy_name

Names = str | int | Iterable[Any] | None

_MOST_NOTICES = 8


@dataclass(frozen=True, eq=False)
class Selection:
    """The columns to analyse, with every row still in place. Outputs are always numbers."""

    inputs: dict[str, Column]
    outputs: dict[str, Column]
    notices: list[str]


def select(
    table: Table,
    outputs: Names,
    inputs: Names = None,
    ignore: Names = (),
    keep: Names = (),
    categorical: Names = (),
) -> Selection:
    """Choose columns by name or pattern. Without `inputs`, all that remain are inputs.

    Run counters, identifiers and mostly empty columns are left out unless `keep`, `inputs` or
    `categorical` names them.
    """
    known = table.columns
    ignored = set(_expand(ignore, known))
    chosen = _expand(inputs, known)
    output_names = _outputs(table, outputs, ignored, inputs)
    as_labels = set(_expand(categorical, known))
    kept = {*_expand(keep, known), *chosen, *as_labels}
    taken = {*output_names, *ignored, *(() if chosen else set(table.outputs) - kept)}
    previous = dict(zip(known, [None, *known], strict=False))

    notices, selected = [], {}
    for name in chosen or known:
        if name in taken:
            continue
        column = as_categories(known[name]) if name in as_labels else known[name]
        if column.missing.all():
            notices.append(f"Column {name!r} is empty and is left out.")
        elif name not in kept and (
            why := _why_sparse(column) or why_identifier(name, column, previous[name])
        ):
            notices.append(f"Column {name!r} {why} and is left out. Use --keep to analyse it.")
        else:
            selected[name] = _checked_input(name, column)
            if name not in kept and table.sources and counts_up(column):
                notices.append(
                    f"Column {name!r} counts the rows, and is kept as an input. "
                    "If it only numbers the runs, use --ignore."
                )
    results = {name: _checked_output(name, known[name]) for name in output_names}
    if not selected:
        cure = "Give a table with a column for each input."
        raise InputError(" ".join(["No input columns are left.", *(notices[:3] or [cure])]))
    for name, column in (selected | results).items():
        notices += [f"Column {name!r} {notice}" for notice in column.notices]
    if len(notices) > _MOST_NOTICES + 1:
        notices = _condensed(notices)
    return Selection(selected, results, [*table.notices, *notices])


def resolve(name: Any, known: Iterable[str]) -> str:
    """The known name that `name` means: itself, or the only one alike but for case and spaces."""
    known = known if isinstance(known, dict) else list(known)
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    for exact in (text, tidy_name(text)):
        if exact in known:
            return exact
    alike = [candidate for candidate in known if _fold(candidate) == _fold(text)]
    if len(alike) > 1:
        raise InputError(f"{text!r} could be {' or '.join(map(repr, alike))}. Type it exactly.")
    if not alike:
        with_unit = [one for one in known if one.startswith((f"{text} [", f"{text} ("))]
        hint = f"Did you mean {with_unit[0]!r}?" if with_unit else did_you_mean(text, known)
        raise InputError(f"There is no column {text!r}. {hint}")
    return alike[0]


def _fold(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", tidy_name(name)).casefold().split())


def _listed(names: Names) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _expand(names: Names, known: Collection[str]) -> list[str]:
    return list(dict.fromkeys(match for name in _listed(names) for match in _matches(name, known)))


def _matches(name: Any, known: Collection[str]) -> list[str]:
    try:
        return [resolve(name, known)]
    except InputError:
        # Brackets are far more often a unit than a set of characters, so try that first.
        pattern = str(name)
        literal = pattern.replace("[", "[[]")
        for form, fold in ((literal, str), (literal, _fold), (pattern, str)):
            wild = "*" in pattern or "?" in pattern or form != literal
            if wild and (found := [one for one in known if fnmatchcase(fold(one), fold(form))]):
                return found
        raise


def _outputs(table: Table, outputs: Names, ignored: set[str], inputs: Names) -> list[str]:
    outputs = _listed(outputs)
    exact = {_fold(str(name)) for name in outputs}
    try:
        names = _expand(outputs, table.columns) or list(table.outputs)
    except InputError as error:
        if not table.headerless:
            raise
        hint = "No header was found: if there is one, give --header, and --skip-rows if need be."
        raise InputError(f"{error} {hint}") from None
    for flag, others in (("--ignore", ignored), ("--input", map(str, _listed(inputs)))):
        others = {_fold(other) for other in others}
        for name in names:
            if flag == "--input" and _fold(name) in others & exact:
                raise InputError(f"Column {name!r} is both an output and an input. Choose one.")
        names = [name for name in names if _fold(name) not in others - exact]
    if not names:
        shown = ", ".join(map(repr, list(table.columns)[:30]))
        more = ", ..." if len(table.columns) > 30 else "."
        raise InputError(f"Name the output with --output. The columns are {shown}{more}")
    return names


def _why_sparse(column: Column) -> str | None:
    """Remarks and sums beside a table would otherwise cost nearly every row."""
    rows, gaps = len(column.missing), np.count_nonzero(column.missing)
    if column.problem or gaps <= rows * (0.5 if column.kind == "category" else 0.9):
        return None
    return f"has a value in only {rows - gaps:,} of {rows:,} rows"


def _checked_input(name: str, column: Column) -> Column:
    if column.problem:
        raise InputError(f"Column {name!r} {column.problem}")
    if len(column.labels) > MAX_CATEGORIES:
        raise InputError(
            f"Column {name!r} has {len(column.labels):,} categories, and the limit is "
            f"{MAX_CATEGORIES:,}. Merge some, or leave it out with --ignore."
        )
    return column


def _checked_output(name: str, column: Column) -> Column:
    if column.problem:
        raise InputError(f"Column {name!r} {column.problem}")
    if column.boolean:
        ones = column.values.astype(np.int64)
        return replace(column, values=ones, kind="number", labels=(), boolean=False)
    if column.kind == "date":
        raise InputError(
            f"The output {name!r} holds dates. An output must be numbers: give a duration instead."
        )
    if column.kind == "category":
        words = [label for label in column.labels if not label[-1:].isdigit()] or column.labels
        raise InputError(
            f"The output {name!r} holds text, such as {''.join(words[:1])[:40]!r}. An output must "
            "be numbers: choose another column, or name words that mean no value with --missing."
        )
    return column


def _condensed(notices: list[str]) -> list[str]:
    """A wide table may have the same trouble in every column. Nothing left out goes unsaid."""
    left_out = [notice for notice in notices if "is left out" in notice]
    others = [notice for notice in notices if "is left out" not in notice]
    condensed = []
    for group, what in ((left_out, "columns are left out"), (others, "such notices are not shown")):
        condensed += group[:_MOST_NOTICES]
        if len(group) > _MOST_NOTICES:
            condensed.append(f"{len(group) - _MOST_NOTICES:,} more {what}.")
    return condensed
