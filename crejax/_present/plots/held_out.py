"""How well a surrogate predicts rows that it has not seen."""

import numpy as np
from matplotlib.axes import Axes

from crejax._present.plots import style
from crejax._present.plots.labels import label
from crejax._present.text import r_squared
from crejax._records.analysis import HeldOut


def held_out(canvas: style.Canvas, name: str, rows: HeldOut, r2: float) -> Axes:
    ax, both = canvas(style.HEIGHT), np.array([rows["actual"], rows["predicted"]])
    (dots,) = ax.plot(*both, "o", color=style.BLUE, markersize=3.5, alpha=0.6, markeredgewidth=0)
    ends = both.min(), both.max()
    (line,) = ax.plot(ends, ends, "--", color=style.INK, linewidth=0.9, zorder=1)
    if style.is_skewed(both):
        ax.set(xscale="log", yscale="log")
    style.legend_above(ax, [(dots, "a held-out row"), (line, "a perfect prediction")])
    title = f"The surrogate of {label(name, 24)}: R² {r_squared(r2)}"
    style.frame(ax, title, "Actual", "Predicted", grid="xy")
    return ax
