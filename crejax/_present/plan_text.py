"""The sentences and tables of a printed plan or what-if."""

import itertools
import math
from collections.abc import Mapping, Sequence

from crejax._errors import listed
from crejax._present import limit_tables
from crejax._present.limit_tables import failure_sentence, limits_of
from crejax._present.plan_numbers import format_for_range, money, ppm, ppm_span, yield_text
from crejax._present.provenance import kinds_text
from crejax._present.purchases import (
    by_spend,
    changed_inputs,
    constraint_note,
    has_tolerances,
    is_moved,
    keys_text,
    purchase_blocks,
)
from crejax._present.text import Block, TextTable, number, r_squared, span, table_of
from crejax._records.plan import (
    QUOTED_CONFIDENCE,
    RANGE_PROBABILITY,
    Change,
    Frontier,
    Grade,
    PlanRecord,
    Round,
    WhatIfRecord,
)
from crejax._running.limits import limits_text

_PRINTED_QUANTILES = {level: f"{level:.0%}" for level in (0.01, 0.05, 0.5, 0.95, 0.99)}
# The quantiles that risk studies quote for a skewed output, beside its mean.
_SKEWED_QUANTILES = {0.05: "5th percentile", 0.5: "median", 0.95: "95th percentile"}
MAX_DISTRIBUTIONS = 6  # as many outputs as the report of an analysis shows in full
_MAX_GAP_STATED = 0.15  # a larger optimality gap shows only that its approximation is poor
_MAX_ROWS_UNFOLDED = 10  # a table of importance up to this length lists every input
_MIN_IMPORTANCE_LISTED = 0.01  # a longer table omits inputs below this, about the error of an index


def plan_blocks(record: PlanRecord) -> list[Block]:
    """The printout without its warnings: the decision, its effect, and then the reasons."""
    return [*decision_blocks(record), *detail_blocks(record)]


def brief_blocks(record: PlanRecord, *, frontier: bool) -> list[Block]:
    """The decision alone, with adjacent paragraphs joined so that it fits one screen."""
    heading, *decision = decision_blocks(record)
    decision.append("--details and --report give the rest.")
    blocks = [heading]
    for is_text, group in itertools.groupby(decision, lambda block: isinstance(block, str)):
        adjacent = list(group)
        blocks += [" ".join(map(str, adjacent))] if is_text else adjacent
    if frontier and record["frontier"]:
        blocks += _frontier_blocks(record["frontier"], by_risk="limits" in record)
    return blocks


def decision_blocks(record: PlanRecord) -> list[Block]:
    """What to do, and what that brings."""
    table = purchase_blocks(record) if has_tolerances(record) else _spread_blocks(record)
    effect = failure_sentence(record) if "limits" in record else _cre_sentence(record)
    caveats = [*_confidence_sentences(record), *_runs_sentences(record), *_grade_sentences(record)]
    effects = [
        *limit_tables.summary_blocks(record),
        effect,
        *percentile_blocks(record, skewed=True),
    ]
    return [_heading(record), *table, *effects, *caveats]


def detail_blocks(record: PlanRecord) -> list[Block]:
    blocks = [*_alternatives_blocks(record), *limit_tables.detail_blocks(record)]
    if has_tolerances(record):
        blocks += _spread_blocks(record)
    if "limits" in record:
        blocks.append(_cre_sentence(record))
    if "outputs" in record:
        blocks.append(_outputs_table(record))
    blocks += _importance_blocks(record)
    if record["frontier"]:
        blocks += _frontier_blocks(record["frontier"], by_risk="limits" in record)
    if record["surrogate_r2"] is not None:
        dropped = f" ({record['dropped']:,} dropped)" if record["dropped"] else ""
        surrogates = "surrogates" if "outputs" in record else "a surrogate"
        surrogates += kinds_text(record.get("fitted_models", []))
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
    changes += [f"the mean of {name} moved by {by:+g}" for name, by in record["shift"].items()]
    changes += [f"{name} fixed at {value}" for name, value in record["fix"].items()]
    changes += [
        f"{name} learnt" if value is None else f"{name} learnt to be {value}"
        for name, value in record["learn"].items()
    ]
    meaning = "The other inputs stay as they are."
    if record.get("keep_family"):
        meaning += " A changed input keeps its family of distributions."
    if record["learn"]:
        meaning = "To learn an input is to measure it, which also narrows any correlated inputs."
    if None in record["learn"].values():
        meaning += (
            " The new CRE is the average over what may be learnt. The new distribution shows "
            "the spread that would be left, centred on today's mean."
        )
    blocks = [
        f"The output with {listed(changes) or 'no change'} ({record['tail']} tail). {meaning}",
        _distribution_table(record),
        _change_sentences(record),
    ]
    if "failure_before" in record and "failure_after" in record:
        before = yield_text(record["failure_before"])
        after = yield_text(record["failure_after"])
        of_yield = f"The yield goes from {before} to {after}. " if record.get("by_yield") else ""
        blocks.append(of_yield + failure_sentence(record))
    blocks += [*_runs_sentences(record), *limit_tables.summary_blocks(record)]
    return [*blocks, *limit_tables.detail_blocks(record)]


