"""Each output of a dataset in turn: choose a method, derive the indices, and record them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64

from crejax._analysis import output_record
from crejax._analysis.assumptions import assumptions
from crejax._analysis.failures import drop_unsupported
from crejax._analysis.impossible import without_impossible_indices
from crejax._analysis.options import AnalysisOptions
from crejax._analysis.other_measures import Measures, disagreements, other_measures
from crejax._dataset.checks.extremes import dominance, is_rounding
from crejax._dataset.checks.limits import limit_phrase
from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support
from crejax._errors import Finding, InputError, listed
from crejax._inference.bounds import quantile_for
from crejax._integration.proposal import has_skewed_column
from crejax._measures.arguments import MIN_ROWS
from crejax._methods import choice, saltelli
from crejax._methods.bins.method import Bins
from crejax._methods.method import Method, Query, TotalEffects
from crejax._methods.model_runs import MIN_SAMPLES
from crejax._methods.sums import Decomposed, decompose, shapley_shares, total_effects
from crejax._methods.surrogate.method import SurrogateMethod
from crejax._records.analysis import Interval, OutputRecord, Stage

# The stages of a convergence study, as shares of the clusters, and the fewest clusters in one.
_STAGE_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
_MIN_STAGE_CLUSTERS = 16
# Indices whose intervals reach further than the first half-width are called rough. The advice then
# says how many rows would give the second.
_ROUGH_HALF_WIDTH = 0.15
_ADVISED_HALF_WIDTH = 0.05
# Above this held-out R², a surrogate's totals beat those from as many further runs of the model.
_R2_TO_SPARE_RUNS = 0.99
# The widest interval from bins is seldom narrower than this number over √rows.
_NARROWEST_BY_BINS = 10
# The other measures take one row of each cluster, unless that would leave fewer than this.
_MIN_CLUSTERS_FOR_MEASURES = 32


class AnalysedOutput(NamedTuple):
    dataset: Dataset
    record: OutputRecord
    findings: list[Finding]


def analyse_outputs(
    dataset: Dataset, options: AnalysisOptions, output_count: int, model: Method | None = None
) -> Iterator[tuple[str, AnalysedOutput]]:
    """`output_count` is that of the whole table. `model` can make further runs, if there is one."""
    analyst = _Analyst(dataset, options, output_count, model)
    analysed = ((name, analyst.analyse(name)) for name in dataset.outputs)
    if not options.convergence:
        return analysed
    outputs = dict(analysed)
    _add_convergence({name: outputs[name].record for name in outputs}, analyst)
    return iter(outputs.items())


class _Analyst:
    """Holds one instance of each method, so that the outputs share their work on the inputs."""

    def __init__(
        self, dataset: Dataset, options: AnalysisOptions, output_count: int, model: Method | None
    ) -> None:
        self.dataset = dataset
        self.options = options
        self.output_count = output_count
        self.methods = [method(dataset, options, output_count) for method in choice.METHODS]
        if model is not None:  # The surrogate comes first, since it needs no further runs.
            self.methods.insert(1, model)
        self.chosen: dict[str, Method] = {}
        self._model = model
        self._has_advised = False

    def analyse(self, name: str) -> AnalysedOutput:
        dataset = self.dataset
        record = output_record.empty_record(dataset)
        if refusal := self._nothing_to_explain(name):
            record["cre"] = 0.0
            return AnalysedOutput(dataset, record, [Finding("refusal", (name,), refusal)])
        method, objections = choice.choose_method(self.methods, name)
        if method is None:
            record["no_answer"] = _no_answer(dataset, objections)
            return AnalysedOutput(dataset, record, [Finding("no answer", (), record["no_answer"])])

        if method is self._model and (bins := self._surer_bins(name, method)):
            objections[method] = "it has too few points in a narrow regime that the rows show"
            method = bins
        self.chosen[name] = method
        record = output_record.empty_record(method.dataset)
        findings = [*method.caveats(name), *_chosen_findings(dataset, method)]
        for other, objection in objections.items():
            sentence = f"The indices come from {method} and not from {other}, because {objection}."
            findings.insert(0, Finding("method", (), sentence))
        decomposed = decompose(method, name)
        output_record.add_indices(record, decomposed, method)
        record["rows_needed"] = output_record.rows_needed(record, self.options.half_width)
        source = self._source_of_large_sets(name, method, findings)
        totals = self._add_large_sets(record, name, method, source, findings)
        record["assumptions"] = assumptions(method, source, findings)
        self._add_measures(record, name, decomposed, totals)
        findings += without_impossible_indices(record, name)
        if self.options.compare:
            are_tied = partial(output_record.are_tied, decomposed, self.options.level)
            record["disagreements"] = disagreements(record, are_tied)

        if name in dataset.limits:
            findings += drop_unsupported(record, dataset, name, self.options.order)
        elif method is not self._model and len(drawn := dataset.random_sample) >= MIN_ROWS:
            findings += dominance(name, self.options.sign * drawn.y(name))
            if isinstance(method, Bins) and has_skewed_column(drawn.y(name)[:, None]):
                findings += output_record.mark_skewed(record, name)
        remarks = [*self._advice_on_rows(record, method), *decomposed.layout.warnings]
        findings += [Finding("few rows", (), remark) for remark in remarks]
        return AnalysedOutput(dataset, record, findings)

    def _surer_bins(self, name: str, model: Method) -> Method | None:
        """The binned method, if its intervals are narrower than the model's; otherwise None."""

        def widest(method: Method) -> float:
            decomposition = method.layout().decomposition
            closed = method.closed_indices(name, Query(decomposition.sets))
            quantile = quantile_for(self.options.level, closed.degrees_of_freedom)
            _, low, high, _ = closed.estimates.bounds(decomposition.of_closed, quantile)
            return np.nan_to_num(high - low)[decomposition.at_factors].max()

        if (width := widest(model)) < _NARROWEST_BY_BINS / len(self.dataset) ** 0.5:
            return None
        options = replace(self.options, order=1, intervals=True, significance=False)
        is_surer = widest(Bins(self.dataset, options, self.output_count)) < width
        return self.methods[-1] if is_surer else None

    def _analysed(self, name: str) -> Float64[np.ndarray, " n"]:
        return self.methods[0].analysed(name)

    def _nothing_to_explain(self, name: str) -> str | None:
        y = self._analysed(name)
        if name in self.dataset.limits and np.ptp(y) == 0:
            return (
                f"Too few rows {'meet' if y[0] else 'break'} {limit_phrase(self.dataset, name)} to "
                f"say what causes it: none of {len(y):,}. Check the limit, or set a nearer one. "
                "crejax plan can estimate a small probability."
            )
        if np.ptp(y) == 0 or is_rounding(y, self.dataset.outputs[name].values.dtype):
            how = f" but for rounding error (its values span {np.ptp(y):.2g})" if np.ptp(y) else ""
            return (
                f"The output {name!r} is constant{how}, so it has no uncertainty to explain. "
                "Choose another column."
            )
        return None

    def _source_of_large_sets(
        self, name: str, method: Method, findings: list[Finding]
    ) -> Method | None:
        """The method that can give total effects and Shapley shares, if there is one."""
        source = method if method.handles_large_sets else self._model
        if source is None and self.options.shapley:
            return self._surrogate_for_shares(name, findings)
        return source

    def _add_large_sets(
        self,
        record: OutputRecord,
        name: str,
        method: Method,
        source: Method | None,
        findings: list[Finding],
    ) -> TotalEffects | None:
        """Record the fit, total effects and Shapley shares."""
        dataset = self.dataset
        options = self.options
        summary = (source or method).fit_summary(name)
        if summary is not None:
            output_record.add_fit(record, summary)

        totals_source = source
        if self._model is not None and not (summary and summary.r2 >= _R2_TO_SPARE_RUNS):
            if len(dataset.good) >= MIN_SAMPLES:
                totals_source = self._model
            elif source is self._model:
                totals_source = None
        totals = None
        if options.totals and totals_source is not None:
            singles = {input_name: (j,) for j, input_name in enumerate(dataset.inputs)}
            factors = {**singles, **dataset.groups} if options.shapley else singles
            totals = total_effects(totals_source, name, factors)
            if totals_source is self._model and totals_source.applies() and method is not source:
                totals = _without_rough(totals, name, findings)
        elif options.totals and self._model is not None:
            sentence = f"Total effects need {MIN_SAMPLES} samples, and are left out."
            findings.append(Finding("no totals", (), sentence))
        if (blocks := dataset.design.saltelli) is not None:
            quantile = quantile_for(options.level, len(blocks.a))
            y = self._analysed(name)
            totals = saltelli.with_direct_totals(totals, dataset, blocks, y, quantile)
        if totals is not None:
            output_record.add_totals(record, totals)
        if options.shapley and source is not None:
            shares = shapley_shares(source, name, dataset.groups)
            output_record.add_shares(record, list(dataset.groups), shares)
        return totals

    def _surrogate_for_shares(self, name: str, findings: list[Finding]) -> Method | None:
        """Shares need a surrogate even on a table where bins give the better ranking."""
        surrogate = next(method for method in self.methods if isinstance(method, SurrogateMethod))
        objection = "they need a surrogate, and bins were asked for"
        if self.options.surrogate is not False:
            objection = surrogate.objection_to_fitting(name)
        if objection is None:
            findings += [
                caveat for caveat in surrogate.caveats(name) if caveat.kind == "dependence"
            ]
            return surrogate
        sentence = f"No Shapley shares of {name!r}, because {objection}. Its indices by bins hold."
        findings.append(Finding("no shares", (name,), sentence))
        return None

    def _add_measures(
        self, record: OutputRecord, name: str, decomposed: Decomposed, totals: TotalEffects | None
    ) -> None:
        """A model's Sobol totals come at no cost. The other measures are added on request."""
        dataset = self.dataset
        measures = {}
        if totals is not None and totals.sobol is not None:
            measures["sobol_total"] = dict(zip(dataset.inputs, totals.sobol, strict=False))
        if not self.options.compare:
            if dataset.sampled and measures:
                output_record.add_measures(record, measures)
            return
        sobol = decomposed.closed.sobol
        if sobol is not None and len(decomposed.layout.names) < len(dataset.inputs):
            # The ranking is by group, and the other measures are by input.
            singles = tuple((column,) for column in range(len(dataset.inputs)))
            sobol = self.chosen[name].closed_indices(name, Query(singles)).sobol
        if sobol is not None:
            measures["sobol"] = dict(zip(dataset.inputs, sobol, strict=False))
        if (blocks := dataset.design.saltelli) is not None:
            measures = saltelli.sobol_indices(dataset, blocks, self._analysed(name))
        output_record.add_measures(record, self._binned_measures[name] | measures)

    @cached_property
    def _binned_measures(self) -> dict[str, Measures]:
        dataset = self.dataset.described
        names = [name for name in dataset.outputs if not self._nothing_to_explain(name)]
        sign = self.options.sign
        ys = np.column_stack([dataset.analysed_values(n, dataset.y(n), sign) for n in names])
        rows = slice(None)
        if dataset.cluster_count >= _MIN_CLUSTERS_FOR_MEASURES:
            rows = dataset.independent_rows
        labels = tuple(dataset.labels.items())
        measures = other_measures(
            dataset.x[rows], ys[rows], list(dataset.inputs), labels, len(dataset.good)
        )
        return dict(zip(names, measures, strict=True))

    def _advice_on_rows(self, record: OutputRecord, method: Method) -> list[str]:
        """That the rows are too few. It is said once, of the first output that has reason to."""
        dataset = self.dataset
        clusters = dataset.cluster_count
        least = method.clusters_for_pairs
        is_small = clusters < least
        is_rough = False
        if isinstance(method, SurrogateMethod):
            needed = output_record.rows_needed(record, _ROUGH_HALF_WIDTH) or 0
            is_rough = needed > max(len(dataset), 10)
            # A designed table that is well fitted may be small.
            is_small = is_small and dataset.design.support is Support.SOUND
        if self._has_advised or not (is_small or is_rough):
            return []
        self._has_advised = True
        count = f"{clusters} independent ones" if clusters < len(dataset) else clusters
        advice = f"Too few rows: with {count} the indices are rough"
        wants_pairs = self.options.order != 1 and len(dataset.groups) > 1
        if wants_pairs and clusters < least and not record["pairs"]:
            advice += f", and pairs, which need {least}, are left out"
        needed = max(output_record.rows_needed(record, _ADVISED_HALF_WIDTH) or 1_000, least)
        return [
            f"{advice}. About {needed:,} rows would give the indices to within "
            f"{_ADVISED_HALF_WIDTH}."
        ]


