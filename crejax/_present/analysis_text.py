"""An analysis in words and tables."""

from collections.abc import Mapping

from crejax._errors import listed
from crejax._present.text import Block, TextTable, bar, number, r_squared
from crejax._records.analysis import (
    AnalysisRecord,
    AnalysisSettings,
    FirstOrder,
    ModelFacts,
    OutputRecord,
    Sizes,
)

MEASURE_NAMES = {
    "sobol": "Sobol",
    "sobol_total": "Sobol total",
    "delta": "delta",
    "mutual_information": "mutual information",
    "pawn": "PAWN",
}
_MOST_OUTPUTS_IN_FULL = 6
_MOST_PAIRS = 5
_NO_EFFECT = 0.005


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
            f"of {model['samples']:,} rows.{_shapley_cost(model)}"
        )
    return blocks


def _shapley_cost(model: ModelFacts) -> str:
    if "shapley_runs" not in model:
        return ""
    orders = f"{model['shapley_orders']} random" if "shapley_orders" in model else "all"
    return f" The Shapley shares took {model['shapley_runs']:,} of them, over {orders} orders."


def _output_blocks(name: str, output: OutputRecord, settings: AnalysisSettings) -> list[Block]:
    if "no_answer" in output:
        return [f"{name}: no ranking. {output['no_answer']}"]
    if output["cre"] is None or output["cre"] == 0:
        return [f"{name}: no indices; see the warnings."]
    blocks: list[Block] = [heading(name, output, settings), first_order_table(output, settings)]
    if output["pairs"]:
        blocks.append(pair_table(output, settings, _MOST_PAIRS))
    if "shapley" in output:
        blocks += [shapley_table(output, settings), " ".join(shapley_sentences(output))]
    else:
        blocks.append(remainder_sentence(output))
    if "measures" in output:
        blocks += [measures_table(output), *disagreement_sentences(output)]
    if "convergence" in output:
        blocks += [convergence_table(output), *rows_needed_sentences(output, settings)]
    return [*blocks, *method_sentences(output, settings), " ".join(conclusion(name, output))]


def heading(name: str, output: OutputRecord, settings: AnalysisSettings) -> str:
    span = _span(output["cre_low"], output["cre_high"], ".4g")
    dropped = f", {output['dropped']:,} dropped" if output["dropped"] else ""
    if failure := output.get("failure"):
        return (
            f"Breaking {failure['limit']}: {failure['rows']:,} of {output['rows']:,} rows "
            f"({100 * failure['probability']:.3g}%){dropped}"
        )
    return (
        f"{name}: CRE {number(output['cre'], '.4g')}{f' ({span})' if span else ''}, "
        f"{settings['tail']} tail, {output['rows']:,} rows{dropped}"
    )


def method_sentences(output: OutputRecord, settings: AnalysisSettings) -> list[str]:
    if (r2 := output.get("surrogate_r2")) is None:
        return []
    known, count = settings.get("distributions", []), len(output.get("total", output["first"]))
    laws = "as given" if len(known) >= count else "partly as given" if known else "from the table"
    scatter = output.get("scatter") or 0
    scattered = f" Each total includes scatter, which by itself is {scatter:.2f}."
    what = "figures" if output.get("method") == "surrogate" else "totals and shares"
    return [
        f"The {what} come from a surrogate, with an R² of {r_squared(r2)} on held-out rows, "
        f"and the inputs' distributions {laws}.{scattered * (scatter >= 0.02)}"
    ]


def shapley_table(output: OutputRecord, settings: AnalysisSettings) -> TextTable:
    shares = output.get("shapley", {})
    names = sorted(shares, key=lambda name: -(shares[name]["value"] or 0))
    return _table(
        [
            ("input", "<", names),
            ("alone", ">", [number(output["first"][name]["value"]) for name in names]),
            ("its share", ">", [number(shares[name]["value"]) for name in names]),
            (
                _interval_title(settings),
                ">",
                [_span(shares[name]["low"], shares[name]["high"]) for name in names],
            ),
            (
                "only it",
                ">",
                [number(_only_it(output, name)) if "total" in output else "" for name in names],
            ),
        ]
    )


def shapley_sentences(output: OutputRecord) -> list[str]:
    sentences = [
        f"The Shapley shares and {number(output.get('unexplained'))} that the inputs don't explain "
        'sum to 1. "Alone" is what goes if an input is known first, and "only it" if it is '
        "known last."
    ]
    # On a fit with scatter, a small own effect cannot be told from none.
    stand_ins = [
        name
        for name, share in output.get("shapley", {}).items()
        if (own := _only_it(output, name)) is not None
        and own < min(_NO_EFFECT, (share["value"] or 0) / 3)
        and (share["low"] or share["value"] or 0) > _NO_EFFECT / 2
        and output["first"][name]["significant"] is not False
        and (output["first"][name]["value"] or 0) > max(3 * own, _NO_EFFECT)
    ]
    if stand_ins:
        verb = "matters only as a stand-in" if len(stand_ins) == 1 else "matter only as stand-ins"
        sentences.append(
            f"{listed(stand_ins)} {verb} for other inputs: with those known, nothing is left to "
            "learn from such an input."
        )
    return sentences