def round_line(entry: Round, *, by_risk: bool) -> str:
    """What one fit to the chosen runs says so far."""
    left = f"a risk of {ppm(entry['value'])} ppm ({ppm_span(entry)})"
    if not by_risk:
        left = f"{entry['value']:.3f} of the CRE ({span(entry, '.3f')})"
    return f"After {entry['runs']:,} runs: spend {money(entry['spent'])}, which leaves {left}."


def changes_of(record: PlanRecord) -> Mapping[str | None, Change]:
    """The plan's effect on each output. A model's only output has None for a name."""
    return {**record.get("outputs", {})} or {record["output"]: record}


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
    elif limits and record.get("by_yield", True):
        goal = f"the yield up to {100 * (1 - target):.12g}%"
    elif limits:
        goal = f"the probability of failure down to {target:g}"
    else:
        goal = f"the CRE down to {100 * target:g}% of today's"
    if asked := record.get("confidence", {}).get("asked"):
        goal += f", with {100 * asked:g}% confidence"
    return f"{title}: spend {spent} to bring {goal}"


def _spread_blocks(record: PlanRecord) -> list[Block]:
    """What the plan does to each input's spread. It opens a plan that has no tolerances."""
    opens = not has_tolerances(record)
    if not (inputs := by_spend(record["inputs"]) if opens else changed_inputs(record)):
        return []
    entries = inputs.values()
    central = f"{RANGE_PROBABILITY:.0%} range"
    shifts = [f"{shift:+.4g}" if (shift := entry.get("shift")) else "" for entry in entries]
    table = table_of(
        ("input", "<", list(inputs)),
        ("grade", "<", [entry.get("grade") or "" for entry in entries if opens]),
        ("spend", ">", [money(entry["spend"]) for entry in entries if opens]),
        ("shift", ">", shifts),
        ("scale", ">", [_scale_text(entry["scale"]) for entry in entries]),
        ("std today", ">", [_std_text(entry.get("std_before")) for entry in entries]),
        ("std after", ">", [_std_text(entry.get("std_after")) for entry in entries]),
        (f"{central} today", ">", [_range_text(entry.get("range_before")) for entry in entries]),
        (f"{central} after", ">", [_range_text(entry.get("range_after")) for entry in entries]),
        ("", "<", [constraint_note(entry) for entry in entries if opens]),
    )
    meaning = "Scale is an input's spread after the plan, divided by today's."
    return [meaning + (" Shift is how far its mean moves." if any(shifts) else ""), table]


def _alternatives_blocks(record: PlanRecord) -> list[Block]:
    if not (alternatives := record.get("alternatives")):
        return []
    by_risk = "limits" in record
    differences = [
        ", ".join(f"{name} {_grade_text(grade)}" for name, grade in other["grades"].items())
        for other in alternatives
    ]
    left = [(ppm if by_risk else number)(other["left"]) for other in alternatives]
    table = table_of(
        ("price", ">", [money(other["spent"]) for other in alternatives]),
        ("ppm" if by_risk else "share of the CRE left", ">", left),
        ("differs from the plan in", "<", differences),
    )
    moves = ", with the same moves" if any(map(is_moved, record["inputs"].values())) else ""
    return [f"The next best choices of grades{moves}:", table]


def _grade_text(grade: Grade) -> str:
    if grade["name"]:
        return grade["name"]
    if table := grade.get("distribution"):
        return f"({keys_text(table)})"
    if grade["scale"] != 1:
        return f"at {grade['scale']:.3g}"
    return f"for {money(grade['price'])}" if grade["price"] else "as today"


def _importance_blocks(record: PlanRecord) -> list[Block]:
    """Each input's importance beside its cost, as the paper sets them out."""
    inputs = record["inputs"]
    names = sorted(inputs, key=lambda name: -(inputs[name]["importance"] or 0))
    changed = changed_inputs(record)
    minor = {
        name
        for name, entry in inputs.items()
        if len(inputs) > _MAX_ROWS_UNFOLDED and name not in changed and name != names[0]
        if entry["importance"] is not None and entry["importance"] < _MIN_IMPORTANCE_LISTED
    }
    names = [name for name in names if name not in minor]
    entries = [inputs[name] for name in names]
    intervals = [entry.get("importance_interval") or () for entry in entries]
    relative = [number(entry["relative_uncertainty"], ".3g", missing="") for entry in entries]
    costs = [entry["cost_to_halve"] for entry in entries]
    table = table_of(
        ("input", "<", names),
        ("importance (CRE index)", ">", [number(entry["importance"]) for entry in entries]),
        ("95% interval", ">", [" to ".join(map(number, ends)) for ends in intervals]),
        ("relative uncertainty", ">", relative),
        ("cost to halve its spread", ">", ["" if cost is None else money(cost) for cost in costs]),
        ("", "<", [constraint_note(entry) if entry["locked"] else "" for entry in entries]),
    )
    rest = f"Not listed: {len(minor):,} with an importance under {_MIN_IMPORTANCE_LISTED:g}."
    return [table, rest] if minor else [table]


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


