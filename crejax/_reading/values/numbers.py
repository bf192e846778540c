"""Parsing numbers and missing values in the many ways that people and programs write them."""

import re
from collections.abc import Iterable

from crejax._numbers import MAX_NUMBER_LENGTH, PLAIN_NUMBER, parse_cell

# Among labels only these mean "no value": "None", "-" and "Na" may well be levels.
MISSING_LABELS = frozenset(
    {"", "NA", "N/A", "n/a", "n.a.", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "NaT", "\\N"}
)
_MISSING_NUMBER = re.compile(
    r"|n[./]?\s?[ad]\.?|<na>|nat|null|none|nil|missing|undefined|k\.\s?a\.|\\n|[-–—.?*]+|#+"
    r"|[-+−]?(?:[qs]?nan(?:\(\w*\))?|inf(?:inity)?|∞|1[.,]#[a-z]+\d*)"
    r"|#(?:n/?[avd]|n/a n/a|div/0!|[^\W\d_]+[!?])|err:\d+",
    re.IGNORECASE,
)
# A float64 holds every integer up to this size exactly.
MAX_EXACT_INTEGER = 2**53


def is_missing(text: str) -> bool:
    """Whether trimmed `text`, in a column of numbers, means that there is no usable value."""
    return _MISSING_NUMBER.fullmatch(text) is not None


def is_number(text: str) -> bool:
    if len(text) <= MAX_NUMBER_LENGTH and PLAIN_NUMBER.fullmatch(text):
        return True
    return parse_cell(text, ".") is not None or parse_cell(text, ",") is not None


def is_text(cell: str) -> bool:
    """Whether the cell is neither a number nor a spelling of a missing value."""
    return not is_number(cell) and not is_missing(cell)


def evident_mark(texts: Iterable[str], votes_needed: int = 25) -> str | None:
    """The decimal mark of most of the unambiguous cells, or None if there are none.

    1,5 votes for the comma, and 1,234 does not vote. The first mark to get `votes_needed` wins,
    which saves reading a long column.
    """
    votes = {".": 0, ",": 0}
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark in votes if parse_cell(text, mark) is not None]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
                if votes[fitting[0]] == votes_needed:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
