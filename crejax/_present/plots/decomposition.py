"""How the output's uncertainty divides among inputs, pairs and the rest."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Patch

from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._records.analysis import OutputRecord

_LOOKS: dict[str, dict[str, Any]] = {
    "input": {"facecolor": style.SKY, "edgecolor": style.BLUE},
    "pair": {"facecolor": "#F7DCA0", "edgecolor": "#A87400", "hatch": "////"},
}
_REST = {"facecolor": style.PALE, "edgecolor": style.GREY}
_SIGNED = LinearSegmentedColormap.from_list("signed", [style.RED, "#F3F3F3", style.BLUE])
_MOST_NUMBERED = 12


class _Term(NamedTuple):
    kind: str
    inputs: list[str]
    value: float


def shares(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    """A waterfall, since a pie or a stack cannot show a negative term."""
    rows = _terms(output, top)
    inputs = list(dict.fromkeys(one for term in rows for one in term.inputs))
    whole, half = (dict(zip(inputs, labels(inputs, width), strict=True)) for width in (28, 19))
    texts = [
        " & ".join((half if term.kind == "pair" else whole)[one] for one in term.inputs)
        or term.kind
        for term in rows
    ]
    ax, size = style.named_rows(canvas, texts)
    ends = np.cumsum([0, *(term.value for term in rows)])
    for row, term in enumerate(rows):
        ax.barh(
            row, term.value, 0.66, left=ends[row], linewidth=0.8, **_LOOKS.get(term.kind, _REST)
        )
        style.note_at(ax, f"{term.value:z.1%}", max(ends[row : row + 2]), row, size)
    steps = np.arange(len(rows) - 1)
    ax.vlines(ends[1:-1], steps + 0.33, steps + 0.67, color=style.GREY, linewidth=0.8)
    left, right = ends.min(), max(ends.max(), 1)
    ax.set_xlim(left, right + 0.15 * (right - left))
    ax.xaxis.set_major_formatter(style.percent())
    if any(term.kind == "pair" for term in rows):
        style.legend_above(ax, [(Patch(**look), kind) for kind, look in _LOOKS.items()])
    style.frame(ax, f"Shares of {label(name)}", "Running total, as a share of the CRE", grid="x")
    return ax


def _terms(output: OutputRecord, top: int) -> list[_Term]:
    terms = [_Term("input", [one], output["first"][one]["value"] or 0) for one in output["ranking"]]
    terms += [_Term("pair", pair["inputs"], pair["value"] or 0) for pair in output["pairs"]]
    if len(terms) <= top:
        remainder = output["remainder"]
        return terms if remainder is None else [*terms, _Term("remainder", [], remainder)]
    # The noise of hundreds of small terms adds up, so their sum gets no bar of its own.
    clear = [output["first"][one]["significant"] is not False for one in output["ranking"]]
    clear += [not _holds_zero(pair["low"], pair["high"]) for pair in output["pairs"]]
    order = sorted(range(len(terms)), key=lambda at: (not clear[at], -abs(terms[at].value)))
    named = [terms[at] for at in sorted(order[: min(top, sum(clear))])]
    return [*named, _Term("everything else", [], 1 - sum(term.value for term in named))]


def shapley(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    """The whole CRE as one bar. The names go to a legend, in the bar's order."""
    values = {one: share["value"] or 0 for one, share in output.get("shapley", {}).items()}
    names = sorted(values, key=lambda one: -values[one])
    shown, rest = names[:top], sum(values[one] for one in names[top:])
    parts = [
        (text, values[one], style.fill_style(place))
        for place, (one, text) in enumerate(zip(shown, labels(shown, 22), strict=True))
    ]
    parts += [(f"{len(names) - top:,} more", rest, _REST)] * (len(names) > top)
    unexplained = output.get("unexplained") or 0
    parts += [("unexplained", unexplained, {"facecolor": "white", "edgecolor": style.GREY})] * (
        unexplained >= 0.0005
    )
    ax, start, entries = canvas(max(1.9, 0.9 + 0.2 * len(parts))), 0.0, []
    for text, value, look in parts:
        ax.barh(0, max(value, 0), 0.6, left=start, linewidth=0.8, **look)
        if value >= 0.07:
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            ax.text(
                start + value / 2,
                0,
                f"{value:.0%}",
                ha="center",
                va="center",
                fontsize=style.SMALL,
                bbox=box,
            )
        start += max(value, 0)
        entries.append((Patch(**look), f"{text}  {value:z.1%}"))
    ax.set(xlim=(0, max(start, 1)), ylim=(-0.4, 0.4), yticks=[])
    ax.xaxis.set_major_formatter(style.percent())
    style.legend_beside(ax, entries)
    style.frame(ax, f"Shapley shares of {label(name)}", "Share of the CRE")
    ax.spines["left"].set_visible(False)
    return ax


