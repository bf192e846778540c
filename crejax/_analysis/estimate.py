"""The indices of the outputs that share one set of rows, by a surrogate or by bins."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from jaxtyping import Float64

from crejax._analysis import by_surrogate
from crejax._analysis.by_bins import BinnedTable, Effort, Numbers
from crejax._analysis.by_units import UnitTable
from crejax._analysis.factors import ROWS_FOR_PAIRS, Layout, _GridLimits, lay_out, lay_out_freely
from crejax._analysis.options import AnalysisOptions
from crejax._analysis.other_measures import disagreements, other_measures
from crejax._analysis.saltelli import add_direct_totals, sobol_indices
from crejax._analysis.verdicts import empty_record, fill_record, rows_needed, tied
from crejax._dataset.checks.extremes import dominance, is_rounding
from crejax._dataset.checks.limits import limit_words
from crejax._dataset.copula import decorrelated
from crejax._dataset.dataset import MOST_SUBSAMPLES, Dataset
from crejax._dataset.designs.design import Support
from crejax._errors import Finding, InputError
from crejax._inference.bounds import quantile_for
from crejax._measures.arguments import FEWEST_ROWS
from crejax._methods.surrogate.choice import choose_method, emulate
from crejax._methods.surrogate.emulation import Emulation
from crejax._records.analysis import Interval, OutputRecord, Stage, finite

Estimate = tuple[str, OutputRecord, list[Finding]]

_STAGE_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
_FEWEST_IN_STAGE = 16
_DRAWS_FOR_PAIRS = 40  # of a surrogate
_MOST_PAIRED = 20
_ROUGH = 0.15  # half the width of an interval


def estimate(rows: Dataset, settings: AnalysisOptions, outputs: int) -> Iterator[Estimate]:
    """Each output's name, record and findings. `outputs` counts those of the whole table."""
    ys = {name: rows.measured(name, rows.y(name), settings.sign) for name in rows.outputs}
    for name in list(ys):
        if refusal := _nothing_to_explain(rows, name, ys[name]):
            del ys[name]
            record = empty_record(rows)
            record["cre"] = 0.0
            yield name, record, [Finding("refusal", (name,), refusal)]
    estimator = _Estimator(rows, ys, settings, outputs)
    found = []
    for name in ys:
        found.append(estimator.of_output(name))
        if not settings.convergence:
            yield found[-1]
    if settings.convergence:
        _add_stages({name: record for name, record, _ in found}, rows, settings, outputs)
        yield from found


def _nothing_to_explain(rows: Dataset, name: str, y: Float64[np.ndarray, " n"]) -> str | None:
    if name in rows.limits and np.ptp(y) == 0:
        return (
            f"Too few rows {'meet' if y[0] else 'break'} {limit_words(rows, name)} to say what "
            f"causes it: none of {len(y):,}. Check the limit, or set a nearer one. crejax plan "
            "can estimate a small probability."
        )
    if np.ptp(y) == 0 or is_rounding(y, rows.outputs[name].values.dtype):
        how = f" but for rounding error (its values span {np.ptp(y):.2g})" if np.ptp(y) else ""
        return (
            f"The output {name!r} is constant{how}, so it has no uncertainty to explain. "
            "Choose another column."
        )
    return None


def _bins_findings(rows: Dataset, reason: str | None) -> list[Finding]:
    said = (
        [f"The indices come from bins and not from a surrogate, because {reason}."]
        if reason
        else []
    )
    if rows.design.support is not Support.SOUND:
        said.append(
            f"Bins take the rows for a random sample, which this {rows.design.name} design is not, "
            "so the indices are biased by more than their intervals show."
        )
    return [Finding("method", (), " ".join(said))] if said else []


