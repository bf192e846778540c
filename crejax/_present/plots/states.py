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
    ax = canvas(style.FIGURE_HEIGHT)
    edges = np.array(record["edges"])
    first_states = list(dict.fromkeys(part[0] for part in record["states"]))
    second_states = list(dict.fromkeys(part[-1] for part in record["states"]))
    below = np.zeros(len(edges) - 1)
    entries = []
    for part, shares in zip(record["states"], record["shares"], strict=True):
        if not any(shares):
            continue
        hue, hatch = _HUES[first_states.index(part[0])]
        strength = 0.8
        if len(part) > 1:  # from about 0.3 for the lowest state to 1 for the highest
            strength = 0.3 + 0.7 * (second_states.index(part[-1]) + 0.1) / (
                len(second_states) - 0.9
            )
        colour = 1 - strength * (1 - np.array(to_rgb(hue)))
        fill = {"facecolor": colour, "edgecolor": "white", "hatch": hatch, "linewidth": 0}
        ax.stairs(below + shares, edges, baseline=below, fill=True, **fill)
        below = below + shares
        entries.append((Patch(**fill), ", ".join(label(state, 12) for state in part)))
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.05 * below.max()))
    ax.locator_params(axis="x", nbins=6)
    inputs = ", ".join(label(factor, 14) for factor in record["inputs"])
    style.legend_beside(ax, entries[::-1], inputs)
    title = f"{label(name, 24)}, split by its leading inputs"
    style.set_titles(ax, title, label(name, 56), "Share of rows in each bin", grid="y")
    return ax
