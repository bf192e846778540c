"""Matching the names and patterns that a user types to columns."""

import unicodedata
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from typing import Any

from crejax._errors import InputError, did_you_mean
from crejax._reading.values.columns import tidy_name

Names = str | int | Iterable[Any] | None


def resolve(name: Any, available: Iterable[str], kind: str = "column") -> str:
    """The available name that equals `name`, exactly or else ignoring case and spaces."""
    available = available if isinstance(available, dict) else list(available)
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    for exact in (text, tidy_name(text)):
        if exact in available:
            return exact
    alike = [candidate for candidate in available if fold(candidate) == fold(text)]
    if not alike:  # A leading % may or may not have been kept as part of the name.
        alike = [name for name in available if name.removeprefix("%") == text.removeprefix("%")]
    if len(alike) > 1:
        raise InputError(f"{text!r} could be {' or '.join(map(repr, alike))}. Type it exactly.")
    if not alike:
        with_unit = [
            candidate for candidate in available if candidate.startswith((f"{text} [", f"{text} ("))
        ]
        hint = f"Did you mean {with_unit[0]!r}?" if with_unit else did_you_mean(text, available)
        raise InputError(f"There is no {kind} {text!r}. {hint}")
    return alike[0]


def fold(name: str) -> str:
    """A name without case and spaces, for loose comparison."""
    return "".join(unicodedata.normalize("NFKC", tidy_name(name)).casefold().split())


def as_list(names: Names) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def expand(names: Names, available: Collection[str]) -> list[str]:
    """The columns that any of the names or patterns match, each once, in order."""
    return list(
        dict.fromkeys(match for name in as_list(names) for match in matches(name, available))
    )


def matches(name: Any, available: Collection[str]) -> list[str]:
    """The column that `name` resolves to, or else those that it matches as a pattern."""
    try:
        return [resolve(name, available)]
    except InputError:
        # Brackets are far more often a unit than a set of characters, so try that first.
        pattern = str(name)
        literal = pattern.replace("[", "[[]")
        attempts = [(literal, str), (literal, fold)] if "*" in pattern or "?" in pattern else []
        if pattern != literal:
            attempts.append((pattern, str))
        for form, normalise in attempts:
            glob = normalise(form)
            if matching := [column for column in available if fnmatchcase(normalise(column), glob)]:
                return matching
        raise