class _Estimator:
    """The work on the inputs is done once, if and when an output needs it."""

    def __init__(
        self,
        rows: Dataset,
        ys: dict[str, Float64[np.ndarray, " n"]],
        settings: AnalysisOptions,
        outputs: int,
    ) -> None:
        self.rows, self.ys, self.settings, self.outputs = rows, ys, settings, outputs
        self._advised = False

    def of_output(self, name: str) -> Estimate:
        rows, settings, y = self.rows, self.settings, self.ys[name]
        record = empty_record(rows)
        chosen = choose_method(rows, name, settings.sign, settings.surrogate, self.outputs)
        emulation, reason = (chosen, None) if isinstance(chosen, Emulation) else (None, chosen)
        if refusal := self._no_answer(emulation, reason):
            record["no_answer"] = refusal
            return name, record, [Finding("no answer", (), refusal)]
        findings = [] if emulation else _bins_findings(rows, reason)
        if emulation is None:
            table, layout, effort = self._bins
            numbers, sobol = table.run(y), {}
        else:
            layout, effort = self._free_layout, by_surrogate.effort_for(settings)
            numbers, sobol = self._emulated(record, emulation, layout)
        fill_record(record, numbers, layout, effort, rows)
        record["rows_needed"] = rows_needed(record, settings.half_width)
        if settings.shapley:
            findings += self._add_shares(record, name, emulation)
        if (blocks := rows.design.saltelli) is not None:
            add_direct_totals(record, rows, blocks, y, quantile_for(settings.level, len(blocks.a)))
            sobol = sobol_indices(rows, blocks, y)
        if settings.compare:
            record["measures"] = self._measures[name] | sobol
            record["disagreements"] = disagreements(
                record, partial(tied, numbers=numbers, layout=layout, effort=effort)
            )
        said = [*self._few_rows(record), *layout.warnings]
        if name not in rows.limits:  # whose few failures have a warning of their own
            findings += dominance(name, y)
        return name, record, [*findings, *(Finding("few rows", (), one) for one in said)]

    def _emulated(
        self, record: OutputRecord, emulation: Emulation, layout: Layout
    ) -> tuple[Numbers, dict[str, dict[str, float | None]]]:
        numbers, found = by_surrogate.surrogate_numbers(emulation, layout, self.settings)
        record["method"] = "surrogate"
        by_surrogate.add_fit(record, emulation)
        totals = by_surrogate.add_totals(record, emulation, self.settings)
        if found.by_variance is None or totals is None:
            return numbers, {}
        if len(layout.names) < len(self.rows.inputs):  # the other measures are by input
            singles = [(j,) for j in range(len(self.rows.inputs))]
            found = emulation.estimates(singles, corrected=False, seed=None)
        first = dict(zip(self.rows.inputs, map(finite, found.by_variance[1:]), strict=False))  # pyright: ignore[reportOptionalSubscript]
        if self.rows.sampled:
            record["measures"] = {"sobol_total": totals}
        return numbers, {"sobol": first, "sobol_total": totals}

    def _add_shares(
        self, record: OutputRecord, name: str, emulation: Emulation | None
    ) -> list[Finding]:
        if emulation is None and self.rows.sampled:
            return []  # they come from the model itself
        found = emulation or "they need a surrogate, and bins were asked for"
        if emulation is None and self.settings.surrogate is not False:
            found = emulate(self.rows, name, self.settings.sign, insisted=False)
        if isinstance(found, str):
            sentence = f"No Shapley shares of {name!r}, because {found}. Its indices by bins hold."
            return [Finding("no shares", (name,), sentence)]
        if emulation is None:
            by_surrogate.add_fit(record, found)
            by_surrogate.add_totals(record, found, self.settings)
        by_surrogate.add_shares(record, found, self.settings)
        return []

    def _no_answer(self, emulation: Emulation | None, reason: str | None) -> str | None:
        design, draws = self.rows.design, self.rows.cluster_count
        if emulation is not None or (self.settings.surrogate is False and draws >= FEWEST_ROWS):
            return None
        if design.support is Support.NO_RANKING:
            return design.notice
        if design.support is Support.SURROGATE_ONLY:
            return (
                f"These rows support no ranking: bins go wrong on this {design.name} design, and "
                f"there is no surrogate, because {reason}. Add runs from crejax sample."
            )
        if draws < FEWEST_ROWS:
            return (
                f"These rows support no ranking: they are only {draws} independent draws, and at "
                f"least {FEWEST_ROWS} are needed. Add runs with other inputs."
            )
        return None

    @cached_property
    def _bins(self) -> tuple[BinnedTable | UnitTable, Layout, Effort]:
        rows, settings, x = self.rows, self.settings, decorrelated(self.rows)
        if rows.design.clusters is None or rows.design.support is Support.SURROGATE_ONLY:
            layout = lay_out(rows.groups, _GridLimits(x, rows.labels, settings), self.outputs)
            effort = Effort.suited_to(layout, len(rows), self.outputs, settings)
            categories = tuple(rows.labels.items())
            return (
                BinnedTable(x, categories, None, layout, effort, settings, len(rows.good)),
                layout,
                effort,
            )
        layers = rows.subsamples(MOST_SUBSAMPLES)
        layout = lay_out(
            rows.groups,
            _GridLimits(x[layers[0]], rows.labels, settings),
            self.outputs * len(layers),
            x,
        )
        effort = Effort.suited_to(layout, layers.size, self.outputs, settings)
        return UnitTable(rows, x, layout, effort, settings), layout, effort

    @cached_property
    def _free_layout(self) -> Layout:
        rows, order = self.rows, self.settings.order
        many = order is None and len(rows.groups) > _MOST_PAIRED
        enough = (
            max(
                rows.cluster_count,
                len(rows) / 2 * bool(rows.design.support is Support.SURROGATE_ONLY),
            )
            >= _DRAWS_FOR_PAIRS
        )
        layout = lay_out_freely(
            rows.groups, rows.x, order == 2 or (order is None and enough and not many)
        )
        said = "So many pairs would take long and are left out. Use --order 2."
        return layout._replace(warnings=[said] * many)

    @cached_property
    def _measures(self) -> dict[str, dict[str, dict[str, float | None]]]:
        rows, ys = self.rows, np.column_stack(list(self.ys.values()))
        at = (
            slice(None)
            if rows.design.clusters is None or rows.cluster_count < 32
            else rows.subsamples(1)[0]
        )
        found = other_measures(
            rows.x[at], ys[at], list(rows.inputs), tuple(rows.labels.items()), len(rows.good)
        )
        return dict(zip(self.ys, found, strict=True))

    def _few_rows(self, record: OutputRecord) -> list[str]:
        """Said once, of the first output that has reason to."""
        rows, draws, by_bins = self.rows, self.rows.cluster_count, record.get("method") == "bins"
        least, needed = ROWS_FOR_PAIRS if by_bins else _DRAWS_FOR_PAIRS, rows_needed(record, 0.05)
        rough = not by_bins and (rows_needed(record, _ROUGH) or 0) > max(len(rows), 10)
        # A designed table that is well fitted may be small.
        if self._advised or not (
            rough or (draws < least and (by_bins or rows.design.support is Support.SOUND))
        ):
            return []
        self._advised = True
        has_pairs = (
            record["pairs"] or self.settings.order == 1 or len(rows.groups) == 1 or draws >= least
        )
        return [
            f"Too few rows: with {draws}{' independent ones' * (draws < len(rows))} the indices "
            "are rough"
            f"{'' if has_pairs else f', and pairs, which need {least}, are left out'}. "
            f"About {max(needed or 1_000, least):,} rows would give the indices to within 0.05."
        ]


