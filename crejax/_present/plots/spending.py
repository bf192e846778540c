"""The plots of a plan: what it tightens, what other budgets buy, and its effect on the output."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter
from matplotlib.transforms import Bbox

from crejax._present.plan_numbers import claimed_ppm, share_left
from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._present.purchases import (
    by_spend,
    changed_inputs,
    constraint_note,
    has_tolerances,
    is_bought,
    is_moved,
    keys_text,
    nominal_text,
)
from crejax._records.plan import (
    Change,
    Distribution,
    Frontier,
    PlannedInput,
    PlannedLimit,
    PlanRecord,
)

_TODAY = {"facecolor": "#F2F2F2", "edgecolor": style.GREY, "linewidth": 0.8}
_MIN_PROBABILITY_DRAWN = 1e-9  # a logarithmic axis cannot show zero
_MAX_DECADES_WITH_MINOR_LABELS = 1.2  # over a wider range, the labels would collide
_MAX_UNCHANGED_BARS = 3  # more unchanged inputs than this share one bar
_CORNERS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


def plan(canvas: style.Canvas, record: PlanRecord, top: int) -> Axes:
    """A bar for each input's spread after the plan, with what is spent on it."""
    inputs = changed_inputs(record) if has_tolerances(record) else by_spend(record["inputs"])
    others = len(record["inputs"]) - len(inputs)
    if others <= _MAX_UNCHANGED_BARS:
        inputs = inputs | by_spend(record["inputs"])
    names = list(inputs)[:top]
    rows = [
        (text, inputs[name]["scale"], _decision(inputs[name]))
        for name, text in zip(names, labels(names), strict=True)
    ]
    if others > _MAX_UNCHANGED_BARS:
        rows.append((f"{others:,} {'others' if names else 'inputs'}", 1.0, "unchanged"))
    texts, scales, notes = zip(*rows, strict=True)
    ax, size = style.named_rows(canvas, texts)
    ax.barh(range(len(rows)), 1, style.BAR_HEIGHT, **_TODAY)
    ax.barh(range(len(rows)), scales, style.BAR_HEIGHT, **style.BLUE_BAR)
    widest = max(1, *scales)
    if wider := [row for row, scale in enumerate(scales) if scale > 1]:  # a grade can be wider
        ax.barh(wider, 1, style.BAR_HEIGHT, fill=False, edgecolor=style.GREY)
    for row, note in enumerate(notes):
        style.note_at(ax, note, widest, row, size)
    # Room for the notes, which grades and moves lengthen.
    room = 0.75 if any(entry.get("grade") for entry in inputs.values()) else 0.45
    room += 0.55 if any(entry.get("shift") for entry in inputs.values()) else 0
    ax.set_xlim(0, widest * (1 + room))
    ax.set_xticks(np.linspace(0, widest, 5))
    ax.spines["bottom"].set_bounds(0, widest)
    ax.xaxis.set_major_formatter(style.percent())
    style.legend_above(
        ax, [(Patch(**style.BLUE_BAR), "after the plan"), (Patch(**_TODAY), "today")]
    )
    left = f"{share_left(record):.0%} of the CRE"
    if "failure_after" in record:
        left = f"{claimed_ppm(record['failure_after'])} failures in a million"
    title = f"Spending {_money(record['spent'])} leaves {left}"
    x_label = f"Spread, as a share of today's{style.top_of_note(len(names), len(inputs))}"
    style.set_titles(ax, title, x_label)
    return ax


def _decision(entry: PlannedInput) -> str:
    """What is bought, and then where the input ends up, if its bar does not show that."""
    before = entry.get("distribution_before") or {}
    after = entry.get("distribution_after") or {}
    band = entry.get("tolerance_after")
    new = ""
    if "error_factor" in after:
        new = keys_text({key: value for key, value in after.items() if value != before.get(key)})
    elif is_moved(entry):
        new = f"moved to {nominal_text(band)}" if band else "moved"
    elif entry.get("shift") and band:
        new = f"{'nominal' if entry.get('toleranced') else 'mean'} {nominal_text(band)}"
    if not is_bought(entry):
        return new or (constraint_note(entry) if entry["locked"] else "unchanged")
    cost = f"costs {_money(entry['spend'])}"
    name = entry.get("grade")
    if "error_factor" in after:
        return ", ".join(filter(None, [name and label(name, 16), new, cost]))
    # A grade may be named by a percentage, which a second one beside it would confuse.
    bought = f"grade {label(name, 16)}" if name else f"{100 * entry['scale']:.3g}%"
    return "; ".join(filter(None, [f"{bought}, {cost}", new]))


def _money(amount: float) -> str:
    """An amount with fewer digits than in the tables, to save room."""
    return f"{amount:,.0f}" if 100 <= amount < 1e9 else f"{amount:.3g}"


