"""What the letters after a column's numbers mean: an SI or SPICE prefix, a unit, or both."""

import re
from collections.abc import Collection
from typing import NamedTuple

from crejax._numbers import Convention, power_of_prefix
from crejax._reading.values.numbers import is_number

# Alone on a column's numbers, each of these may be a prefix, or metres, molars, kelvins and so on.
UNIT_OR_PREFIX = frozenset("mMKGTU")
_SUFFIXED = re.compile(r"([^\w\s]{0,2}[\d.,' ]*\d(?:[eE][-+]?\d+)?)(\s?)([^\d\s.,]\S{0,11})")
# The prefix stands for the decimal point. With more digits it is a part number, such as 1n4148.
_PREFIX_AS_POINT = re.compile(r"(\d{1,3})([pnuµμmkKM])(\d{1,2})")
# Only these are split from a prefix, since "min" is no thousandth of an inch. Longest first.
_UNITS = (
    "ohms", "Ohms", "ohm", "Ohm", "OHM", "bar", "mol", "Hz", "Pa", "Wh", "Ah", "eV", "Nm",
    *"ΩFHVAWSNJCKTsmglL",
)  # fmt: skip
_MAX_CELL_LENGTH = 80


class Suffixed(NamedTuple):
    """A cell such as "4.7 kV" in its parts. `attached` says that no blank is between them."""

    number: str
    suffix: str
    attached: bool


class Scaling(NamedTuple):
    """The power of ten of each suffix, and the unit that is left."""

    powers: dict[str, int]
    unit: str = ""


def split_suffix(text: str) -> Suffixed | None:
    """The parts of a number with letters after it, or None for any other text."""
    if len(text) > _MAX_CELL_LENGTH:
        return None
    if match := _PREFIX_AS_POINT.fullmatch(text):
        return Suffixed(f"{match[1]}.{match[3]}", match[2], attached=True)
    match = _SUFFIXED.fullmatch(text)
    if match is None or is_number(text) or not is_number(match[1]):
        return None
    return Suffixed(match[1], match[3], attached=not match[2])


def without_prefix(text: str) -> str:
    """The digits of a number with a prefix, or else the text. For telling data from names."""
    parts = split_suffix(text) if text[-1:].isalpha() else None
    return parts.number if parts and power_of_prefix(parts.suffix, "spice") else text


def as_prefixes(suffixes: Collection[str], convention: Convention | None) -> Scaling:
    """The powers of those suffixes that are prefixes."""
    powers = {suffix: power_of_prefix(suffix, convention) for suffix in suffixes}
    return Scaling({suffix: power for suffix, power in powers.items() if power is not None})


def as_multiples(suffixes: Collection[str], convention: Convention) -> Scaling | None:
    """Suffixes such as nF and uF as multiples of one unit, or None if they are not."""
    for unit in _UNITS:
        if all(suffix.endswith(unit) for suffix in suffixes):
            prefixes = {suffix: suffix.removesuffix(unit) for suffix in suffixes}
            known = {"": 0, "c": -2} | as_prefixes(prefixes.values(), convention).powers
            if set(prefixes.values()) <= known.keys():
                return Scaling({suffix: known[prefixes[suffix]] for suffix in suffixes}, unit)
    return None


def evident_convention(suffixes: Collection[str]) -> Convention | None:
    """The convention that a column's prefixes show: M is mega beside k, and milli beside u."""
    others = as_prefixes(set(suffixes) - {"M"}, "spice").powers
    has_meg = 6 in others.values()
    if len(suffixes) > 1 and (has_meg or not others.keys().isdisjoint("UNPF")):
        return "spice"
    if "M" not in suffixes or not others:
        return None
    if "m" in others or min(others.values()) > 0:
        return "si"
    return "spice" if max(others.values()) < 0 else None
