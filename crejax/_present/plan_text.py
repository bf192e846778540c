"""The sentences and tables of a printed plan or what-if."""

import math
from collections.abc import Mapping, Sequence

from crejax._errors import listed
from crejax._present.text import Block, TextTable, number, r_squared, span, table_of
from crejax._records.plan import (
    RANGE_PROBABILITY,
    Change,
    Distribution,
    Frontier,
    PlannedInput,
    PlanRecord,
    WhatIfRecord,
)
from crejax._running.limits import Limit, limits_text

_PRINTED_QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
_WHY_LOCKED = {"asked": "locked", "unpriced": "no price"}
_FLOOR_TOLERANCE = 1.001  # an optimiser may stop just short of a bound


def plan_blocks(record: PlanRecord) -> list[Block]:
    """The printout without its warnings: the decision, its effect, and then the reasons."""
    blocks: list[Block] = [
        _heading(record),
        _decision_table(record["inputs"]),
        "Scale is an input's spread after the plan, divided by its spread today.",
    ]
    if "limits" in record:
        blocks.append(failure_sentence(record))
        if len(record["limits"]) > 1:
            blocks.append(_limits_table(record))
    if "outputs" in record:
        blocks.append(_outputs_table(record))
    blocks += [cre_sentence(record), *grade_sentences(record), _importance_table(record["inputs"])]
    if record["frontier"]:
        blocks += _frontier_blocks(record["frontier"], by_risk="limits" in record)
    if record["surrogate_r2"] is not None:
        dropped = f" ({record['dropped']:,} dropped)" if record["dropped"] else ""
        surrogates = "surrogates" if "outputs" in record else "a surrogate"
        at_least = "at least " if "outputs" in record else ""
        blocks.append(
            f"The plan was made on {surrogates} fitted to {record['rows']:,} rows{dropped}, with "
            f"an R² of {at_least}{r_squared(record['surrogate_r2'])} on held-out rows."
        )
    return blocks


def what_if_blocks(record: WhatIfRecord) -> list[Block]:
    """The printout of a what-if, without its warnings."""
    changes = [
        f"{name} fixed at its mean" if scale == 0 else f"the spread of {name} scaled by {scale:g}"
        for name, scale in record["scale"].items()
    ]
    changes += [f"{name} fixed at {value}" for name, value in record["fix"].items()]
    changes += [
        f"{name} learnt" if value is None else f"{name} learnt to be {value}"
        for name, value in record["learn"].items()
    ]
    meaning = "The other inputs stay as they are."
    if record["learn"]:
        meaning = "To learn an input is to measure it, which also narrows any correlated inputs."
    if None in record["learn"].values():
        meaning += (
            " The new CRE is the average over what may be learnt. The new distribution shows "
            "the spread that would be left, centred on today's mean."
        )
    return [
        f"The output with {listed(changes)} ({record['tail']} tail). {meaning}",
        distribution_table(record["distribution"]),
        _change_sentences(record),
    ]


def limits_of(record: PlanRecord) -> dict[str, Limit]:
    limits = record.get("limits", {})
    return {name: Limit(limit["low"], limit["high"]) for name, limit in limits.items()}


def changes_of(record: PlanRecord) -> Mapping[str | None, Change]:
    """The plan's effect on each output. A model's only output has None for a name."""
    return {**record.get("outputs", {})} or {record["output"]: record}


def share_left(record: PlanRecord) -> float:
    """The share of today's CRE that the plan leaves, averaged over the outputs."""
    return record.get("mean_cre_left", record["cre_left"])["value"]


def by_spend(inputs: Mapping[str, PlannedInput]) -> dict[str, PlannedInput]:
    """The inputs in order of the money spent on them, and then of importance."""
    order = sorted(inputs, key=lambda n: (-inputs[n]["spend"], -(inputs[n]["importance"] or 0)))
    return {name: inputs[name] for name in order}


