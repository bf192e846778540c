"""An input's `nominal` and `tolerance` in an inputs file, read and written."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

from crejax._distributions.tolerances import (
    DEFAULT_SIGMAS,
    SIGMAS_OF_BOUNDED,
    Shape,
    Tolerance,
    percent_of,
)
from crejax._errors import InputError, did_you_mean
from crejax._numbers import PLAIN_NUMBER, format_si, parse_quantity

KEYS = ("nominal", "tolerance", "sigmas")
_SHAPES = ("normal", *SIGMAS_OF_BOUNDED)
_SCREEN = ("low", "high")
_OTHER_WAYS = ("mean", "std", "mode")
_PLUS_MINUS = re.compile(r"^\s*(±|\+/?-)")
_FORMS = 'like 0.1 or "5%", or with a sign on each side, like "+0.2/-0.1"'
_DIGITS = 12  # Enough for any drawing, and few enough to hide the rounding of floats.


class Deviation(NamedTuple):
    """One number of a tolerance, as it was typed."""

    size: float
    percent: bool
    signed: bool


def deviations_in(value: Any, unit: str | None = None) -> tuple[float, float, bool]:
    """The lower and upper deviations of a tolerance, and whether they are in percent."""
    if isinstance(value, str):
        value = _PLUS_MINUS.sub("", value.replace("\u2212", "-"))
        if unit and "/" in unit:
            value = value.replace(unit, "")
    parts = value.split("/") if isinstance(value, str) else value
    sides = [_deviation(part, unit) for part in (parts if isinstance(parts, list) else [parts])]
    if len(sides) == 1:
        [side] = sides
        if side.size <= 0:
            trouble = "zero" if side.size == 0 else "negative"
            raise InputError(
                f"The tolerance {value!r} is {trouble}. Give a size above zero, {_FORMS}."
            )
        return -side.size, side.size, side.percent
    # Two plain positive numbers could be -a and +b, or a band that lies above the nominal.
    unclear = all(side.size > 0 for side in sides) and not all(side.signed for side in sides)
    if len(sides) != 2 or unclear or sides[0].size == sides[1].size:
        raise InputError(f"The tolerance {value!r} does not say where it ends. Give it {_FORMS}.")
    in_percent = {side.percent for side in sides if side.size}
    if isinstance(value, str) and sides[1].percent:  # In +80/-20%, the % is for both sides.
        in_percent = {True}
    if len(in_percent) > 1:
        raise InputError(f"The tolerance {value!r} is partly in percent. Give both sides alike.")
    lower, upper = sorted(side.size for side in sides)
    return lower, upper, in_percent.pop()


def read_tolerance(kind: str, table: Mapping[str, Any], unit: str | None) -> Tolerance:
    """The tolerance in an input's table, whose distribution is of this `kind`."""
    shape = kind.casefold()
    for key in table:
        if key in _OTHER_WAYS:
            own = next(own for own in ("tolerance", *KEYS) if own in table)
            raise InputError(
                f"It has both {own} and {key}. Give nominal and tolerance without {key}, or else "
                "only the distribution's own parameters."
            )
        if key not in (*KEYS, *_SCREEN):
            hint = did_you_mean(key, (*KEYS, *_SCREEN, "unit"))
            raise InputError(f"An input with a tolerance has no parameter {key!r}. {hint}")
    if shape not in _SHAPES:
        raise InputError(
            f"A tolerance does not describe a {kind} distribution. Choose normal, uniform or "
            "triangular, or give this one by its own parameters."
        )
    if missing := [key for key in ("nominal", "tolerance") if key not in table]:
        raise InputError(f"It needs {' and '.join(missing)}. Add what is missing.")
    if "sigmas" in table and shape != "normal":
        raise InputError(f"A {shape} input's tolerance is its half-width. Leave out sigmas.")
    sigmas = _finite("sigmas", table.get("sigmas", SIGMAS_OF_BOUNDED.get(shape, DEFAULT_SIGMAS)))
    if sigmas <= 0:
        raise InputError(f"sigmas is {sigmas:g}. Give the standard deviations in the tolerance.")
    nominal = _finite("nominal", table["nominal"], unit)
    lower, upper, percent = deviations_in(table["tolerance"], unit)
    if percent:
        lower = percent_of(lower, nominal)
        upper = percent_of(upper, nominal)
    typed = table["nominal"]
    prefixed = isinstance(typed, str) and not PLAIN_NUMBER.fullmatch(
        typed.strip().removesuffix(unit or "").strip()
    )
    screen = {key: _finite(key, table[key], unit) for key in _SCREEN if key in table}
    band = Tolerance(cast(Shape, shape), nominal, lower, upper, sigmas, percent, prefixed, **screen)
    _check_screen(band)
    return band


def _check_screen(band: Tolerance) -> None:
    if band.screen and band.shape != "normal":
        raise InputError(
            f"A {band.shape} input ends where its tolerance does. Leave out low and high, or give "
            "it by its own parameters."
        )
    low = band.nominal + band.lower
    high = band.nominal + band.upper
    width_kept = min(high, band.screen.get("high", high)) - max(low, band.screen.get("low", low))
    if band.screen and width_kept <= 0:
        raise InputError(
            f"Its tolerance runs from {low:.12g} to {high:.12g}, and low and high keep none of "
            "that. Give the least and greatest values that pass, and not their deviations."
        )


def tolerance_table(tolerance: Tolerance, unit: str | None) -> dict[str, Any]:
    """The table from which `read_tolerance` gives this tolerance again."""
    nominal = tolerance.nominal
    divisor = abs(nominal) / 100 if tolerance.percent else 1.0
    suffix = "%" if tolerance.percent else ""
    lower, upper = (_rounded(end / divisor) for end in (tolerance.lower, tolerance.upper))
    band: str | float = f"{upper:+.{_DIGITS}g}{suffix}/{lower:+.{_DIGITS}g}{suffix}"
    if lower == -upper:
        band = f"{upper:.{_DIGITS}g}%" if tolerance.percent else upper
    with_prefix = format_si(nominal, _DIGITS)
    is_clear = not (unit and with_prefix.endswith(unit))
    table = {
        "distribution": tolerance.shape,
        "nominal": with_prefix if tolerance.prefixed and is_clear else _rounded(nominal),
        "tolerance": band,
    }
    if tolerance.shape == "normal" and tolerance.sigmas != DEFAULT_SIGMAS:
        table["sigmas"] = tolerance.sigmas
    return table | {key: _rounded(end) for key, end in tolerance.screen.items()}


def number_in(key: str, value: Any, unit: str | None = None) -> float:
    """A TOML number, or a string such as "4.7k", which may end in the input's unit."""
    if isinstance(value, str):
        try:
            return parse_quantity(value, unit)
        except InputError as error:
            raise InputError(f"In {key}, {error}") from None
    if type(value) not in (int, float) or math.isnan(value):
        raise InputError(f"{key} is {value!r}. Give a number.")
    return value


def _finite(key: str, value: Any, unit: str | None = None) -> float:
    number = float(number_in(key, value, unit))
    if math.isinf(number):
        raise InputError(f"{key} is {value!r}. Give a finite number.")
    return number


def _deviation(value: Any, unit: str | None) -> Deviation:
    if not isinstance(value, str):
        return Deviation(_finite("tolerance", value), percent=False, signed=False)
    text = value.strip()
    size = _finite("tolerance", text.removesuffix("%"), unit)
    return Deviation(size, percent=text.endswith("%"), signed=text.startswith(("+", "-")))


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