def _without_rough(totals: TotalEffects, name: str, findings: list[Finding]) -> TotalEffects:
    """The totals without those whose intervals are too wide to use, which get a warning.

    It is for a nested sample that ranked less accurately than bins.
    """
    is_rough = totals.high - totals.low > 2 * _ROUGH_HALF_WIDTH
    if is_rough.any():
        names = listed([repr(each) for each in np.array(totals.names)[is_rough].tolist()])
        sentence = (
            f"The total effect on {name!r} is left out for {names}, because too few runs reach a "
            "narrow regime of the model. More samples would give it."
        )
        findings.append(Finding("no totals", (name,), sentence))
    value, low, high = np.where(is_rough, np.nan, totals[1:4])
    sobol = None if totals.sobol is None else np.where(is_rough, np.nan, totals.sobol)
    return totals._replace(value=value, low=low, high=high, sobol=sobol)


def _chosen_findings(dataset: Dataset, method: Method) -> list[Finding]:
    if dataset.chosen is None:
        return []
    use = "only train the surrogate" if method.uses_chosen_rows else "are left out"
    sentence = (
        f"{dataset.chosen.sum():,} of the {len(dataset.chosen):,} runs were chosen for a plan. "
        f"They are no random sample, and {use}."
    )
    return [Finding("reading", (), sentence)]


