"""Telling identifiers, which only label a run, from the run's inputs."""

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
_ID_WORD = re.compile("(row|run|case|sample|job|t)?ids?|[ug]uid|seed|rownames|name")
_PANDAS_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|level_0|\.\.\.1")
_SAVED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
# The thresholds below trade a lost input against an identifier that is analysed as an input.
# A factor seldom has more levels than this.
_MAX_FACTOR_LEVELS = 50
# Text with fewer labels is a factor, even in a table so small that each row has its own.
_MIN_UNIQUE_LABELS = 5
# The share of distinct values above which a column is an identifier, with and without other signs.
_DISTINCT_SHARE_IF_SUSPECT = 0.5
_DISTINCT_SHARE_OTHERWISE = 0.9
# Fewer repeated values are more likely the levels of a factor than clusters of rows.
MIN_CLUSTERS = 8
# A shorter count 1, 2, 3, ... is as likely a small sweep.
_MIN_COUNTER_ROWS = 8


def why_identifier(
    name: str, column: Column, first: bool, others: Iterable[Column] = ()
) -> str | None:
    """The reason to take a column for an identifier, or None.

    `first` says that it is the table's first column, and `others` are the possible inputs. Numbers
    are never judged by their values alone: a sweep over 1, 2, 3, ... is a real input.
    """
    if _SAVED_INDEX.fullmatch(name):
        return "is the index of a data frame"
    if column.kind == "date" or column.boolean:
        return None
    words = words_of(name)
    # pandas and R leave just the index blank, while a file with no header has no names at all.
    row_names = _PANDAS_INDEX.fullmatch(name) or (first and column.unnamed and name != "x1")
    has_id_name = bool(words) and (
        _ID_WORD.fullmatch(words[-1]) or all(map(_RUN_WORD.fullmatch, words))
    )
    has_run_name = _RUN_NAME.fullmatch(" ".join(words))
    # A material's number is an input even where its properties stand beside it.
    if not all(_RUN_WORD.fullmatch(word) or _ID_WORD.fullmatch(word) for word in words):
        others = ()
    if column.kind == "category" and not column.labels:
        return "has too many different labels, like an identifier,"
    if column.kind == "category":
        levels = len(column.labels)
        rows = int((~column.missing).sum())
        suspect = has_id_name or row_names or levels > _MAX_FACTOR_LEVELS
        max_share = _DISTINCT_SHARE_IF_SUSPECT if suspect else _DISTINCT_SHARE_OTHERWISE
        if levels > max_share * rows and levels >= _MIN_UNIQUE_LABELS:
            return "has a different label in most rows, like an identifier,"
        if levels < MIN_CLUSTERS:
            return None
        labels_runs = has_run_name or (has_id_name and _determines_an_input(column, others))
        return "labels the runs" if labels_runs else None
    if has_id_name or row_names or has_run_name:
        numbers_runs = _numbers_runs(column, bool(has_run_name or row_names), others)
    else:
        hinted = first and (column.unnamed or name in ("i", "n", "N"))
        numbers_runs = (hinted or any(map(_RUN_WORD.fullmatch, words[-1:]))) and counts_up(column)
    return "numbers the runs" if numbers_runs else None


def _numbers_runs(column: Column, has_run_name: bool, others: Iterable[Column]) -> bool:
    """Whole numbers that are mostly different, or a count with each number repeated."""
    values = column.values[~column.missing]
    if len(values) < 2 or (values.dtype.kind == "f" and (values != np.floor(values)).any()):
        return False
    if (values[1:] < values[:-1]).any():
        values.sort()
    levels = 1 + np.count_nonzero(values[1:] != values[:-1])
    span = int(values[-1]) - int(values[0]) + 1
    if levels > _DISTINCT_SHARE_IF_SUSPECT * len(values) or _MAX_FACTOR_LEVELS < levels == span:
        return True
    if has_run_name and levels > 2 and 2 * levels > span:
        return True
    return bool(levels >= MIN_CLUSTERS and _determines_an_input(column, others))


def _determines_an_input(column: Column, others: Iterable[Column]) -> bool:
    """Whether a continuous input is constant within each value, and mostly differs between them."""
    rows = np.flatnonzero(~column.missing)
    _, firsts, level = np.unique(column.values[rows], return_index=True, return_inverse=True)
    for other in others:
        if other is not column and other.values.dtype.kind == "f":
            values = other.values[rows]
            level_values = values[firsts]
            mostly_distinct = 2 * len(np.unique(level_values)) > len(level_values)
            if mostly_distinct and (level_values[level] == values).all():
                return True
    return False


def counts_up(column: Column) -> bool:
    """Whether the values are just 0, 1, 2, ... or 1, 2, 3, ..."""
    values = column.values
    if column.kind != "number" or len(values) < _MIN_COUNTER_ROWS or values[0] not in (0, 1):
        return False
    return values[-1] == values[0] + len(values) - 1 and bool((np.diff(values) == 1).all())


def words_of(name: str) -> list[str]:
    """The words of a name in lower case: "sampleId" and "Sample_ID" both give sample, id."""
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
