"""The indices of the outputs that share one set of rows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Float64

from crejax._analysis.by_bins import BinnedTable, Effort
from crejax._analysis.factors import ROWS_FOR_PAIRS, Support, lay_out
from crejax._analysis.other_measures import disagreements, other_measures
from crejax._analysis.settings import Settings
from crejax._analysis.verdicts import empty_record, fill_record, rows_needed, tied
from crejax._checks.extremes import dominance
from crejax._checks.rows import Rows
from crejax._errors import Finding, InputError
from crejax._records.analysis import Interval, OutputRecord, Stage

Estimate = tuple[str, OutputRecord, list[Finding]]

_STAGE_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
_FEWEST_IN_STAGE = 16


def estimate(rows: Rows, settings: Settings, outputs: int) -> Iterator[Estimate]:
    """Each output's name, record and findings. `outputs` counts those of the whole table."""
    varying: dict[str, Float64[np.ndarray, " m"]] = {}
    for name in rows.outputs:
        if np.ptp(y := settings.sign * rows.y(name)) > 0:
            varying[name] = y
            continue
        constant = (
            f"The output {name!r} is constant, so it has no uncertainty to explain. "
            "Choose another column."
        )
        yield name, empty_record(rows) | {"cre": 0.0}, [Finding("refusal", (name,), constant)]
    if not varying:
        return
    stages = list(_stages(rows, settings, outputs)) if settings.convergence else []
    for name, record, findings in _by_bins(rows, varying, settings, outputs):
        if settings.convergence:
            record["convergence"] = [_as_stage(one.get(name, record)) for one in (*stages, {})]
        yield name, record, [*dominance(name, varying[name]), *findings]


def _by_bins(
    rows: Rows, ys: Mapping[str, Float64[np.ndarray, " m"]], settings: Settings, outputs: int
) -> Iterator[Estimate]:
    support = Support(rows.x, rows.labels, rows.repeats.distinct, settings)
    layout, categories = lay_out(rows.groups, support, outputs), tuple(rows.labels.items())
    effort = Effort.suited_to(layout, len(rows), outputs, settings)
    table = BinnedTable(rows.x, categories, rows.repeats.clusters, layout, effort, settings)
    for place, (name, y) in enumerate(ys.items()):
        record, numbers = empty_record(rows), table.run(y)
        fill_record(record, numbers, layout, effort)
        record["rows_needed"] = rows_needed(record, settings.half_width)
        if settings.compare:
            [record["measures"]] = other_measures(rows.x, y[:, None], list(rows.inputs), categories)
            is_tied = partial(tied, numbers=numbers, layout=layout, effort=effort)
            record["disagreements"] = disagreements(record, is_tied)
        said = [] if place else [*_few_rows(rows, record, settings), *layout.warnings]
        yield name, record, [Finding("few rows", (), sentence) for sentence in said]


def _few_rows(rows: Rows, record: OutputRecord, settings: Settings) -> list[str]:
    if rows.repeats.distinct >= ROWS_FOR_PAIRS:
        return []
    has_pairs = record["pairs"] or settings.order == 1 or len(rows.groups) == 1
    needed = max(rows_needed(record, 0.05) or 1_000, ROWS_FOR_PAIRS)
    return [
        f"Too few rows: with {rows.repeats.distinct} the indices are rough"
        f"{'' if has_pairs else f', and pairs, which need {ROWS_FOR_PAIRS}, are left out'}. "
        f"About {needed:,} rows would give the indices to within 0.05."
    ]


def _stages(rows: Rows, settings: Settings, outputs: int) -> Iterator[dict[str, OutputRecord]]:
    """The records of nested parts of the rows: random, since files are often sorted."""
    units = np.arange(len(rows)) if rows.repeats.clusters is None else rows.repeats.clusters
    count = int(units.max()) + 1
    turn = np.random.default_rng(settings.seed).permutation(count)[units]
    plain = replace(settings, order=1, significance=False, compare=False, convergence=False)
    for size in (int(share * count) for share in _STAGE_SHARES):
        if size >= _FEWEST_IN_STAGE:
            part = replace(rows, good=rows.good.copy())
            part.good[rows.good] = turn < size
            try:
                yield {name: record for name, record, _ in estimate(part, plain, outputs)}
            except InputError:  # so few rows support none of the groups
                yield dict.fromkeys(rows.outputs, empty_record(part))


def _as_stage(record: OutputRecord) -> Stage:
    first = {
        name: Interval(value=one["value"], low=one["low"], high=one["high"])
        for name, one in record["first"].items()
    }
    return Stage(rows=record["rows"], first=first)
