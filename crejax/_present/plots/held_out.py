"""The plot of a surrogate's predictions against the actual outputs of held-out rows."""

import numpy as np
from matplotlib.axes import Axes

from crejax._present.plots import style
from crejax._present.plots.labels import label
from crejax._present.text import r_squared
from crejax._records.analysis import HeldOut


def held_out(canvas: style.Canvas, name: str, rows: HeldOut, r2: float) -> Axes:
    ax = canvas(style.FIGURE_HEIGHT)
    points = np.array([rows["actual"], rows["predicted"]])
    (dots,) = ax.plot(*points, "o", color=style.BLUE, markersize=3.5, alpha=0.6, markeredgewidth=0)
    ends = points.min(), points.max()
    (line,) = ax.plot(ends, ends, "--", color=style.INK, linewidth=0.9, zorder=1)
    if style.is_skewed(points):
        ax.set(xscale="log", yscale="log")
    style.legend_above(ax, [(dots, "a held-out row"), (line, "a perfect prediction")])
    title = f"Fit of the surrogate for {label(name, 24)}: R² {r_squared(r2)}"
    style.set_titles(ax, title, "Actual output", "Predicted output", grid="xy")
    return ax
