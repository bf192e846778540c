"""What a column of loose cells holds: numbers, dates or categories, and what strays among them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from jaxtyping import Bool, Int, Real

from crejax._reading.options import ReadOptions
from crejax._reading.table import MAX_CATEGORIES, Column
from crejax._reading.values.columns import (
    category_column,
    missing_words,
    number_column,
    number_label,
    spelling_key,
    tidy,
)
from crejax._reading.values.dates import date_readings, parse_time
from crejax._reading.values.numbers import MISSING_LABELS, evident_mark, is_missing, parse_number

_STRAY_SHARE = 0.1
_FEW_LEVELS = 12
_PROBE = 500
_WITH_UNIT = re.compile(r"(.*\d)\s?([^\d\s.,][^\s]{0,11})")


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
    """What the rest of the source says: how to name a row's place, and its decimal mark."""

    options: ReadOptions
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    mark: str | None = None
    semicolons: bool = False


def interpret(raw: RawColumn, context: Context) -> Column:
    """Decide the column's kind. Trouble is recorded on the column and never raised."""
    column = _interpret(raw, context, ())
    if context.options.column_codes:  # only then, as it keeps the text in memory
        return replace(column, reread=partial(_interpret, raw, context))
    return column


def _interpret(raw: RawColumn, context: Context, codes: tuple[str, ...]) -> Column:
    if codes:
        options = replace(context.options, missing=(*context.options.missing, *codes))
        context = replace(context, options=options)
    texts = list(map(tidy, raw.texts))
    if words := missing_words(context.options) | {tidy(code).casefold() for code in codes}:
        texts = ["" if text.casefold() in words else text for text in texts]
    raw = replace(raw, texts=texts)
    for read in (_as_numbers, _as_times, _as_dates, _as_quantities):
        if _is_promising(read, raw, context) and (column := read(raw, context)) is not None:
            return column
    return _as_labels(raw, context)


