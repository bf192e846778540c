"""First-order indices as curves: against the rows used, or along an ordered output."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._records.analysis import Interval, OutputRecord

_MOST_MARKED = 25
_MOST_NAMED = 12
_GAP, _STRIP = 0.18, 0.7  # inches
_TIME_UNITS = {"ms", "s", "sec", "min", "h", "hr", "d", "day", "days", "wk", "y", "yr", "years"}


def convergence(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    stages = output.get("convergence", [])
    rows = [stage["rows"] for stage in stages]
    names = output["ranking"]
    ax = canvas(style.HEIGHT)
    _curves(ax, np.array(rows), [stage["first"] for stage in stages], names, top)
    ax.set_xscale("log")
    ax.set_xticks(rows, [f"{count:,}" for count in rows])
    ax.xaxis.set_minor_locator(NullLocator())
    style.frame(
        ax, f"Convergence for {label(name)}", "Rows used", "First-order CRE index", grid="y"
    )
    return ax


def along(
    canvas: style.Canvas,
    outputs: Mapping[str, OutputRecord],
    positions: np.ndarray | None,
    pattern: str,
    top: int,
) -> Axes:
    """Without `positions`, the outputs stand evenly in their own order, under their names."""
    firsts = [output["first"] for output in outputs.values()]
    peaks = {one: max(first[one]["value"] or 0 for first in firsts) for one in firsts[0]}
    names = sorted(peaks, key=lambda one: -peaks[one])
    x = np.arange(len(outputs)) if positions is None else positions
    order = np.argsort(x, kind="stable")
    ax = canvas(style.HEIGHT + 0.9 + 0.6 * (positions is None))
    _curves(ax, x[order], [firsts[place] for place in order], names, top)
    if positions is None:
        step = -(-len(x) // _MOST_NAMED)
        style.name_columns(ax, x[::step], list(outputs)[::step])
    elif x.dtype.kind == "M":
        style.date_axis(ax)
    elif (x % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    stem, words = _named(pattern, dated=x.dtype.kind == "M")
    title = f"Importance along {len(outputs):,} outputs{f' of {label(stem, 20)}' * bool(stem)}"
    style.frame(ax, "", words, "First-order CRE index", grid="y")
    _size_above(ax, x[order], [list(outputs.values())[place]["cre"] for place in order])
    ax.set_title(title, loc="left", fontsize=11, y=1, pad=72 * (_GAP + _STRIP) + 8)
    return ax


def _named(pattern: str, *, dated: bool) -> tuple[str, str]:
    """The quantity, and words for the axis: "I_*d" gives I, and the time in d."""
    if not pattern:
        return "", ""
    before, _, after = pattern.rpartition("*")
    unit = after.strip(" _[]()")
    if "," in before + after:  # one index among several
        return pattern, "Step"
    stem = before.strip(" _-=@[(")
    words = "Date" if dated else "Time" if unit.lower() in _TIME_UNITS else "Step"
    return stem, f"{words} ({label(unit, 20)})" if unit else words


def _size_above(ax: Axes, x: np.ndarray, cres: Sequence[float | None]) -> None:
    """Shares say nothing of how much there is to share."""
    above = ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, ax.transAxes)  # pyright: ignore[reportArgumentType]
    placing = blended_transform_factory(ax.transAxes, above)
    strip = ax.inset_axes((0, _GAP, 1, _STRIP), transform=placing, sharex=ax)
    sizes = np.array(cres, float)
    strip.fill_between(x, sizes, color=style.PALE)
    strip.plot(x, sizes, color=style.GREY, linewidth=1.2)
    strip.set_ylim(bottom=0)
    strip.yaxis.set_major_locator(MaxNLocator(2))
    strip.yaxis.set_major_formatter("{x:,.6g}")
    strip.tick_params(labelbottom=False)
    style.frame(strip, "", "", "CRE", grid="y")


def _curves(
    ax: Axes,
    x: np.ndarray,
    steps: Sequence[Mapping[str, Interval]],
    ranked: Sequence[str],
    top: int,
) -> None:
    """A line and its band of intervals for each name, with gaps where there is no index."""
    names, lines = ranked[:top], []
    for place, name in enumerate(names):
        value, low, high = (
            np.array([step[name][key] for step in steps], float) for key in ("value", "low", "high")
        )
        look = style.line_style(place, markers=len(x) <= _MOST_MARKED)
        lines += ax.plot(x, value, zorder=3 - place / len(names), **look)
        ax.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
        known = np.pad(np.isfinite(value), 1)
        if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
            ax.plot(x[alone], value[alone], ".", color=look["color"])
            ax.vlines(x[alone], low[alone], high[alone], color=look["color"], alpha=0.4)
    ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
    entries = list(zip(lines, labels(names, 22), strict=True))
    style.legend_beside(ax, entries, style.of_many(len(names), len(ranked)).strip(" ()"))
