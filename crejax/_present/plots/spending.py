"""A plan: what it tightens, what other budgets would buy, and what it does to the output."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter
from matplotlib.transforms import Bbox

from crejax._present.plan_text import by_spend, note, ppm
from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._records.plan import Change, Frontier, PlannedInput, PlannedLimit, PlanRecord

_AFTER = {"facecolor": style.SKY, "edgecolor": style.BLUE, "linewidth": 0.8}
_TODAY = {"facecolor": "#F2F2F2", "edgecolor": style.GREY, "linewidth": 0.8}
_RAREST_DRAWN = 1e-9
_CORNERS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


def plan(canvas: style.Canvas, record: PlanRecord, top: int) -> Axes:
    inputs = record["inputs"]
    names = [name for name, _ in by_spend(inputs)][:top]
    ax, size = style.named_rows(canvas, labels(names))
    rows = range(len(names))
    ax.barh(rows, 1, 0.66, **_TODAY)
    ax.barh(rows, [inputs[one]["scale"] for one in names], 0.66, **_AFTER)
    for row, name in enumerate(names):
        style.note_at(ax, _decision(inputs[name]), 1, row, size)
    ax.set_xlim(0, 1.75 if any(one.get("grade") for one in inputs.values()) else 1.45)
    ax.set_xticks(np.linspace(0, 1, 5))
    ax.spines["bottom"].set_bounds(0, 1)
    ax.xaxis.set_major_formatter(style.percent())
    style.legend_above(ax, [(Patch(**_AFTER), "after the plan"), (Patch(**_TODAY), "today")])
    left = f"{record.get('mean_cre_left', record['cre_left'])['value']:.0%} of the CRE"
    if "failure_after" in record:
        left = f"{ppm(record['failure_after']['value'])} failures in a million"
    title = f"Spending {_money(record['spent'])} leaves {left}"
    style.frame(ax, title, f"Spread, against today's{style.of_many(len(names), len(inputs))}")
    return ax


def _decision(one: PlannedInput) -> str:
    if one["locked"]:
        return note(one)
    if one["scale"] == 1:
        return "unchanged"
    grade = f"{label(name, 16)}, " if (name := one.get("grade")) else ""
    return f"{grade}{100 * one['scale']:.3g}%, costs {_money(one['spend'])}"


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if 100 <= amount < 1e9 else f"{amount:.3g}"


def frontier(canvas: style.Canvas, record: PlanRecord, curves: Frontier, top: int) -> Axes:
    ax = canvas(style.HEIGHT)
    budgets = curves["budgets"]
    # Between two budgets, grades are known to buy no more than at the lower one.
    steps = {"drawstyle": "steps-post", "marker": "o", "ms": 4} if "grade_search" in record else {}
    risk = record.get("failure_after")
    least = _RAREST_DRAWN if risk else 0
    (best,) = ax.plot(budgets, np.maximum(curves["best"], least), c=style.INK, lw=2.6, **steps)
    left = max((risk or record.get("mean_cre_left", record["cre_left"]))["value"], least)
    (chosen,) = ax.plot(record["budget"], left, "*", color=style.INK, mfc="white", ms=14, zorder=4)
    entries = [(chosen, "this plan"), (best, "best plan")]
    names = list(curves["single"])[:top]
    for place, (name, text) in enumerate(zip(names, labels(names, 18), strict=True)):
        (line,) = ax.plot(budgets, curves["single"][name], **style.line_style(place, markers=True))
        entries.append((line, f"all on {text}"))
    ax.set_xlim(left=0)
    if risk:
        ax.set_yscale("log")
        if isinstance(target := record["target"], float):
            entries.append((ax.axhline(target, color=style.RED, ls="--", lw=1.2), "target"))
        ax.yaxis.set_major_formatter("{x:.2g}")
        ax.yaxis.set_minor_formatter(NullFormatter() if _decades(ax) > 1.2 else "{x:.2g}")
    else:
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.03))
        ax.yaxis.set_major_formatter(style.percent())
    style.legend_beside(ax, entries)
    figure = "Probability of failure" if risk else "Share of today's CRE left"
    if risk and min(curves["best"]) < least:
        figure += f" (down to {least:g})"
    style.frame(ax, "What each budget buys", "Budget", figure, grid="y")
    return ax


def _decades(ax: Axes) -> float:
    return float(np.ptp(np.log10(ax.get_ylim())))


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


def distribution(
    canvas: style.Canvas, change: Change, output: str | None, limit: PlannedLimit | None = None
) -> Axes:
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
    name = "The output" if output is None else label(output)
    title = f"{name}, today and after the change"
    if limit:
        entries.append((_limit_lines(ax, limit), "limit"))
        before, after = (ppm(limit[when]["value"]) for when in ("before", "after"))
        title = f"{name} beyond its limit: {before} ppm today, {after} after"
    style.legend_above(ax, entries)
    style.frame(ax, title, name, "Share of runs in each bin", grid="y")
    return ax


def _limit_lines(ax: Axes, limit: PlannedLimit) -> Line2D:
    """With what lies beyond them shaded. The axis widens for a limit that is not too far off."""
    low, high = ax.get_xlim()
    width = high - low
    ends = [end for end in (limit["low"], limit["high"]) if end is not None]
    near = [end for end in ends if low - 2 * width < end < high + 2 * width]
    low, high = min([low, *np.subtract(near, width / 12)]), max([high, *np.add(near, width / 12)])
    for end, border in ((limit["low"], low), (limit["high"], high)):
        if end in near:
            ax.axvspan(end, border, color=style.RED, alpha=0.08, linewidth=0, zorder=0)
    lines = [ax.axvline(end, color=style.RED, linewidth=1.6) for end in ends]
    ax.set_xlim(low, high)
    return lines[0]
