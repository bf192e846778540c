"""How crejax objects to what it is given."""

import difflib
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_MOST_SHOWN = 5


class InputError(ValueError):
    """Bad input. The message names the cause and the cure; the command line exits with 2."""


class CrejaxWarning(UserWarning):
    """Something about the data that changes what should be concluded from a result."""


class Finding(NamedTuple):
    """A warning before it is printed: its kind, the columns that it is about, and what to say."""

    kind: str
    columns: tuple[str, ...]
    sentence: str


def warn_all(messages: Iterable[str]) -> None:
    """Issue a result's warnings at the line of the user's code that asked for it."""
    for message in folded(list(messages), "the result's `warnings`"):
        warnings.warn(message, CrejaxWarning, stacklevel=3)


def folded(messages: Sequence[str], where: str) -> list[str]:
    """The first few of a long list of warnings, which are the ones that change the answer most."""
    if len(messages) <= _MOST_SHOWN + 1:
        return list(messages)
    rest = f"{len(messages) - _MOST_SHOWN} more warnings, of less weight, are in {where}."
    return [*messages[:_MOST_SHOWN], rest]


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, or else lists the first few."""
    known = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in known}
    if near := difflib.get_close_matches(name.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[near[0]]!r}?"
    shown = ", ".join(map(repr, known[:12]))
    return f"Choose from {shown}{', ...' if len(known) > 12 else '.'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """As in "a, b and c", or "a, b and 7 more"."""
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
