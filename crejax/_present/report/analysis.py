"""The contents of the report of an analysis."""

from collections.abc import Mapping
from functools import partial

from crejax._errors import listed
from crejax._present import analysis_text, provenance
from crejax._present.analysis_text import MAX_OUTPUTS_IN_FULL
from crejax._present.plots.kinds import analysis_drawing, has_pairs
from crejax._present.report.page import CRE_DEFINITION, Page, Plot, Section
from crejax._present.series import Series, series_in
from crejax._present.text import Block, number, table_of
from crejax._present.verdicts import credible_pairs, influential_inputs
from crejax._records.analysis import AnalysisRecord, OutputRecord

# These limits trade completeness for a page that is quick to draw and short enough to read.
_MAX_OUTPUTS_PLOTTED = 24
_MAX_OUTPUTS_IN_TITLE = 3
_MAX_INPUTS_SLICED = 2
_MAX_INPUTS_LISTED = 60
_MAX_REPORT_BARS = 25  # so that the ranking prints on the first page
_MIN_SERIES_STEPS = 5  # fewer numbered outputs may well be separate quantities

_CAPTIONS = {
    "ranking": "The share of the uncertainty that knowing each input alone would remove. "
    "An index a little below zero is estimation error.",
    "shares": "How the inputs and pairs of inputs add up to the whole uncertainty. The last bar "
    "is what the bars above it leave. It is called interactions if little of it can be noise.",
    "pairs": "How much more uncertainty is removed by knowing two inputs together than by knowing "
    "each alone. This can be above zero even if the model only adds their effects.",
    "given": "The output's median and percentiles at different values of one input. Where the "
    "range is narrower than the gap between the dashed lines, knowing the input reduces the "
    "uncertainty.",
    "compare": "The CRE index beside other measures of importance. Their scales differ, so "
    "compare only how they rank the inputs.",
    "convergence": "The indices from larger and larger random subsets of the rows. Where a line "
    "has levelled off, more rows would change it little.",
    "along": "The indices of the leading inputs at each step. The strip above them shows how "
    "uncertain the output is at that step.",
    "shapley": "The whole uncertainty, divided among the inputs. An effect that several inputs "
    "have together is split between them.",
    "states": "The output's histogram, coloured by whether the leading inputs were low, middle or "
    "high. The colours at each end show which combinations cause the extreme values.",
    "fit": "The surrogate's predictions for rows that it was not fitted to. The closer the points "
    "are to the line, the better the fit. The binned estimator corrects the indices for what the "
    "surrogate fails to fit.",
}


def analysis_page(record: AnalysisRecord) -> Page:
    outputs = record["outputs"]
    long_series = [group for group in series_in(outputs) if len(group.names) >= _MIN_SERIES_STEPS]
    shown = _outputs_shown(outputs, long_series)
    conclusion = _conclusion(record, shown)
    sections = []
    if len(outputs) > 1:
        plots = [
            Plot(analysis_drawing(record, "along", output=series.names), _CAPTIONS["along"])
            for series in long_series[:MAX_OUTPUTS_IN_FULL]
            if any(outputs[name]["ranking"] for name in series.names)
        ]
        overview = [] if long_series else [analysis_text.overview_table(outputs)]
        sections.append(Section("Overview", plots, overview))
    appendix = []
    for name in shown:
        plots = _plots(record, name, in_full=len(shown) <= MAX_OUTPUTS_IN_FULL)
        # The ranking leads, and for a single output also how the leading input acts.
        leading = 2 if len(outputs) == 1 and influential_inputs(outputs[name]) else 1
        if further := plots[leading:]:
            appendix.append(Section(f"Further figures of {name}", further))
        plots = plots[:leading]
        printed = analysis_text.output_blocks(name, outputs[name], record["settings"])
        blocks = [_without_bars(block) for block in printed if block not in conclusion]
        if len(outputs) == 1:
            sections += [Section("Figures", plots), Section("Tables", blocks=blocks)]
        else:
            sections.append(Section(f"Output {name}", plots, blocks))
    if long_series:
        sections.append(Section("Every output", blocks=[analysis_text.overview_table(outputs)]))
    if "sizes" in record:
        sizes = analysis_text.sizes_table(record["sizes"])
        sections.append(Section("How uncertain each quantity is", blocks=[sizes]))
    subject = listed(list(outputs))
    if len(outputs) > _MAX_OUTPUTS_IN_TITLE:
        subject = f"{len(outputs):,} outputs"
    limits = [output["failure"]["limit"] for output in outputs.values() if "failure" in output]
    return Page(
        title=f"What breaks {limits[0]}" if limits else f"What drives the uncertainty in {subject}",
        conclusion=conclusion,
        sections=sections,
        warnings=record["warnings"],
        settings=_settings(record),
        version=record["settings"]["version"],
        appendix=appendix,
    )


def _outputs_shown(outputs: Mapping[str, OutputRecord], long_series: list[Series]) -> list[str]:
    """The outputs that get a section. Among many, a series shows only its most uncertain step."""
    names = [name for name, output in outputs.items() if output["ranking"]]
    if len(names) > MAX_OUTPUTS_IN_FULL:
        for series in long_series:
            most_uncertain = max(series.names, key=lambda name: outputs[name]["cre"] or 0)
            other_steps = set(series.names) - {most_uncertain}
            names = [name for name in names if name not in other_steps]
    return names[:_MAX_OUTPUTS_PLOTTED]


