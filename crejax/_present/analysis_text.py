"""An analysis in words and tables."""

from collections.abc import Mapping

from crejax._errors import listed
from crejax._present.text import Block, TextTable, bar, number
from crejax._records.analysis import AnalysisRecord, FirstOrder, OutputRecord, Settings, Sizes

MEASURE_NAMES = {
    "sobol": "Sobol",
    "sobol_total": "Sobol total",
    "delta": "delta",
    "mutual_information": "mutual information",
    "pawn": "PAWN",
}
_MOST_OUTPUTS_IN_FULL = 6
_MOST_PAIRS = 5


def analysis_blocks(record: AnalysisRecord) -> list[Block]:
    """Everything but the warnings."""
    outputs, settings = record["outputs"], record["settings"]
    if len(outputs) > _MOST_OUTPUTS_IN_FULL:
        blocks: list[Block] = [
            f"The leading inputs of {len(outputs):,} outputs. The JSON and the CSV hold them all.",
            overview_table(outputs),
        ]
    else:
        blocks = [one for item in outputs.items() for one in _output_blocks(*item, settings)]
    if "sizes" in record:
        blocks.append(sizes_table(record["sizes"]))
    if "model" in record:
        model = record["model"]
        blocks.append(
            f"The model ran {model['runs']:,} times, on a {model['sampling']} design "
            f"of {model['samples']:,} rows."
        )
    return blocks


def _output_blocks(name: str, output: OutputRecord, settings: Settings) -> list[Block]:
    if output["cre"] is None or output["cre"] == 0:
        return [f"{name}: no indices; see the warnings."]
    blocks: list[Block] = [heading(name, output, settings), first_order_table(output, settings)]
    if output["pairs"]:
        blocks.append(pair_table(output, settings, _MOST_PAIRS))
    blocks.append(remainder_sentence(output))
    if "measures" in output:
        blocks += [measures_table(output), *disagreement_sentences(output)]
    if "convergence" in output:
        blocks += [convergence_table(output), *rows_needed_sentences(output, settings)]
    return [*blocks, " ".join(conclusion(name, output))]


def heading(name: str, output: OutputRecord, settings: Settings) -> str:
    span = _span(output["cre_low"], output["cre_high"], ".4g")
    dropped = f", {output['dropped']:,} dropped" if output["dropped"] else ""
    return (
        f"{name}: CRE {number(output['cre'], '.4g')}{f' ({span})' if span else ''}, "
        f"{settings['tail']} tail, {output['rows']:,} rows{dropped}"
    )


def conclusion(name: str, output: OutputRecord) -> list[str]:
    """What the top figure means, and how far the ranking can be trusted."""
    first = output["first"]
    found = [one for one in output["ranking"] if first[one]["significant"] is not False]
    if not found or (first[found[0]]["value"] or 0) <= 0:
        return [f"No input by itself has a detectable effect on {name} in these rows."]
    top = first[found[0]]
    narrow = (top["high"] or 0) - (top["low"] or 0) < 0.01
    span = _span(top["low"], top["high"], ".1%" if narrow else ".0%")
    sentences = [
        f"Knowing {found[0]} exactly would remove about {number(top['value'], '.0%')} of the "
        f"uncertainty (CRE) in {name}{f' ({span})' if span else ''}."
    ]
    if ties := [f"{a} from {b}" for a, b in output["ties"] if a in found or b in found]:
        sentences.append(f"These rows cannot tell {listed(ties, 3)}.")
    if inert := [one for one in output["ranking"] if one not in found]:
        sentences.append(f"No detectable effect: {listed(inert)}.")
    return sentences


def remainder_sentence(output: OutputRecord) -> str:
    low, high, value = output["remainder_low"], output["remainder_high"], output["remainder"]
    span = _span(low, high)
    rest = "interactions of three or more inputs" if output["pairs"] else "interactions"
    vague = abs(value or 0) > 1.5 if low is None or high is None else high - low > 1
    return (
        f"Remainder {number(value)}{f' ({span})' if span else ''}: {rest}, "
        "and whatever the inputs don't explain."
        f"{' It adds up too many errors to mean much here.' if vague else ''}"
    )


def first_order_table(output: OutputRecord, settings: Settings) -> TextTable:
    names = _ranked(output)
    entries = [output["first"][name] for name in names]
    longest = max([0.2, *(entry["value"] or 0 for entry in entries)])
    columns = [
        ("input", "<", names),
        ("index", ">", [number(entry["value"]) for entry in entries]),
        (_interval_title(settings), ">", [_span(one["low"], one["high"]) for one in entries]),
        ("ranks first", ">", [_share(entry["first_share"]) for entry in entries]),
    ]
    if "total" in output:
        columns.append(("total", ">", [number(output["total"].get(name)) for name in names]))
    return _table([*columns, ("", "<", [_verdict(entry, longest) for entry in entries])])


