"""Columns of numbers with SI or SPICE prefixes, or with a unit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
from jaxtyping import Real

from crejax._numbers import parse_cell
from crejax._reading.table import Column
from crejax._reading.values.columns import missing_numbers
from crejax._reading.values.numbers import (
    evident_mark,
    is_missing,
    is_number,
)
from crejax._reading.values.raw_columns import (
    MAX_LEVELS_SUGGESTED,
    MAX_NUMERIC_LEVELS,
    MAX_STRAY_SHARE,
    Context,
    RawColumn,
    as_labels,
    as_numbers,
    example_of,
    from_parsed,
    separator_problem,
)
from crejax._reading.values.suffixes import (
    UNIT_OR_PREFIX,
    Scaling,
    Suffixed,
    as_multiples,
    as_prefixes,
    evident_convention,
    split_suffix,
)

# For each distinct text, its number and suffix, or None if it is not of that form.
Parts = Sequence[Suffixed | None]

PREFIX_CHOICES = (
    "Say which: --prefixes si (m is milli and M mega), --prefixes spice (both are milli) or "
    "--prefixes none (letters are units)."
)


def as_quantities(raw: RawColumn, context: Context) -> Column | None:
    """Numbers with prefixes or a unit: 4.7k beside 980, 12.5 mm, or 980 nF beside 1.1 uF."""
    parts = [split_suffix(text) for text in raw.texts]
    counts = Counter(part.suffix for part in parts if part)
    stated = context.options.prefixes
    if not counts:
        return None
    raw = _without_codes(raw, missing_numbers(context.options))
    if stated == "none":
        return _with_unit(raw, parts, context) if len(counts) == 1 else None
    suffix = next(iter(counts))
    if stated is None and len(counts) == 1 and not _plain_numbers(raw).any():
        attached = all(part.attached for part in parts if part)
        if suffix in UNIT_OR_PREFIX and attached:
            return _with_doubtful_letter(raw, parts, context)
        if suffix in UNIT_OR_PREFIX:
            return _with_unit(raw, parts, context)
    if (column := _with_prefixes(raw, parts, context)) is not None:
        return column
    if len(counts) == 1:
        return _with_unit(raw, parts, context)
    scaling = as_multiples(counts, "spice" if stated == "spice" else "si")
    if scaling is None or _has_few_texts(raw) or _plain_numbers(raw).any():
        return None
    notice = f"has multiples of {scaling.unit!r}, and is read in {scaling.unit}."
    return _noted(_scaled(raw, parts, scaling, context), notice)


def _without_codes(raw: RawColumn, codes: Sequence[float]) -> RawColumn:
    """Blank codes such as -9999, which have no suffix and say nothing about the other cells."""
    if not codes:
        return raw
    texts = ["" if is_number(text) and _either_mark(text) in codes else text for text in raw.texts]
    if raw.numbers is None:
        return replace(raw, texts=texts)
    return RawColumn(raw.codes, texts, np.where(np.isin(raw.numbers, codes), np.nan, raw.numbers))


def _with_unit(raw: RawColumn, parts: Parts, context: Context) -> Column | None:
    """Strip the one unit that the cells carry. A few such texts are left as labels."""
    if _has_few_texts(raw) or _plain_numbers(raw).any():
        return None
    bare = [part.number if part else text for part, text in zip(parts, raw.texts, strict=True)]
    column = as_numbers(replace(raw, texts=bare), context)
    if column is None or column.kind != "number":
        return None
    code, part = next((code, part) for code, part in enumerate(parts) if part)
    notice = f"is read in the unit {part.suffix!r}: {raw.texts[code]!r} is {part.number}."
    if context.options.prefixes is None and as_prefixes([part.suffix], "spice").powers:
        notice += " If that is a prefix, give --prefixes si or --prefixes spice."
    return _noted(replace(column, unit=part.suffix), notice)


def _with_doubtful_letter(raw: RawColumn, parts: Parts, context: Context) -> Column:
    """Cells such as 5m are read with a unit, unless the rest of the table shows otherwise."""
    column = _with_unit(raw, parts, context) or as_labels(raw, context)
    return replace(column, if_prefixed=_with_prefixes(raw, parts, context))


def _with_prefixes(raw: RawColumn, parts: Parts, context: Context) -> Column | None:
    """Apply SI or SPICE prefixes. A guess at their meaning gets a notice, and doubt a problem."""
    counts = Counter(part.suffix for part in parts if part)
    stated = context.options.prefixes
    convention = stated if stated in ("si", "spice") else evident_convention(counts)
    has_fractions = any(not part.number.isdecimal() for part in parts if part)
    if stated is None and not has_fractions and not counts.keys().isdisjoint("UNPF"):
        return None  # Labels such as 25M and 30F.
    scaling = as_prefixes(counts, convention or ("spice" if {*counts} == {"U"} else "si"))
    known = sum(counts[suffix] for suffix in scaling.powers)
    if known < (1 - MAX_STRAY_SHARE) * counts.total():
        return None
    column = _scaled(raw, parts, scaling, context)
    if column is None or stated is not None:
        return column
    powers = scaling.powers
    # Mention the letter that is most easily misread.
    letter = next((letter for letter in "MmKGTUNPFf" if letter in powers), None)
    if letter is None or (len(powers) > 1 and letter in "mKGTf" and not _skips_units(raw, powers)):
        return column
    code = next(code for code, part in enumerate(parts) if part and part.suffix == letter)
    example = example_of(raw, code, context)
    if (
        (letter == "M" and convention is None)
        or _skips_units(raw, powers)
        or (len(powers) == 1 and _is_like_the_plain_numbers(raw, parts))
    ):
        if not has_fractions and len(np.unique(column.values)) <= MAX_NUMERIC_LEVELS:
            return None  # Labels such as the steels 4340 and 300M.
        problem = f"has {example}, where {letter} can be read in several ways. {PREFIX_CHOICES}"
        return replace(column, problem=problem)
    notice = f"has {example}, where {letter} is read as 1e{powers[letter]}. If not, use --prefixes."
    return _noted(column, notice)


def _skips_units(raw: RawColumn, powers: dict[str, int]) -> bool:
    """Whether m stands beside k with nothing between them, as if it meant millions."""
    return {*powers.values()} == {-3, 3} and not _plain_numbers(raw).any()


def _is_like_the_plain_numbers(raw: RawColumn, parts: Parts) -> bool:
    """Whether the letter seems a unit that some cells omit: 301K beside 299, unlike 1.1K."""
    plain = _plain_numbers(raw)
    digits = [abs(_either_mark(part.number)) for part in parts if part]
    sizes = np.abs(plain[plain != 0])
    return len(sizes) > 0 and bool(0.5 < np.median(digits) / np.median(sizes) < 2)


def _scaled(raw: RawColumn, parts: Parts, scaling: Scaling, context: Context) -> Column | None:
    """The column with each suffix's power of ten applied."""
    bare = [part.number if part else text for part, text in zip(parts, raw.texts, strict=True)]
    mark = context.options.decimal or evident_mark(bare) or context.mark
    parsed = []
    for part, text in zip(parts, bare, strict=True):
        value = parse_cell(text, mark or ".")
        if part and value is not None:
            power = scaling.powers.get(part.suffix)
            # Decimal rounds once, so that 470u equals a limit of 470e-6.
            value = None if power is None else float(Decimal(repr(value)).scaleb(power))
        parsed.append(value)
    has_strays = any(v is None and not is_missing(t) for v, t in zip(parsed, bare, strict=True))
    if has_strays and _has_few_texts(raw) and not _plain_numbers(raw).any():
        return None  # Labels such as 1k, 10k and open.
    column = from_parsed(raw, parsed, context, "number")
    if column is None or column.kind != "number":
        return None
    commas = (code for code, text in enumerate(bare) if "," in text and parsed[code] is not None)
    if mark is None and (code := next(commas, None)) is not None:
        column = replace(column, problem=separator_problem(raw, code, context))
    if len(raw.texts) <= MAX_LEVELS_SUGGESTED and raw.numbers is None:
        column = replace(column, categories=as_labels(raw, context))
    return replace(column, unit=scaling.unit, prefixed=not scaling.unit)


def _plain_numbers(raw: RawColumn) -> Real[np.ndarray, " plain"]:
    """The numbers that have no suffix. A zero needs none, so it says nothing about the others."""
    typed = np.array([_either_mark(text) for text in raw.texts if is_number(text)], float)
    return typed if raw.numbers is None else np.append(typed, raw.numbers[np.isfinite(raw.numbers)])


def _either_mark(text: str) -> float:
    return parse_cell(text, ".") or parse_cell(text, ",") or 0


def _has_few_texts(raw: RawColumn) -> bool:
    return sum(not is_missing(text) for text in raw.texts) <= MAX_NUMERIC_LEVELS


def _noted(column: Column | None, notice: str) -> Column | None:
    return column and replace(column, notices=(*column.notices, notice))