def _heading(record: PlanRecord) -> str:
    if limits := limits_of(record):
        title = f"Plan for {limits_text(limits)}"
    elif names := [name for name in changes_of(record) if name]:
        title = f"Plan for {listed(names)}, {record['tail']} tail"
    else:
        title = f"Plan, {record['tail']} tail"
    spent = money(record["spent"])
    target = record["target"]
    if target is None:
        return f"{title}: spend {spent} of a budget of {money(record['budget'])}"
    if isinstance(target, Mapping):
        shares = [f"{100 * share:g}% for {name}" for name, share in target.items()]
        goal = f"the CRE down to {listed(shares, len(shares))}"
    elif limits:
        goal = f"the failure probability down to {target:g}"
    else:
        goal = f"the CRE down to {100 * target:g}% of today's"
    return f"{title}: spend {spent} to bring {goal}"


def _decision_table(inputs: Mapping[str, PlannedInput]) -> TextTable:
    """What the plan does to each input, in the input's own unit."""
    inputs = by_spend(inputs)
    entries = inputs.values()
    return table_of(
        ("input", "<", list(inputs)),
        ("grade", "<", [entry.get("grade") or "" for entry in entries]),
        ("spend", ">", [money(entry["spend"]) for entry in entries]),
        ("scale", ">", [_scale_text(entry["scale"]) for entry in entries]),
        ("std today", ">", [std_text(entry.get("std_before")) for entry in entries]),
        ("std after", ">", [std_text(entry.get("std_after")) for entry in entries]),
        (
            f"{RANGE_PROBABILITY:.0%} range today",
            ">",
            [_range_text(e.get("range_before")) for e in entries],
        ),
        (
            f"{RANGE_PROBABILITY:.0%} range after",
            ">",
            [_range_text(e.get("range_after")) for e in entries],
        ),
        ("", "<", [constraint_note(entry) for entry in entries]),
    )


def _importance_table(inputs: Mapping[str, PlannedInput]) -> TextTable:
    """Each input's importance beside its cost, as the paper sets them out."""
    names = sorted(inputs, key=lambda name: -(inputs[name]["importance"] or 0))
    relative = [number(inputs[name]["relative_uncertainty"], ".3g", missing="") for name in names]
    costs = [inputs[name]["cost_to_halve"] for name in names]
    return table_of(
        ("input", "<", names),
        ("importance (CRE index)", ">", [number(inputs[name]["importance"]) for name in names]),
        ("relative uncertainty", ">", relative),
        ("cost to halve its spread", ">", ["" if cost is None else money(cost) for cost in costs]),
    )


def failure_sentence(record: PlanRecord) -> str:
    assert "failure_before" in record and "failure_after" in record
    before = record["failure_before"]
    after = record["failure_after"]
    which = "any limit" if len(limits_of(record)) > 1 else "the limit"
    return (
        f"The probability of breaking {which} goes from {before['value']:.3g} (95% interval "
        f"{span(before, '.3g')}) to {after['value']:.3g} ({span(after, '.3g')}). That is from "
        f"{ppm(before['value'])} to {ppm(after['value'])} parts per million (ppm)."
    )


def _limits_table(record: PlanRecord) -> TextTable:
    columns = [("limit", "<", [limit.text(name) for name, limit in limits_of(record).items()])]
    for title, field in (("ppm today", "before"), ("ppm after", "after")):
        risks = [limit[field] for limit in record.get("limits", {}).values()]
        spans = [f"{ppm(risk['low'])} to {ppm(risk['high'])}" for risk in risks]
        columns.append((title, ">", [ppm(risk["value"]) for risk in risks]))
        columns.append(("95% interval", ">", spans))
    return table_of(*columns)


def _outputs_table(record: PlanRecord) -> TextTable:
    outputs = record.get("outputs", {})
    changes = outputs.values()
    return table_of(
        ("output", "<", list(outputs)),
        ("CRE today", ">", [f"{change['cre_before']:.4g}" for change in changes]),
        ("CRE after", ">", [f"{change['cre_after']:.4g}" for change in changes]),
        ("share left", ">", [f"{change['cre_left']['value']:.4f}" for change in changes]),
        ("95% interval", ">", [span(change["cre_left"], ".4f") for change in changes]),
        ("mean moves by", ">", [f"{change['mean_shift']['value']:+.4g}" for change in changes]),
    )


def cre_sentence(record: PlanRecord) -> str:
    if (mean := record.get("mean_cre_left")) is None:
        return _change_sentences(record)
    return (
        f"Averaged over the outputs, the share of today's CRE that is left is {mean['value']:.4f} "
        f"(95% interval {span(mean, '.4f')})."
    )


