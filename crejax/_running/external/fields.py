"""A value as a placeholder writes it, and the number that a program reads from that."""

import re
from collections.abc import Iterator

Value = float | int | str

# CalculiX and Abaqus read 20 characters of a number. This leaves room for a sign in the template,
# and holds at least 11 significant digits.
PLAIN_CHARACTERS = 18
_FLOAT_DIGITS = 17
_WIDTH_ALONE = re.compile(r"(?:.?[<>^])?([1-9]\d*)")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?([1-9]\d*)")
_PRECISION_AND_TYPE = re.compile(r"(?:\.\d+)?[eEfFgGn%]?$")


def width_of(spec: str) -> int | None:
    match = _WIDTH.match(spec)
    return int(match[1]) if match else None


def written(value: Value, spec: str) -> str:
    """The value in a Python format. With no format or only a width, as many digits as fit."""
    if (digits := _fitted(value, spec)) is None:
        return format(value, spec)
    has_side = not spec.isdecimal()
    return format(digits, spec if has_side else f">{spec}")


def read_back(value: Value, spec: str) -> Value:
    """The value after the rounding of `written`."""
    if isinstance(value, str):
        return value
    digits = _fitted(value, spec)
    if digits is None:
        [rounding, *_] = _PRECISION_AND_TYPE.findall(spec)
        digits = format(value, rounding.replace("n", "g" * isinstance(value, float)))
    return float(digits.replace("%", "e-2"))


def _fitted(value: Value, spec: str) -> str | None:
    """The value with as many digits as fit, or None where Python's own format applies."""
    if isinstance(value, str):
        return None
    if not spec:
        text = repr(value)
        digits = _FLOAT_DIGITS
        while len(text) > PLAIN_CHARACTERS:
            digits -= 1
            rounded = float(f"{value:.{digits}g}")
            # From 1e15 on, repr may have too many zeros before its point.
            text = repr(rounded) if abs(rounded) < 1e15 else f"{rounded:.{digits}g}"
        return text
    if not (match := _WIDTH_ALONE.fullmatch(spec)):
        return None
    width = int(match[1])
    if isinstance(value, int) and len(str(value)) <= width:
        return None
    text = ""
    for text in _with_a_point(float(value)):
        if len(text) <= width:
            break
    return text


def _with_a_point(value: float) -> Iterator[str]:
    """Ever shorter spellings with a decimal point, without which Fortran would scale the value."""
    for digits in range(_FLOAT_DIGITS, 0, -1):
        rounded = float(f"{value:.{digits}g}")
        plain = repr(rounded)
        mantissa, power = f"{value:#.{digits - 1}e}".split("e")
        if "e" not in plain:
            yield plain
        elif rounded and abs(rounded) < 1:
            plain = f"{rounded:.{digits - 1 - int(power)}f}"
        if "e" not in plain:
            yield re.sub(r"^(-?)0(?=\.\d*[1-9])", r"\1", plain).rstrip("0")
        yield f"{mantissa.rstrip('0')}E{int(power)}"
