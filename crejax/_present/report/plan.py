"""What the report of a plan holds."""

from collections.abc import Mapping

from crejax._errors import listed
from crejax._present import plan_text as words
from crejax._present.plots.plan_kinds import plan_drawing
from crejax._present.plots.spending import priced
from crejax._present.report.page import Page, Plot, Section
from crejax._records.plan import PlannedInput, PlanRecord

_MEANING = (
    "Uncertainty is measured here as cumulative residual entropy (CRE), a spread in the output's "
    "own unit. To tighten an input is to narrow it about its mean. Amounts are in the unit of the "
    "cost curves listed at the end, and the plan is only as good as they are."
)
_CAPTIONS = {
    "plan": "How much of each input's spread is left after the plan, and what is spent on it.",
    "distribution": "The output's distribution. The far tails lie outside the picture.",
    "cost": "Inputs towards the top left matter most and are cheapest to improve.",
    "frontier": "The best plan for each budget, beside spending it all on one input.",
}


def plan_page(record: PlanRecord) -> Page:
    possible = {"cost": bool(priced(record)), "frontier": record["frontier"] is not None}
    plots = [
        Plot(plan_drawing(record, kind), caption)
        for kind, caption in _CAPTIONS.items()
        if possible.get(kind, True)
    ]
    change = words.change_sentences(record)
    blocks = [block for block in words.plan_blocks(record) if block != change]
    percentiles = words.distribution_table(record["distribution"])
    return Page(
        title=f"How to reduce the uncertainty in {record['output'] or 'the output'}",
        conclusion=[_advice(record), change, _MEANING],
        sections=[
            Section("Figures", plots),
            Section("Tables", blocks=blocks),
            Section("The output's mean and percentiles", blocks=[percentiles]),
        ],
        warnings=record["warnings"],
        settings=_settings(record),
        version=record["settings"]["version"],
    )


def _advice(record: PlanRecord) -> str:
    ranked = sorted(record["inputs"].items(), key=lambda item: -item[1]["spend"])
    steps = [f"{name} to {100 * one['scale']:.3g}%" for name, one in ranked if one["scale"] < 1]
    if not steps:
        return "The plan leaves every input as it is."
    return (
        f"Tighten the spread of {listed(steps)} of what it is today. That costs "
        f"{record['spent']:,.6g}, and removes about {1 - record['cre_left']['value']:.0%} of the "
        f"uncertainty in {record['output'] or 'the output'}."
    )


def _settings(record: PlanRecord) -> list[tuple[str, str]]:
    settings, target = record["settings"], record["target"]
    samples = (
        f"{settings['samples']:,} to search, {settings['fresh_samples']:,} to measure the gain"
    )
    return [
        ("Budget", f"{record['budget']:.15g}") if target is None else ("Target", f"{target:.15g}"),
        ("Tail", record["tail"]),
        *_terms(record["inputs"]),
        ("Key data", str(settings["key"])),
        ("Samples", samples),
        ("Search", f"{settings['optimiser'] or 'none'}; {settings['model_runs']:,} model runs"),
    ]


def _terms(inputs: Mapping[str, PlannedInput]) -> list[tuple[str, str]]:
    """One row for all the inputs that have the same cost and limits."""
    alike: dict[str, list[str]] = {}
    for name, one in inputs.items():
        curve = ", ".join(f"{key}={value!r}" for key, value in (one["cost_curve"] or {}).items())
        terms = [
            f"Cost({curve})" if curve else "the caller's own cost function",
            *(f"{key} {one[key]:.15g}" for key in ("floor", "magnitude") if one[key]),
        ]
        alike.setdefault("locked" if one["locked"] else ", ".join(terms), []).append(name)
    return [("Inputs", f"{', '.join(names)}: {terms}") for terms, names in alike.items()]
