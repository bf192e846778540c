"""The output's distribution within slices of one input."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from crejax._present.plots import style
from crejax._present.plots.labels import label
from crejax._records.analysis import ConditionalQuantiles, Slices

_OUTER_COLOUR = "#D3E9F7"
_INNER_COLOUR = "#86C3EA"
_MIN_SLICES_FOR_BANDS = 5  # fewer points do not make a curve
_CALENDAR = np.array(["0001-01-02", "9999-12-30"], "datetime64[us]")  # what Matplotlib can label


def given(canvas: style.Canvas, name: str, record: ConditionalQuantiles, input_name: str) -> Axes:
    """The output's median and two ranges of percentiles, as bands or as a box for each slice."""
    slices = record["inputs"][input_name]
    lowest, lower, median, upper, highest = np.array(slices["quantiles"]).T
    x = _positions(slices)
    bands = ((lowest, highest, _OUTER_COLOUR), (lower, upper, _INNER_COLOUR))
    if x is None:
        ax = canvas(style.FIGURE_HEIGHT + 0.5)  # with room for slanted names
        x = np.arange(len(median))
        for low, high, colour in bands:
            ax.bar(x, high - low, 0.6, bottom=low, color=colour)
        ax.use_sticky_edges = False
        middle = ax.hlines(median, x - 0.3, x + 0.3, color=style.BLUE, linewidth=2.2, zorder=3)
        style.name_columns(ax, x, _names(slices["at"]))
    else:
        ax = canvas(style.FIGURE_HEIGHT)
        for low, high, colour in bands:
            ax.fill_between(x, low, high, color=colour, linewidth=0)
        (middle,) = ax.plot(x, median, "o-", color=style.BLUE, markersize=4, zorder=3)
        if slices["kind"] == "date":
            style.date_axis(ax)
        elif style.is_skewed(x):
            ax.set_xscale("log")
    if style.is_skewed(np.array([*slices["quantiles"], record["overall"]])):
        ax.set_yscale("log")
    overall = [
        ax.axhline(record["overall"][end], color=style.INK, linestyle="--", linewidth=0.9)
        for end in (0, -1)
    ]
    levels = record["levels"]
    outer, inner = (f"{levels[end]:.0%} to {levels[-1 - end]:.0%}" for end in (0, 1))
    entries = [(Patch(color=_INNER_COLOUR), inner), (Patch(color=_OUTER_COLOUR), outer)]
    style.legend_beside(ax, [(middle, "median"), *entries, (overall[0], f"all rows,\n{outer}")])
    title = f"{label(name, 24)} given {label(input_name, 24)}"
    style.set_titles(ax, title, label(input_name, 56), label(name, 32), grid="y")
    return ax


def _positions(slices: Slices) -> np.ndarray | None:
    """The slices' positions on the x axis, or None if they should be drawn as separate boxes."""
    if slices["kind"] == "category" or len(slices["at"]) < _MIN_SLICES_FOR_BANDS:
        return None
    if slices["kind"] == "number":
        return np.array(slices["at"], float)
    dates = np.array(slices["at"], "datetime64[us]")
    margin = (dates.max() - dates.min()) // 10
    inside = _CALENDAR[0] < dates.min() - margin and dates.max() + margin < _CALENDAR[1]
    return dates if inside else None


def _names(at: list[float | str]) -> list[str]:
    """The slices' labels, with as many digits as it takes to tell numbers apart."""
    for digits in range(4, 17):
        names = [value if isinstance(value, str) else f"{value:.{digits}g}" for value in at]
        if len(set(names)) == len(names):
            return names
    return list(map(str, at))
