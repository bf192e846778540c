"""The heat map of the pair indices."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize

from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._present.verdicts import credible_pairs
from crejax._records.analysis import OutputRecord, Pair

_COLOUR_MAP = LinearSegmentedColormap.from_list("signed", [style.RED, "#F3F3F3", style.BLUE])
_MIN_COLOUR_LIMIT = 0.05  # keeps a map of tiny indices pale
_MAX_NUMBERED_SIDE = 12  # in a larger grid, a cell has no room for its number
_MAX_LEVEL_COLUMN_CHARACTERS = 48  # about what fits under the grid without slanting the names


def pairs(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    """The lower triangle of the pair indices, with inputs in the order of the ranking."""
    estimated = [pair for pair in output["pairs"] if pair["value"] is not None]
    paired = list(dict.fromkeys(factor for pair in estimated for factor in pair["inputs"]))
    credible = credible_pairs(output)
    # Inputs are chosen by their pairs, since two may matter together and not at all alone.
    chosen = paired[: max(top, 2)]
    names = [factor for factor in dict.fromkeys([*output["ranking"], *chosen]) if factor in chosen]
    side = len(names) - 1
    grid = np.full((side, side), np.nan)
    undetected = np.zeros((side, side), bool)
    for pair in estimated:
        if all(factor in names for factor in pair["inputs"]):
            column, row = sorted(map(names.index, pair["inputs"]))
            grid[row - 1, column] = pair["value"]
            undetected[row - 1, column] = may_be_zero(pair) or pair not in credible

    ax = _named_grid(canvas, labels(names, 22))
    coloured = np.where(undetected, 0, grid)
    limit = max(float(np.nanmax(np.abs(coloured))), _MIN_COLOUR_LIMIT)
    edges = np.arange(side + 1) - 0.5
    norm = Normalize(-limit, limit)
    mesh = ax.pcolormesh(edges, edges, coloured, cmap=_COLOUR_MAP, norm=norm, ec="white", lw=0.5)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.03, 1)), label="Pair index")
    key = ""
    if side <= _MAX_NUMBERED_SIDE:
        _write_values(ax, grid, undetected, limit)
        if undetected.any():
            key = "In brackets: the interval includes zero"
    elif undetected.any():
        ax.plot(*np.argwhere(np.isfinite(grid) & ~undetected).T[::-1], ".", color=style.INK, ms=4)
        key = "Dots: the interval excludes zero"
    x_label = (key + style.top_of_note(len(names), len(paired))).strip()
    style.set_titles(ax, f"Pairs of inputs for {label(name)}", x_label)
    return ax


def may_be_zero(pair: Pair) -> bool:
    """Whether the pair has an interval that includes zero."""
    return pair["low"] is not None and pair["high"] is not None and pair["low"] <= 0 <= pair["high"]


def _named_grid(canvas: style.Canvas, texts: list[str]) -> Axes:
    """Axes with a column for every input but the last, and a row for every one but the first."""
    side = len(texts) - 1
    longest = max(map(len, texts))
    height = min(2 + 0.4 * side, 6)
    slant: dict[str, Any] = {}
    if longest * side > _MAX_LEVEL_COLUMN_CHARACTERS:
        height += 0.07 * longest
        rotation = 45 if side <= _MAX_NUMBERED_SIDE else 90
        slant = {"rotation": rotation, "rotation_mode": "anchor", "ha": "right", "va": "center"}
    ax = canvas(height)
    size = style.fitting_size(ax, side)
    ax.set_xticks(range(side), texts[:-1], fontsize=size, **slant)
    ax.set_yticks(range(side), texts[1:], fontsize=size)
    ax.set_ylim(side - 0.5, -0.5)
    ax.tick_params(length=0, pad=6)
    ax.spines[["left", "bottom"]].set_visible(False)
    return ax


def _write_values(ax: Axes, grid: np.ndarray, undetected: np.ndarray, limit: float) -> None:
    """Write each index in its cell. The more cells, the smaller and shorter the numbers."""
    decimals = 3 if len(grid) <= 6 else 2
    size = style.SMALL_FONT
    if len(grid) > 5:
        size = 7.5 if len(grid) <= 8 else 6
    for row, column in np.argwhere(np.isfinite(grid)):
        text = f"{grid[row, column]:z.{decimals}f}"
        colour = "white" if abs(grid[row, column]) > 0.75 * limit else style.INK
        if undetected[row, column]:
            text = f"({text})"
            colour = style.GREY
        ax.text(column, row, text, color=colour, fontsize=size, ha="center", va="center")