def frontier(canvas: style.Canvas, record: PlanRecord, curves: Frontier, top: int) -> Axes:
    """The CRE or the risk that is left, against the budget."""
    ax = canvas(style.FIGURE_HEIGHT)
    budgets = curves["budgets"]
    # With grades, a budget between two that were tried is only sure to buy what the lower one does.
    steps = {"drawstyle": "steps-post", "marker": "o", "ms": 4} if "grade_search" in record else {}
    risk = record.get("failure_after")
    lowest = _MIN_PROBABILITY_DRAWN if risk else 0
    (best,) = ax.plot(budgets, np.maximum(curves["best"], lowest), c=style.INK, lw=2.6, **steps)
    left = max(risk["value"] if risk else share_left(record), lowest)
    (chosen,) = ax.plot(record["budget"], left, "*", color=style.INK, mfc="white", ms=14, zorder=4)
    entries = [(chosen, "this plan"), (best, "best plan")]
    names = list(curves["single"])[:top]
    for rank, (name, text) in enumerate(zip(names, labels(names, 18), strict=True)):
        (line,) = ax.plot(budgets, curves["single"][name], **style.line_style(rank, markers=True))
        entries.append((line, f"all on {text}"))
    ax.set_xlim(left=0)
    if risk:
        ax.set_yscale("log")
        if isinstance(target := record["target"], float):
            entries.append((ax.axhline(target, color=style.RED, ls="--", lw=1.2), "target"))
        ax.yaxis.set_major_formatter("{x:.2g}")
        wide = np.ptp(np.log10(ax.get_ylim())) > _MAX_DECADES_WITH_MINOR_LABELS
        ax.yaxis.set_minor_formatter(NullFormatter() if wide else "{x:.2g}")
    else:
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.03))
        ax.yaxis.set_major_formatter(style.percent())
    style.legend_beside(ax, entries)
    y_label = "Probability of failure" if risk else "Share of today's CRE left"
    if risk and min(curves["best"]) < lowest:
        y_label += f" (cut off at {lowest:g})"
    style.set_titles(ax, "What each budget buys", "Budget", y_label, grid="y")
    return ax


def cost_points(record: PlanRecord) -> dict[str, tuple[float, float]]:
    """The cost of halving and the importance of the inputs that have both, most important first."""
    points = {
        name: (entry["cost_to_halve"], entry["importance"])
        for name, entry in record["inputs"].items()
        if entry["cost_to_halve"] is not None and entry["importance"] is not None
    }
    return dict(sorted(points.items(), key=lambda item: -item[1][1]))


def cost(canvas: style.Canvas, record: PlanRecord, top: int) -> Axes:
    """Each input's importance against the cost of halving its spread."""
    points = cost_points(record)
    x, y = np.array(list(points.values())).T
    funded = np.array([record["inputs"][name]["spend"] > 0 for name in points])
    ax = canvas(style.FIGURE_HEIGHT)
    kinds = ((funded, "tightened", style.BLUE), (~funded, "left as it is", "white"))
    entries = [
        (ax.plot(x[chosen], y[chosen], "o", color=style.BLUE, mfc=fill, clip_on=False)[0], text)
        for chosen, text, fill in kinds
        if chosen.any()
    ]
    for name, (price, _) in points.items():
        if ends := record["inputs"][name].get("importance_interval"):
            ax.vlines(
                price, ends[0], ends[1], color=style.BLUE, linewidth=1, zorder=1, clip_on=False
            )
    if x.min() > 0 and x.max() > style.LOG_AXIS_RATIO * x.min():
        ax.set_xscale("log")
        ax.set_xlim(x.min() / 2, x.max() * 3)
    else:
        ax.set_xlim(0, 1.25 * x.max() or 1)
    ax.set_ylim(min(1.2 * ax.dataLim.ymin, 0), max(1.15 * ax.dataLim.ymax, 0.01))
    style.legend_above(ax, entries)
    x_label = "Cost of halving the spread"
    if unpriced := len(record["inputs"]) - len(points):
        x_label += f" (not shown: {unpriced:,} without such a cost)"
    style.set_titles(ax, "Importance against cost", x_label, "First-order CRE index", grid="xy")
    _name_points(ax, labels(list(points)[:top], 20), np.column_stack([x, y]))
    return ax


def _name_points(ax: Axes, texts: list[str], points: np.ndarray) -> None:
    """Write each name at a free corner of its point, and leave it out if no corner is free."""
    to_points = style.POINTS_PER_INCH / ax.figure.dpi
    centres = ax.transData.transform(points) * to_points
    taken = [Bbox([centre - 3, centre + 3]) for centre in centres]
    room = Bbox(ax.bbox.get_points() * to_points).padded(4)
    for text, point, centre in zip(texts, points, centres, strict=False):
        size = np.array([sum(5.5 if char.isascii() else 9 for char in text), style.SMALL_FONT])
        for corner in _CORNERS:
            near = centre + 4 * np.array(corner)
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
                    fontsize=style.SMALL_FONT,
                )
                break


