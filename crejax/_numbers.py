"""Numbers as engineers write them, with SI and SPICE prefixes: 10k, 470u, 4k7, 1meg.

A small `m` is always milli, and `meg` in any case is always mega. A capital `M` is mega in SI and
milli in SPICE, so it is refused unless the caller knows which convention the text follows.
"""

import math
import re
from typing import Literal

from crejax._errors import InputError

Convention = Literal["si", "spice"]

# The powers of ten that mean the same in both conventions. Micro is the micro sign or Greek mu.
_SHARED_POWERS = {
    "f": -15, "p": -12, "n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "m": -3,
    "k": 3, "K": 3, "G": 9, "T": 12,
}  # fmt: skip
# SPICE ignores case.
_SPICE_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "g": 9, "t": 12}
# Mega is printed as `Meg`, so that a printed number can be typed back in.
_PRINTED = {
    -15: "f", -12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "Meg", 9: "G", 12: "T",
}  # fmt: skip

_PREFIXED = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,3}))?\s?([^\W\d_]+)")
# On components and in schematics the prefix may stand for the decimal point: 4k7.
_PREFIX_AS_POINT = re.compile(r"([+-]?\d+)([^\W\d_]+)(\d+)")


def power_of_prefix(prefix: str, convention: Convention | None = None) -> int | None:
    """The power of ten that a prefix stands for, or None if it is not one, or is ambiguous."""
    if prefix.lower() == "meg":
        return 6
    if prefix in _SHARED_POWERS:
        return _SHARED_POWERS[prefix]
    if convention == "spice":
        return _SPICE_POWERS.get(prefix.lower())
    return 6 if (convention, prefix) == ("si", "M") else None


def parse_number(text: str, convention: Convention | None = None) -> float:
    """The finite number that `text` spells, plainly or with a prefix, but with no unit.

    The result is rounded once, so "470u" equals 470e-6 exactly.

    Raises:
        InputError: The text is no such number, or has a capital M and no `convention`.
    """
    spelled = text.strip().replace("\u2212", "-")
    if match := _PREFIX_AS_POINT.fullmatch(spelled):
        whole, prefix, fraction = match.groups()
        if prefix not in ("e", "E"):
            spelled = f"{whole}.{fraction}{prefix}"
    if match := _PREFIXED.fullmatch(spelled):
        digits, exponent, prefix = match.groups()
        power = power_of_prefix(prefix, convention)
        if power is not None:
            spelled = f"{digits}e{int(exponent or 0) + power}"
        elif prefix == "M":
            raise InputError(
                f"{text!r} is ambiguous: M is mega in SI, but milli in SPICE. "
                f"Write {spelled[:-1].strip()}meg or {spelled[:-1].strip()}m."
            )
    try:
        value = float(spelled)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"{text!r} is not a number. Write it like 0.0047, 4.7e-3 or 4.7m, with no unit. "
            "The prefixes are f, p, n, u, m, k, meg, G and T."
        )
    return value


def format_si(value: float, digits: int = 4) -> str:
    """A number to at most `digits` significant digits, with a prefix: 4.7k, 470u, 1.2Meg.

    `parse_number` reads it back. Beyond the range of the prefixes it has an exponent instead.
    """
    if value == 0:
        return "0"
    if not math.isfinite(value):
        return str(float(value))
    # Round first, since 999.99 may become 1k.
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = 3 * (int(exponent) // 3)
    if power not in _PRINTED:
        return f"{value:.{digits}g}"
    scaled = float(f"{mantissa}e{int(exponent) - power}")
    return f"{scaled:.{max(digits, 3)}g}{_PRINTED[power]}"
