"""The contents of the report of a plan."""

from collections.abc import Iterator, Mapping

from crejax._errors import listed
from crejax._present import plan_text
from crejax._present.plots.plan_kinds import plan_drawing
from crejax._present.plots.spending import cost_points
from crejax._present.report.page import CRE_DEFINITION, Page, Plot, Section
from crejax._records.plan import PlannedInput, PlanRecord
from crejax._running.limits import limits_text

_MAX_PURCHASES_DESCRIBED = 8  # keeps the advice to about half a page
_MAX_HISTOGRAMS = 6  # as many outputs as the report of an analysis shows in full
_DEFINITIONS = (
    "To tighten an input is to narrow its distribution about its mean, and σ is its standard "
    "deviation. Amounts of money follow from the costs listed at the end of this page, so the "
    "plan is only as reliable as those costs."
)


def plan_page(record: PlanRecord) -> Page:
    limits = plan_text.limits_of(record)
    subject = listed([name or "the output" for name in plan_text.changes_of(record)])
    title = f"keep {limits_text(limits)}" if limits else f"reduce the unoptimality in {subject}"
    effect = plan_text.failure_sentence(record) if limits else plan_text.cre_sentence(record)
    optimality = plan_text.grade_sentences(record)
    definitions = _DEFINITIONS if limits else f"{CRE_DEFINITION} {_DEFINITIONS}"
    blocks = [
        block for block in plan_text.plan_blocks(record) if block not in (effect, *optimality)
    ]
    percentiles = [
        block
        for name, change in list(plan_text.changes_of(record).items())[:_MAX_HISTOGRAMS]
        for block in (name or "The output", plan_text.distribution_table(change["distribution"]))
    ]
    return Page(
        title=f"How to {title}",
        conclusion=[*_advice(record, subject), effect, *optimality, definitions],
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
    """The paragraphs that say what to buy, the largest purchase first."""
    inputs = plan_text.by_spend(record["inputs"])
    bought = [name for name, entry in inputs.items() if entry["scale"] < 1]
    if not bought:
        yield "The plan leaves every input as it is."
        return
    if "failure_before" in record and "failure_after" in record:
        before = plan_text.ppm(record["failure_before"]["value"])
        after = plan_text.ppm(record["failure_after"]["value"])
        effect = f"lower the risk of failure from {before} to {after} parts per million"
    else:
        effect = (
            f"remove about {1 - plan_text.share_left(record):.0%} of the uncertainty in {subject}"
        )
    yield f"Spend {record['spent']:,.6g} to {effect}:"
    for name in bought[:_MAX_PURCHASES_DESCRIBED]:
        yield _purchase(name, inputs[name])
    if rest := bought[_MAX_PURCHASES_DESCRIBED:]:
        yield f"Also tighten {listed(rest)}, as the first table shows."


def _purchase(name: str, entry: PlannedInput) -> str:
    action = f"Tighten the spread of {name} to {100 * entry['scale']:.3g}% of today's"
    if grade := entry.get("grade"):
        action = f"Buy the grade “{grade}” for {name}"
    before = entry.get("std_before")
    after = entry.get("std_after")
    if before and after:
        action += f": σ from {plan_text.std_text(before)} to {plan_text.std_text(after)}"
    return f"{action}. That costs {plan_text.money(entry['spend'])}."


def _plots(record: PlanRecord) -> Iterator[Plot]:
    caption = "How much of each input's spread is left after the plan, and what is spent on it."
    yield Plot(plan_drawing(record, "plan"), caption)
    for name in list(plan_text.changes_of(record))[:_MAX_HISTOGRAMS]:
        caption = f"The distribution of {name or 'the output'}, without its far tails."
        yield Plot(plan_drawing(record, "distribution", output=name), caption)
    if frontier := record["frontier"]:
        comparison = ", compared with spending it all on one input" if frontier["single"] else ""
        yield Plot(plan_drawing(record, "frontier"), f"The best plan for each budget{comparison}.")
    if cost_points(record) and "limits" not in record:
        caption = "Inputs towards the top left matter most and are cheapest to improve."
        yield Plot(plan_drawing(record, "cost"), caption)


def _settings(record: PlanRecord) -> list[tuple[str, str]]:
    """The terms and values that are listed under "To repeat this run"."""
    settings = record["settings"]
    target = record["target"]
    method = settings["optimiser"] or ("grades" if "grade_search" in record else "none")
    samples = f"{settings['samples']:,} to search, {settings['fresh_samples']:,} to check the plan"
    return [
        ("Budget", f"{record['budget']:.15g}") if target is None else ("Target", str(target)),
        ("Tail", record["tail"]),
        *_costs(record["inputs"]),
        ("Random key", str(settings["key"])),
        ("Samples", samples),
        ("Search", f"{method}; {settings['model_runs']:,} model runs"),
    ]


def _costs(inputs: Mapping[str, PlannedInput]) -> list[tuple[str, str]]:
    """One row for all the inputs that have the same cost and floor."""
    names_by_cost: dict[str, list[str]] = {}
    for name, entry in inputs.items():
        names_by_cost.setdefault("locked" if entry["locked"] else _cost_text(entry), []).append(
            name
        )
    return [("Inputs", f"{', '.join(names)}: {cost}") for cost, names in names_by_cost.items()]


def _cost_text(entry: PlannedInput) -> str:
    """An input's cost curve or price list, with enough digits to repeat the plan."""
    grades = []
    for grade in entry.get("grades") or ():
        name = f" ({grade['name']})" if grade["name"] else ""
        grades.append(f"scale {grade['scale']:.4g} at {grade['price']:.15g}{name}")
    cost = "; ".join(grades) or "a custom cost function"
    if curve := entry["cost_curve"]:
        cost = f"Cost({', '.join(f'{key}={value!r}' for key, value in curve.items())})"
    options = [f"{key} {entry[key]:.15g}" for key in ("floor", "magnitude") if entry[key]]
    return ", ".join([cost, *options])
