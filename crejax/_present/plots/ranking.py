"""The first-order indices, ranked, and the other measures beside them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from crejax._present.analysis_text import compared_measures, interval_title, ranked_inputs
from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._present.text import number
from crejax._present.verdicts import inputs_judged, upper_bound
from crejax._records.analysis import AnalysisSettings, OutputRecord

_NEGLIGIBLE = {"facecolor": "white", "edgecolor": style.GREY, "linewidth": 0.8}
_UNDETERMINED = {
    "facecolor": style.PALE,
    "edgecolor": style.GREY,
    "linewidth": 0.8,
    "hatch": "////",
}
_COLUMN_FILL = 0.5  # the longest bar's share of a measure's column; the rest holds the number
# Where the columns of numbers start beyond the data, as shares of the data's range.
_INDEX_OFFSET = 0.03
_TOTAL_OFFSET = 0.16


def ranking(
    canvas: style.Canvas, name: str, output: OutputRecord, settings: AnalysisSettings, top: int
) -> Axes:
    """A bar for each input's index, with its interval and any total effect."""
    names = ranked_inputs(output)[:top]
    entries = [output["first"][factor] for factor in names]
    value, low, high = (
        np.array([entry[key] for entry in entries], float) for key in ("value", "low", "high")
    )
    total = np.array([output.get("total", {}).get(factor) for factor in names], float)
    negligible = np.isin(names, inputs_judged(output, "negligible"))
    undetermined = np.isin(names, inputs_judged(output, "undetermined"))
    rows = np.arange(len(names))

    ax, size = style.named_rows(canvas, labels(names))
    for chosen, fill in (
        (~negligible & ~undetermined, style.BLUE_BAR),
        (negligible, _NEGLIGIBLE),
        (undetermined, _UNDETERMINED),
    ):
        ax.barh(rows[chosen], np.nan_to_num(value[chosen]), style.BAR_HEIGHT, **fill)
    legend = []
    if np.isfinite(low).any():
        spans = ax.hlines(rows, low, high, color=style.INK, linewidth=1.3)
        ax.plot([*low, *high], [*rows, *rows], "|", color=style.INK, markersize=0.6 * size)
        legend.append((spans, interval_title(settings)))
    if undetermined.any():
        legend.append((Patch(**_UNDETERMINED), "undetermined"))
    if negligible.any():
        bound = upper_bound(output, [names[row] for row in rows[negligible]])
        legend.append((Patch(**_NEGLIGIBLE), f"no effect above {bound}"))
    if np.isfinite(total).any():
        (marks,) = ax.plot(total, rows, "D", color=style.RED, markersize=0.55 * size)
        legend.append((marks, "total effect"))
    if legend:
        style.legend_above(ax, legend)

    drawn = np.concatenate([value, low, high, total, [0, 0.01]])
    left = np.nanmin(drawn)
    right = np.nanmax(drawn)
    extent = right - left
    ax.set_xlim(left=left - 0.02 * extent if left < 0 else 0)
    if np.isfinite(total).any():
        # Beside the markers a number could be an index or a total, so each kind gets a column.
        index_x = right + _INDEX_OFFSET * extent
        total_x = right + _TOTAL_OFFSET * extent
        for row, entry in enumerate(entries):
            style.note_at(ax, number(entry["value"]), index_x, row, size, style.BLUE)
            if np.isfinite(total[row]):
                style.note_at(ax, number(total[row]), total_x, row, size, style.RED)
        style.note_at(ax, "index", index_x, -0.9, size, style.BLUE)
        style.note_at(ax, "total", total_x, -0.9, size, style.RED)
        ax.set_xlim(right=right + 0.3 * extent)
        ax.set_xticks([tick for tick in ax.get_xticks() if left - 1e-9 <= tick <= index_x])
        ax.set_ylim(top=-1.3)
    else:
        for row, entry in enumerate(entries):
            bar_end = float(np.nanmax([0, value[row], high[row]]))
            style.note_at(ax, number(entry["value"]), bar_end, row, size)
        ax.set_xlim(right=right + 0.16 * extent)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.spines["left"].set_visible(False)

    title = f"What drives {label(name)}"
    x_label = "First-order CRE index"
    if "failure" in output:
        title = f"What breaks {label(output['failure']['limit'], 40)}"
    elif settings["tail"] == "lower":
        x_label += ", lower tail"
    x_label += style.top_of_note(len(names), len(output["first"]))
    style.set_titles(ax, title, x_label, grid="x")
    return ax


def compare(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    """A column of bars for each measure. Their units differ, so each has its own scale."""
    all_names, measures = compared_measures(output)
    names = all_names[:top]

    ax, size = style.named_rows(canvas, labels(names))
    crowded = len(measures) > 5 or max(len(label(factor)) for factor in names) > 14
    size = min(size, 7) if crowded else size
    for column, by_input in enumerate(measures.values()):
        values = [by_input.get(factor) for factor in names]
        lengths = np.nan_to_num(np.array(values, float))
        lengths *= _COLUMN_FILL / (np.abs(lengths).max() or 1)
        colour = style.SKY if column else style.BLUE
        ax.barh(range(len(names)), lengths, style.BAR_HEIGHT, left=column, color=colour)
        ax.axvline(column, color=style.GREY, linewidth=0.8)
        for row, value in enumerate(values):
            style.note_at(ax, number(value, ".2f"), column + max(lengths[row], 0), row, size)
    titles = [title.replace(" ", "\n") for title in measures]
    ax.set_xticks(
        range(len(titles)), titles, ha="left", fontsize=7.5 if crowded else style.SMALL_FONT
    )
    ax.set_xlim(ax.dataLim.x0 - 0.06, len(measures))
    ax.tick_params(axis="x", length=0, labeltop=True, labelbottom=False)
    for text in ax.get_xticklabels():
        text.set_horizontalalignment("left")
    ax.spines[["left", "bottom"]].set_visible(False)
    x_label = f"Each measure has its own scale{style.top_of_note(len(names), len(all_names))}"
    style.set_titles(ax, f"Measures of importance for {label(name)}", x_label)
    return ax
