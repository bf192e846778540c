"""Which of a table's columns are the outputs and which the inputs."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Bool

from crejax._errors import InputError, listed
from crejax._reading.selection.bookkeeping import bookkeeping
from crejax._reading.selection.identifiers import counts_up, why_identifier
from crejax._reading.selection.names import Names, as_list, expand, fold, resolve
from crejax._reading.selection.not_applicable import Switches
from crejax._reading.selection.run_tables import with_roles
from crejax._reading.selection.stray_rows import stray_rows
from crejax._reading.table import MAX_CATEGORIES, Column, Table, rows_of
from crejax._reading.values.columns import as_categories, spelling_key
from crejax._reading.values.numbers import is_number

# More notices of one kind are counted, not shown, so that they do not bury the result.
_MAX_NOTICES_SHOWN = 8
# A column with a larger share of gaps is left out, since each gap drops a row. The limit for text
# is lower, because sparse text is usually remarks.
_MAX_MISSING_SHARE_TEXT = 0.5
_MAX_MISSING_SHARE_NUMBERS = 0.9


@dataclass(frozen=True, eq=False)
class Selection:
    """The columns to analyse, with every run still in place. Outputs are always numbers.

    `unit` is the name and column that the user gave as --unit: rows with the same value in it form
    a cluster. Without it, `identifiers` holds the columns that label the runs and are not inputs.
    Both may have missing rows. `chosen` marks the rows that are no random draw, if any were kept.
    """

    inputs: dict[str, Column]
    outputs: dict[str, Column]
    notices: list[str]
    cluster: tuple[str, Column] | None = None
    identifiers: dict[str, Column] = field(default_factory=dict)
    chosen: Bool[np.ndarray, " n"] | None = None


def select(
    table: Table,
    outputs: Names,
    inputs: Names = None,
    ignore: Names = (),
    keep: Names = (),
    categorical: Names = (),
    unit: Any = None,
    *,
    with_chosen: bool = False,
) -> Selection:
    """Choose columns by name or pattern. Without `inputs`, all that remain are inputs.

    The `unit`, identifiers, bookkeeping and mostly empty columns are left out unless `keep`,
    `inputs` or `categorical` names them. The chosen rows of a table of runs are left out too,
    unless the caller asks for them `with_chosen`, and then uses them only to train a surrogate.
    """
    table, roles = with_roles(table, with_chosen)
    ignored = {*expand(ignore, table.columns), *roles.bookkeeping}
    chosen = expand(inputs, table.columns)
    output_names = _outputs(table, outputs, ignored, inputs)
    as_labels = set(expand(categorical, table.columns))
    kept = {*expand(keep, table.columns), *chosen, *as_labels, *roles.inputs}
    output_columns = {name: _checked_output(name, table.columns[name]) for name in output_names}
    cluster = None if unit is None else _cluster_column(unit, table, output_names)
    others = {
        name: as_categories(column) if name in as_labels else column
        for name, column in table.columns.items()
        if name not in output_columns
        and name not in roles.bookkeeping
        and (name in kept or name not in table.outputs)
    }
    identifiers, reasons = _not_inputs(table, others, kept)
    candidates = {name: column for name, column in others.items() if name not in reasons}
    if cluster and cluster[0] not in kept:
        ignored.add(cluster[0])
        candidates.pop(cluster[0], None)
        identifiers = dict([cluster]) | identifiers
    failed = np.all([column.missing for column in output_columns.values()], axis=0)
    switches = Switches(candidates, identifiers, ~failed)

    notices = []
    selected = {}
    left_out = {}
    for name in chosen or others:
        if name in ignored or name in output_columns:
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
    notices[:0] = [
        notice for why, names in left_out.items() for notice in _left_out_notices(names, why)
    ]
    if not selected:
        cure = "Give a table with a column for each input."
        raise InputError(" ".join(["No input columns are left.", *(notices[:3] or [cure])]))
    for name, column in (selected | output_columns).items():
        notices += [f"Column {name!r} {notice}" for notice in column.notices]
    notices = [*table.notices, *_condensed(notices)]
    identifiers = {} if cluster else identifiers
    selection = Selection(selected, output_columns, notices, cluster, identifiers, roles.chosen)
    is_own_table = roles.inputs or roles.chosen is not None
    return selection if is_own_table else _without_stray_rows(selection)


def _without_stray_rows(selection: Selection) -> Selection:
    stray, notices = stray_rows(selection.inputs, selection.outputs)
    selection = replace(selection, notices=notices + selection.notices)
    if not stray.any():
        return selection

    def runs_of(columns: dict[str, Column]) -> dict[str, Column]:
        return {name: rows_of(column, ~stray) for name, column in columns.items()}

    cluster = selection.cluster
    return replace(
        selection,
        inputs=runs_of(selection.inputs),
        outputs=runs_of(selection.outputs),
        identifiers=runs_of(selection.identifiers),
        cluster=cluster and (cluster[0], rows_of(cluster[1], ~stray)),
    )


def _not_inputs(
    table: Table, others: dict[str, Column], kept: set[str]
) -> tuple[dict[str, Column], dict[str, str]]:
    """The identifiers, and the reason for leaving out each of them and the bookkeeping."""
    recorded = bookkeeping(table.columns)
    first = next(iter(table.columns))
    identifiers = {}
    reasons = {}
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


def _left_out_notices(names: list[str], why: str) -> list[str]:
    shown = [repr(name) for name in names]
    subjects = [f"Column {name}" for name in shown]
    if len(names) > 2:
        subjects = [f"Each of the columns {listed(shown, most=12)}"]
    return [f"{subject} {why} and is left out. Use --keep to analyse it." for subject in subjects]


def _cluster_column(unit: Any, table: Table, outputs: list[str]) -> tuple[str, Column]:
    name = resolve(unit, table.columns)
    column = table.columns[name].categories or table.columns[name]
    if name in outputs:
        raise InputError(f"Column {name!r} is given as both an output and --unit. Choose one.")
    if column.problem or column.missing.all():
        raise InputError(
            f"Column {name!r} cannot be used as --unit: it is empty, has too many labels, or mixes "
            "numbers with text. Give --unit a column with a whole number for each cluster of rows."
        )
    return name, column


def _outputs(table: Table, outputs: Names, ignored: set[str], inputs: Names) -> list[str]:
    """The outputs' names. --ignore and --input remove matches of a pattern, not exact names."""
    outputs = as_list(outputs)
    exact = {fold(str(name)) for name in outputs}
    try:
        names = expand(outputs, table.columns) or list(table.outputs)
    except InputError as error:
        if not table.headerless:
            raise
        hint = "No header was found: if there is one, give --header, and --skip-rows if need be."
        raise InputError(f"{error} {hint}") from None
    input_names = {fold(str(name)) for name in as_list(inputs)}
    for name in names:
        if fold(name) in input_names & exact:
            raise InputError(f"Column {name!r} is both an output and an input. Choose one.")
    removed = (input_names | set(map(fold, ignored))) - exact
    names = [name for name in names if fold(name) not in removed]
    if not names:
        shown = ", ".join(map(repr, list(table.columns)[:30]))
        more = ", ..." if len(table.columns) > 30 else "."
        raise InputError(f"Name the output with --output. The columns are {shown}{more}")
    return names


