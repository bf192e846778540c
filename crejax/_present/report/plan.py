"""What the report of a plan holds."""

from collections.abc import Iterator, Mapping

from crejax._errors import listed
from crejax._present import plan_text as words
from crejax._present.plots.plan_kinds import plan_drawing
from crejax._present.plots.spending import priced
from crejax._present.report.page import Page, Plot, Section
from crejax._records.plan import PlannedInput, PlanRecord
from crejax._running.limits import limits_text

_MOST_PURCHASES = 8
_MOST_HISTOGRAMS = 6
_CRE = (
    "Uncertainty is measured here as cumulative residual entropy (CRE), a spread in the output's "
    "own unit. "
)
_MEANING = (
    "To tighten an input is to narrow it about its mean; σ is its standard deviation. Amounts are "
    "in the unit of the costs listed at the end, and the plan is only as good as they are."
)


def plan_page(record: PlanRecord) -> Page:
    limits = words.limits_of(record)
    subject = listed([name or "the output" for name in words.changes_of(record)])
    title = f"keep {limits_text(limits)}" if limits else f"reduce the uncertainty in {subject}"
    effect = words.failure_sentence(record) if limits else words.cre_sentence(record)
    certainty = list(words.grade_sentences(record))
    blocks = [block for block in words.plan_blocks(record) if block not in (effect, *certainty)]
    percentiles = [
        block
        for name, change in list(words.changes_of(record).items())[:_MOST_HISTOGRAMS]
        for block in (name or "The output", words.distribution_table(change["distribution"]))
    ]
    return Page(
        title=f"How to {title}",
        conclusion=[*_advice(record, subject), effect, *certainty, _CRE * (not limits) + _MEANING],
        sections=[
            Section("Figures", list(_plots(record))),
            Section("Tables", blocks=blocks),
            Section("Mean and percentiles", blocks=percentiles),
        ],
        warnings=record["warnings"],
        settings=_settings(record),
        version=record["settings"]["version"],
    )


def _advice(record: PlanRecord, subject: str) -> Iterator[str]:
    bought = [(name, one) for name, one in words.by_spend(record["inputs"]) if one["scale"] < 1]
    if not bought:
        yield "The plan leaves every input as it is."
        return
    if "failure_before" in record and "failure_after" in record:
        before, after = (
            words.ppm(record[when]["value"]) for when in ("failure_before", "failure_after")
        )
        effect = f"lower the risk of failure from {before} to {after} parts per million"
    else:
        left = record.get("mean_cre_left", record["cre_left"])["value"]
        effect = f"remove about {1 - left:.0%} of the uncertainty in {subject}"
    yield f"Spend {record['spent']:,.6g} to {effect}:"
    for name, one in bought[:_MOST_PURCHASES]:
        step = f"Tighten the spread of {name} to {100 * one['scale']:.3g}%"
        if grade := one.get("grade"):
            step = f"Buy the grade “{grade}” for {name}"
        before, after = one.get("std_before"), one.get("std_after")
        own_unit = (
            f": σ from {words.spread(before)} to {words.spread(after)}" if before and after else ""
        )
        yield f"{step}{own_unit}. That costs {words.money(one['spend'])}."
    if rest := [name for name, _ in bought[_MOST_PURCHASES:]]:
        yield f"Also tighten {listed(rest)}, as the first table says."


def _plots(record: PlanRecord) -> Iterator[Plot]:
    caption = "How much of each input's spread is left after the plan, and what is spent on it."
    yield Plot(plan_drawing(record, "plan"), caption)
    for name in list(words.changes_of(record))[:_MOST_HISTOGRAMS]:
        caption = f"The distribution of {name or 'the output'}. Its far tails are not drawn."
        yield Plot(plan_drawing(record, "distribution", output=name), caption)
    if frontier := record["frontier"]:
        beside = ", beside spending it all on one input" if frontier["single"] else ""
        yield Plot(plan_drawing(record, "frontier"), f"The best plan for each budget{beside}.")
    if priced(record) and "limits" not in record:
        caption = "Inputs towards the top left matter most and are cheapest to improve."
        yield Plot(plan_drawing(record, "cost"), caption)


def _settings(record: PlanRecord) -> list[tuple[str, str]]:
    settings, target = record["settings"], record["target"]
    method = settings["optimiser"] or ("grades" if "grade_search" in record else "none")
    samples = (
        f"{settings['samples']:,} to search, {settings['fresh_samples']:,} to measure the gain"
    )
    return [
        ("Budget", f"{record['budget']:.15g}") if target is None else ("Target", str(target)),
        ("Tail", record["tail"]),
        *_costs(record["inputs"]),
        ("Key data", str(settings["key"])),
        ("Samples", samples),
        ("Search", f"{method}; {settings['model_runs']:,} model runs"),
    ]


def _costs(inputs: Mapping[str, PlannedInput]) -> list[tuple[str, str]]:
    """One row for all the inputs that have the same cost and floor."""
    alike: dict[str, list[str]] = {}
    for name, one in inputs.items():
        curve = ", ".join(f"{key}={value!r}" for key, value in (one["cost_curve"] or {}).items())
        grades = [
            f"scale {grade['scale']:.4g} at {grade['price']:.15g}"
            + f" ({grade['name']})" * bool(grade["name"])
            for grade in one.get("grades") or ()
        ]
        terms = [
            f"Cost({curve})" if curve else "; ".join(grades) or "the caller's own cost function",
            *(f"{key} {one[key]:.15g}" for key in ("floor", "magnitude") if one[key]),
        ]
        alike.setdefault("locked" if one["locked"] else ", ".join(terms), []).append(name)
    return [("Inputs", f"{', '.join(names)}: {terms}") for terms, names in alike.items()]