def pair_table(output: OutputRecord, settings: Settings, most: int) -> TextTable:
    """The pairs furthest from zero, since dependent inputs can have large negative ones."""
    pairs = sorted(output["pairs"], key=lambda pair: -abs(pair["value"] or 0))[:most]
    title = "pair" if len(pairs) == len(output["pairs"]) else "largest pairs"
    return _table(
        [
            (title, "<", [" & ".join(pair["inputs"]) for pair in pairs]),
            ("index", ">", [number(pair["value"]) for pair in pairs]),
            (_interval_title(settings), ">", [_span(one["low"], one["high"]) for one in pairs]),
        ]
    )


def measures_table(output: OutputRecord) -> TextTable:
    """Each measure with its rank in brackets."""
    kappa = {name: entry["value"] for name, entry in output["first"].items()}
    measures = {"CRE index": kappa} | {
        MEASURE_NAMES.get(key, key): values for key, values in output.get("measures", {}).items()
    }
    names = list(dict.fromkeys([*_ranked(output), *(n for one in measures.values() for n in one)]))

    def cell(values: Mapping[str, float | None], name: str) -> str:
        if (value := values.get(name)) is None:
            return number(None)
        above = sum(other is not None and other > value for other in values.values())
        return f"{number(value)} ({above + 1})"

    columns = [(title, ">", [cell(one, name) for name in names]) for title, one in measures.items()]
    return _table([("input (rank)", "<", names), *columns])


def disagreement_sentences(output: OutputRecord) -> list[str]:
    if "disagreements" not in output:
        return []
    measures_of: dict[tuple[str, ...], list[str]] = {}
    for one in output["disagreements"]:
        measures_of.setdefault(tuple(one["inputs"]), []).append(MEASURE_NAMES[one["measure"]])
    sentences = [
        f"The CRE index ranks {a} above {b}, but {listed(measures)} "
        f"{'disagree' if len(measures) > 1 else 'disagrees'}."
        for (a, b), measures in measures_of.items()
    ]
    if len(sentences) > 6:
        sentences[5:] = [f"They disagree on {len(sentences) - 5:,} more pairs of inputs."]
    return [" ".join(sentences) or "The measures agree wherever the ranking is clear."]


def convergence_table(output: OutputRecord) -> TextTable:
    stages = output.get("convergence", [])
    columns = [("rows", ">", [f"{stage['rows']:,}" for stage in stages])]
    for name in output["ranking"][:3]:
        entries = [stage["first"][name] for stage in stages]
        spans = [_span(entry["low"], entry["high"]) for entry in entries]
        cells = [
            number(entry["value"]) + (f" ({span})" if span else "")
            for entry, span in zip(entries, spans, strict=True)
        ]
        columns.append((name, ">", cells))
    return _table(columns)


def rows_needed_sentences(output: OutputRecord, settings: Settings) -> list[str]:
    if output["rows_needed"] is None:
        return []
    return [
        f"About {output['rows_needed']:,} rows give every first-order interval a half-width of "
        f"{settings['half_width']:g} or less."
    ]


def sizes_table(sizes: Mapping[str, Sizes]) -> TextTable:
    keys = ("variance", "differential_entropy", "cre", "relative")
    rows = [[name, *(number(one[key], ".4g") for key in keys)] for name, one in sizes.items()]
    header = ["uncertainty of", "variance", "differential entropy", "CRE", "CRE / mean"]
    return TextTable(header, rows, "<>>>>")


def overview_table(outputs: Mapping[str, OutputRecord]) -> TextTable:
    rows = []
    for name, output in outputs.items():
        first = output["first"]
        found = [one for one in output["ranking"] if first[one]["significant"] is not False]
        leading = ", ".join(f"{one} {number(first[one]['value'])}" for one in found[:3])
        rows.append([name, f"{output['rows']:,}", number(output["cre"], ".4g"), leading or "none"])
    return TextTable(["output", "rows", "CRE", "leading inputs"], rows, "<>><")


def _ranked(output: OutputRecord) -> list[str]:
    return list(dict.fromkeys([*output["ranking"], *output["first"]]))


def _table(columns: list[tuple[str, str, list[str]]]) -> TextTable:
    """From (title, alignment, cells), leaving out columns that are empty."""
    titles, sides, cells = zip(*(column for column in columns if any(column[2])), strict=True)
    return TextTable(titles, list(zip(*cells, strict=True)), "".join(sides))


def _interval_title(settings: Settings) -> str:
    return f"{100 * settings['level']:g}% interval"


def _span(low: float | None, high: float | None, form: str = ".3f") -> str:
    return "" if low is None or high is None else f"{number(low, form)} to {number(high, form)}"


def _share(share: float | None) -> str:
    return "" if share is None else f"{share:.0%}"


def _verdict(entry: FirstOrder, longest: float) -> str:
    return "no detectable effect" if entry["significant"] is False else bar(entry["value"], longest)