def _why_sparse(column: Column) -> str | None:
    """The reason to leave out a mostly empty column, such as remarks, or None."""
    gaps = np.count_nonzero(column.missing)
    rows = len(column.missing) if column.not_applicable is None else (~column.not_applicable).sum()
    max_share = _MAX_MISSING_SHARE_TEXT if column.kind == "category" else _MAX_MISSING_SHARE_NUMBERS
    if column.problem or gaps <= rows * max_share:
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
    """The column as numbers, or an error that says why it cannot be an output."""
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
    """An output of two words as 0 and 1, or None. The rarer word is 1, the upper tail."""
    keys = [spelling_key(label) for label in column.labels]
    if len(set(keys)) != 2 or any(map(is_number, column.labels)):
        return None
    is_other = np.array([key != keys[0] for key in keys])
    is_event = is_other[column.values] & ~column.missing
    common = column.labels[0]
    rare = column.labels[is_other.argmax()]
    if 2 * is_event.sum() > (~column.missing).sum():
        is_event = ~is_event & ~column.missing
        common, rare = rare, common
    notice = (
        f"holds two words, and is analysed with {rare!r} as 1 and {common!r} as 0. "
        f"If {common!r} is the outcome to avoid, use --tail lower."
    )
    return Column(is_event.astype(np.int64), column.missing, "number", notices=(notice,))


def _condensed(notices: list[str]) -> list[str]:
    """Shorten a long list of notices. Columns that are left out are counted separately."""
    if len(notices) <= _MAX_NOTICES_SHOWN + 1:
        return notices
    left_out = [notice for notice in notices if "is left out" in notice]
    others = [notice for notice in notices if "is left out" not in notice]
    condensed = []
    for group, what in ((left_out, "columns are left out"), (others, "such notices are not shown")):
        condensed += group[:_MAX_NOTICES_SHOWN]
        if len(group) > _MAX_NOTICES_SHOWN:
            condensed.append(f"{len(group) - _MAX_NOTICES_SHOWN:,} more {what}.")
    return condensed
