"""A plan or a what-if in words and tables."""

import math
from collections.abc import Iterator, Mapping, Sequence

from crejax._errors import listed
from crejax._present.text import Block, TextTable, number, r_squared
from crejax._records.plan import (
    CENTRAL,
    Change,
    Distribution,
    Estimate,
    Frontier,
    PlannedInput,
    PlanRecord,
    WhatIfRecord,
)
from crejax._running.limits import Limit, limits_text

_SHOWN_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)
_WHY_LOCKED = {"asked": "locked", "unpriced": "no price"}


def plan_blocks(record: PlanRecord) -> list[Block]:
    """Everything but the warnings: the decision, what it does, and then why."""
    blocks: list[Block] = [heading(record), decision_table(record["inputs"])]
    if "limits" in record:
        blocks += [failure_sentence(record), *[limits_table(record)] * (len(record["limits"]) > 1)]
    blocks += [outputs_table(record)] if "outputs" in record else []
    blocks += [cre_sentence(record), *grade_sentences(record), importance_table(record["inputs"])]
    if record["frontier"]:
        blocks.append(frontier_table(record["frontier"], by_risk="limits" in record))
    if record["surrogate_r2"] is not None:
        dropped = f" ({record['dropped']:,} dropped)" if record["dropped"] else ""
        fits, least = ("surrogates", "at least ") if "outputs" in record else ("a surrogate", "")
        blocks.append(
            f"Planned on {fits} of {record['rows']:,} rows{dropped}, with an R² of "
            f"{least}{r_squared(record['surrogate_r2'])} on held-out rows."
        )
    return blocks


def what_if_blocks(record: WhatIfRecord) -> list[Block]:
    """Everything but the warnings."""
    changes = [
        f"{name} fixed at its mean" if scale == 0 else f"{name} scaled by {scale:g}"
        for name, scale in record["scale"].items()
    ] + [f"{name} fixed at {value}" for name, value in record["fix"].items()]
    learnt = [
        f"{name} learnt" + ("" if value is None else f" to be {value}")
        for name, value in record["learn"].items()
    ]
    if not learnt:
        question = "This changes the inputs named, and leaves the others as they are."
    else:
        question = "This is about knowing, not changing: inputs that are correlated follow suit."
    if None in record["learn"].values():
        question += (
            " The CRE after is the average over what may be learnt, and the distribution after "
            "is the spread that is left, set about today's mean."
        )
    return [
        f"With {listed(changes + learnt)}, {record['tail']} tail. {question}",
        distribution_table(record["distribution"]),
        change_sentences(record),
    ]


def limits_of(record: PlanRecord) -> dict[str, Limit]:
    return {name: Limit(one["low"], one["high"]) for name, one in record.get("limits", {}).items()}


def changes_of(record: PlanRecord) -> Mapping[str | None, Change]:
    return {**record.get("outputs", {})} or {record["output"]: record}


def heading(record: PlanRecord) -> str:
    if limits := limits_of(record):
        subject = f" for {limits_text(limits)}"
    else:
        names = [name for name in changes_of(record) if name]
        subject = f" for {listed(names)}" * bool(names) + f", {record['tail']} tail"
    if record["target"] is None:
        goal = f"spend {money(record['spent'])} of a budget of {money(record['budget'])}"
    else:
        goal = f"a target of {target_text(record['target'])} costs {money(record['spent'])}"
    return f"Plan{subject}: {goal}"


def target_text(target: float | Mapping[str, float]) -> str:
    if isinstance(target, Mapping):
        return listed([f"{share:g} for {name}" for name, share in target.items()], len(target))
    return f"{target:g}"


def by_spend(inputs: Mapping[str, PlannedInput]) -> list[tuple[str, PlannedInput]]:
    """The most money first, and then the most important."""
    return sorted(inputs.items(), key=lambda one: (-one[1]["spend"], -(one[1]["importance"] or 0)))


def decision_table(inputs: Mapping[str, PlannedInput]) -> TextTable:
    """In each input's own unit. A column that would be blank is left out."""
    central = f"{CENTRAL:.0%} range"
    header = ("input", "grade", "spend", "scale", "std today", "after", f"{central} today", "after")
    rows = [
        (
            name,
            one.get("grade") or "",
            money(one["spend"]),
            number(one["scale"], ".3f" if one["scale"] >= 0.01 else ".2g"),
            *(
                "" if std is None else spread(std)
                for std in map(one.get, ("std_before", "std_after"))
            ),
            _range(one.get("range_before")),
            _range(one.get("range_after")),
            note(one),
        )
        for name, one in by_spend(inputs)
    ]
    return _filled(TextTable((*header, ""), rows, "<<>>>>>><"))


def importance_table(inputs: Mapping[str, PlannedInput]) -> TextTable:
    """The paper's view: importance beside cost."""
    rows = [
        (
            name,
            number(one["importance"]),
            "" if one["relative_uncertainty"] is None else f"{one['relative_uncertainty']:.3g}",
            "" if one["cost_to_halve"] is None else money(one["cost_to_halve"]),
        )
        for name, one in sorted(inputs.items(), key=lambda one: -(one[1]["importance"] or 0))
    ]
    return _filled(TextTable(("input", "importance", "uncertainty", "to halve"), rows, "<>>>"))


def failure_sentence(record: PlanRecord) -> str:
    assert "failure_before" in record and "failure_after" in record
    before, after = record["failure_before"], record["failure_after"]
    which = "any limit" if len(limits_of(record)) > 1 else "the limit"
    return (
        f"The probability of breaking {which} goes from {before['value']:.3g} (95% interval "
        f"{_interval(before)}) to {after['value']:.3g} ({_interval(after)}): from "
        f"{ppm(before['value'])} to {ppm(after['value'])} parts per million."
    )