def _no_answer(dataset: Dataset, objections: Mapping[Method, str]) -> str:
    design = dataset.design
    if design.support is Support.NO_RANKING and design.notice:
        return design.notice
    if design.support is Support.SURROGATE_ONLY and objections:
        return (
            f"These rows support no ranking: bins go wrong on this {design.name} design, and "
            f"there is no surrogate, because {next(iter(objections.values()))}. "
            "Add runs from crejax sample."
        )
    draws = dataset.random_sample.cluster_count
    return (
        f"These rows support no ranking: they are only {draws} "
        f"independent draws, and at least {MIN_ROWS} are needed. Add runs with other inputs."
    )


def _add_convergence(records: dict[str, OutputRecord], analyst: _Analyst) -> None:
    """The indices on nested parts of the clusters: random ones, because files are often sorted."""
    dataset = analyst.dataset
    clusters = dataset.design.clusters
    clusters = np.arange(len(dataset)) if clusters is None else clusters
    rank = np.random.default_rng(analyst.options.seed).permutation(dataset.cluster_count)[clusters]
    sizes = [int(share * dataset.cluster_count) for share in _STAGE_SHARES]
    first_order_only = replace(
        analyst.options,
        order=1,
        significance=False,
        compare=False,
        convergence=False,
        totals=False,
        shapley=False,
    )
    for method in analyst.methods:
        names = [
            name
            for name, chosen in analyst.chosen.items()
            if chosen is method and records[name]["ranking"]
        ]
        if not names:
            continue
        # Every stage uses the method of the whole table, or the curve would jump. The stages of a
        # model use bins, which show how its first sample converges on the nested one.
        options = replace(first_order_only, surrogate=isinstance(method, SurrogateMethod))
        part = replace(dataset, outputs={name: dataset.outputs[name] for name in names}).part
        stages = [
            _stage(part(rank < size), options, analyst.output_count)
            for size in sizes
            if size >= _MIN_STAGE_CLUSTERS
        ]
        for name in names:
            records[name]["convergence"] = [_as_stage(stage[name]) for stage in (*stages, records)]


def _stage(
    dataset: Dataset, options: AnalysisOptions, output_count: int
) -> dict[str, OutputRecord]:
    try:
        outputs = analyse_outputs(dataset, options, output_count)
        return {name: output.record for name, output in outputs}
    except InputError:  # So few rows support none of the groups.
        return dict.fromkeys(dataset.outputs, output_record.empty_record(dataset))


def _as_stage(record: OutputRecord) -> Stage:
    first = {
        name: Interval(value=index["value"], low=index["low"], high=index["high"])
        for name, index in record["first"].items()
    }
    return Stage(rows=record["rows"], first=first)