def _only_it(output: OutputRecord, name: str) -> float | None:
    """A total holds the scatter that no input explains too."""
    total = output.get("total", {}).get(name)
    return None if total is None else total - (output.get("unexplained") or 0)


def conclusion(name: str, output: OutputRecord) -> list[str]:
    """What the top figure means, and how far the ranking can be trusted."""
    first = output["first"]
    found = [one for one in output["ranking"] if first[one]["significant"] is not False]
    name = f"breaking {failure['limit']}" if (failure := output.get("failure")) else name
    if not found or (first[found[0]]["value"] or 0) <= 0:
        return [f"No input by itself has a detectable effect on {name} in these rows."]
    top = first[found[0]]
    narrow = (top["high"] or 0) - (top["low"] or 0) < 0.01
    span = _span(top["low"], top["high"], ".1%" if narrow else ".0%")
    sentences = [
        f"Knowing {found[0]} exactly would remove about {number(top['value'], '.0%')} of the "
        f"uncertainty (CRE) {'about' if failure else 'in'} {name}{f' ({span})' if span else ''}."
    ]
    if ties := [f"{a} from {b}" for a, b in output["ties"] if a in found or b in found]:
        sentences.append(f"These rows cannot tell {listed(ties, 3)}.")
    if inert := [one for one in output["ranking"] if one not in found]:
        floor = (output.get("scatter") or 0) + 0.05
        joint = [one for one in inert if (output.get("total_low", {}).get(one) or 0) > floor]
        alone = [one for one in inert if one not in joint]
        sentences += [f"No detectable effect alone, but one with others: {listed(joint)}."] * bool(
            joint
        )
        sentences += [f"No detectable effect: {listed(alone)}."] * bool(alone)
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


def first_order_table(output: OutputRecord, settings: AnalysisSettings) -> TextTable:
    names = _ranked(output)
    entries = [output["first"][name] for name in names]
    longest = max([0.2, *(entry["value"] or 0 for entry in entries)])
    columns = [
        ("input", "<", names),
        ("index", ">", [number(entry["value"]) for entry in entries]),
        (_interval_title(settings), ">", [_span(one["low"], one["high"]) for one in entries]),
        ("ranks first", ">", [_share(entry["first_share"]) for entry in entries]),
    ]
    if "total" in output and "shapley" not in output:
        low, high = output.get("total_low", {}), output.get("total_high", {})
        columns.append(("total", ">", [number(output["total"].get(name)) for name in names]))
        columns.append(
            ("its interval", ">", [_span(low.get(one), high.get(one), ".2f") for one in names])
        )
    return _table([*columns, ("", "<", [_verdict(entry, longest) for entry in entries])])


def pair_table(output: OutputRecord, settings: AnalysisSettings, most: int) -> TextTable:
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


def rows_needed_sentences(output: OutputRecord, settings: AnalysisSettings) -> list[str]:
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
        name = f"breaking {output['failure']['limit']}" if "failure" in output else name
        leading = leading or ("no ranking" if "no_answer" in output else "")
        rows.append([name, f"{output['rows']:,}", number(output["cre"], ".4g"), leading or "none"])
    return TextTable(["output", "rows", "CRE", "leading inputs"], rows, "<>><")


def _ranked(output: OutputRecord) -> list[str]:
    return list(dict.fromkeys([*output["ranking"], *output["first"]]))


def _table(columns: list[tuple[str, str, list[str]]]) -> TextTable:
    """From (title, alignment, cells), leaving out columns that are empty."""
    titles, sides, cells = zip(*(column for column in columns if any(column[2])), strict=True)
    return TextTable(titles, list(zip(*cells, strict=True)), "".join(sides))


def _interval_title(settings: AnalysisSettings) -> str:
    return f"{100 * settings['level']:g}% interval"


def _span(low: float | None, high: float | None, form: str = ".3f") -> str:
    return "" if low is None or high is None else f"{number(low, form)} to {number(high, form)}"


def _share(share: float | None) -> str:
    return "" if share is None else f"{share:.0%}"


def _verdict(entry: FirstOrder, longest: float) -> str:
    return "no detectable effect" if entry["significant"] is False else bar(entry["value"], longest)
