"""Which of a table's columns are the outputs and which the inputs."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crejax._errors import InputError, listed
from crejax._reading.selection.bookkeeping import bookkeeping
from crejax._reading.selection.identifiers import counts_up, why_identifier
from crejax._reading.selection.names import Names as Names
from crejax._reading.selection.names import as_list, expand, fold
from crejax._reading.selection.names import resolve as resolve
from crejax._reading.selection.not_applicable import Switches
from crejax._reading.table import MAX_CATEGORIES, Column, Table
from crejax._reading.values.columns import as_categories, spelling_key
from crejax._reading.values.numbers import is_number

_MOST_NOTICES = 8


@dataclass(frozen=True, eq=False)
class Selection:
    """The columns to analyse, with every row still in place. Outputs are always numbers.

    `unit` is the column that the user named as what was sampled. Without one, `identifiers`
    holds the columns that label the runs and are no inputs. Either may have missing rows.
    """

    inputs: dict[str, Column]
    outputs: dict[str, Column]
    notices: list[str]
    unit: tuple[str, Column] | None = None
    identifiers: dict[str, Column] = field(default_factory=dict)


def select(
    table: Table,
    outputs: Names,
    inputs: Names = None,
    ignore: Names = (),
    keep: Names = (),
    categorical: Names = (),
    unit: Any = None,
) -> Selection:
    """Choose columns by name or pattern. Without `inputs`, all that remain are inputs.

    The `unit`, identifiers, bookkeeping and mostly empty columns are left out unless `keep`,
    `inputs` or `categorical` names them.
    """
    ignored = set(expand(ignore, table.columns))
    chosen = expand(inputs, table.columns)
    output_names = _outputs(table, outputs, ignored, inputs)
    as_labels = set(expand(categorical, table.columns))
    kept = {*expand(keep, table.columns), *chosen, *as_labels}
    results = {name: _checked_output(name, table.columns[name]) for name in output_names}
    named_unit = None if unit is None else _unit(unit, table, output_names)
    others = {
        name: as_categories(column) if name in as_labels else column
        for name, column in table.columns.items()
        if name not in results and (name in kept or name not in table.outputs)
    }
    identifiers, reasons = _not_inputs(table, others, kept)
    possible = {name: column for name, column in others.items() if name not in reasons}
    if named_unit and named_unit[0] not in kept:
        ignored.add(named_unit[0])
        possible.pop(named_unit[0], None)
        identifiers = dict([named_unit]) | identifiers
    failed = np.all([column.missing for column in results.values()], axis=0)
    switches = Switches(possible, identifiers, ~failed)

    notices, selected, left_out = [], {}, {}
    for name in chosen or others:
        if name in ignored or name in results:
            continue
        if others[name].missing.all():
            notices.append(f"Column {name!r} is empty and is left out.")
            continue
        column = others[name] if name in reasons else switches.applied(name, others[name])
        if name not in kept and (why := reasons.get(name) or _why_sparse(column)):
            left_out.setdefault(why, []).append(name)
            continue
        selected[name] = _checked_input(name, column)
        if name not in kept and table.sources and counts_up(column):
            notices.append(
                f"Column {name!r} counts the rows, and is kept as an input. "
                "If it only numbers the runs, use --ignore."
            )
    notices[:0] = [one for why, names in left_out.items() for one in _left_out(names, why)]
    if not selected:
        cure = "Give a table with a column for each input."
        raise InputError(" ".join(["No input columns are left.", *(notices[:3] or [cure])]))
    for name, column in (selected | results).items():
        notices += [f"Column {name!r} {notice}" for notice in column.notices]
    notices = [*table.notices, *_condensed(notices)]
    return Selection(selected, results, notices, named_unit, {} if named_unit else identifiers)


def _not_inputs(
    table: Table, others: dict[str, Column], kept: set[str]
) -> tuple[dict[str, Column], dict[str, str]]:
    """The identifiers, and the reason for leaving out each of them and the bookkeeping."""
    recorded, first = bookkeeping(table.columns), next(iter(table.columns))
    identifiers, reasons = {}, {}
    for name, column in others.items():
        if name in kept:
            continue
        if why := why_identifier(name, column, name == first, others.values()):
            reasons[name] = why
            if not (labels := column.categories or column).problem:
                identifiers[name] = labels
        elif name in recorded:
            reasons[name] = recorded[name]
    return identifiers, reasons


def _left_out(names: list[str], why: str) -> list[str]:
    shown = [repr(name) for name in names]
    subjects = [f"Column {one}" for one in shown]
    if len(names) > 2:
        subjects = [f"Each of the columns {listed(shown, most=12)}"]
    return [f"{subject} {why} and is left out. Use --keep to analyse it." for subject in subjects]


def _unit(unit: Any, table: Table, outputs: list[str]) -> tuple[str, Column]:
    name = resolve(unit, table.columns)
    column = table.columns[name].categories or table.columns[name]
    if name in outputs:
        raise InputError(f"Column {name!r} is both an output and the unit. Choose one.")
    if column.problem or column.missing.all():
        raise InputError(
            f"Column {name!r} cannot be the unit: it is empty, or has too many labels or mixed "
            "ones to read. Give --unit a column with a whole number for each unit."
        )
    return name, column


def _outputs(table: Table, outputs: Names, ignored: set[str], inputs: Names) -> list[str]:
    outputs = as_list(outputs)
    exact = {fold(str(name)) for name in outputs}
    try:
        names = expand(outputs, table.columns) or list(table.outputs)
    except InputError as error:
        if not table.headerless:
            raise
        hint = "No header was found: if there is one, give --header, and --skip-rows if need be."
        raise InputError(f"{error} {hint}") from None
    for flag, others in (("--ignore", ignored), ("--input", map(str, as_list(inputs)))):
        others = {fold(other) for other in others}
        for name in names:
            if flag == "--input" and fold(name) in others & exact:
                raise InputError(f"Column {name!r} is both an output and an input. Choose one.")
        names = [name for name in names if fold(name) not in others - exact]
    if not names:
        shown = ", ".join(map(repr, list(table.columns)[:30]))
        more = ", ..." if len(table.columns) > 30 else "."
        raise InputError(f"Name the output with --output. The columns are {shown}{more}")
    return names


def _why_sparse(column: Column) -> str | None:
    """Remarks and sums beside a table would otherwise cost nearly every row."""
    gaps = np.count_nonzero(column.missing)
    rows = len(column.missing) if column.not_applicable is None else (~column.not_applicable).sum()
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
        if (outcome := _two_words(column)) is not None:
            return outcome
        words = [label for label in column.labels if not label[-1:].isdigit()] or column.labels
        raise InputError(
            f"The output {name!r} holds text, such as {''.join(words[:1])[:40]!r}. An output must "
            "be numbers or two words: choose another column, or name words that mean no value "
            "with --missing."
        )
    return column


def _two_words(column: Column) -> Column | None:
    """The rarer word is the event, and so lies in the upper tail."""
    keys = [spelling_key(label) for label in column.labels]
    if len(set(keys)) != 2 or any(map(is_number, column.labels)):
        return None
    ones = np.array([key != keys[0] for key in keys])[column.values] & ~column.missing
    zero, one = column.labels[0], column.labels[[key != keys[0] for key in keys].index(True)]
    if 2 * ones.sum() > (~column.missing).sum():
        ones, zero, one = ~ones & ~column.missing, one, zero
    notice = (
        f"holds two words, and is analysed with {one!r} as 1 and {zero!r} as 0. "
        f"If {zero!r} is the danger, use --tail lower."
    )
    return Column(ones.astype(np.int64), column.missing, "number", notices=(notice,))


def _condensed(notices: list[str]) -> list[str]:
    """A wide table may have the same trouble in every column. Nothing left out goes unsaid."""
    if len(notices) <= _MOST_NOTICES + 1:
        return notices
    left_out = [notice for notice in notices if "is left out" in notice]
    others = [notice for notice in notices if "is left out" not in notice]
    condensed = []
    for group, what in ((left_out, "columns are left out"), (others, "such notices are not shown")):
        condensed += group[:_MOST_NOTICES]
        if len(group) > _MOST_NOTICES:
            condensed.append(f"{len(group) - _MOST_NOTICES:,} more {what}.")
    return condensed
