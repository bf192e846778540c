"""A plan: what it tightens, what other budgets would buy, and what it does to the output."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox

from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._records.plan import Change, Frontier, PlannedInput, PlanRecord

_AFTER = {"facecolor": style.SKY, "edgecolor": style.BLUE, "linewidth": 0.8}
_TODAY = {"facecolor": "#F2F2F2", "edgecolor": style.GREY, "linewidth": 0.8}
_CORNERS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


def plan(canvas: style.Canvas, record: PlanRecord, top: int) -> Axes:
    inputs = record["inputs"]
    names = sorted(
        inputs, key=lambda one: (-inputs[one]["spend"], -(inputs[one]["importance"] or 0))
    )
    names = names[:top]
    ax, size = style.named_rows(canvas, labels(names))
    rows = range(len(names))
    ax.barh(rows, 1, 0.66, **_TODAY)
    ax.barh(rows, [inputs[one]["scale"] for one in names], 0.66, **_AFTER)
    for row, name in enumerate(names):
        style.note_at(ax, _decision(inputs[name]), 1, row, size)
    ax.set_xlim(0, 1.45)
    ax.set_xticks(np.linspace(0, 1, 5))
    ax.spines["bottom"].set_bounds(0, 1)
    ax.xaxis.set_major_formatter(style.percent())
    style.legend_above(ax, [(Patch(**_AFTER), "after the plan"), (Patch(**_TODAY), "today")])
    title = (
        f"Spending {_money(record['spent'])} leaves {record['cre_left']['value']:.0%} of the CRE"
    )
    style.frame(ax, title, f"Spread, against today's{style.of_many(len(names), len(inputs))}")
    return ax


def _decision(one: PlannedInput) -> str:
    if one["locked"]:
        return "locked" if one["locked"] == "asked" else one["locked"]
    if one["scale"] == 1:
        return "unchanged"
    return f"{100 * one['scale']:.3g}%, costs {_money(one['spend'])}"


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if 100 <= amount < 1e9 else f"{amount:.3g}"


def frontier(canvas: style.Canvas, record: PlanRecord, curves: Frontier, top: int) -> Axes:
    ax = canvas(style.HEIGHT)
    budgets = curves["budgets"]
    (best,) = ax.plot(budgets, curves["best"], color=style.INK, linewidth=2.6)
    left = record["cre_left"]["value"]
    (chosen,) = ax.plot(record["budget"], left, "*", color=style.INK, mfc="white", ms=14, zorder=4)
    entries = [(chosen, "this plan"), (best, "best plan")]
    names = list(curves["single"])[:top]
    for place, (name, text) in enumerate(zip(names, labels(names, 18), strict=True)):
        (line,) = ax.plot(budgets, curves["single"][name], **style.line_style(place, markers=True))
        entries.append((line, f"all on {text}"))
    ax.set_xlim(left=0)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.03))
    ax.yaxis.set_major_formatter(style.percent())
    style.legend_beside(ax, entries)
    style.frame(ax, "What each budget buys", "Budget", "Share of today's CRE left", grid="y")
    return ax


def priced(record: PlanRecord) -> dict[str, tuple[float, float]]:
    """The cost of halving and the importance of the inputs that have both, most important first."""
    points = {
        name: (one["cost_to_halve"], one["importance"])
        for name, one in record["inputs"].items()
        if one["cost_to_halve"] is not None and one["importance"] is not None
    }
    return dict(sorted(points.items(), key=lambda item: -item[1][1]))


def cost(canvas: style.Canvas, record: PlanRecord, top: int) -> Axes:
    points = priced(record)
    x, y = np.array(list(points.values())).T
    funded = np.array([record["inputs"][name]["spend"] > 0 for name in points])
    ax = canvas(style.HEIGHT)
    kinds = ((funded, "tightened", style.BLUE), (~funded, "left as it is", "white"))
    entries = [
        (ax.plot(x[chosen], y[chosen], "o", color=style.BLUE, mfc=fill, clip_on=False)[0], words)
        for chosen, words, fill in kinds
        if chosen.any()
    ]
    if x.min() > 0 and x.max() > 50 * x.min():
        ax.set_xscale("log")
        ax.set_xlim(x.min() / 2, x.max() * 3)
    else:
        ax.set_xlim(0, 1.25 * x.max() or 1)
    ax.set_ylim(min(1.2 * y.min(), 0), max(1.15 * y.max(), 0.01))
    style.legend_above(ax, entries)
    unpriced = len(record["inputs"]) - len(points)
    words = "Cost of halving the spread" + f" ({unpriced:,} without one)" * bool(unpriced)
    style.frame(ax, "Importance against cost", words, "First-order CRE index", grid="xy")
    _name_points(ax, labels(list(points)[:top], 20), np.column_stack([x, y]))
    return ax


def _name_points(ax: Axes, texts: list[str], points: np.ndarray) -> None:
    """Each name goes to a free corner of its point. In a crowd, the later ones are left out."""
    taken = [
        Bbox([spot - 3, spot + 3]) for spot in ax.transData.transform(points) * 72 / ax.figure.dpi
    ]
    room = Bbox(ax.bbox.get_points() * 72 / ax.figure.dpi).padded(4)
    for text, point, dot in zip(texts, points, list(taken), strict=False):
        size = np.array([sum(5.5 if one.isascii() else 9 for one in text), style.SMALL])
        for corner in _CORNERS:
            near = dot.get_points().mean(axis=0) + 4 * np.array(corner)
            box = Bbox(np.sort([near, near + size * corner], axis=0))
            if not box.count_overlaps(taken) and room.count_contains(box.get_points()) == 2:
                taken.append(box)
                ax.annotate(
                    text,
                    tuple(point),
                    (4 * corner[0], 4 * corner[1]),
                    textcoords="offset points",
                    ha="left" if corner[0] > 0 else "right",
                    va="bottom" if corner[1] > 0 else "top",
                    fontsize=style.SMALL,
                )
                break


def distribution(canvas: style.Canvas, change: Change, output: str | None) -> Axes:
    spreads = change["distribution"]
    edges, before, after = spreads["edges"], spreads["before"], spreads["after"]
    ax = canvas(style.HEIGHT)
    today = ax.stairs(before["shares"], edges, fill=True, color="#C8C8C8")
    changed = ax.stairs(after["shares"], edges, color=style.BLUE, linewidth=1.8)
    means = [
        ax.axvline(spread["mean"], color=colour, linestyle=dashes, linewidth=1)
        for spread, colour, dashes in ((before, style.INK, ":"), (after, style.BLUE, "--"))
    ]
    ax.set_xlim(edges[0], edges[-1])  # the mean of a long tail may lie far outside
    ax.locator_params(axis="x", nbins=6)
    entries = [
        (today, f"today, CRE {change['cre_before']:.3g}"),
        (means[0], "its mean"),
        (changed, f"after, CRE {change['cre_after']:.3g}"),
        (means[1], "its mean"),
    ]
    style.legend_above(ax, entries)
    name = "The output" if output is None else label(output)
    style.frame(
        ax, f"{name}, today and after the change", name, "Share of runs in each bin", grid="y"
    )
    return ax
