"""A column's cells before it has a type, and their reading as plain numbers or as labels."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Int, Real

from crejax._numbers import parse_cell
from crejax._reading.options import ReadOptions
from crejax._reading.table import MAX_CATEGORIES, Column
from crejax._reading.values.columns import (
    category_column,
    number_column,
    number_label,
    spelling_key,
)
from crejax._reading.values.numbers import (
    MAX_EXACT_INTEGER,
    MISSING_LABELS,
    evident_mark,
    is_missing,
)

# Up to this share of text among numbers is counted as missing. More would silently lose many rows.
MAX_STRAY_SHARE = 0.1
# So few different numbers beside text may be labels, such as the steel grades 304, 316 and 316L.
MAX_NUMERIC_LEVELS = 12
# With more different numbers than this, --categorical is not worth suggesting.
MAX_LEVELS_SUGGESTED = 10 * MAX_NUMERIC_LEVELS


@dataclass(frozen=True)
class RawColumn:
    """Each row is `texts[code]` or, where its code is -1, the number in `numbers` (NaN if none)."""

    codes: Int[np.ndarray, " n"]
    texts: Sequence[str]
    numbers: Real[np.ndarray, " n"] | None = None

    @classmethod
    def of(cls, values: Sequence[str | float]) -> "RawColumn":
        code_of: dict[str, int] = {}
        codes = [code_of.setdefault(v, len(code_of)) if isinstance(v, str) else -1 for v in values]
        numbers = np.array([np.nan if isinstance(v, str) else v for v in values], np.float64)
        return cls(np.array(codes, int), [*code_of], None if np.isnan(numbers).all() else numbers)


@dataclass(frozen=True)
class Context:
    """What the rest of the file says about a column.

    `place` names a row in messages. `mark` is the decimal mark of the other columns. `semicolons`
    says that they separate the cells, which makes a decimal comma likely.
    """

    options: ReadOptions
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    mark: str | None = None
    semicolons: bool = False


def as_numbers(raw: RawColumn, context: Context) -> Column | None:
    mark = context.options.decimal or evident_mark(raw.texts) or context.mark
    parsed = [parse_cell(text, mark or ".") for text in raw.texts]
    column = from_parsed(raw, parsed, context, "number")
    if column is not None and mark is None and (text := _ambiguous_number(raw, context)):
        return replace(column, problem=separator_problem(raw, raw.texts.index(text), context))
    return column


def separator_problem(raw: RawColumn, code: int, context: Context) -> str:
    return (
        f"has {example_of(raw, code, context)}, where the separator may mark decimals or "
        "thousands. Say which is the decimal mark: --decimal point or --decimal comma."
    )


def _ambiguous_number(raw: RawColumn, context: Context) -> str | None:
    """A cell such as 1,234 whose separator may mark decimals or thousands, or None.

    1.234 counts only where points for thousands are likely: between semicolons, or beside a number
    such as 987.
    """
    numbers = [text for text in raw.texts if parse_cell(text, ".") is not None]
    bare = any(re.fullmatch(r"-?[1-9]\d\d", text) for text in numbers)
    marks = ",." if context.semicolons or bare else ","
    return next((text for text in numbers if any(mark in text for mark in marks)), None)


def from_parsed(
    raw: RawColumn, parsed: Sequence[int | float | None], context: Context, what: str
) -> Column | None:
    """The column of the `parsed` values, or None if the column is not of this kind.

    `parsed` has a value for each distinct text, or None. A text that neither parses nor means
    missing is a stray. A few strays become missing. Many strays are an error among many different
    values, and make the column categorical among a few.
    """
    failed = np.array([*(value is None for value in parsed), False])
    if failed[:-1].all() and raw.numbers is None and not all(map(is_missing, raw.texts)):
        return None
    is_stray_text = [
        value is None and not is_missing(text)
        for value, text in zip(parsed, raw.texts, strict=True)
    ]
    stray = np.array([*is_stray_text, False])[raw.codes]
    values, absent = _merge(raw, parsed)
    column = number_column(values, context.options, absent | failed[raw.codes])
    strays = int(stray.sum())
    valid = int((~column.missing).sum())
    if not strays:
        has_sign_labels = not valid and len(set(raw.texts) & {"-", "--", "None", "none"}) > 0
        return None if has_sign_labels else column
    levels = len(np.unique(column.values[~column.missing][:100_000]))
    example = example_of(raw, int(raw.codes[stray.argmax()]), context)
    if valid > strays and strays <= max(1, MAX_STRAY_SHARE * (valid + strays)):
        count = f"{strays:,} cells that are not {what}s, such as"
        if strays == 1:
            count = f"1 cell that is not a {what},"
        notice = f"has {count} {example}, counted as missing."
        if levels > MAX_LEVELS_SUGGESTED:
            return replace(column, notices=(notice,))
        notice += " If the column holds labels, use --categorical."
        return replace(column, notices=(notice,), categories=as_labels(raw, context))
    continuous = levels > min(MAX_NUMERIC_LEVELS, max(3, valid // 2))
    if continuous and (valid >= strays or sum(is_stray_text) <= MAX_NUMERIC_LEVELS):
        problem = (
            f"mixes {valid:,} {what}s with {strays:,} other cells, such as {example}. Name "
            "those that mean no value with --missing, or use --categorical or --ignore."
        )
        labels = as_labels(raw, context) if levels <= MAX_CATEGORIES else None
        return replace(column, problem=problem, categories=labels)
    if valid < strays:
        return None
    notice = (
        f"mixes {what}s with text such as {example}, and is read as categories. "
        "If that text means no value, name it with --missing."
    )
    return replace(as_labels(raw, context), notices=(notice,))


def _merge(
    raw: RawColumn, parsed: Sequence[int | float | None]
) -> tuple[Real[np.ndarray, " n"], Bool[np.ndarray, " n"]]:
    """Each row's value, as an integer if all are, and the rows that were empty from the start."""
    from_text = raw.codes >= 0
    numbers = np.full(len(from_text), np.nan) if raw.numbers is None else raw.numbers
    absent = ~from_text & ~np.isfinite(numbers)
    numbers = np.where(from_text | absent, 0, numbers)
    values = [*(value or 0 for value in parsed), 0]
    dtype = np.float64
    if all(isinstance(value, int) for value in values) and _all_whole(numbers):
        low = min(*values, int(numbers.min(initial=0)))
        high = max(values)
        if low >= -(2**63) and high < 2**63:
            dtype = np.int64
        elif low >= 0 and high < 2**64:
            dtype = np.uint64
    return np.where(from_text, np.array(values, dtype)[raw.codes], numbers.astype(dtype)), absent


