"""Telling the columns that merely label a run from the inputs that the run was given."""

import re

import numpy as np

from crejax._tables.table import Column

_RUN_WORDS = frozenset(
    """run runs case sample trial sim simulation eval evaluation experiment exp test job row record
    obs observation iteration iter realization realisation replicate rep draw design point serial
    scenario unnamed random rng lauf versuch lfd probe essai ensayo 序号 编号 番号""".split()
)
_ID_WORDS = frozenset({"id", "uuid", "guid", "seed", "rowid", "runid", "rownames"})
_COUNT_WORDS = frozenset({"index", "idx", "no", "nr", "num", "number", "nummer", "count", "#"})
_WORDS = _RUN_WORDS | _ID_WORDS | _COUNT_WORDS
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
    # A file without a header numbers all its columns; pandas and R leave just the index blank.
    blank = column.unnamed and name.startswith("column") or not words
    pandas_index = words[:1] == ["unnamed"] or words == ["level"] or words == ["index", "level"]
    named_so = bool(words) and (words[-1] in _ID_WORDS or set(words) <= _WORDS - {"count"})
    row_names = pandas_index or (blank and previous is None)
    if column.kind == "category":
        levels, rows = len(column.labels), int((~column.missing).sum())
        doubtful = named_so or row_names or levels > _MANY_LEVELS
        unique = levels > (0.5 if doubtful else 0.9) * rows and levels > 4
        return "has a different label in most rows, like an identifier" if unique else None
    hinted = (column.unnamed and previous is None) or name in ("i", "n", "N") and previous is None
    if not (named_so or row_names or hinted or words[-1:] and words[-1] in _WORDS):
        return None
    values = column.values[~column.missing]
    if len(values) < 2 or (values != np.floor(values)).any():
        return None
    levels = np.unique(values)
    consecutive = levels[-1] - levels[0] == len(levels) - 1
    if named_so or row_names:
        repeated_counter = consecutive and len(levels) > _MANY_LEVELS
        found = len(levels) > 0.5 * len(values) or repeated_counter
    else:
        found = consecutive and len(levels) == len(values) and levels[0] in (0, 1)
    return "numbers the runs" if found else None


def counts_up(column: Column) -> bool:
    """Whether the values are just 0, 1, 2, ... or 1, 2, 3, ..."""
    values = column.values
    if column.kind != "number" or len(values) < 8 or values[0] not in (0, 1):
        return False
    return values[-1] == values[0] + len(values) - 1 and bool((np.diff(values) == 1).all())


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    # Digits tell x1 from x2, but pandas alone numbers its names for an index.
    spaced = re.sub(r"(?i)^(_*(?:unnamed:|index_level|level(?=_0$)))[ _]\d+.*", r"\1", spaced)
    return re.findall(r"[^\W_]+|#", spaced.casefold())
