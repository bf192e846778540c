"""A plan or a what-if in words and tables."""

import math
from collections.abc import Mapping

from crejax._errors import listed
from crejax._present.text import Block, TextTable, number
from crejax._records.plan import (
    Change,
    Distribution,
    Frontier,
    PlannedInput,
    PlanRecord,
    WhatIfRecord,
)

_SHOWN_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)


def plan_blocks(record: PlanRecord) -> list[Block]:
    """Everything but the warnings."""
    blocks: list[Block] = [
        heading(record),
        inputs_table(record["inputs"]),
        change_sentences(record),
    ]
    if record["frontier"]:
        blocks.append(frontier_table(record["frontier"]))
    if record["surrogate_r2"] is not None:
        dropped = f" ({record['dropped']:,} dropped)" if record["dropped"] else ""
        blocks.append(
            f"Planned on a surrogate of {record['rows']:,} rows{dropped}, with an R² of "
            f"{record['surrogate_r2']:.4f} on held-out rows."
        )
    return blocks


def what_if_blocks(record: WhatIfRecord) -> list[Block]:
    """Everything but the warnings."""
    changes = [
        f"{name} fixed at its mean" if scale == 0 else f"{name} scaled by {scale:g}"
        for name, scale in record["scale"].items()
    ] + [f"{name} fixed at {value}" for name, value in record["fix"].items()]
    return [
        f"With {listed(changes)}, {record['tail']} tail:",
        distribution_table(record["distribution"]),
        change_sentences(record),
    ]


def heading(record: PlanRecord) -> str:
    of_output = f" for {record['output']}" if record["output"] else ""
    if record["target"] is None:
        goal = f"spend {_money(record['spent'])} of a budget of {_money(record['budget'])}"
    else:
        goal = f"a target of {record['target']:g} costs {_money(record['spent'])}"
    return f"Plan{of_output}, {record['tail']} tail: {goal}"


def inputs_table(inputs: Mapping[str, PlannedInput]) -> TextTable:
    """Importance beside cost, and then the plan; the most money first."""
    ranked = sorted(
        inputs.items(), key=lambda one: (-one[1]["spend"], -(one[1]["importance"] or 0))
    )
    return TextTable(
        ("input", "importance", "uncertainty", "cost today", "to halve", "scale", "spend", ""),
        [
            (
                name,
                number(one["importance"]),
                number(one["relative_uncertainty"], ".3g"),
                _money(one["cost"]),
                _money(one["cost_to_halve"]),
                number(one["scale"], ".3f" if one["scale"] >= 0.01 else ".2g"),
                _money(one["spend"]),
                _note(one),
            )
            for name, one in ranked
        ],
        "<>>>>>><",
    )


def change_sentences(change: Change) -> str:
    left, shift = change["cre_left"], change["mean_shift"]
    return (
        f"The CRE goes from {change['cre_before']:.4g} to {change['cre_after']:.4g}: "
        f"{left['value']:.4f} of it is left (95% interval {left['low']:.4f} to "
        f"{left['high']:.4f}). The mean moves by {shift['value']:+.4g} "
        f"({shift['low']:+.4g} to {shift['high']:+.4g})."
    )


def frontier_table(frontier: Frontier) -> TextTable:
    single = frontier["single"]
    columns = (frontier["budgets"], frontier["best"], *single.values())
    return TextTable(
        ("budget", "best plan leaves", *(f"all on {name}" for name in single)),
        [(_money(budget), *map(number, shares)) for budget, *shares in zip(*columns, strict=True)],
        ">" * len(columns),
    )


def distribution_table(distribution: Distribution) -> TextTable:
    shown = [distribution["levels"].index(level) for level in _SHOWN_LEVELS]
    before, after = distribution["before"], distribution["after"]
    # Enough digits to show the spread, however large the offset.
    edges = distribution["edges"]
    offset = max(abs(edges[0]), abs(edges[-1])) / (edges[-1] - edges[0])
    form = f".{min(4 + max(int(math.log10(offset)), 0), 17)}g"
    return TextTable(
        ("", "mean", *(f"{level:.0%}" for level in _SHOWN_LEVELS)),
        [
            (when, number(one["mean"], form), *(number(one["quantiles"][i], form) for i in shown))
            for when, one in (("before", before), ("after", after))
        ],
        "<" + ">" * (len(shown) + 1),
    )


def _money(amount: float | None) -> str:
    return number(amount, ",.0f" if amount and 1e3 <= abs(amount) < 1e15 else ".4g")


def _note(one: PlannedInput) -> str:
    if one["locked"]:
        return "locked" if one["locked"] == "asked" else one["locked"]
    return "at its floor" if one["scale"] <= one["floor"] * 1.001 else ""
