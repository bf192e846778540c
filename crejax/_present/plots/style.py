"""What all plots share. Nothing is told apart by colour alone."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import PercentFormatter

from crejax._present.plots.labels import labels

Canvas = Callable[[float], Axes]  # the axes to draw on, given the best height in inches

WIDTH = 7.2
HEIGHT = 3.8
MOST_ROWS = 50
MOST_LINES = 6

# Okabe and Ito's palette for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY, PALE = "#222222", "#777777", "#DDDDDD"
SMALL = 9

_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK)
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)))
_HATCHES = ("", "///", "...", "\\\\\\", "xxx", "---", "|||")
_MARKERS = "osD^vPXh"


def line_style(place: int, *, markers: bool) -> dict[str, Any]:
    return {
        "color": _COLOURS[place % len(_COLOURS)],
        "linestyle": _DASHES[place % len(_DASHES)],
        "marker": _MARKERS[place % len(_MARKERS)] if markers else "",
        "markersize": 4.5,
        "linewidth": 1.8,
    }


def fill_style(place: int) -> dict[str, Any]:
    colours = (SKY, ORANGE, GREEN, PURPLE, RED, BLUE)
    hatch = _HATCHES[place % len(_HATCHES)]
    return {"facecolor": colours[place % len(colours)], "edgecolor": "white", "hatch": hatch}


def named_rows(canvas: Canvas, names: Sequence[str]) -> tuple[Axes, float]:
    """Axes with a row for each of `labels`, from the top, and the font size that fits a row."""
    ax = canvas(1.5 + len(names) * (0.3 if len(names) <= 12 else 0.15) + 1.2 * (len(names) > 12))
    size = fitting_size(ax, len(names))
    ax.set_yticks(range(len(names)), names, fontsize=size)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return ax, min(size, SMALL)


def fitting_size(ax: Axes, rows: int) -> float:
    return min(10, max(0.8 * 72 * ax.bbox.height / ax.figure.dpi / rows, 4))


def frame(ax: Axes, title: str, x: str = "", y: str = "", *, grid: str = "") -> None:
    """Titles and a quiet frame. Call it after `legend_above`, to leave room for that."""
    legend = ax.get_legend()
    above = legend is not None and legend.get_gid() == "above"
    ax.set_title(title, loc="left", fontsize=11, pad=24 if above else 8)
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    for axis in grid:
        (ax.xaxis if axis == "x" else ax.yaxis).grid(color="#EBEBEB", linewidth=0.8)


def legend_above(ax: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """One row, for a few short words of our own."""
    legend = _legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=len(entries))
    legend.set_gid("above")


def legend_beside(ax: Axes, entries: Sequence[tuple[Any, str]], title: str | None = None) -> None:
    heading = {"title": title, "title_fontsize": SMALL, "alignment": "left"}
    _legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=2.8, **heading)


def _legend(ax: Axes, entries: Sequence[tuple[Any, str]], **place: Any) -> Artist:
    handles = [handle for handle, _ in entries]
    spacing = {"borderaxespad": 0.1, "columnspacing": 1.2, "handletextpad": 0.5}
    legend = ax.legend(
        handles, ["-"] * len(handles), frameon=False, fontsize=SMALL, **spacing, **place
    )
    # Set afterwards, as Matplotlib before 3.10 hides a label that starts with an underscore.
    for text, (_, words) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(words)
    return legend


def note_at(ax: Axes, words: str, x: float, y: float, size: float, colour: str = INK) -> None:
    """Words just right of a point."""
    ax.annotate(
        words, (x, y), (4, 0), textcoords="offset points", va="center", fontsize=size, color=colour
    )


def percent() -> PercentFormatter:
    return PercentFormatter(1, decimals=0)


def of_many(shown: int, count: int) -> str:
    """What an axis's label adds when some are left out."""
    return f" (top {shown:,} of {count:,} inputs)" if shown < count else ""


def name_columns(ax: Axes, places: Any, names: Sequence[str]) -> None:
    texts = labels(names, 20)
    crowded = max(map(len, texts)) * len(texts) > 44
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(places, texts, fontsize=SMALL, **slant)


def date_axis(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, usetex=False))


def is_skewed(values: np.ndarray) -> bool:
    """Whether a linear axis would squeeze most of these positive values onto its end."""
    return values.min() > 0 and values.max() / 50 > np.median(values)
