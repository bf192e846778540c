"""`--limit 'stress<300'`, shared by the commands that take it."""

import re
from collections.abc import Collection, Sequence
from typing import Annotated

from crejax._cli.flags import flag
from crejax._errors import InputError

LimitFlag = Annotated[
    list[str] | None,
    flag(
        "Where an output must stay, in quotes: 'stress<300' or '9<gap<11'. Repeatable.",
        "--limit",
        "--limits",
        metavar="RANGE",
    ),
]

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_SIGN = r"\s*([<>])=?\s*"
_LEADING = re.compile(rf"{_NUMBER}{_SIGN}(.*)", re.DOTALL)
_TRAILING = re.compile(rf"(.*?){_SIGN}{_NUMBER}", re.DOTALL)
_TO_ASCII = str.maketrans("≤≥−", "<>-")


def parsed_limits(
    texts: Sequence[str] | None, columns: Collection[str], outputs: Sequence[str] | None = None
) -> dict[str, tuple[float | None, float | None]] | None:
    """The (low, high) bounds of each column, or None if there are none.

    A limit without a name, such as '<300', applies to the only `--output`.
    """
    ends: dict[str, dict[str, float]] = {}
    for text in texts or ():
        name, bounds = _name_and_bounds(text)
        for column in _limited_columns(text, name, columns, outputs or ()):
            for side, value in bounds:
                if ends.setdefault(column, {}).setdefault(side, value) != value:
                    raise InputError(f"--limit gives {column!r} two {side} bounds. Keep one.")
    return {name: (end.get("lower"), end.get("upper")) for name, end in ends.items()} or None


def _name_and_bounds(text: str) -> tuple[str, list[tuple[str, float]]]:
    """Split '9<gap<11' into "gap" and [("upper", 11), ("lower", 9)]. A name may contain < or >."""
    name = text.translate(_TO_ASCII).strip()
    bounds = []
    if match := _TRAILING.fullmatch(name):
        name = match[1]
        bounds.append(("upper" if match[2] == "<" else "lower", float(match[3])))
    if match := _LEADING.fullmatch(name):
        name = match[3]
        bounds.append(("lower" if match[2] == "<" else "upper", float(match[1])))
    if not bounds:
        raise InputError(
            f"--limit was given {text!r}. Give a column and a plain number, as in 'stress<300', "
            "'life>1e6' or '9.5<gap<10.5', in quotes so that the shell leaves < and > alone."
        )
    return name, bounds


def _limited_columns(
    text: str, name: str, columns: Collection[str], outputs: Sequence[str]
) -> list[str]:
    """The columns that `name`, which may be a pattern or empty, stands for."""
    from crejax._reading.selection.names import matches

    if not name and len(outputs) != 1:
        raise InputError(f"--limit {text!r} names no output. Name one, as in 'stress<300'.")
    try:
        return matches(name or outputs[0], columns)
    except InputError as error:
        raise InputError(f"--limit {text!r} names no output. {error}") from error