def _change_sentences(change: Change) -> str:
    left = change["cre_left"]
    shift = change["mean_shift"]
    return (
        f"The output's uncertainty (CRE) goes from {change['cre_before']:.4g} to "
        f"{change['cre_after']:.4g}, which is {left['value']:.4f} of today's (95% interval "
        f"{span(left, '.4f')}). Its mean moves by {shift['value']:+.4g} "
        f"({shift['low']:+.4g} to {shift['high']:+.4g})."
    )


def grade_sentences(record: PlanRecord) -> list[str]:
    """Whether the choice of grades is known to be the best. Empty for a plan without grades."""
    if (search := record.get("grade_search")) is None:
        return []
    count = search["combinations"]
    if search["exact"]:
        return [f"This is the best of all {count:,} combinations of grades."]
    count_text = f"{count:,}" if count < 1e9 else f"about 10^{math.log10(count):.0f}"
    figure = "probability of failure" if "limits" in record else "CRE"
    minimised = figure if record["target"] is None else "cost"
    gap_percent = max(math.ceil(1000 * search["gap"]), 1) / 10  # rounded up, and never to zero
    return [
        f"The {count_text} combinations of grades are too many to try, so a better one may exist. "
        f"Judging by those that were tried, its {minimised} would be at most {gap_percent:g}% "
        "lower. That is a bound if the model is nearly linear, and otherwise an estimate."
    ]


def _frontier_blocks(frontier: Frontier, *, by_risk: bool) -> list[Block]:
    figure = "probability of failure, in ppm," if by_risk else "share of today's CRE"
    cell = ppm if by_risk else number
    curves = {"best plan": frontier["best"]}
    curves |= {f"all on {name}": curve for name, curve in frontier["single"].items()}
    table = table_of(
        ("budget", ">", [money(budget) for budget in frontier["budgets"]]),
        *((title, ">", [cell(left) for left in curve]) for title, curve in curves.items()),
    )
    return [f"The {figure} that each budget would leave:", table]


def distribution_table(distribution: Distribution) -> TextTable:
    """The output's mean and percentiles, today and after the change."""
    positions = [distribution["levels"].index(level) for level in _PRINTED_QUANTILES]
    form = _format_for_range(distribution["edges"], 4)
    rows = []
    for title, summary in (("today", distribution["before"]), ("after", distribution["after"])):
        values = [summary["mean"], *(summary["quantiles"][position] for position in positions)]
        rows.append([title, *(number(value, form) for value in values)])
    header = ["", "mean", *(f"{level:.0%}" for level in _PRINTED_QUANTILES)]
    return TextTable(header, rows, "<".ljust(len(header), ">"))


def money(amount: float | None) -> str:
    return number(amount, ",.0f" if amount and 1e3 <= abs(amount) < 1e15 else ".4g")


def std_text(std: float | None) -> str:
    return "" if std is None else format(std, _format_for_range([0, std], 3))


def ppm(probability: float) -> str:
    """Parts per million, to three significant digits."""
    parts = float(f"{1e6 * probability:.3g}")
    return f"{parts:,.0f}" if parts >= 100 else f"{parts:g}"


def constraint_note(entry: PlannedInput) -> str:
    """What kept the plan from tightening this input further, if anything did."""
    if entry["locked"]:
        return _WHY_LOCKED.get(entry["locked"], entry["locked"])
    return "at its floor" if entry["scale"] <= entry["floor"] * _FLOOR_TOLERANCE else ""


def _scale_text(scale: float) -> str:
    return number(scale, ".3f" if scale >= 0.01 else ".2g")


def _range_text(ends: Sequence[float] | None) -> str:
    return " to ".join(number(end, _format_for_range(ends, 3)) for end in ends) if ends else ""


def _format_for_range(edges: Sequence[float], digits: int) -> str:
    """A format that shows the range's width to `digits` digits, however far it is from zero."""
    size = max(abs(edges[0]), abs(edges[-1]))
    width = edges[-1] - edges[0]
    digits += max(int(math.log10(size / width)), 0) if width else 3
    whole_digits = len(str(round(size))) if size < 1e6 else 0  # 1250, not 1.25e+03
    return f".{min(max(digits, whole_digits), 17)}g"  # a float has at most 17 digits
