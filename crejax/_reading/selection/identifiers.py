"""Telling the columns that merely label a run from the inputs that the run was given."""

import re

import numpy as np

from crejax._reading.table import Column

_RUN_WORD = re.compile(
    "runs?|case|sample|trial|sim(ulation)?|eval(uation)?|exp(eriment)?|test|job|row|record|serial"
    "|obs(ervation)?|iter(ation)?|reali[sz]ation|rep(licate)?|draw|design|point|scenario|random|rng"
    "|lauf|versuch|lfd|probe|essai|ensayo|序号|编号|番号|index|idx|no|nr|num(m?b?er)?|#"
)
_ID_WORD = re.compile("(row|run|case|sample|job)?id|[ug]uid|seed|rownames")
_PANDAS_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|__index_level_\d+__|level_0|\.\.\.1")
_MANY_LEVELS = 50


def why_identifier(name: str, column: Column, previous: str | None) -> str | None:
    """What marks a column as bookkeeping, if anything. `previous` names the one to its left.

    Values alone never condemn numbers: a sweep over 1, 2, 3, ... is a real input.
    """
    words = _words(name)
    if words == ["interface"] and _words(previous or "") == ["eval", "id"]:
        return "names Dakota's interface"
    if column.kind == "date" or column.boolean:
        return None
    first = previous is None
    # pandas and R leave just the index blank, while a file with no header has no names at all.
    row_names = _PANDAS_INDEX.fullmatch(name) or (first and column.unnamed and name != "x1")
    named_so = bool(words) and (
        _ID_WORD.fullmatch(words[-1]) or all(map(_RUN_WORD.fullmatch, words))
    )
    if column.kind == "category" and not column.labels:
        return "has too many different labels, like an identifier,"
    if column.kind == "category":
        levels, rows = len(column.labels), int((~column.missing).sum())
        doubtful = named_so or row_names or levels > _MANY_LEVELS
        unique = levels > (0.5 if doubtful else 0.9) * rows and levels > 4
        return "has a different label in most rows, like an identifier," if unique else None
    if named_so or row_names:
        found = _labels_runs(column)
    else:
        hinted = first and (column.unnamed or name in ("i", "n", "N"))
        found = (hinted or any(map(_RUN_WORD.fullmatch, words[-1:]))) and counts_up(column)
    return "numbers the runs" if found else None


def _labels_runs(column: Column) -> bool:
    """Whole numbers that are mostly different, or a long count with each number repeated."""
    values = column.values[~column.missing]
    if len(values) < 2 or (values.dtype.kind == "f" and (values != np.floor(values)).any()):
        return False
    if (values[1:] < values[:-1]).any():
        values.sort()
    levels = 1 + np.count_nonzero(values[1:] != values[:-1])
    consecutive = int(values[-1]) - int(values[0]) == levels - 1
    return bool(levels > 0.5 * len(values) or (consecutive and levels > _MANY_LEVELS))


def counts_up(column: Column) -> bool:
    """Whether the values are just 0, 1, 2, ... or 1, 2, 3, ..."""
    values = column.values
    if column.kind != "number" or len(values) < 8 or values[0] not in (0, 1):
        return False
    return values[-1] == values[0] + len(values) - 1 and bool((np.diff(values) == 1).all())


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
