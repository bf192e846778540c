"""How the output's uncertainty divides among inputs, pairs and the rest."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._present.plots.pairs import may_be_zero
from crejax._present.verdicts import credible_pairs, has_every_pair, remainder_is_interaction
from crejax._records.analysis import OutputRecord

_TERM_FILLS: dict[str, dict[str, Any]] = {
    "input": {"facecolor": style.SKY, "edgecolor": style.BLUE},
    "pair": {"facecolor": "#F7DCA0", "edgecolor": "#A87400", "hatch": "////"},
}
_REST_FILL = {"facecolor": style.PALE, "edgecolor": style.GREY}
_UNEXPLAINED_FILL = {"facecolor": "white", "edgecolor": style.GREY}
_MIN_UNEXPLAINED_DRAWN = 0.0005  # less would be labelled 0.0%
_MIN_LABELLED_SHARE = 0.07  # a narrower part of the bar has no room for its number


class _Term(NamedTuple):
    """A bar of the waterfall: an input, a pair, or the rest."""

    kind: str
    inputs: list[str]
    value: float


def shares(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    """The terms as a waterfall, since a pie or a stack cannot show a negative one."""
    terms = _terms(output, top)
    inputs = list(dict.fromkeys(factor for term in terms for factor in term.inputs))
    label_of = {
        kind: dict(zip(inputs, labels(inputs, width), strict=True))
        for kind, width in (("input", 28), ("pair", 19))
    }
    texts = [
        " & ".join(label_of[term.kind][factor] for factor in term.inputs) or term.kind
        for term in terms
    ]
    ax, size = style.named_rows(canvas, texts)
    ends = np.cumsum([0, *(term.value for term in terms)])
    for row, term in enumerate(terms):
        fill = _TERM_FILLS.get(term.kind, _REST_FILL)
        ax.barh(row, term.value, style.BAR_HEIGHT, left=ends[row], linewidth=0.8, **fill)
        style.note_at(ax, f"{term.value:z.1%}", max(ends[row : row + 2]), row, size)
    steps = np.arange(len(terms) - 1)
    ax.vlines(ends[1:-1], steps + 0.33, steps + 0.67, color=style.GREY, linewidth=0.8)
    right = max(ends.max(), 1)
    ax.set_xlim(ends.min(), right + 0.15 * (right - ends.min()))
    ax.xaxis.set_major_formatter(style.percent())
    if any(term.kind == "pair" for term in terms):
        style.legend_above(ax, [(Patch(**fill), kind) for kind, fill in _TERM_FILLS.items()])
    title = f"CRE shares of {label(name)}"
    style.set_titles(ax, title, "Running total, as a share of the CRE", grid="x")
    return ax


def _terms(output: OutputRecord, top: int) -> list[_Term]:
    """The bars: every term, or the `top` largest that differ from zero, and then the rest."""
    first = output["first"]
    terms = [_Term("input", [name], first[name]["value"] or 0) for name in output["ranking"]]
    pairs = credible_pairs(output)
    terms += [_Term("pair", pair["inputs"], pair["value"] or 0) for pair in pairs]
    is_interaction = remainder_is_interaction(output)
    title = "remainder"
    if is_interaction:
        title = "higher-order interactions" if has_every_pair(output) else "other interactions"
    remainder = _Term(title, [], output["remainder"] or 0)
    if len(terms) <= top and len(pairs) == len(output["pairs"]):
        return terms if output["remainder"] is None else [*terms, remainder]
    detected = [first[name]["significant"] is not False for name in output["ranking"]]
    detected += [not may_be_zero(pair) for pair in pairs]
    order = sorted(range(len(terms)), key=lambda i: (not detected[i], -abs(terms[i].value)))
    named = [terms[i] for i in sorted(order[: min(top, sum(detected))])]
    rest = 1 - sum(term.value for term in named)
    if is_interaction:
        return [*named, _Term("smaller terms", [], rest - remainder.value), remainder]
    # The errors of hundreds of small terms add up, so their sum is merged with the remainder.
    return [*named, _Term("everything else", [], rest)]


def shapley(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    """The whole CRE as one bar. The names are in a legend, in the bar's order."""
    values = {factor: share["value"] or 0 for factor, share in output.get("shapley", {}).items()}
    names = sorted(values, key=lambda factor: -values[factor])
    parts = [
        (text, values[names[rank]], style.fill_style(rank))
        for rank, text in enumerate(labels(names[:top], 22))
    ]
    if rest := [values[factor] for factor in names[top:]]:
        parts.append((f"{len(rest):,} more", sum(rest), _REST_FILL))
    if (unexplained := output.get("unexplained") or 0) >= _MIN_UNEXPLAINED_DRAWN:
        parts.append(("unexplained", unexplained, _UNEXPLAINED_FILL))
    ax = canvas(max(1.9, 0.9 + 0.2 * len(parts)))
    start = 0.0
    for _, value, fill in parts:
        ax.barh(0, max(value, 0), 0.6, left=start, linewidth=0.8, **fill)
        if value >= _MIN_LABELLED_SHARE:
            text = ax.text(start + value / 2, 0, f"{value:.0%}", ha="center", va="center")
            text.set(size=style.SMALL_FONT, bbox={"fc": "white", "ec": "none", "pad": 1.5})
        start += max(value, 0)
    ax.set(xlim=(0, max(start, 1)), ylim=(-0.4, 0.4), yticks=[])
    ax.xaxis.set_major_formatter(style.percent())
    style.legend_beside(
        ax, [(Patch(**fill), f"{text}  {value:z.1%}") for text, value, fill in parts]
    )
    style.set_titles(ax, f"Shapley shares of {label(name)}", "Share of the CRE")
    ax.spines["left"].set_visible(False)
    return ax
