"""How a plan's figure and its interval changed as runs were added."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from crejax._present.plots import style
from crejax._records.plan import ChosenRuns, PlanRecord

_MAX_DECADES_BELOW = 3  # An early interval may reach zero, which a logarithmic axis cannot show.
_MIN_PROBABILITY_DRAWN = 1e-12
_MAX_DECADES_WITH_MINOR_LABELS = 1.2  # Over a wider range, the labels would collide.


def settling(canvas: style.Canvas, record: PlanRecord, chosen: ChosenRuns) -> Axes:
    """Each fit's estimate for its own plan, with that plan's cost above it."""
    ax = canvas(style.FIGURE_HEIGHT)
    history = chosen["history"]
    runs = [entry["runs"] for entry in history]
    figures = np.array([[entry[end] for entry in history] for end in ("value", "low", "high")])
    by_risk = "limits" in record
    if by_risk:
        lowest = max(figures[0].min() / 10**_MAX_DECADES_BELOW, _MIN_PROBABILITY_DRAWN)
        figures = np.maximum(figures, lowest)
    values, lows, highs = figures
    intervals = ax.vlines(runs, lows, highs, color=style.SKY, lw=5)
    (line,) = ax.plot(runs, values, "o-", color=style.BLUE, ms=4.5, lw=1.6)
    entries = [(line, "estimate"), (intervals, "95% interval")]
    if isinstance(target := record["target"], float):
        entries.append((ax.axhline(target, color=style.RED, ls="--", lw=1.2), "target"))
    ax.margins(x=0.07, y=0.15)
    if by_risk:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:.2g}")
        is_wide = np.ptp(np.log10(ax.get_ylim())) > _MAX_DECADES_WITH_MINOR_LABELS
        ax.yaxis.set_minor_formatter(NullFormatter() if is_wide else "{x:.2g}")
    for entry, high in zip(history, highs, strict=True):
        placing = {"textcoords": "offset points", "ha": "center", "fontsize": style.SMALL_FONT}
        ax.annotate(f"{entry['spent']:.3g}", (entry["runs"], high), (0, 4), **placing)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend_above(ax, entries)
    title = f"The plan has {'' if chosen['settled'] else 'not '}settled"
    y_label = "Probability of failure" if by_risk else "Share of today's CRE left"
    style.set_titles(ax, title, "Runs (above each interval: that plan's cost)", y_label, grid="y")
    return ax