def _all_whole(numbers: Real[np.ndarray, " n"]) -> bool:
    if numbers.dtype.kind != "f":
        return True
    return bool(
        (numbers == np.rint(numbers)).all() and np.abs(numbers).max(initial=0) <= MAX_EXACT_INTEGER
    )


def as_labels(raw: RawColumn, context: Context) -> Column:
    """The column as categories. Cells that were stored as numbers become labels too."""
    texts = [None if text in MISSING_LABELS else text for text in raw.texts]
    codes = raw.codes
    if raw.numbers is not None:
        rows = ~number_column(raw.numbers, context.options, codes >= 0).missing
        levels, inverse = np.unique(raw.numbers[rows], return_inverse=True)
        codes = codes.copy()
        codes[rows] = len(texts) + inverse
        texts += map(number_label, levels.tolist())
    column = category_column(codes, texts)
    return replace(column, notices=_label_notices(column.labels, raw))


def _label_notices(labels: Sequence[str], raw: RawColumn) -> tuple[str, ...]:
    """Point out an NA that may be a code like the other labels, and near-duplicate labels."""
    notices = []
    if "NA" in raw.texts and all(len(label) <= 5 and label.isupper() for label in labels):
        notices.append("has 'NA', counted as missing. If it is a label, rename it.")
    first_spelling: dict[str, str] = {}
    for label in labels[:MAX_CATEGORIES]:
        if (other := first_spelling.setdefault(spelling_key(label), label)) != label:
            notices.append(f"has both {other!r} and {label!r}, kept as different categories.")
            break
    return tuple(notices)


def example_of(raw: RawColumn, code: int, context: Context) -> str:
    """A text and the place of its first cell, for a message."""
    row = int((raw.codes == code).argmax())
    return f"{raw.texts[code][:40]!r} ({context.place(row)})"
