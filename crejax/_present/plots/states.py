"""The output's histogram, stacked by the states of its leading inputs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from crejax._present.plots import style
from crejax._present.plots.labels import label
from crejax._records.analysis import States

_HUES = ((style.BLUE, ""), (style.GREEN, "..."), (style.RED, "///"))


def states(canvas: style.Canvas, name: str, record: States) -> Axes:
    """A hue and a hatch for each state of the first input, and a shade for each of the second."""
    ax, edges = canvas(style.HEIGHT), np.array(record["edges"])
    firsts, seconds = (list(dict.fromkeys(part[at] for part in record["states"])) for at in (0, -1))
    below, entries = np.zeros(len(edges) - 1), []
    for part, shares in zip(record["states"], record["shares"], strict=True):
        if not any(shares):
            continue
        hue, hatch = _HUES[firsts.index(part[0])]
        depth = (
            0.3 + 0.7 * (seconds.index(part[-1]) + 0.1) / (len(seconds) - 0.9)
            if len(part) > 1
            else 0.8
        )
        colour = 1 - depth * (1 - np.array(to_rgb(hue)))
        look = {"facecolor": colour, "edgecolor": "white", "hatch": hatch, "linewidth": 0}
        ax.stairs(below + shares, edges, baseline=below, fill=True, **look)
        below = below + shares
        entries.append((Patch(**look), ", ".join(label(one, 12) for one in part)))
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.05 * below.max()))
    ax.locator_params(axis="x", nbins=6)
    style.legend_beside(ax, entries[::-1], ", ".join(label(one, 14) for one in record["inputs"]))
    style.frame(
        ax,
        f"What makes each part of {label(name, 24)}",
        label(name, 56),
        "Share of rows in each bin",
        grid="y",
    )
    return ax
