"""`--limit 'stress<300'`, shared by the commands that take it."""

import re
from collections.abc import Collection, Sequence
from typing import Annotated

import typer

from crejax._errors import InputError

Limits = Annotated[
    list[str] | None,
    typer.Option(
        "--limit",
        "--limits",
        metavar="RANGE",
        help="Where an output must stay, in quotes: 'stress<300' or '9<gap<11'. Repeat it.",
        show_default=False,
    ),
]

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_SIGN = r"\s*([<>])=?\s*"
_LEADING = re.compile(rf"{_NUMBER}{_SIGN}(.*)", re.DOTALL)
_TRAILING = re.compile(rf"(.*?){_SIGN}{_NUMBER}", re.DOTALL)
_SPELLINGS = str.maketrans("≤≥−", "<>-")


def parsed_limits(
    texts: Sequence[str] | None, columns: Collection[str], outputs: Sequence[str] | None = None
) -> dict[str, tuple[float | None, float | None]] | None:
    """The keyword `limits`, by the columns' own names. A bare '<300' is for the one `--output`."""
    ends: dict[str, dict[str, float]] = {}
    for text in texts or ():
        name, bounds = _parts(text)
        for column in _columns(text, name, columns, outputs or ()):
            for side, value in bounds:
                if ends.setdefault(column, {}).setdefault(side, value) != value:
                    raise InputError(f"--limit gives {column!r} two {side} bounds. Keep one.")
    return {name: (one.get("lower"), one.get("upper")) for name, one in ends.items()} or None


def _parts(text: str) -> tuple[str, list[tuple[str, float]]]:
    name, bounds = text.translate(_SPELLINGS).strip(), []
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


def _columns(text: str, name: str, columns: Collection[str], outputs: Sequence[str]) -> list[str]:
    from crejax._reading.selection.names import matches

    if not name and len(outputs) != 1:
        raise InputError(f"--limit {text!r} names no output. Name one, as in 'stress<300'.")
    try:
        return matches(name or outputs[0], columns)
    except InputError as error:
        raise InputError(f"--limit {text!r} names no output. {error}") from error
