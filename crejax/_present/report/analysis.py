"""What the report of an analysis holds."""

from collections import Counter
from collections.abc import Mapping
from functools import partial

from crejax._errors import listed
from crejax._present import analysis_text as words
from crejax._present.plots.kinds import analysis_drawing, has_pairs
from crejax._present.report.page import Page, Plot, Section
from crejax._present.series import Series, series_in
from crejax._present.text import Block, TextTable, number
from crejax._records.analysis import AnalysisRecord, OutputRecord

_MOST_IN_FULL = 6  # outputs with every figure
_MOST_SHOWN = 24  # outputs with a figure
_FEWEST_STEPS = 5
_MOST_GIVEN = 2
_MOST_BARS = 25  # so that the ranking prints on the first page
_MOST_NAMED = 60

_MEANING = (
    "Uncertainty is measured here as cumulative residual entropy (CRE), a spread in the output's "
    "own unit that gives more weight to its {} values. An input's index is the share of it that "
    "is expected to go once that input is known."
)
_CAPTIONS = {
    "ranking": "The share of the uncertainty that would go if each input, by itself, were known. "
    "An index a little below zero is noise.",
    "shares": "How the uncertainty adds up. The last bar is what the terms above it leave.",
    "pairs": "What knowing two inputs together adds to knowing each alone. It can be above zero "
    "even where their effects simply add.",
    "given": "The output within slices of one input. Where a slice is narrower than the dashed "
    "lines, knowing that input leaves less doubt.",
    "compare": "Other measures of importance. Compare their order, not their size.",
    "convergence": "The indices on growing random parts of the rows. Level lines mean that more "
    "rows would change little.",
    "along": "The indices of the leading inputs at each step, under the size of the uncertainty.",
    "shapley": "The whole uncertainty, divided so that what inputs do together is shared fairly.",
    "states": "The rows by their output, and by whether the leading inputs were low, middle or "
    "high. The colours at one end show which combinations make that tail.",
    "fit": "The surrogate's predictions for rows that it had not seen. The nearer the line, the "
    "more of the figures it carries; bins correct the indices for the rest.",
}


def analysis_page(record: AnalysisRecord) -> Page:
    outputs = record["outputs"]
    series = [one for one in series_in(outputs) if len(one.names) >= _FEWEST_STEPS]
    shown = _shown(outputs, series)
    conclusion = _conclusion(record, shown)
    sections = []
    if len(outputs) > 1:
        plots = [
            Plot(analysis_drawing(record, "along", output=one.names), _CAPTIONS["along"])
            for one in series[:_MOST_IN_FULL]
            if any(outputs[name]["ranking"] for name in one.names)
        ]
        sections.append(
            Section("Overview", plots, [] if series else [words.overview_table(outputs)])
        )
    for name in shown:
        plots = _plots(record, name, in_full=len(shown) <= _MOST_IN_FULL)
        blocks = _blocks(record, name, conclusion)
        if len(outputs) == 1:
            sections += [Section("Figures", plots), Section("Tables", blocks=blocks)]
        else:
            sections.append(Section(f"Output {name}", plots, blocks))
    if series:
        sections.append(Section("Every output", blocks=[words.overview_table(outputs)]))
    if "sizes" in record:
        sections.append(
            Section("Sizes of uncertainty", blocks=[words.sizes_table(record["sizes"])])
        )
    subject = listed(list(outputs)) if len(outputs) <= 3 else f"{len(outputs):,} outputs"
    broken = [one["failure"]["limit"] for one in outputs.values() if "failure" in one]
    return Page(
        title=f"What breaks {broken[0]}" if broken else f"What drives the uncertainty in {subject}",
        conclusion=conclusion,
        sections=sections,
        warnings=record["warnings"],
        settings=_settings(record),
        version=record["settings"]["version"],
    )


def _shown(outputs: Mapping[str, OutputRecord], series: list[Series]) -> list[str]:
    """The outputs that get a section. Among many, a series is stood for by its most uncertain."""
    names = [name for name, output in outputs.items() if output["ranking"]]
    for one in series if len(names) > _MOST_IN_FULL else ():
        others = set(one.names) - {max(one.names, key=lambda name: outputs[name]["cre"] or 0)}
        names = [name for name in names if name not in others]
    return names[:_MOST_SHOWN]


