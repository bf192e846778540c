"""First-order indices as curves: against the rows used, or along an ordered output."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._records.analysis import Interval, OutputRecord

_MAX_MARKED_POINTS = 25  # more markers would hide the line
_MAX_NAMED_STEPS = 12  # more names would collide on the axis
_STRIP_HEIGHT = 0.7  # inches
_STRIP_GAP = 0.18  # inches between the main axes and the strip of CREs above them
_TIME_UNITS = {"ms", "s", "sec", "min", "h", "hr", "d", "day", "days", "wk", "y", "yr", "years"}


def convergence(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    """The leading inputs' indices against the number of rows used."""
    stages = output.get("convergence", [])
    rows = [stage["rows"] for stage in stages]
    ax = canvas(style.FIGURE_HEIGHT)
    _curves(ax, np.array(rows), [stage["first"] for stage in stages], output["ranking"], top)
    ax.set_xscale("log")
    ax.set_xticks(rows, [f"{count:,}" for count in rows])
    ax.xaxis.set_minor_locator(NullLocator())
    title = f"Convergence for {label(name)}"
    style.set_titles(ax, title, "Rows used", "First-order CRE index", grid="y")
    return ax


def along(
    canvas: style.Canvas,
    outputs: Mapping[str, OutputRecord],
    positions: np.ndarray | None,
    pattern: str,
    top: int,
) -> Axes:
    """The indices along ordered outputs, which are evenly spaced if there are no `positions`."""
    x = np.arange(len(outputs)) if positions is None else positions
    order = np.argsort(x, kind="stable")
    records = list(outputs.values())
    steps = [records[i] for i in order]
    firsts = [step["first"] for step in steps]
    names = sorted(firsts[0], key=lambda name: -max(first[name]["value"] or 0 for first in firsts))
    ax = canvas(style.FIGURE_HEIGHT + (1.5 if positions is None else 0.9))
    _curves(ax, x[order], firsts, names, top)
    if positions is None:
        stride = math.ceil(len(x) / _MAX_NAMED_STEPS)
        style.name_columns(ax, x[::stride], list(outputs)[::stride])
    elif x.dtype.kind == "M":
        style.date_axis(ax)
    elif (x % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    quantity, x_label = _quantity_and_axis(pattern, dated=x.dtype.kind == "M")
    title = f"Importance along {len(outputs):,} outputs"
    if quantity:
        title += f" of {label(quantity, 20)}"
    style.set_titles(ax, "", x_label, "First-order CRE index", grid="y")
    _cre_strip(ax, x[order], [step["cre"] for step in steps])
    pad = style.POINTS_PER_INCH * (_STRIP_GAP + _STRIP_HEIGHT) + 8
    ax.set_title(title, loc="left", fontsize=11, y=1, pad=pad)
    return ax


def _quantity_and_axis(pattern: str, *, dated: bool) -> tuple[str, str]:
    """The name of a series and the label of its axis: "I_*d" gives "I" and "Time (d)"."""
    if not pattern:
        return "", ""
    before, _, after = pattern.rpartition("*")
    if "," in before + after:  # one subscript among several, as in y[2,*]
        return pattern, "Step"
    unit = after.strip(" _[]()")
    axis = "Time" if unit.lower() in _TIME_UNITS else "Step"
    if dated:
        axis = "Date"
    return before.strip(" _-=@[("), f"{axis} ({label(unit, 20)})" if unit else axis


def _cre_strip(ax: Axes, x: np.ndarray, cres: Sequence[float | None]) -> None:
    """Draw each step's CRE above the axes, since shares do not show how large the whole is."""
    above = ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, ax.transAxes)  # pyright: ignore[reportArgumentType]
    transform = blended_transform_factory(ax.transAxes, above)
    strip = ax.inset_axes((0, _STRIP_GAP, 1, _STRIP_HEIGHT), transform=transform, sharex=ax)
    sizes = np.array(cres, float)
    strip.fill_between(x, sizes, color=style.PALE)
    strip.plot(x, sizes, color=style.GREY, linewidth=1.2)
    strip.set_ylim(bottom=0)
    strip.yaxis.set_major_locator(MaxNLocator(2))
    strip.yaxis.set_major_formatter("{x:,.6g}")
    strip.tick_params(labelbottom=False)
    style.set_titles(strip, "", "", "CRE", grid="y")


def _curves(
    ax: Axes,
    x: np.ndarray,
    steps: Sequence[Mapping[str, Interval]],
    ranked: Sequence[str],
    top: int,
) -> None:
    """A line and its band of intervals for each name, with gaps where there is no index."""
    names = ranked[:top]
    lines = []
    for rank, name in enumerate(names):
        value, low, high = (
            np.array([step[name][key] for step in steps], float) for key in ("value", "low", "high")
        )
        line_style = style.line_style(rank, markers=len(x) <= _MAX_MARKED_POINTS)
        lines += ax.plot(x, value, zorder=3 - rank / len(names), **line_style)
        ax.fill_between(x, low, high, color=line_style["color"], alpha=0.15, linewidth=0)
        # A point between two gaps has no line, so it gets a dot and a bar of its own.
        finite = np.pad(np.isfinite(value), 1)
        if (alone := finite[1:-1] & ~finite[:-2] & ~finite[2:]).any():
            ax.plot(x[alone], value[alone], ".", color=line_style["color"])
            ax.vlines(x[alone], low[alone], high[alone], color=line_style["color"], alpha=0.4)
    ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
    entries = list(zip(lines, labels(names, 22), strict=True))
    style.legend_beside(ax, entries, style.top_of_note(len(names), len(ranked)).strip(" ()"))
