"""The sentences and tables of a printed analysis."""

from collections import Counter
from collections.abc import Mapping, Sequence

from crejax._errors import listed
from crejax._present import provenance, verdicts
from crejax._present.text import (
    Block,
    TextTable,
    bar,
    number,
    span,
    table_of,
    with_span,
)
from crejax._records.analysis import (
    AnalysisRecord,
    AnalysisSettings,
    Failure,
    ModelFacts,
    OutputRecord,
    Sizes,
)

_MEASURE_NAMES = {
    "sobol": "Sobol",
    "sobol_total": "Sobol total",
    "delta": "delta",
    "mutual_information": "mutual information",
    "pawn": "PAWN",
}

# These limits trade completeness for a printout that can be read in a terminal.
MAX_OUTPUTS_IN_FULL = 6
_MAX_PAIRS_PRINTED = 5
_MAX_TIES_PRINTED = 3
_MAX_DISAGREEMENTS_PRINTED = 5
_MAX_LEADING_INPUTS = 3

# These thresholds choose the wording and change no number. They are set by judgement.
_NEGLIGIBLE_INDEX = 0.005  # rounds to 0% in the conclusion
_STAND_IN_RATIO = 3  # how many times smaller an effect must get once the other inputs are known
_SEEMS_A_CLEAR_LEAD = 0.9  # so large a share of first places would seem to contradict a tie
_MAX_USEFUL_REMAINDER = 1.5  # a share this far from zero is mostly estimation error
_NARROW_INTERVAL = 0.01  # its ends could print as the same whole percentage
_MIN_FULL_BAR = 0.2  # keeps a table of small indices from being drawn with long bars


def analysis_blocks(record: AnalysisRecord) -> list[Block]:
    """The whole printout, without the warnings."""
    outputs = record["outputs"]
    blocks: list[Block] = []
    assumptions = provenance.assumption_paragraphs(outputs)
    if len(outputs) > MAX_OUTPUTS_IN_FULL:
        blocks += [
            f"The leading inputs of {len(outputs):,} outputs, with their first-order indices. "
            "The JSON and the CSV have the full results.",
            overview_table(outputs),
            leaders_sentence(outputs),
            *provenance.methods_summary(outputs),
            *assumptions,
        ]
    elif len(outputs) == 1:
        [(name, output)] = outputs.items()
        blocks += output_blocks(name, output, record["settings"], assumptions)
    else:
        for name, output in outputs.items():
            blocks += output_blocks(name, output, record["settings"])
        blocks += assumptions
    if "sizes" in record:
        blocks.append(sizes_table(record["sizes"]))
    if "model" in record:
        blocks.append(_model_runs_paragraph(record["model"]))
    return blocks


def output_blocks(
    name: str, output: OutputRecord, settings: AnalysisSettings, notes: Sequence[str] = ()
) -> list[Block]:
    """The part of the printout that is about one output. `notes` go under its main table."""
    if "no_answer" in output:
        return [f"{name}: no ranking. {output['no_answer']}"]
    if not output["cre"]:
        return [f"{name}: no indices. The warnings say why."]
    blocks: list[Block] = [_heading(name, output, settings), *_first_order_blocks(output, settings)]
    blocks += notes
    if verdicts.credible_pairs(output):
        blocks.append(_pair_table(output, settings))
    elif output["pairs"]:
        blocks.append("No pair stands out from the bias of bins on so skewed an output.")
    if "shapley" in output:
        blocks += [_shapley_table(output, settings), _shapley_paragraph(output)]
    elif output["remainder"] is not None:
        blocks.append(_remainder_paragraph(output))
    if "measures" in output:
        blocks.append(_measures_table(output))
    if "disagreements" in output:
        blocks.append(_disagreement_paragraph(output))
    if "convergence" in output:
        blocks += _convergence_blocks(output, settings)
    return [*blocks, provenance.method_paragraph(output, settings), conclusion(name, output)]


def ranked_inputs(output: OutputRecord) -> list[str]:
    """Every input, the most important first, and those without an index last."""
    return list(dict.fromkeys([*output["ranking"], *output["first"]]))


def compared_measures(output: OutputRecord) -> tuple[list[str], dict[str, dict[str, float | None]]]:
    """The inputs that any measure covers, and each measure's values under its printed name."""
    measures = {"CRE index": {name: entry["value"] for name, entry in output["first"].items()}}
    for key, values in output.get("measures", {}).items():
        measures[_MEASURE_NAMES.get(key, key)] = values
    measured = (name for values in measures.values() for name in values)
    return list(dict.fromkeys([*output["ranking"], *measured])), measures


