"""First-order indices as curves: against the rows used, or along an ordered output."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._records.analysis import Interval, OutputRecord

_MOST_MARKED = 25
_MOST_NAMED = 12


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
    ax = canvas(style.HEIGHT + 0.6 * (positions is None))
    _curves(ax, x[order], [firsts[place] for place in order], names, top)
    if positions is None:
        step = -(-len(x) // _MOST_NAMED)
        style.name_columns(ax, x[::step], list(outputs)[::step])
    elif x.dtype.kind == "M":
        style.date_axis(ax)
    elif (x % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    words = f"The * in {label(pattern)}" if pattern.strip("*") else ""
    title = f"Importance along {len(outputs):,} outputs"
    style.frame(ax, title, words, "First-order CRE index", grid="y")
    return ax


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
