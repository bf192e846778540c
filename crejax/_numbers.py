"""Numbers as engineers write them, with SI and SPICE prefixes: 10k, 470u, 4k7, 1meg.

A small `m` is always milli, and `meg` in any case is always mega. A capital `M` is mega in SI and
milli in SPICE, so it is refused unless the caller knows which convention the text follows.
"""

import math
import re
import unicodedata
from typing import Literal

from crejax._errors import InputError, warn_all

Convention = Literal["si", "spice"]

# The powers of ten that mean the same in both conventions. Micro is the micro sign or Greek mu.
_SHARED_POWERS = {
    "f": -15, "p": -12, "n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "m": -3,
    "k": 3, "K": 3, "G": 9, "T": 12,
}  # fmt: skip
_ALSO_UNITS = {
    "K": ("kilo", "kelvin"), "m": ("milli", "metres"),
    "T": ("tera", "tesla"), "G": ("giga", "gauss"),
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

PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_CURRENCY = r"(?:(?:US|R)?[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY)"
# For each decimal mark, a number with a sign, currency, thousands separators or a percent sign.
_FORMATTED = {
    mark: re.compile(
        rf"(?P<sign>[-+]?) ?(?:{_CURRENCY} ?(?P<inner>-?))?(?=[{mark}]?\d)"
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '])(?:\d{{2,3}}(?P=gap))*\d{{3}})"
        rf"(?:[{mark}](?P<fraction>\d*))?"
        # Fortran writes D for E, and drops the letter before an exponent of three digits.
        r"(?:(?:[eEdDqQ]|(?<=[.,\d]\d{4})(?=[-+]\d{3}$))(?P<power>[-+]?\d{1,4}))?"
        rf"(?P<after>-?) ?(?:(?P<percent>%)|{_CURRENCY})?"
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'"})
# The largest float has 309 digits. Longer text is not matched, which bounds the time taken.
MAX_NUMBER_LENGTH = 400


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


def parse_quantity(text: str, unit: str | None) -> float:
    """As `parse_number`, but the text may end in `unit`. A letter that may be a unit is refused."""
    spelled = text.strip()
    match = _PREFIXED.fullmatch(spelled)
    letter = match[3] if match else ""
    digits = spelled.removesuffix(letter)
    is_apart = digits != digits.rstrip()
    # Existing files use "m" and "K" as prefixes here, so they are read that way, with a warning.
    if not is_apart and (letter == unit == "m" or (letter == "K" and not unit)):
        value = parse_number(spelled)
        name = _ALSO_UNITS[letter][1]
        warn_all([f"{text!r} is read as {value:g}. For {digits} {name}, write {digits} alone."])
        return value
    if unit and spelled.endswith(unit):
        return parse_number(spelled.removesuffix(unit))
    if letter in _ALSO_UNITS and is_apart:
        prefix, name = _ALSO_UNITS[letter]
        as_prefix = digits.rstrip() + letter.replace("K", "k")
        raise InputError(
            f"{letter} may be {prefix} or {name} in {text!r}. Write {as_prefix} for {prefix}. For "
            f'{name}, leave it out or give unit = "{letter}".'
        )
    return parse_number(spelled)


def parse_cell(text: str, mark: str) -> int | float | None:
    """The number in a trimmed cell, with no prefix and this decimal `mark`. Integers stay exact."""
    if len(text) > MAX_NUMBER_LENGTH:
        return None
    if text.isdecimal():
        return _whole(text)
    if mark == "." and "." in text and PLAIN_NUMBER.fullmatch(text):
        return float(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("²", "^").replace("³", "^"))
        text = text.translate(_TYPOGRAPHY)
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1].strip()
    elif text.startswith('="') and text.endswith('"'):  # a formula that stops Excel reformatting
        text = text[2:-1]
    if not (match := _FORMATTED[mark].fullmatch(text.removeprefix("'"))):
        return None
    sign, inner, whole, gap, fraction, power, after, percent = match.groups("")
    digits = ("-" if "-" in sign + inner + after else "") + (whole.replace(gap, "") or "0")
    if match["fraction"] is None and not power and not percent:
        return _whole(digits)
    return float(f"{digits}.{fraction}e{int(power or 0) - 2 * len(percent)}")


def _whole(digits: str) -> int | float:
    """An exact integer, or a float if it is far too long for 64 bits."""
    return int(digits) if len(digits) <= 21 else float(digits)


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
