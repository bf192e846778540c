"""The columns that a name or a pattern means, as a user types it."""

import unicodedata
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from typing import Any

from crejax._errors import InputError, did_you_mean
from crejax._reading.values.columns import tidy_name

Names = str | int | Iterable[Any] | None


def resolve(name: Any, known: Iterable[str], kind: str = "column") -> str:
    """The known name that `name` means: itself, or the only one alike but for case and spaces."""
    known = known if isinstance(known, dict) else list(known)
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    for exact in (text, tidy_name(text)):
        if exact in known:
            return exact
    alike = [candidate for candidate in known if fold(candidate) == fold(text)]
    if len(alike) > 1:
        raise InputError(f"{text!r} could be {' or '.join(map(repr, alike))}. Type it exactly.")
    if not alike:
        with_unit = [one for one in known if one.startswith((f"{text} [", f"{text} ("))]
        hint = f"Did you mean {with_unit[0]!r}?" if with_unit else did_you_mean(text, known)
        raise InputError(f"There is no {kind} {text!r}. {hint}")
    return alike[0]


def fold(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", tidy_name(name)).casefold().split())


def as_list(names: Names) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def expand(names: Names, known: Collection[str]) -> list[str]:
    return list(dict.fromkeys(match for name in as_list(names) for match in matches(name, known)))


def matches(name: Any, known: Collection[str]) -> list[str]:
    try:
        return [resolve(name, known)]
    except InputError:
        # Brackets are far more often a unit than a set of characters, so try that first.
        pattern = str(name)
        literal = pattern.replace("[", "[[]")
        for form, plain in ((literal, str), (literal, fold), (pattern, str)):
            wild = "*" in pattern or "?" in pattern or form != literal
            if wild and (found := [n for n in known if fnmatchcase(plain(n), plain(form))]):
                return found
        raise
