"""Telling the columns that merely label a run from the inputs that the run was given."""

import re
from collections.abc import Iterable

import numpy as np

from crejax._reading.table import Column

_COUNT = "index|idx|no|nr|num(m?b?er)?|#"
# Unlike a case or a scenario, these are never a factor, however few there are.
_RUN = "run|trial|sim(ulation)?|eval(uation)?|job|reali[sz]ation|lauf"
_RUN_WORD = re.compile(
    f"{_RUN}|{_COUNT}|runs|case|sample|exp(eriment)?|test|row|record|serial|obs(ervation)?"
    "|iter(ation)?|rep(licate)?|draw|design|point|scenario|random|rng|ensemble|member"
    "|versuch|lfd|probe|essai|ensayo|序号|编号|番号"
)
_RUN_NAME = re.compile(f"({_RUN}) ?({_COUNT}|id|name)?")
_ID_WORD = re.compile("(row|run|case|sample|job|t)?id|[ug]uid|seed|rownames|name")
_PANDAS_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|level_0|\.\.\.1")
_SAVED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
_MANY_LEVELS = 50
_FEWEST_UNITS = 8


def why_identifier(
    name: str, column: Column, first: bool, others: Iterable[Column] = ()
) -> str | None:
    """What marks a column as a label of the runs, if anything. `others` may be inputs.

    Values alone never condemn numbers: a sweep over 1, 2, 3, ... is a real input.
    """
    if _SAVED_INDEX.fullmatch(name):
        return "is the index of a data frame"
    if column.kind == "date" or column.boolean:
        return None
    words = words_of(name)
    # pandas and R leave just the index blank, while a file with no header has no names at all.
    row_names = _PANDAS_INDEX.fullmatch(name) or (first and column.unnamed and name != "x1")
    named_so = bool(words) and (
        _ID_WORD.fullmatch(words[-1]) or all(map(_RUN_WORD.fullmatch, words))
    )
    of_runs = _RUN_NAME.fullmatch(" ".join(words))
    # A material's number is an input even where its properties stand beside it.
    if not all(_RUN_WORD.fullmatch(word) or _ID_WORD.fullmatch(word) for word in words):
        others = ()
    if column.kind == "category" and not column.labels:
        return "has too many different labels, like an identifier,"
    if column.kind == "category":
        levels, rows = len(column.labels), int((~column.missing).sum())
        doubtful = named_so or row_names or levels > _MANY_LEVELS
        if levels > (0.5 if doubtful else 0.9) * rows and levels > 4:
            return "has a different label in most rows, like an identifier,"
        many = levels >= _FEWEST_UNITS
        found = many and (of_runs or (named_so and _stands_for(column, others)))
        return "labels the runs" if found else None
    if named_so or row_names or of_runs:
        found = _numbers_runs(column, bool(of_runs or row_names), others)
    else:
        hinted = first and (column.unnamed or name in ("i", "n", "N"))
        found = (hinted or any(map(_RUN_WORD.fullmatch, words[-1:]))) and counts_up(column)
    return "numbers the runs" if found else None


def _numbers_runs(column: Column, surely: bool, others: Iterable[Column]) -> bool:
    """Whole numbers that are mostly different, or a count with each number repeated."""
    values = column.values[~column.missing]
    if len(values) < 2 or (values.dtype.kind == "f" and (values != np.floor(values)).any()):
        return False
    if (values[1:] < values[:-1]).any():
        values.sort()
    levels = 1 + np.count_nonzero(values[1:] != values[:-1])
    span = int(values[-1]) - int(values[0]) + 1
    if levels > 0.5 * len(values) or _MANY_LEVELS < levels == span:
        return True
    if surely and levels > 2 and 2 * levels > span:
        return True
    return bool(levels >= _FEWEST_UNITS and _stands_for(column, others))


def _stands_for(column: Column, others: Iterable[Column]) -> bool:
    """Whether each of its values comes with its own value of a measured input."""
    rows = np.flatnonzero(~column.missing)
    _, firsts, level = np.unique(column.values[rows], return_index=True, return_inverse=True)
    for other in others:
        if other is not column and other.values.dtype.kind == "f":
            values = other.values[rows]
            own = values[firsts]
            if 2 * len(np.unique(own)) > len(own) and (own[level] == values).all():
                return True
    return False


def counts_up(column: Column) -> bool:
    """Whether the values are just 0, 1, 2, ... or 1, 2, 3, ..."""
    values = column.values
    if column.kind != "number" or len(values) < 8 or values[0] not in (0, 1):
        return False
    return values[-1] == values[0] + len(values) - 1 and bool((np.diff(values) == 1).all())


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