def pairs(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    """The lower triangle of the pair indices, with inputs in the order of the ranking."""
    known = [pair for pair in output["pairs"] if pair["value"] is not None]
    paired = dict.fromkeys(one for pair in known for one in pair["inputs"])
    # Chosen by their pairs, since two inputs may matter together and not at all alone.
    chosen = list(paired)[: max(top, 2)]
    names = [one for one in dict.fromkeys([*output["ranking"], *chosen]) if one in chosen]
    side = len(names) - 1
    grid, unclear = np.full((side, side), np.nan), np.zeros((side, side), bool)
    for pair in known:
        if all(one in names for one in pair["inputs"]):
            column, row = sorted(map(names.index, pair["inputs"]))
            grid[row - 1, column] = pair["value"]
            unclear[row - 1, column] = _holds_zero(pair["low"], pair["high"])

    texts = labels(names, 22)
    slanted = max(map(len, texts)) * side > 48
    ax = canvas(min(2 + 0.4 * side, 6) + 0.07 * max(map(len, texts)) * slanted)
    coloured = np.where(unclear, 0, grid)  # what may be noise gets no colour
    reach = max(float(np.nanmax(np.abs(coloured))), 0.05)
    edges = np.arange(side + 1) - 0.5
    norm = Normalize(-reach, reach)
    mesh = ax.pcolormesh(edges, edges, coloured, cmap=_SIGNED, norm=norm, edgecolor="white", lw=0.5)
    size = style.fitting_size(ax, side)
    key = ""
    if side <= _MOST_NUMBERED:
        for row, column in np.argwhere(np.isfinite(grid)):
            value = grid[row, column]
            words = f"{value:z.{3 if side <= 6 else 2}f}"
            ax.text(
                column,
                row,
                f"({words})" if unclear[row, column] else words,
                color=style.GREY
                if unclear[row, column]
                else "white"
                if abs(value) > 0.75 * reach
                else style.INK,
                fontsize=style.SMALL if side <= 5 else 7.5 if side <= 8 else 6,
                ha="center",
                va="center",
            )
        key = "In brackets: the interval holds zero" * bool(unclear.any())
    elif unclear.any():
        ax.plot(*np.argwhere(np.isfinite(grid) & ~unclear).T[::-1], ".", color=style.INK, ms=4)
        key = "Dots: the interval excludes zero"
    turned = {"rotation": 45 if side <= _MOST_NUMBERED else 90, "rotation_mode": "anchor"}
    slant: dict[str, Any] = turned | {"ha": "right", "va": "center"} if slanted else {}
    ax.set_xticks(range(side), texts[:-1], fontsize=size, **slant)
    ax.set_yticks(range(side), texts[1:], fontsize=size)
    ax.set_ylim(side - 0.5, -0.5)
    ax.tick_params(length=0, pad=6)
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.03, 1)), label="Pair index")
    words = (key + style.of_many(len(names), len(paired))).strip()
    style.frame(ax, f"Pairs for {label(name)}", words)
    return ax


def _holds_zero(low: float | None, high: float | None) -> bool:
    return low is not None and high is not None and low <= 0 <= high
