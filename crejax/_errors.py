"""Errors and warnings, and helpers for wording their messages."""

import difflib
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import NamedTuple

# Both limits keep a message short enough to be read.
_MAX_WARNINGS_SHOWN = 5
_MAX_NAMES_SUGGESTED = 12


class InputError(ValueError):
    """Bad input. The message names the cause and the cure; the command line exits with 2."""


class CrejaxWarning(UserWarning):
    """A warning about the data or the model that affects what a result can be trusted for.

    Results also keep these messages in their `warnings`, so filtering them out loses nothing.

    Example:
        >>> import warnings
        >>> import numpy as np
        >>> import crejax
        >>> x = np.random.default_rng(0).normal(size=(200, 2))
        >>> y = x.sum(axis=1)
        >>> y[:50] = np.nan  # crejax warns that it drops these failed runs
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", crejax.CrejaxWarning)
        ...     result = crejax.analyze(x, y)
        >>> len(result.warnings) > 0
        True
    """


class Finding(NamedTuple):
    """A warning before it is printed: its kind, the columns that it is about, and its message."""

    kind: str
    columns: tuple[str, ...]
    sentence: str


def warn_all(messages: Iterable[str]) -> None:
    """Issue a result's warnings at the line of the user's code that asked for it."""
    for message in folded(list(messages), "the result's `warnings`"):
        warnings.warn(message, CrejaxWarning, stacklevel=3)


def folded(messages: Sequence[str], where: str) -> list[str]:
    """The first few warnings, which matter most, and a line that says `where` the rest are."""
    hidden = len(messages) - _MAX_WARNINGS_SHOWN
    if hidden <= 1:
        return list(messages)
    return [*messages[:-hidden], f"{hidden} more warnings, which matter less, are in {where}."]


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the choice nearest to `name`, or else lists the first few."""
    choices = list(choices)
    by_lower_case = {choice.casefold(): choice for choice in choices}
    if nearest := difflib.get_close_matches(name.casefold(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    shown = ", ".join(map(repr, choices[:_MAX_NAMES_SUGGESTED]))
    return f"Choose from {shown}{', ...' if len(choices) > _MAX_NAMES_SUGGESTED else '.'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names as prose: "a, b and c", or "a, b and 7 more" when there are too many."""
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def check_count(name: str, count: object, minimum: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < minimum:
        raise InputError(f"{name} is {count!r}. Give a whole number, {minimum} or more.")
