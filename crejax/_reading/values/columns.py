"""Columns of numbers and of categories, with the user's missing-value codes applied."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int, Real

from crejax._numbers import parse_cell
from crejax._reading.options import ReadOptions
from crejax._reading.table import MAX_CATEGORIES, Column

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_TRUTH: dict[str, int] = dict.fromkeys(
    ("false", "no", "f", "n", ".false.", "falsch", "nein", "faux"), 0
)
_TRUTH |= dict.fromkeys(("true", "yes", "t", "y", ".true.", "wahr", "ja", "vrai"), 1)


def tidy(text: str) -> str:
    """Text without surrounding blanks and invisible characters, in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return text.strip()


def tidy_name(text: str) -> str:
    return " ".join(tidy(text).split())


def spelling_key(label: str) -> str:
    """The same for labels that differ only in case, width, accents, spacing or a stray stop."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label).casefold())
    return re.sub(r"(?<=[^\W\d])[\s_-]+(?=[^\W\d])", "", plain).rstrip(" .,;:!") or label


def missing_words(options: ReadOptions) -> set[str]:
    """The codes that apply to every column, in lower case."""
    return {tidy(str(code)).casefold() for code in options.missing if "=" not in str(code)}


def missing_numbers(options: ReadOptions) -> list[int | float]:
    """The codes that are numbers. The user may type them with either decimal mark."""
    marks = ",." if options.decimal == "," else ".,"
    numbers = []
    for code in options.missing:
        readings = (parse_cell(str(code).strip(), mark) for mark in marks)
        numbers += [number for number in readings if number is not None][:1]
    return numbers


def number_column(
    values: Real[np.ndarray, " n"], options: ReadOptions, absent: Bool[np.ndarray, " n"] | None
) -> Column:
    """A numeric column. NaN, infinities, the user's codes and `absent` rows are missing."""
    if values.dtype.kind == "f":
        values = values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)
        missing = ~np.isfinite(values)
    else:
        wide = values.dtype.kind == "u" and values.itemsize == 8
        values = values.astype(np.uint64 if wide else np.int64, copy=False)
        missing = np.zeros(len(values), bool)
    if absent is not None:
        missing |= absent
    with np.errstate(over="ignore"):
        for code in missing_numbers(options):
            missing |= values == code
    return Column(values, missing, "number")


def boolean_column(
    truth: Bool[np.ndarray, " n"],
    missing: Bool[np.ndarray, " n"],
    labels: tuple[str, ...] = ("False", "True"),
) -> Column:
    return Column((truth & ~missing).astype(np.int32), missing, "category", labels, boolean=True)


def category_column(codes: Int[np.ndarray, " n"], texts: Sequence[str | None]) -> Column:
    """Categories from `codes` into `texts`; code -1 and a text of None are missing.

    Labels are sorted, so that the codes do not depend on the order of the rows.
    """
    used = np.bincount(codes + 1, minlength=len(texts) + 1)[1:].tolist()
    labels = sorted({t for t, count in zip(texts, used, strict=True) if count and t is not None})
    boolean_labels = _boolean_labels(labels)
    code_of: dict[str | None, int] = {
        label: _TRUTH[label.lower()] if boolean_labels else code
        for code, label in enumerate(labels)
    }
    recoded = np.array([*(code_of.get(text, -1) for text in texts), -1], np.int32)[codes]
    if boolean_labels:
        return boolean_column(recoded == 1, recoded < 0, boolean_labels)
    return Column(np.maximum(recoded, 0), recoded < 0, "category", tuple(labels))


def too_many_labels_column(rows: int) -> Column:
    """A placeholder for text with so many labels that they were discarded."""
    problem = f"has more than {MAX_CATEGORIES:,} categories, the limit. Leave it out with --ignore."
    return Column(np.zeros(rows, np.int32), np.zeros(rows, bool), "category", problem=problem)


def _boolean_labels(labels: list[str]) -> tuple[str, ...]:
    """The labels for false and true, if they are one such pair in any letter case."""
    if not all(label.lower() in _TRUTH for label in labels):
        return ()
    by_truth = {_TRUTH[label.lower()]: label for label in labels}
    if [label.lower() for label in labels] in (["false"], ["true"]):
        return (by_truth.get(0, "False"), by_truth.get(1, "True"))
    is_pair = len({label.lower() for label in labels}) == len(by_truth) == 2
    return (by_truth[0], by_truth[1]) if is_pair else ()


def as_categories(column: Column) -> Column:
    """The same column with each distinct value as an unordered category."""
    if column.kind == "category":
        return column
    if column.categories is not None:
        return column.categories
    levels, codes = np.unique(column.values[~column.missing], return_inverse=True)
    values = np.zeros(len(column.values), np.int32)
    values[~column.missing] = codes
    if column.kind == "date":
        labels = np.datetime_as_string(levels.astype("datetime64[us]"), unit="auto").tolist()
    else:
        labels = [number_label(level) for level in levels]
    return replace(column, values=values, kind="category", labels=tuple(labels))


def number_label(number: object) -> str:
    return str(number).removesuffix(".0")