def _cre_sentence(record: PlanRecord) -> str:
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


def _confidence_sentences(record: PlanRecord) -> list[str]:
    """How likely the plan is to meet its target, and what its rows may have missed."""
    sentences = []
    if confidence := record.get("confidence"):
        # Rounded down, and never to certainty.
        decimals = 1 if confidence["chance"] > 0.99 else 0
        steps = 100 * 10**decimals
        chance = min(math.floor(steps * confidence["chance"]), steps - 1) / steps
        sentence = f"The chance that the plan really meets its target is {chance:.{decimals}%}."
        if "quoted_cost" in confidence and confidence["chance"] < QUOTED_CONFIDENCE:
            cost = confidence["quoted_cost"]
            price = "needs more runs" if cost is None else f"would cost about {money(cost)}"
            sentence += f" A confidence of {QUOTED_CONFIDENCE:.0%} (--confidence) {price}."
        sentences.append(sentence)
    if share := record.get("unseen_share"):
        unseen = "a way to fail" if "limits" in record else "a behaviour"
        sentences.append(
            f"The random rows cannot rule out {unseen} that none of them shows, in up to "
            f"{100 * share:.2g}% of today's cases. --next-runs chooses runs that test the plan."
        )
    return sentences


def _runs_sentences(record: PlanRecord | WhatIfRecord) -> list[str]:
    """Whether the chosen runs settled the answer. Empty if none were chosen."""
    if (chosen := record.get("chosen_runs")) is None:
        return []
    state = "settled" if chosen["settled"] else "has not settled"
    allowed = f" of the {chosen['allowed']:,} allowed" if chosen["used"] < chosen["allowed"] else ""
    return [
        f"The answer {state} in {chosen['used']:,} runs{allowed}. The intervals include the error "
        "of the surrogate that was fitted to them."
    ]


def _grade_sentences(record: PlanRecord) -> list[str]:
    """Whether the choice of grades is known to be the best. Empty for a plan without grades."""
    if (search := record.get("grade_search")) is None:
        return []
    count = search["combinations"]
    if search["exact"] and any(entry.get("move") for entry in record["inputs"].values()):
        return [
            f"Of all {count:,} combinations of grades, this is the best at the means that were "
            "found. Another might do better at quite different means."
        ]
    if search["exact"]:
        return [f"This is the best of all {count:,} combinations of grades."]
    count_text = f"{count:,}" if count < 1e9 else f"about 10^{math.log10(count):.0f}"
    figure = "probability of failure" if "limits" in record else "CRE"
    minimised = figure if record["target"] is None else "cost"
    gap_percent = max(math.ceil(1000 * search["gap"]), 1) / 10  # rounded up, and never to zero
    sentence = f"The {count_text} combinations of grades are too many to try"
    if search["gap"] > _MAX_GAP_STATED:
        return [f"{sentence}, so a better one may exist."]
    return [
        f"{sentence}. If the model is nearly linear, the best one's {minimised} is at most "
        f"{gap_percent:g}% lower."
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


def percentile_blocks(record: PlanRecord, *, skewed: bool) -> list[Block]:
    """One table of the outputs that are skewed, or of the others, each today and after the plan."""
    tables = {
        name or "the output": _distribution_table(change)
        for name, change in list(changes_of(record).items())[:MAX_DISTRIBUTIONS]
        if change["distribution"].get("logarithmic", False) == skewed
    }
    if not tables:
        return []
    name, (header, rows, align) = next(iter(tables.items()))
    if len(tables) == 1:
        return [TextTable([name, *header[1:]], rows, align)]
    rows = [[name, *row] for name, table in tables.items() for row in table.rows]
    return [TextTable(["output", *header], rows, f"<{align}")]


def _distribution_table(change: Change) -> TextTable:
    """The output's mean and percentiles, today and after the change."""
    distribution = change["distribution"]
    is_skewed = distribution.get("logarithmic")
    titles = _SKEWED_QUANTILES if is_skewed else _PRINTED_QUANTILES
    positions = [distribution["levels"].index(level) for level in titles]
    form = format_for_range(distribution["edges"], 3 if is_skewed else 4)
    rows = []
    for title, summary in (("today", distribution["before"]), ("after", distribution["after"])):
        values = [summary["mean"], *(summary["quantiles"][position] for position in positions)]
        rows.append([title, *(number(value, form) for value in values)])
    header = ["", "mean", *titles.values()]
    return TextTable(header, rows, "<".ljust(len(header), ">"))


def _std_text(std: float | None) -> str:
    return "" if std is None else format(std, format_for_range([0, std], 3))


def _scale_text(scale: float) -> str:
    return number(scale, ".3f" if scale >= 0.01 else ".2g")


def _range_text(ends: Sequence[float] | None) -> str:
    return " to ".join(number(end, format_for_range(ends, 3)) for end in ends) if ends else ""