def limits_table(record: PlanRecord) -> TextTable:
    rows = [
        (
            Limit(one["low"], one["high"]).text(name),
            *(
                cell
                for risk in (one["before"], one["after"])
                for cell in (ppm(risk["value"]), f"{ppm(risk['low'])} to {ppm(risk['high'])}")
            ),
        )
        for name, one in record.get("limits", {}).items()
    ]
    header = ("limit", "ppm today", "95% interval", "ppm after", "95% interval")
    return TextTable(header, rows, "<>>>>")


def outputs_table(record: PlanRecord) -> TextTable:
    rows = [
        (
            name,
            *(f"{one[field]:.4g}" for field in ("cre_before", "cre_after")),
            f"{one['cre_left']['value']:.4f}",
            _interval(one["cre_left"], ".4f"),
            f"{one['mean_shift']['value']:+.4g}",
        )
        for name, one in record.get("outputs", {}).items()
    ]
    header = ("output", "CRE today", "after", "share left", "95% interval", "mean moves by")
    return TextTable(header, rows, "<>>>>>")


def cre_sentence(record: PlanRecord) -> str:
    if (mean := record.get("mean_cre_left")) is None:
        return change_sentences(record)
    return (
        f"On average {mean['value']:.4f} of an output's CRE is left (95% interval "
        f"{_interval(mean, '.4f')})."
    )


def change_sentences(change: Change) -> str:
    left, shift = change["cre_left"], change["mean_shift"]
    return (
        f"The CRE goes from {change['cre_before']:.4g} to {change['cre_after']:.4g}: "
        f"{left['value']:.4f} of it is left (95% interval {_interval(left, '.4f')}). The mean "
        f"moves by {shift['value']:+.4g} ({_interval(shift, '+.4g')})."
    )


def grade_sentences(record: PlanRecord) -> Iterator[str]:
    """How good the choice of grades is known to be."""
    if (facts := record.get("grade_search")) is None:
        return
    count = facts["combinations"]
    if facts["exact"]:
        yield f"This is the best of all {count:,} combinations of grades."
        return
    shown = f"{count:,}" if count < 1e9 else f"about 10^{math.log10(count):.0f}"
    figure = "probability of failure" if "limits" in record else "CRE"
    figure = figure if record["target"] is None else "cost"
    gap = max(math.ceil(1000 * facts["gap"]), 1) / 10
    yield (
        f"The {shown} combinations of grades are too many to try, so a better one may exist. A "
        f"bound from the plans that were tried leaves room for a {figure} at most {gap:g}% lower. "
        "It holds where the model is nearly linear, and is an estimate elsewhere."
    )


def frontier_table(frontier: Frontier, *, by_risk: bool) -> TextTable:
    single = frontier["single"]
    columns = (frontier["budgets"], frontier["best"], *single.values())
    best, shown = ("ppm after the best plan", ppm) if by_risk else ("best plan leaves", number)
    return TextTable(
        ("budget", best, *(f"all on {name}" for name in single)),
        [(money(budget), *map(shown, left)) for budget, *left in zip(*columns, strict=True)],
        ">" * len(columns),
    )


def distribution_table(distribution: Distribution) -> TextTable:
    shown = [distribution["levels"].index(level) for level in _SHOWN_LEVELS]
    before, after = distribution["before"], distribution["after"]
    form = _form(distribution["edges"], 4)
    return TextTable(
        ("", "mean", *(f"{level:.0%}" for level in _SHOWN_LEVELS)),
        [
            (when, number(one["mean"], form), *(number(one["quantiles"][i], form) for i in shown))
            for when, one in (("before", before), ("after", after))
        ],
        "<" + ">" * (len(shown) + 1),
    )


def money(amount: float | None) -> str:
    return number(amount, ",.0f" if amount and 1e3 <= abs(amount) < 1e15 else ".4g")


def spread(std: float) -> str:
    return format(std, _form([0, std], 3))


def ppm(probability: float) -> str:
    """Parts per million, to three digits."""
    parts = float(f"{1e6 * probability:.3g}")
    return f"{parts:,.0f}" if parts >= 100 else f"{parts:g}"


def note(one: PlannedInput) -> str:
    if one["locked"]:
        return _WHY_LOCKED.get(one["locked"], one["locked"])
    return "at its floor" if one["scale"] <= one["floor"] * 1.001 else ""


def _interval(estimate: Estimate, form: str = ".3g") -> str:
    return f"{estimate['low']:{form}} to {estimate['high']:{form}}"


def _range(ends: Sequence[float] | None) -> str:
    return " to ".join(number(end, _form(ends, 3)) for end in ends) if ends else ""


def _form(edges: Sequence[float], digits: int) -> str:
    """Enough digits to show the spread, however large the offset."""
    size, width = max(abs(edges[0]), abs(edges[-1])), edges[-1] - edges[0]
    digits += max(int(math.log10(size / width)), 0) if width else 3
    whole = len(str(round(size))) if size < 1e6 else 0  # 1250, not 1.25e+03
    return f".{min(max(digits, whole), 17)}g"


def _filled(table: TextTable) -> TextTable:
    kept = [i for i in range(len(table.header)) if any(row[i] for row in table.rows)]
    header, align, *rows = (
        [row[i] for i in kept] for row in (table.header, table.align, *table.rows)
    )
    return TextTable(header, rows, "".join(align))