def distribution(
    canvas: style.Canvas, change: Change, output: str | None, limit: PlannedLimit | None = None
) -> Axes:
    """The output's histogram today and after the change, with its limit if it has one."""
    spreads = change["distribution"]
    edges = spreads["edges"]
    ax = canvas(style.FIGURE_HEIGHT)
    today = ax.stairs(spreads["before"]["shares"], edges, fill=True, color="#C8C8C8")
    changed = ax.stairs(spreads["after"]["shares"], edges, color=style.BLUE, linewidth=1.8)
    entries: list[tuple[Artist, str]] = [
        (today, f"today, CRE {change['cre_before']:.3g}"),
        (changed, f"after, CRE {change['cre_after']:.3g}"),
    ]
    if spreads.get("logarithmic"):
        entries += _logarithmic_axis(ax, spreads)
    else:
        mean_today = ax.axvline(spreads["before"]["mean"], c=style.INK, ls=":", lw=1)
        mean_after = ax.axvline(spreads["after"]["mean"], c=style.BLUE, ls="--", lw=1)
        entries = [entries[0], (mean_today, "its mean"), entries[1], (mean_after, "its mean")]
        ax.set_xlim(edges[0], edges[-1])  # the mean of a long tail may lie far outside
        ax.locator_params(axis="x", nbins=6)
    name = "The output" if output is None else label(output)
    title = f"{name}, today and after the change"
    if limit:
        entries.append((_limit_lines(ax, limit), "limit"))
        risks = f"{claimed_ppm(limit['before'])} ppm today, {claimed_ppm(limit['after'])} after"
        title = f"{name} beyond its limit: {risks}"
    (style.legend_beside if spreads.get("logarithmic") else style.legend_above)(ax, entries)
    style.set_titles(ax, title, name, "Share of runs in each bin", grid="y")
    return ax


def _logarithmic_axis(ax: Axes, spreads: Distribution) -> list[tuple[Artist, str]]:
    """Mark the median, mean and 95th percentile above the bars, and give their legend's entries."""
    ax.set_xscale("log")
    levels = spreads["levels"]
    both = (spreads["before"], spreads["after"])
    marks = {
        "median": ("o", [spread["quantiles"][levels.index(0.5)] for spread in both]),
        "mean": ("D", [spread["mean"] for spread in both]),
        "95th percentile": (">", [spread["quantiles"][levels.index(0.95)] for spread in both]),
    }
    tallest = max(max(spread["shares"]) for spread in both)
    for i, (colour, height) in enumerate(((style.GREY, 1.2), (style.BLUE, 1.1))):
        values = [pair[i] for _, pair in marks.values()]
        ax.hlines(height * tallest, min(values), max(values), colour, linewidth=1)
        for marker, pair in marks.values():
            ax.plot(pair[i], height * tallest, marker, color=colour, markersize=6)
    ax.set_ylim(0, 1.27 * tallest)
    # The mean of a long tail may lie beyond the bins.
    ax.set_xlim(spreads["edges"][0], max(spreads["edges"][-1], 1.3 * max(marks["mean"][1])))
    return [
        (Line2D([], [], color=style.INK, marker=marker, ls=""), f"{name}\n{old:.3g} to {new:.3g}")
        for name, (marker, (old, new)) in marks.items()
    ]


def _limit_lines(ax: Axes, limit: PlannedLimit) -> Line2D:
    """Draw the limits and shade beyond them. The axis widens to include a limit that is near."""
    scale = ax.xaxis.get_transform()  # A log transform puts a limit of zero far off the axis.
    low, high = scale.transform(np.array(ax.get_xlim()))
    width = high - low
    ends = [end for end in (limit["low"], limit["high"]) if end is not None]
    places = dict(zip(ends, scale.transform(np.array(ends)), strict=True))
    near = {end: x for end, x in places.items() if low - 2 * width < x < high + 2 * width}
    low = min([low, *(x - width / 12 for x in near.values())])
    high = max([high, *(x + width / 12 for x in near.values())])
    low, high = scale.inverted().transform(np.array([low, high]))
    for end, border in ((limit["low"], low), (limit["high"], high)):
        if end in near:
            ax.axvspan(end, border, color=style.RED, alpha=0.08, linewidth=0, zorder=0)
    lines = [ax.axvline(end, color=style.RED, linewidth=1.6) for end in ends]
    ax.set_xlim(low, high)
    return lines[0]
