"""Parsing numbers and missing values in the many ways that people and programs write them."""

import re
import unicodedata
from collections.abc import Iterable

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
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_CURRENCY = r"(?:(?:US|R)?[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY)"
# For each decimal mark, a number with a sign, currency, thousands separators or a percent sign.
_FORMATTED = {
    mark: re.compile(
        rf"(?P<sign>[-+]?) ?(?:{_CURRENCY} ?(?P<inner>-?))?(?=[{mark}]?\d)"
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '])(?:\d{{2,3}}(?P=gap))*\d{{3}})"
        rf"(?:[{mark}](?P<fraction>\d*))?"
        # Fortran writes D for E, and drops the letter before an exponent of three digits.
        r"(?:(?:[eEdDqQ]|(?<=[.,\d]\d{4})(?=[-+]\d{3}$))(?P<power>[-+]?\d{1,4}))?"
        rf"(?P<after>-?) ?(?:(?P<percent>%)|{_CURRENCY})?"
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'"})
# The largest float has 309 digits. Longer text is not matched, which bounds the time taken.
_MAX_NUMBER_LENGTH = 400
# A float64 holds every integer up to this size exactly.
MAX_EXACT_INTEGER = 2**53


def is_missing(text: str) -> bool:
    """Whether trimmed `text`, in a column of numbers, means that there is no usable value."""
    return _MISSING_NUMBER.fullmatch(text) is not None


def parse_number(text: str, mark: str) -> int | float | None:
    """The number in trimmed `text`, whose decimal mark is `mark`; whole numbers stay exact."""
    if len(text) > _MAX_NUMBER_LENGTH:
        return None
    if text.isdecimal():
        return _whole(text)
    if mark == "." and "." in text and _PLAIN.fullmatch(text):
        return float(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("²", "^").replace("³", "^"))
        text = text.translate(_TYPOGRAPHY)
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1].strip()
    elif text.startswith('="') and text.endswith('"'):  # a formula that stops Excel reformatting
        text = text[2:-1]
    if not (match := _FORMATTED[mark].fullmatch(text.removeprefix("'"))):
        return None
    sign, inner, whole, gap, fraction, power, after, percent = match.groups("")
    digits = ("-" if "-" in sign + inner + after else "") + (whole.replace(gap, "") or "0")
    if match["fraction"] is None and not power and not percent:
        return _whole(digits)
    return float(f"{digits}.{fraction}e{int(power or 0) - 2 * len(percent)}")


def _whole(digits: str) -> int | float:
    """An exact integer, or a float if it is far too long for 64 bits."""
    return int(digits) if len(digits) <= 21 else float(digits)


def is_number(text: str) -> bool:
    if len(text) <= _MAX_NUMBER_LENGTH and _PLAIN.fullmatch(text):
        return True
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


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
            fitting = [mark for mark in votes if parse_number(text, mark) is not None]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
                if votes[fitting[0]] == votes_needed:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