def _is_promising(
    read: Callable[[RawColumn, Context], Column | None], raw: RawColumn, context: Context
) -> bool:
    """Try a reading on some of a great many texts, before it is tried on all."""
    if len(raw.texts) <= 2 * _PROBE or raw.numbers is not None:
        return True
    some = raw.texts[:: len(raw.texts) // _PROBE]
    return read(RawColumn(np.arange(len(some)), some), replace(context, place=str)) is not None


def _as_numbers(raw: RawColumn, context: Context) -> Column | None:
    mark = context.options.decimal or evident_mark(raw.texts) or context.mark
    parsed = [parse_number(text, mark or ".") for text in raw.texts]
    column = _settle(raw, parsed, context, "number")
    if column is not None and mark is None and (text := _two_way_number(raw, context)):
        problem = (
            f"has {_example(raw, raw.texts.index(text), context)}, where the separator may "
            "mark decimals or thousands. Say which is the decimal mark: --decimal point or "
            "--decimal comma."
        )
        return replace(column, problem=problem)
    return column


def _two_way_number(raw: RawColumn, context: Context) -> str | None:
    """A cell like 1,234 that nothing settles. 1.234 is one only where thousands are likely."""
    numbers = [text for text in raw.texts if parse_number(text, ".") is not None]
    bare = any(re.fullmatch(r"-?[1-9]\d\d", text) for text in numbers)
    marks = ",." if context.semicolons or bare else ","
    return next((text for text in numbers if any(mark in text for mark in marks)), None)


def _as_times(raw: RawColumn, context: Context) -> Column | None:
    if not any(":" in text or text.startswith("PT") for text in raw.texts):
        return None
    return _settle(raw, [parse_time(text) for text in raw.texts], context, "time")


def _as_dates(raw: RawColumn, context: Context) -> Column | None:
    readings = date_readings(raw.texts, context.options.date_order)
    if not readings or (column := _settle(raw, readings[0], context, "date")) is None:
        return None
    if len(readings) > 1:
        code = next(i for i, (a, b) in enumerate(zip(*readings, strict=True)) if a != b)
        problem = (
            f"has dates such as {_example(raw, code, context)} that may put the day or the "
            "month first. Say which: --date-order dmy or --date-order mdy."
        )
        column = replace(column, problem=problem)
    return replace(column, values=column.values.astype(np.int64), kind="date")


def _as_quantities(raw: RawColumn, context: Context) -> Column | None:
    """Numbers that all carry the same unit, such as 12.5 mm."""
    filled = [text for text in raw.texts if not is_missing(text)]
    if len(filled) <= _FEW_LEVELS or not (match := _WITH_UNIT.fullmatch(filled[0][:80])):
        return None
    if not all(text.endswith(match[2]) for text in filled):
        return None
    bare = [text.removesuffix(match[2]).strip() if text else text for text in raw.texts]
    return _as_numbers(replace(raw, texts=bare), context)


def _settle(
    raw: RawColumn, parsed: Sequence[int | float | None], context: Context, what: str
) -> Column | None:
    """The column of the `parsed` values, unless too many texts failed to give one."""
    failed = np.array([*(value is None for value in parsed), False])
    if failed[:-1].all() and raw.numbers is None and not all(map(is_missing, raw.texts)):
        return None
    odd = [v is None and not is_missing(text) for v, text in zip(parsed, raw.texts, strict=True)]
    stray = np.array([*odd, False])[raw.codes]
    values, absent = _merge(raw, parsed)
    column = number_column(values, context.options, absent | failed[raw.codes])
    strays, good = int(stray.sum()), int((~column.missing).sum())
    if not strays:
        signs = not good and len(set(raw.texts) & {"-", "--", "None", "none"}) > 0
        return None if signs else column
    levels = len(np.unique(column.values[~column.missing][:100_000]))
    example = _example(raw, int(raw.codes[stray.argmax()]), context)
    if good > strays and strays <= max(1, _STRAY_SHARE * (good + strays)):
        count = f"1 cell that is not a {what}," if strays == 1 else (
            f"{strays:,} cells that are not {what}s, such as"
        )  # fmt: skip
        notice = f"has {count} {example}, counted as missing."
        if levels > 10 * _FEW_LEVELS:
            return replace(column, notices=(notice,))
        notice += " If the column holds labels, use --categorical."
        return replace(column, notices=(notice,), categories=_as_labels(raw, context))
    measured = levels > min(_FEW_LEVELS, max(3, good // 2))
    if measured and (good >= strays or sum(odd) <= _FEW_LEVELS):
        problem = (
            f"mixes {good:,} {what}s with {strays:,} other cells, such as {example}. Name "
            "those that mean no value with --missing, or use --categorical or --ignore."
        )
        labels = _as_labels(raw, context) if levels <= MAX_CATEGORIES else None
        return replace(column, problem=problem, categories=labels)
    if good < strays:
        return None
    notice = (
        f"mixes {what}s with text such as {example}, and is read as categories. "
        "If that text means no value, name it with --missing."
    )
    return replace(_as_labels(raw, context), notices=(notice,))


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
        low, high = min(*values, int(numbers.min(initial=0))), max(values)
        if low >= -(2**63) and high < 2**63:
            dtype = np.int64
        elif low >= 0 and high < 2**64:
            dtype = np.uint64
    return np.where(from_text, np.array(values, dtype)[raw.codes], numbers.astype(dtype)), absent


def _all_whole(numbers: Real[np.ndarray, " n"]) -> bool:
    if numbers.dtype.kind != "f":
        return True
    return bool((numbers == np.rint(numbers)).all() and np.abs(numbers).max(initial=0) <= 2**53)


def _as_labels(raw: RawColumn, context: Context) -> Column:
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
    notices = []
    if "NA" in raw.texts and all(len(label) <= 5 and label.isupper() for label in labels):
        notices.append("has 'NA', counted as missing. If it is a label, rename it.")
    first_spelling: dict[str, str] = {}
    for label in labels[:MAX_CATEGORIES]:
        if (other := first_spelling.setdefault(spelling_key(label), label)) != label:
            notices.append(f"has both {other!r} and {label!r}, kept as different categories.")
            break
    return tuple(notices)


def _example(raw: RawColumn, code: int, context: Context) -> str:
    row = int((raw.codes == code).argmax())
    return f"{raw.texts[code][:40]!r} ({context.place(row)})"
