"""Angles and times of day that wrap around, so that neighbouring values lie a whole turn apart."""

import math
import re

import numpy as np
from jaxtyping import Float64

from crejax._dataset.dataset import Dataset
from crejax._dataset.stats import FALSE_ALARM_RATE
from crejax._errors import Finding
from crejax._reading.selection.identifiers import words_of
from crejax._reading.table import Column

_ANGLE_NAME = re.compile(
    r"°|\b(deg(rees?)?|rad(ians?)?|angle|phase|heading|azimuth|bearing|dir(ection)?|course|yaw|roll"
    r"|lon(gitude)?|theta|phi|psi|arg|hour|tod|doy|day)\b"
)
# The periods, by their text in messages. All but the first two need a name that suggests an angle.
_PERIODS = {"360": 360.0, "2π": 2 * math.pi, "180": 180.0, "24": 24.0, "365": 365.0}
_ROUNDING = 2e-3  # A share of the period, since π may be printed as 3.15, or a day be 366.
_MIN_VALUES = 10  # A column with fewer values holds the levels of a factor.
_MAX_ROWS = 20_000  # Wrapping too rare to show in this many rows hardly moves an index.
# The largest share of its variance that a column may keep once it is unwrapped, with and without
# the name of an angle. A long-tailed column whose largest value happens to be near the period keeps
# more.
_MAX_VARIANCE_LEFT_IF_NAMED = 0.6
_MAX_VARIANCE_LEFT = 0.1
# The values must be continuous across the wrap: the gap there is at most this many times the mean
# of the `_NEIGHBOURS` gaps beside it.
_MAX_SEAM_GAP = 25
_NEIGHBOURS = 4


def check(dataset: Dataset) -> list[Finding]:
    """Warn about each column that wraps, and say how to shift it."""
    columns = {**dataset.inputs, **dataset.outputs}
    return [finding for name in columns if (finding := _wrapping(name, columns[name]))]


def _wrapping(name: str, column: Column) -> Finding | None:
    if column.kind != "number" or column.not_applicable is not None:
        return None
    step = len(column.values) // _MAX_ROWS + 1
    values = column.values[::step][~column.missing[::step]].astype(np.float64)
    if len(values) < _MIN_VALUES:
        return None
    low = float(values.min())
    high = float(values.max())
    is_named = bool(_ANGLE_NAME.search(" ".join([name, *words_of(name)])))
    for text, period in list(_PERIODS.items())[: None if is_named else 2]:
        start = 0 if low >= 0 else -period if high <= 0 else -period / 2
        fits = low >= start - _ROUNDING * period and high <= start + (1 + 2 * _ROUNDING) * period
        if not fits or high - low < period / 2:
            continue
        resultant = np.exp(2j * np.pi * values / period).sum()
        # If Rayleigh's test allows values all around the circle, no cut is better than another.
        if math.exp(-(abs(resultant) ** 2) / len(values)) > FALSE_ALARM_RATE:
            continue
        opposite_mean = np.angle(-resultant) * period / (2 * np.pi)
        exact_cut = (opposite_mean - start) % period + start
        cut = round(exact_cut, 1 - math.floor(math.log10(period))) + 0.0  # Adding 0 avoids -0.
        is_above = values > cut
        unwrapped = values - period * is_above
        most = _MAX_VARIANCE_LEFT_IF_NAMED if is_named else _MAX_VARIANCE_LEFT
        if unwrapped.var() < most * values.var() and _runs_on(unwrapped, high - period):
            cure = (
                f"Add {text} to its values below" if start else f"Subtract {text} from those above"
            )
            sentence = (
                f"{name!r} seems to wrap around: it has values near both {low:.4g} and {high:.4g}, "
                f"which are neighbours if its period is {text}. They count as far apart here, so "
                f"its spread, and all that rests on it, is wrong. {cure} {cut:g}, and try again."
            )
            return Finding("wraps", (name,), sentence)
    return None


def _runs_on(unwrapped: Float64[np.ndarray, " n"], below_seam: float) -> bool:
    """Whether the gap above the value `below_seam` is like the gaps on one side of it."""
    levels = np.unique(unwrapped)
    gaps = np.diff(levels)
    seam = int(np.abs(levels - below_seam).argmin())
    if len(levels) < _MIN_VALUES or seam == len(gaps):
        return len(levels) >= _MIN_VALUES
    sides = gaps[max(seam - _NEIGHBOURS, 0) : seam], gaps[seam + 1 : seam + 1 + _NEIGHBOURS]
    return bool(gaps[seam] < _MAX_SEAM_GAP * max(sides, key=len).mean())