def interval_title(settings: AnalysisSettings) -> str:
    return f"{100 * settings['level']:g}% interval"


def conclusion(name: str, output: OutputRecord) -> str:
    """What the largest index means, and how far the ranking can be trusted."""
    detected = verdicts.detected_inputs(output)
    failure = output.get("failure")
    if failure:
        name = f"breaking {failure['limit']}"
    if not verdicts.influential_inputs(output):
        opening = f"These rows do not show which input drives {name}."
        if verdicts.all_negligible(output):
            opening = f"No single input drives {name} in these rows."
        return " ".join([opening, *verdicts.verdict_sentences(output)])
    top = output["first"][detected[0]]
    narrow = (top["high"] or 0) - (top["low"] or 0) < _NARROW_INTERVAL
    share = with_span(number(top["value"], ".0%"), span(top, ".1%" if narrow else ".0%"))
    sentences = [
        f"Knowing {detected[0]} exactly would remove about {share} of the uncertainty (CRE) "
        f"{'about' if failure else 'in'} {name}."
    ]
    if ties := [listed(group) for group in _tied_groups(output, detected)]:
        if len(ties) > _MAX_TIES_PRINTED + 1:
            ties[_MAX_TIES_PRINTED:] = [f"and {len(ties) - _MAX_TIES_PRINTED:,} more groups"]
        sentences.append(f"Too close to rank: {'; '.join(ties)}.")
    return " ".join([*sentences, *verdicts.verdict_sentences(output)])


def leaders_sentence(outputs: Mapping[str, OutputRecord]) -> str:
    """For how many outputs each input is the most important."""
    leaders = Counter(
        name for output in outputs.values() for name in verdicts.influential_inputs(output)[:1]
    )
    summary = "none has a clear leading input"
    if counts := [f"{name} for {count:,}" for name, count in leaders.most_common()]:
        summary = f"the most important input is {listed(counts)}"
    return f"Of the {len(outputs):,} outputs, {summary}."


def _tied_groups(output: OutputRecord, detected: list[str]) -> list[list[str]]:
    """Stretches of the ranking in which no input can be told from the next."""
    groups: list[list[str]] = []
    for above, below in output["ties"]:
        if above in detected or below in detected:
            if not groups or groups[-1][-1] != above:
                groups.append([above])
            groups[-1].append(below)
    return groups


def failure_share(failure: Failure, rows: int) -> str:
    """How many of an output's `rows` break its limit, and their share with its interval."""
    counted = failure.get("out_of", rows)
    ends = (failure.get("low"), failure.get("high"))
    interval = " to ".join(f"{100 * end:.3g}%" for end in ends if end is not None)
    share = with_span(f"{100 * failure['probability']:.3g}%", interval)
    return f"{failure['rows']:,} of {counted:,} {'random ' * (counted < rows)}rows, or {share}"


def _heading(name: str, output: OutputRecord, settings: AnalysisSettings) -> str:
    dropped = f", {output['dropped']:,} dropped" if output["dropped"] else ""
    if failure := output.get("failure"):
        return f"Breaking {failure['limit']}: {failure_share(failure, output['rows'])}{dropped}"
    interval = span({"low": output["cre_low"], "high": output["cre_high"]}, ".4g")
    cre = with_span(number(output["cre"], ".4g"), interval)
    return f"{name}: CRE {cre}, {settings['tail']} tail, {output['rows']:,} rows{dropped}"