def _conclusion(record: AnalysisRecord, shown: list[str]) -> list[str]:
    outputs = record["outputs"]
    paragraphs = [" ".join(words.conclusion(name, outputs[name])) for name in shown[:_MOST_IN_FULL]]
    if len(outputs) == 1:
        paragraphs += [sentence for name in shown for sentence in _runners_up(outputs[name])]
    if len(outputs) > _MOST_IN_FULL:
        leaders = Counter(one for output in outputs.values() for one in _detected(output)[:1])
        counts = [f"{name} for {count:,}" for name, count in leaders.most_common()]
        lead = (
            f"the most important input is {listed(counts)}" if counts else "none has a clear driver"
        )
        paragraphs.insert(0, f"Of the {len(outputs):,} outputs, {lead}.")
    if empty := [name for name, output in outputs.items() if not output["ranking"]]:
        reasons = dict.fromkeys(outputs[name].get("no_answer", "") for name in empty)
        paragraphs.append(
            " ".join([f"There are no indices for {listed(empty)}.", *reasons]).strip()
        )
    if len(shown) + len(empty) < len(outputs):
        paragraphs.append(
            f"This report goes into detail for {listed(shown, 3)} only, taking the most uncertain "
            "step of any series. The JSON and the CSV hold every output."
        )
    danger = "low" if record["settings"]["tail"] == "lower" else "high"
    meaning = _MEANING.format(danger)
    if any(outputs[name]["replicates"] for name in shown):
        meaning += f" Ranges are {100 * record['settings']['level']:g}% intervals."
    return [*paragraphs, meaning]


def _runners_up(output: OutputRecord) -> list[str]:
    following = [
        f"{name} ({number(output['first'][name]['value'], '.1%')})"
        for name in _detected(output)[1:4]
    ]
    return [f"Next in importance: {listed(following)}."] if following else []


def _detected(output: OutputRecord) -> list[str]:
    first = output["first"]
    return [
        name
        for name in output["ranking"]
        if first[name]["significant"] is not False and (first[name]["value"] or 0) > 0
    ]


def _plots(record: AnalysisRecord, name: str, *, in_full: bool) -> list[Plot]:
    output = record["outputs"][name]
    drawing = partial(analysis_drawing, record, output=name)

    def plot(kind: str, input: str | None = None) -> Plot:
        top = _MOST_BARS if kind in ("ranking", "compare") else None
        return Plot(drawing(kind, input=input, top=top), _CAPTIONS[kind])

    if not in_full:
        return [plot("ranking")]
    sliced = list(output["given"]["inputs"]) if output["given"] else []
    leading = sliced[: min(len(_detected(output)), _MOST_GIVEN)]
    further = {
        "states": "states" in output,
        "shapley": "shapley" in output,
        "shares": "shapley" not in output,
        "pairs": has_pairs(output) and len(output["pairs"]) > 1,
        "compare": "disagreements" in output,
        "convergence": "convergence" in output,
        "fit": "held_out" in output,
    }
    return [
        plot("ranking"),
        *(plot("given", one) for one in leading),
        *(plot(kind) for kind, possible in further.items() if possible),
    ]


def _blocks(record: AnalysisRecord, name: str, said: list[str]) -> list[Block]:
    """What the terminal shows of this output, less what the page has already opened with."""
    alone = record.copy()
    alone["outputs"] = {name: record["outputs"][name]}
    alone.pop("sizes", None)
    alone.pop("model", None)
    blocks = [block for block in words.analysis_blocks(alone) if block not in said]
    return [block if isinstance(block, str) else _without_bars(block) for block in blocks]


def _without_bars(table: TextTable) -> TextTable:
    """A terminal's bars stand in a last column with no title. The page has a figure instead."""
    if table.header[-1]:
        return table
    rows = [[*row[:-1], row[-1] if row[-1].isascii() else ""] for row in table.rows]
    end = None if any(row[-1] for row in rows) else -1
    return TextTable(table.header[:end], [row[:end] for row in rows], table.align[:end])


def _settings(record: AnalysisRecord) -> list[tuple[str, str]]:
    settings, outputs = record["settings"], record["outputs"]
    example = max(outputs.values(), key=lambda output: output["replicates"] + output["shuffles"])
    rows = [
        ("Outputs", listed(list(outputs), 12)),
        ("Inputs", listed(list(example["first"]), _MOST_NAMED)),
        *(("Group", f"{name} = {', '.join(of)}") for name, of in settings["groups"].items()),
        ("Dataset", f"{record['rows']:,} used, {record['dropped']:,} dropped"),
        ("Design", example.get("design", "random")),
        ("Estimator", settings["estimator"]),
        (
            "Distributions",
            listed(settings.get("distributions", []), _MOST_NAMED) or "from the table",
        ),
        ("Order", "2" if any(output["pairs"] for output in outputs.values()) else "1"),
        ("Tail", settings["tail"]),
        ("Level", f"{settings['level']:g}"),
        ("Resampling", f"{example['replicates']:,} replicates, {example['shuffles']:,} shuffles"),
    ]
    if model := record.get("model"):
        design = f"a {model['sampling']} design of {model['samples']:,} rows"
        return [*rows, ("Model", f"{model['runs']:,} runs, on {design}; use the same key")]
    return [*rows, ("Seed", str(settings["seed"]))]
