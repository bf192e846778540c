"""`--limit 'stress<300'`, shared by the commands that take it."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

from crejax._cli.flags import flag
from crejax._errors import InputError
from crejax._numbers import parse_number

if TYPE_CHECKING:
    from crejax._reading.table import Column

LimitFlag = Annotated[
    list[str] | None,
    flag(
        "Where an output must stay, in quotes: 'stress<300' or '9k<f<11k'. Repeatable.",
        "--limit",
        "--limits",
        metavar="RANGE",
    ),
]

_DIGITS = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = rf"({_DIGITS}(?: ?(?:[^\W\d_]|°)[^\s<>]*)?)"  # With any prefix or unit.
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
        name, bounds = _name_and_bounds(text, columns)
        for column in _limited_columns(text, name, columns, outputs or ()):
            for side, bound in bounds:
                cells = columns[column] if isinstance(columns, Mapping) else None
                value = _value(bound, text, cells)
                if ends.setdefault(column, {}).setdefault(side, value) != value:
                    raise InputError(f"--limit gives {column!r} two {side} bounds. Keep one.")
    return {name: (end.get("lower"), end.get("upper")) for name, end in ends.items()} or None


def _value(bound: str, text: str, column: "Column | None") -> float:
    """A bound on the scale of the column's values, from whose cells a unit may have been cut."""
    from crejax._reading.values.quantities import PREFIX_CHOICES

    unit = column.unit if column else ""
    number = bound.removesuffix(unit).strip()
    if re.fullmatch(_DIGITS, number) and number != bound:
        return float(number)
    if column and column.if_prefixed and unit:
        raise InputError(
            f"--limit {text!r} is on a column whose cells end in {unit}, which may be a unit or a "
            f"prefix. {PREFIX_CHOICES}"
        )
    if len(unit) > 1 and unit[0] in "fpnuµμmckMG" and not re.fullmatch(_DIGITS, bound):
        raise InputError(f"--limit {text!r} is on a column in {unit}. Give the bound in {unit}.")
    if bound.endswith("K") and not (column and column.prefixed):
        raise InputError(f"In --limit {text!r}, K may be kilo or kelvin. Write k, or leave it out.")
    try:
        return parse_number(number)
    except InputError as error:
        raise InputError(f"In --limit {text!r}, {error}") from error


def _name_and_bounds(text: str, columns: Collection[str]) -> tuple[str, list[tuple[str, str]]]:
    """Split '9<gap<11' into "gap" and its upper and lower bound. A name may contain < or >."""
    name = text.translate(_TO_ASCII).strip()
    bounds = []
    # A name such as 2theta looks like a number with a unit.
    if (match := _TRAILING.fullmatch(name)) and (
        re.fullmatch(_DIGITS, match[3]) or match[3] not in columns
    ):
        name = match[1]
        bounds.append(("upper" if match[2] == "<" else "lower", match[3]))
    if match := _LEADING.fullmatch(name):
        name = match[3]
        bounds.append(("lower" if match[2] == "<" else "upper", match[1]))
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
