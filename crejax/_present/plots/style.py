"""Sizes, colours, legends and axes that all plots share. Colour is never the only cue."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import PercentFormatter

from crejax._present.plots.labels import labels

# A canvas takes the height in inches that a plot would like, and returns the axes to draw on.
Canvas = Callable[[float], Axes]

FIGURE_WIDTH = 7.2  # inches; about the width of a printed page's text
FIGURE_HEIGHT = 3.8
POINTS_PER_INCH = 72
SMALL_FONT = 9  # points
BAR_HEIGHT = 0.66  # of a row
MAX_BARS = 50  # about as many named rows as stay legible on one page
MAX_LINES = 6  # one for each dash pattern
_MAX_ROOMY_ROWS = 12  # more rows than this are drawn at half the spacing
_MAX_LEVEL_CHARACTERS = 44  # about what fits along an axis before its labels must be slanted
LOG_AXIS_RATIO = 50  # on a linear axis, values this much below the largest look like zero

# Okabe and Ito's palette for colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"

INK = "#222222"
GREY = "#777777"
PALE = "#DDDDDD"
BLUE_BAR: dict[str, Any] = {"facecolor": SKY, "edgecolor": BLUE, "linewidth": 0.8}

_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK)
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)))
_HATCHES = ("", "///", "...", "\\\\\\", "xxx", "---", "|||")
_MARKERS = "osD^vPXh"


def line_style(position: int, *, markers: bool) -> dict[str, Any]:
    """Matplotlib keywords for the line with this position in its plot."""
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
        "marker": _MARKERS[position % len(_MARKERS)] if markers else "",
        "markersize": 4.5,
        "linewidth": 1.8,
    }


def fill_style(position: int) -> dict[str, Any]:
    """Matplotlib keywords for the filled area with this position in its plot."""
    colours = (SKY, ORANGE, GREEN, PURPLE, RED, BLUE)
    hatch = _HATCHES[position % len(_HATCHES)]
    return {"facecolor": colours[position % len(colours)], "edgecolor": "white", "hatch": hatch}


def named_rows(canvas: Canvas, names: Sequence[str]) -> tuple[Axes, float]:
    """Axes with a row for each name, from the top, and the font size that fits a row."""
    roomy = len(names) <= _MAX_ROOMY_ROWS
    ax = canvas(1.5 + 0.3 * len(names) if roomy else 2.7 + 0.15 * len(names))
    size = fitting_size(ax, len(names))
    ax.set_yticks(range(len(names)), names, fontsize=size)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return ax, min(size, SMALL_FONT)


def fitting_size(ax: Axes, rows: int) -> float:
    """The font size, from 4 to 10 points, at which this many rows of text fit on the axes."""
    return min(10, max(0.8 * POINTS_PER_INCH * ax.bbox.height / ax.figure.dpi / rows, 4))


def set_titles(ax: Axes, title: str, x: str = "", y: str = "", *, grid: str = "") -> None:
    """Set the title, axis labels and grid. Call it after `legend_above`, to leave room for it."""
    legend = ax.get_legend()
    legend_rows = 0
    if legend is not None and legend.get_gid() == "above":
        legend_rows = _legend_rows(len(legend.get_texts()))
    ax.set_title(title, loc="left", fontsize=11, pad=8 + 16 * legend_rows)
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    for axis in grid:
        (ax.xaxis if axis == "x" else ax.yaxis).grid(color="#EBEBEB", linewidth=0.8)


def legend_above(ax: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """A legend above the axes, for short fixed labels."""
    columns = math.ceil(len(entries) / _legend_rows(len(entries)))
    legend = _legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns)
    legend.set_gid("above")


def _legend_rows(entries: int) -> int:
    """Beside long names of inputs, a row has room for three entries."""
    return math.ceil(entries / 3)


def legend_beside(ax: Axes, entries: Sequence[tuple[Any, str]], title: str | None = None) -> None:
    """A legend to the right of the axes, which has room for the user's names."""
    heading = {"title": title, "title_fontsize": SMALL_FONT, "alignment": "left"}
    _legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=2.8, **heading)


def _legend(ax: Axes, entries: Sequence[tuple[Any, str]], **location: Any) -> Artist:
    handles = [handle for handle, _ in entries]
    spacing = {"borderaxespad": 0.1, "columnspacing": 1.2, "handletextpad": 0.5}
    legend = ax.legend(
        handles, ["-"] * len(handles), frameon=False, fontsize=SMALL_FONT, **spacing, **location
    )
    # Set afterwards, as Matplotlib before 3.10 hides a label that starts with an underscore.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)
    return legend


def note_at(ax: Axes, text: str, x: float, y: float, size: float, colour: str = INK) -> None:
    """Write text just to the right of a point."""
    ax.annotate(
        text, (x, y), (4, 0), textcoords="offset points", va="center", fontsize=size, color=colour
    )


def percent() -> PercentFormatter:
    return PercentFormatter(1, decimals=0)


def top_of_note(shown: int, count: int) -> str:
    """The note that an axis label gets when some inputs are left out."""
    return f" (top {shown:,} of {count:,} inputs)" if shown < count else ""


def name_columns(ax: Axes, positions: Any, names: Sequence[str]) -> None:
    """Label the x axis with names, slanted if they would collide."""
    texts = labels(names, 20)
    crowded = max(map(len, texts)) * len(texts) > _MAX_LEVEL_CHARACTERS
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(positions, texts, fontsize=SMALL_FONT, **slant)


def date_axis(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, usetex=False))


def is_skewed(values: np.ndarray) -> bool:
    """Whether a linear axis would squeeze most of these positive values onto its end."""
    return values.min() > 0 and values.max() / LOG_AXIS_RATIO > np.median(values)