def _first_order_blocks(output: OutputRecord, settings: AnalysisSettings) -> list[Block]:
    """The main table, and a key to its columns."""
    names = ranked_inputs(output)
    entries = [output["first"][name] for name in names]
    longest = max([_MIN_FULL_BAR, *(entry["value"] or 0 for entry in entries)])
    leads = [number(entry["first_share"], ".0%", missing="") for entry in entries]
    if names[:2] in output["ties"] and (entries[0]["first_share"] or 0) >= _SEEMS_A_CLEAR_LEAD:
        leads[:2] = ["tied", "tied"]
    columns = [
        ("input", "<", names),
        ("index", ">", [number(entry["value"]) for entry in entries]),
        (interval_title(settings), ">", [span(entry) for entry in entries]),
        ("ranks first", ">", leads),
    ]
    key = "An index is the share of the uncertainty (CRE) that knowing the input would remove."
    if any(leads):
        key += ' "Ranks first" is how often the input leads when the analysis is resampled.'
    if "total" in output and "shapley" not in output:
        low = output.get("total_low", {})
        high = output.get("total_high", {})
        spans = [span({"low": low.get(name), "high": high.get(name)}, ".2f") for name in names]
        columns.append(("total", ">", [number(output["total"].get(name)) for name in names]))
        columns.append((interval_title(settings), ">", spans))
        key += " A total is the share that would be left if only that input stayed unknown."
    if verdicts.inputs_judged(output, "undetermined"):
        key += ' "Undetermined" means that the rows neither show an effect nor rule one out.'
    bars = [
        verdicts.verdict_note(output, name) or bar(entry["value"], longest)
        for name, entry in zip(names, entries, strict=True)
    ]
    return [table_of(*columns, ("", "<", bars)), key]


def _pair_table(output: OutputRecord, settings: AnalysisSettings) -> TextTable:
    """The pairs furthest from zero, since dependent inputs can have large negative ones."""
    pairs = sorted(verdicts.credible_pairs(output), key=lambda pair: -abs(pair["value"] or 0))
    pairs = pairs[:_MAX_PAIRS_PRINTED]
    title = "pair" if len(pairs) == len(output["pairs"]) else "largest pairs"
    return table_of(
        (title, "<", [" & ".join(pair["inputs"]) for pair in pairs]),
        ("index", ">", [number(pair["value"]) for pair in pairs]),
        (interval_title(settings), ">", [span(pair) for pair in pairs]),
    )


def _remainder_paragraph(output: OutputRecord) -> str:
    value = output["remainder"]
    low = output["remainder_low"]
    high = output["remainder_high"]
    is_higher_order = verdicts.has_every_pair(output)
    interactions = "interactions of three or more inputs" if is_higher_order else "interactions"
    share = with_span(number(value), span({"low": low, "high": high}))
    if verdicts.remainder_is_interaction(output):
        text = (
            f"Remainder {share}: {interactions}, with little or no noise. Spreads do not add, so "
            "even a plain sum of inputs has such interactions."
        )
    else:
        text = (
            f"Remainder {share}: the share that is left for {interactions}, and for whatever the "
            "inputs do not explain."
        )
    if low is None or high is None:
        imprecise = abs(value or 0) > _MAX_USEFUL_REMAINDER
    else:
        imprecise = high - low > 1
    if imprecise:
        text += " It collects the error of every other index, and is too imprecise to use here."
    return text


def _shapley_table(output: OutputRecord, settings: AnalysisSettings) -> TextTable:
    shares = output.get("shapley", {})
    names = sorted(shares, key=lambda name: -(shares[name]["value"] or 0))
    missing = "n/a" if "total" in output else ""
    return table_of(
        ("input", "<", names),
        ("known first", ">", [number(output["first"][name]["value"]) for name in names]),
        ("Shapley share", ">", [number(shares[name]["value"]) for name in names]),
        (interval_title(settings), ">", [span(shares[name]) for name in names]),
        ("known last", ">", [number(_known_last(output, name), missing=missing) for name in names]),
    )


def _shapley_paragraph(output: OutputRecord) -> str:
    text = (
        '"Known first" is the share of the uncertainty that knowing the input removes when no '
        'other input is known, and "known last" when all the others are. The Shapley share is '
        f"the average over every order. These shares and the {number(output.get('unexplained'))} "
        "that no input explains sum to 1."
    )
    # With a noisy fit, a small effect of the input's own cannot be told from none.
    stand_ins = [
        name
        for name, share in output.get("shapley", {}).items()
        if (last := _known_last(output, name)) is not None
        and last < min(_NEGLIGIBLE_INDEX, (share["value"] or 0) / _STAND_IN_RATIO)
        and (share["low"] or share["value"] or 0) > _NEGLIGIBLE_INDEX / 2
        and output["first"][name]["significant"] is not False
        and (output["first"][name]["value"] or 0) > max(_STAND_IN_RATIO * last, _NEGLIGIBLE_INDEX)
    ]
    if stand_ins:
        verb = "matters only as a stand-in" if len(stand_ins) == 1 else "matter only as stand-ins"
        text += (
            f" {listed(stand_ins)} {verb} for correlated inputs: once those are known, such an "
            "input adds nothing."
        )
    return text