def _conclusion(record: AnalysisRecord, shown: list[str]) -> list[str]:
    """The paragraphs that open the page."""
    outputs = record["outputs"]
    paragraphs = []
    if len(outputs) > MAX_OUTPUTS_IN_FULL:
        paragraphs.append(analysis_text.leaders_sentence(outputs))
    for name in shown[:MAX_OUTPUTS_IN_FULL]:
        output = outputs[name]
        if failure := output.get("failure"):
            share = analysis_text.failure_share(failure, output["rows"])
            paragraphs.append(f"Breaking {failure['limit']}: {share}.")
        paragraphs.append(analysis_text.conclusion(name, output))
        runners_up = [
            f"{factor} ({number(output['first'][factor]['value'], '.1%')})"
            for factor in influential_inputs(output)[1:4]
        ]
        if runners_up and len(outputs) == 1:
            paragraphs.append(f"Next in importance: {listed(runners_up)}.")
    if unranked := [name for name, output in outputs.items() if not output["ranking"]]:
        reasons = dict.fromkeys(outputs[name].get("no_answer", "") for name in unranked)
        paragraphs.append(
            f"There are no indices for {listed(unranked)}. {' '.join(reasons)}".strip()
        )
    if len(shown) + len(unranked) < len(outputs):
        paragraphs.append(
            f"This report shows only {listed(shown, 3)} in detail. Where outputs form a series, "
            "it shows the most uncertain step. The JSON and the CSV have every output."
        )
    extreme = "low" if record["settings"]["tail"] == "lower" else "high"
    definitions = (
        f"{CRE_DEFINITION} It gives more weight to {extreme} values. An input's index is the share "
        "of the CRE that knowing the input would remove, on average."
    )
    if any(outputs[name]["replicates"] for name in shown):
        definitions += f" Ranges are {analysis_text.interval_title(record['settings'])}s."
    if len(outputs) > MAX_OUTPUTS_IN_FULL:
        paragraphs += provenance.methods_summary(outputs)
    return [*paragraphs, *provenance.assumption_paragraphs(outputs), definitions]


def _plots(record: AnalysisRecord, name: str, *, in_full: bool) -> list[Plot]:
    """An output's ranking and, if `in_full`, every other plot that it has the data for."""
    output = record["outputs"][name]
    drawing = partial(analysis_drawing, record, output=name)

    def plot(kind: str, input: str | None = None) -> Plot:
        top = _MAX_REPORT_BARS if kind in ("ranking", "compare") else None
        return Plot(drawing(kind, input=input, top=top), _CAPTIONS[kind])

    if not in_full:
        return [plot("ranking")]
    sliced = list(output["given"]["inputs"]) if output["given"] else []
    leading = sliced[: min(len(influential_inputs(output)), _MAX_INPUTS_SLICED)]
    has_data = {
        "states": "states" in output,
        "shapley": "shapley" in output,
        "shares": "shapley" not in output and output["remainder"] is not None,
        "pairs": has_pairs(output) and len(credible_pairs(output)) > 1,
        "compare": "disagreements" in output,
        "convergence": "convergence" in output,
        "fit": "held_out" in output,
    }
    return [
        plot("ranking"),
        *(plot("given", factor) for factor in leading),
        *(plot(kind) for kind in has_data if has_data[kind]),
    ]


def _without_bars(block: Block) -> Block:
    """Drop the terminal's bars from a table's untitled last column, since the page has a plot."""
    if isinstance(block, str) or block.header[-1]:
        return block
    *columns, bars = zip(*block.rows, strict=True)
    notes = [cell if cell.isascii() else "" for cell in bars]
    return table_of(*zip(block.header, block.align, [*columns, notes], strict=True))


def _settings(record: AnalysisRecord) -> list[tuple[str, str]]:
    """The terms and values that are listed under "To repeat this run"."""
    settings = record["settings"]
    outputs = record["outputs"]
    # An output without indices was not resampled, so describe the one that was resampled most.
    example = max(outputs.values(), key=lambda output: output["replicates"] + output["shuffles"])
    stated = listed(settings.get("distributions", []), _MAX_INPUTS_LISTED)
    resampling = f"{example['replicates']:,} replicates, {example['shuffles']:,} permutations"
    rows = [
        ("Outputs", listed(list(outputs), 12)),
        ("Inputs", listed(list(example["first"]), _MAX_INPUTS_LISTED)),
        *(("Group", f"{name} = {', '.join(group)}") for name, group in settings["groups"].items()),
        ("Rows", f"{record['rows']:,} used, {record['dropped']:,} dropped"),
        ("Design", example.get("design", "random")),
        ("Estimator", settings["estimator"]),
        ("Distributions", f"given for {stated}" if stated else "estimated from the table"),
        ("Order", "2" if any(output["pairs"] for output in outputs.values()) else "1"),
        ("Tail", settings["tail"]),
        ("Confidence level", f"{settings['level']:g}"),
        ("Resampling", resampling),
    ]
    if model := record.get("model"):
        runs = f"{model['runs']:,} runs, on {analysis_text.design_text(model)}"
        return [*rows, ("Model", f"{runs}; repeat it with the same random key")]
    return [*rows, ("Seed", str(settings["seed"]))]