def _add_stages(
    records: dict[str, OutputRecord], rows: Dataset, settings: AnalysisOptions, outputs: int
) -> None:
    """The indices on nested parts of the draws: random ones, since files are often sorted."""
    units = np.arange(len(rows)) if rows.design.clusters is None else rows.design.clusters
    turn = np.random.default_rng(settings.seed).permutation(rows.cluster_count)[units]
    sizes = [
        size
        for share in _STAGE_SHARES
        if (size := int(share * rows.cluster_count)) >= _FEWEST_IN_STAGE
    ]
    plain = replace(
        settings, order=1, significance=False, compare=False, convergence=False, shapley=False
    )
    for method in {record.get("method") for record in records.values()}:
        names = [
            name for name, one in records.items() if one.get("method") == method and one["ranking"]
        ]
        same = replace(rows, outputs={name: rows.outputs[name] for name in names})
        stages = [
            _stage(same.part(turn < size), replace(plain, surrogate=method == "surrogate"), outputs)
            for size in sizes
            if names
        ]
        for name in names:
            records[name]["convergence"] = [_as_stage(one[name]) for one in (*stages, records)]


def _stage(rows: Dataset, settings: AnalysisOptions, outputs: int) -> dict[str, OutputRecord]:
    try:
        return {name: record for name, record, _ in estimate(rows, settings, outputs)}
    except InputError:  # so few rows support none of the groups
        return dict.fromkeys(rows.outputs, empty_record(rows))


def _as_stage(record: OutputRecord) -> Stage:
    first = {
        name: Interval(value=one["value"], low=one["low"], high=one["high"])
        for name, one in record["first"].items()
    }
    return Stage(rows=record["rows"], first=first)
