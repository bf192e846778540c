"""The contents of the report of a plan."""

from collections.abc import Iterator, Mapping

from crejax._errors import listed
from crejax._present import plan_text
from crejax._present.limit_tables import corners_text, limits_of
from crejax._present.plan_numbers import claimed_ppm, share_left, yield_text
from crejax._present.plots.plan_kinds import plan_drawing
from crejax._present.plots.spending import cost_points
from crejax._present.purchases import changed_inputs, constraint_note, is_moved, keys_text
from crejax._present.report.page import CRE_DEFINITION, Page, Plot, Section
from crejax._records.plan import PlannedInput, PlanRecord
from crejax._running.limits import limits_text

_DEFINITIONS = (
    "Amounts of money follow from the costs listed at the end of this page, so the plan is only as "
    "reliable as those costs."
)


def plan_page(record: PlanRecord) -> Page:
    limits = limits_of(record)
    subject = listed([name or "the output" for name in plan_text.changes_of(record)])
    title = f"keep {limits_text(limits)}" if limits else f"reduce the uncertainty in {subject}"
    _, *decision = plan_text.decision_blocks(record)
    definitions = _DEFINITIONS if limits else f"{CRE_DEFINITION} {_DEFINITIONS}"
    sections = [
        Section("Figures", list(_plots(record))),
        Section("Tables", blocks=["The plan in detail", *plan_text.detail_blocks(record)]),
    ]
    if percentiles := plan_text.percentile_blocks(record, skewed=False):
        sections.append(Section("Mean and percentiles", blocks=percentiles))
    return Page(
        title=f"How to {title}",
        conclusion=[_advice(record, subject), *decision, definitions],
        sections=sections,
        warnings=record["warnings"],
        settings=_settings(record),
        version=record["settings"]["version"],
    )


def _advice(record: PlanRecord, subject: str) -> str:
    """The sentence that leads to the table of what to buy."""
    if not changed_inputs(record):
        return "The plan leaves every input as it is."
    effect = f"remove about {1 - share_left(record):.0%} of the uncertainty in {subject}"
    if risk := record.get("failure_after"):
        effect = f"bring the probability of failure to {claimed_ppm(risk)} in a million"
        if record.get("by_yield", True):
            effect = f"reach a yield of {yield_text(risk)}"
    moved = [name for name, entry in record["inputs"].items() if is_moved(entry)]
    action = f"Move {listed(moved)} and spend" if moved else "Spend"
    return f"{action} {record['spent']:,.6g} to {effect}:"


def _plots(record: PlanRecord) -> Iterator[Plot]:
    caption = "How much of each input's spread is left after the plan, and what is spent on it."
    yield Plot(plan_drawing(record, "plan"), caption)
    for name in list(plan_text.changes_of(record))[: plan_text.MAX_DISTRIBUTIONS]:
        caption = f"The distribution of {name or 'the output'}, without its far tails."
        if "corners" in record:
            caption += " It shows each part at a random corner, and its ppm count every corner."
        yield Plot(plan_drawing(record, "distribution", output=name), caption)
    if "chosen_runs" in record:
        caption = "The plan was made again after each batch. Intervals hold the surrogate's error."
        yield Plot(plan_drawing(record, "runs"), caption)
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
        *([("Corners", corners_text(record["corners"]))] if "corners" in record else []),
        *([("Families", "kept when tightened")] if settings.get("keep_family") else []),
        *_costs(record["inputs"]),
        *(
            ("Move", f"{name}: its mean from {ends[0]:.15g} to {ends[1]:.15g}")
            for name, entry in record["inputs"].items()
            if (ends := entry.get("move"))
        ),
        ("Random key", str(settings["key"])),
        ("Samples", samples),
        ("Search", f"{method}; {settings['model_runs']:,} model runs"),
    ]


def _costs(inputs: Mapping[str, PlannedInput]) -> list[tuple[str, str]]:
    """One row for all the inputs that have the same cost and floor."""
    names_by_cost: dict[str, list[str]] = {}
    for name, entry in inputs.items():
        cost = constraint_note(entry) if entry["locked"] else _cost_text(entry)
        names_by_cost.setdefault(cost, []).append(name)
    return [("Inputs", f"{', '.join(names)}: {cost}") for cost, names in names_by_cost.items()]


def _cost_text(entry: PlannedInput) -> str:
    """An input's cost curve or price list, with enough digits to repeat the plan."""
    grades = []
    for grade in entry.get("grades") or ():
        name = f" ({grade['name']})" if grade["name"] else ""
        table = grade.get("distribution")
        what = keys_text(table) if table else f"scale {grade['scale']:.4g}"
        if grade["scale"] == 1 and not (table or grade["price"]):
            what = "as today"
        grades.append(f"{what} at {grade['price']:.15g}{name}")
    cost = "; ".join(grades) or "a custom cost function"
    if curve := entry["cost_curve"]:
        cost = f"Cost({', '.join(f'{key}={value!r}' for key, value in curve.items())})"
    options = [f"{key} {entry[key]:.15g}" for key in ("floor", "magnitude") if entry[key]]
    return ", ".join([cost, *options])