def _known_last(output: OutputRecord, name: str) -> float | None:
    """An input's total, less the unexplained share that every total includes."""
    total = output.get("total", {}).get(name)
    return None if total is None else total - (output.get("unexplained") or 0)


def _measures_table(output: OutputRecord) -> TextTable:
    """Each measure's value for each input, with the input's rank in brackets."""
    names, measures = compared_measures(output)

    def cell(values: Mapping[str, float | None], name: str) -> str:
        if (value := values.get(name)) is None:
            return number(None)
        above = sum(other is not None and other > value for other in values.values())
        return f"{number(value)} ({above + 1})"

    columns = [(title, ">", [cell(measures[title], name) for name in names]) for title in measures]
    return table_of(("input (rank)", "<", names), *columns)


def _disagreement_paragraph(output: OutputRecord) -> str:
    by_pair: dict[tuple[str, ...], list[str]] = {}
    for entry in output.get("disagreements", []):
        by_pair.setdefault(tuple(entry["inputs"]), []).append(_MEASURE_NAMES[entry["measure"]])
    sentences = [
        f"The CRE index ranks {above} above {below}, but {listed(measures)} "
        f"{'disagree' if len(measures) > 1 else 'disagrees'}."
        for (above, below), measures in by_pair.items()
    ]
    if (more := len(sentences) - _MAX_DISAGREEMENTS_PRINTED) > 1:
        sentences[-more:] = [f"The measures disagree on {more:,} more pairs of inputs."]
    return " ".join(sentences) or "The measures agree wherever the ranking is clear."


def _convergence_blocks(output: OutputRecord, settings: AnalysisSettings) -> list[Block]:
    stages = output.get("convergence", [])
    columns = [("rows used", ">", [f"{stage['rows']:,}" for stage in stages])]
    for name in output["ranking"][:_MAX_LEADING_INPUTS]:
        entries = [stage["first"][name] for stage in stages]
        cells = [with_span(number(entry["value"]), span(entry)) for entry in entries]
        columns.append((name, ">", cells))
    blocks: list[Block] = [table_of(*columns)]
    if output["rows_needed"] is not None:
        blocks.append(
            f"About {output['rows_needed']:,} rows would give every first-order index to within "
            f"{settings['half_width']:g}."
        )
    return blocks


def _model_runs_paragraph(model: ModelFacts) -> str:
    text = f"The model ran {model['runs']:,} times, on {design_text(model)}."
    if "shapley_runs" in model:
        orders = f"{model['shapley_orders']} random" if "shapley_orders" in model else "all"
        text += (
            f" The Shapley shares took {model['shapley_runs']:,} of these runs, over {orders} "
            "orders of the inputs."
        )
    return text


def design_text(model: ModelFacts) -> str:
    return f"a {model['sampling']} design of {model['samples']:,} rows"


def sizes_table(sizes: Mapping[str, Sizes]) -> TextTable:
    """How uncertain each column is, by four measures."""
    keys = ("variance", "differential_entropy", "cre", "relative")
    rows = [[name, *(number(size[key], ".4g") for key in keys)] for name, size in sizes.items()]
    header = ["uncertainty of", "variance", "differential entropy", "CRE", "CRE / mean"]
    return TextTable(header, rows, "<>>>>")


def overview_table(outputs: Mapping[str, OutputRecord]) -> TextTable:
    """A line for each output, with its leading inputs, and its method if they differ."""
    titles = [
        f"breaking {output['failure']['limit']}" if "failure" in output else name
        for name, output in outputs.items()
    ]
    methods = [provenance.method_label(output) for output in outputs.values()]
    return table_of(
        ("output", "<", titles),
        ("rows", ">", [f"{output['rows']:,}" for output in outputs.values()]),
        ("CRE", ">", [number(output["cre"], ".4g") for output in outputs.values()]),
        ("method", "<", methods if len(set(methods) - {""}) > 1 else []),
        ("leading inputs", "<", [_leading_inputs(output) for output in outputs.values()]),
    )


def _leading_inputs(output: OutputRecord) -> str:
    if leading := verdicts.detected_inputs(output)[:_MAX_LEADING_INPUTS]:
        return ", ".join(f"{name} {number(output['first'][name]['value'])}" for name in leading)
    if not output["ranking"]:
        return "no ranking" if "no_answer" in output else "none"
    if verdicts.all_negligible(output):
        return f"none above {verdicts.upper_bound(output, output['ranking'])}"
    return "undetermined"
