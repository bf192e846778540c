"""Recognising from their names outputs that are steps of one quantity, like T_1s and T_2s."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_DATE = r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)?(?![\d.])"
# After a letter or a digit, as in "day-3", a hyphen is not a minus sign.
_NUMBER = r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_FIELD = re.compile(f"({_DATE}|{_NUMBER})")


class Series(NamedTuple):
    """Outputs whose names differ in one number or date."""

    pattern: str  # the names, with * for what changes
    names: list[str]
    positions: np.ndarray  # numbers or dates


def series_in(names: Iterable[str]) -> list[Series]:
    """The groups of two or more names that differ in one number or date, and in nothing else."""
    by_text: dict[tuple[str, ...], dict[str, list[str]]] = {}
    for name in names:
        parts = _FIELD.split(name)  # text and numbers alternate
        by_text.setdefault(tuple(parts[::2]), {})[name] = parts
    return [series for group in by_text.values() for series in _split(group)]


def _split(group: dict[str, list[str]]) -> list[Series]:
    """The series among names that share their text, given the parts of each name.

    Where several numbers change, as in T1_5s and T2_6s, the one with most values is the step.
    """
    columns = list(zip(*group.values(), strict=True))
    step = max(reversed(range(len(columns))), key=lambda part: len(set(columns[part])))
    steps: dict[str, dict[str, str]] = {}
    for name, parts in group.items():
        pattern = "".join([*parts[:step], "*", *parts[step + 1 :]])
        steps.setdefault(pattern, {})[name] = parts[step]
    return [
        Series(pattern, list(texts), positions)
        for pattern, texts in steps.items()
        if len(texts) > 1 and (positions := _positions(list(texts.values()))) is not None
    ]


def _positions(texts: list[str]) -> np.ndarray | None:
    """The texts as numbers or dates, or None unless they are all valid and distinct."""
    dates = all(re.fullmatch(_DATE, text) for text in texts)
    try:
        positions = np.array(texts, "datetime64[s]" if dates else float)
    except ValueError:
        return None
    distinct = np.isfinite(positions).all() and len(np.unique(positions)) == len(texts)
    return positions if distinct else None
