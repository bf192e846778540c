"""The first-order indices, ranked, and the other measures beside them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from crejax._present.analysis_text import MEASURE_NAMES
from crejax._present.plots import style
from crejax._present.plots.labels import label, labels
from crejax._present.text import number
from crejax._records.analysis import AnalysisSettings, OutputRecord

_DETECTED = {"facecolor": style.SKY, "edgecolor": style.BLUE, "linewidth": 0.8}
_UNDETECTED = {"facecolor": "white", "edgecolor": style.GREY, "linewidth": 0.8}
_COLUMN_FILL = 0.5  # the rest of a measure's column holds the number


def ranking(
    canvas: style.Canvas, name: str, output: OutputRecord, settings: AnalysisSettings, top: int
) -> Axes:
    names = _ranked(output)[:top]
    entries = [output["first"][one] for one in names]
    value, low, high = (
        np.array([entry[key] for entry in entries], float) for key in ("value", "low", "high")
    )
    total = np.array([output.get("total", {}).get(one) for one in names], float)
    undetected = np.array([entry["significant"] is False for entry in entries])
    rows = np.arange(len(names))

    ax, size = style.named_rows(canvas, labels(names))
    for chosen, look in ((~undetected, _DETECTED), (undetected, _UNDETECTED)):
        ax.barh(rows[chosen], np.nan_to_num(value[chosen]), 0.66, **look)
    legend = []
    if np.isfinite(low).any():
        spans = ax.hlines(rows, low, high, color=style.INK, linewidth=1.3)
        ax.plot([*low, *high], [*rows, *rows], "|", color=style.INK, markersize=0.6 * size)
        legend.append((spans, f"{100 * settings['level']:g}% interval"))
    if undetected.any():
        legend.append((Patch(**_UNDETECTED), "no detectable effect"))
    if np.isfinite(total).any():
        (marks,) = ax.plot(total, rows, "D", color=style.RED, markersize=0.55 * size)
        legend.append((marks, "total effect"))
    if legend:
        style.legend_above(ax, legend)

    drawn = np.concatenate([value, low, high, total, [0, 0.01]])
    left, right = np.nanmin(drawn), np.nanmax(drawn)
    reach = right - left
    has_totals = np.isfinite(total).any()
    for row, entry in enumerate(entries):
        # Among markers a number could belong to either, so both go to columns of their own.
        end = right + 0.03 * reach if has_totals else float(np.nanmax([0, value[row], high[row]]))
        style.note_at(
            ax, number(entry["value"]), end, row, size, style.BLUE if has_totals else style.INK
        )
        if np.isfinite(total[row]):
            style.note_at(ax, number(total[row]), right + 0.16 * reach, row, size, style.RED)
    ax.set_xlim(left - 0.02 * reach * (left < 0), right + (0.3 if has_totals else 0.16) * reach)
    if has_totals:
        ax.set_xticks(
            [one for one in ax.get_xticks() if left - 1e-9 <= one <= right + 0.03 * reach]
        )
        for words, place, colour in (("index", 0.03, style.BLUE), ("total", 0.16, style.RED)):
            style.note_at(ax, words, right + place * reach, -0.9, size, colour)
        ax.set_ylim(top=-1.3)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.spines["left"].set_visible(False)
    part = style.of_many(len(names), len(output["first"]))
    tail = ", lower tail" if settings["tail"] == "lower" else ""
    title = (
        f"What breaks {label(output['failure']['limit'], 40)}"
        if "failure" in output
        else f"What drives {label(name)}"
    )
    tail = "" if "failure" in output else tail
    style.frame(ax, title, f"First-order CRE index{tail}{part}", grid="x")
    return ax


def compare(canvas: style.Canvas, name: str, output: OutputRecord, top: int) -> Axes:
    """A column of bars for each measure. Their units differ, so each has its own scale."""
    measures = {"CRE index": {one: entry["value"] for one, entry in output["first"].items()}}
    measures |= {MEASURE_NAMES.get(key, key): by for key, by in output.get("measures", {}).items()}
    every = list(
        dict.fromkeys([*_ranked(output), *(one for by in measures.values() for one in by)])
    )
    names = every[:top]

    ax, size = style.named_rows(canvas, labels(names))
    crowded = len(measures) > 5 or max(len(label(one)) for one in names) > 14
    size = min(size, 7) if crowded else size
    for column, by_input in enumerate(measures.values()):
        values = [by_input.get(one) for one in names]
        lengths = np.nan_to_num(np.array(values, float))
        lengths *= _COLUMN_FILL / (np.abs(lengths).max() or 1)
        colour = style.SKY if column else style.BLUE
        ax.barh(range(len(names)), lengths, 0.66, left=column, color=colour)
        ax.axvline(column, color=style.GREY, linewidth=0.8)
        for row, value in enumerate(values):
            style.note_at(ax, number(value, ".2f"), column + max(lengths[row], 0), row, size)
    titles = [title.replace(" ", "\n") for title in measures]
    ax.set_xticks(range(len(titles)), titles, ha="left", fontsize=7.5 if crowded else style.SMALL)
    ax.set_xlim(ax.dataLim.x0 - 0.06, len(measures))
    ax.tick_params(axis="x", length=0, labeltop=True, labelbottom=False)
    for text in ax.get_xticklabels():
        text.set_horizontalalignment("left")
    ax.spines[["left", "bottom"]].set_visible(False)
    scale = f"Each on its own scale{style.of_many(len(names), len(every))}"
    style.frame(ax, f"Measures for {label(name)}", scale)
    return ax


def _ranked(output: OutputRecord) -> list[str]:
    return list(dict.fromkeys([*output["ranking"], *output["first"]]))
