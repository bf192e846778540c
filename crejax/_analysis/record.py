"""From each output's record and the findings to the record of a whole analysis."""

from collections.abc import Mapping, Sequence

import numpy as np

from crejax._analysis.failures import failure_of
from crejax._analysis.options import AnalysisOptions
from crejax._analysis.other_measures import column_sizes, distribution_sizes
from crejax._analysis.outputs import AnalysedOutput
from crejax._analysis.summaries import conditional_quantiles, states_of
from crejax._dataset.checks.limits import ANY_LIMIT
from crejax._dataset.dataset import Dataset
from crejax._distributions.inputs import joint_of
from crejax._errors import Finding, InputError
from crejax._measures.arguments import MIN_ROWS
from crejax._methods.surrogate.method import SurrogateMethod
from crejax._reading.selection.select import Selection
from crejax._records.analysis import FORMAT, AnalysisRecord, AnalysisSettings, Sizes
from crejax._version import __version__

# These keep a saved result small: the inputs times outputs whose slices are kept for plots, and
# the outputs that get a histogram by states.
_MAX_SLICED = 200
_MAX_OUTPUTS_WITH_STATES = 6
# Of a long run of warnings of one kind, as from many time steps, this many are kept.
_ALIKE_WARNINGS_KEPT = 3
# The kinds of warning that change the answer most come first, because long lists are folded.
_URGENCY = (
    "drift", "no answer", "refusal", "wraps", "another output", "code", "failed_runs", "failures",
    "dropped", "mean_outside_limit", "few failures", "distribution mismatch", "mostly uncovered",
    "uncovered", "design", "impossible", "dependence", "no shares", "dominance", "method",
    "few rows", "applies",
)  # fmt: skip


def record_of(
    selection: Selection,
    outputs: Mapping[str, AnalysedOutput],
    findings: Sequence[Finding],
    options: AnalysisOptions,
) -> AnalysisRecord:
    """Raises `InputError` if no output could be analysed."""
    answered = {
        name: output
        for name, output in outputs.items()
        if output.record["cre"] or "no_answer" in output.record
    }
    if not answered:
        refusals = (finding.sentence for finding in findings if finding.kind == "refusal")
        raise InputError(next(refusals, "No output has a CRE above zero. Choose another column."))
    for name, output in answered.items():
        _add_summaries(name, output, len(outputs))
    for name, (dataset, record, _) in outputs.items():
        if name in dataset.limits and len(dataset):
            record["failure"] = failure_of(dataset, name, options.level)

    datasets = {output.dataset for output in answered.values()}
    used = np.any([dataset.good for dataset in datasets], axis=0)
    dataset = datasets.pop()
    names = dataset.names
    methods = {output.record.get("method") for output in answered.values()}
    notices = [Finding("reading", (), notice) for notice in selection.notices]
    if dataset.design.drifts and dataset.design.notice:
        findings = [Finding("drift", (), dataset.design.notice), *findings]
    record = AnalysisRecord(
        format=FORMAT,
        rows=int(used.sum()),
        dropped=int((~used).sum()),
        outputs={name: outputs[name].record for name in selection.outputs},
        warnings=_sentences([*findings, *notices]),
        settings=AnalysisSettings(
            version=__version__,
            estimator="Emulated()"
            if methods == {SurrogateMethod.name}
            else repr(options.estimator),
            tail=options.tail,
            seed=int(options.seed),
            level=float(options.level),
            half_width=float(options.half_width),
            groups={
                factor: [names[j] for j in columns]
                for factor, columns in dataset.groups.items()
                if factor in (options.groups or {})
            },
        ),
    )
    if dataset.distributions:
        record["settings"]["distributions"] = list(dataset.distributions)
    if options.sizes:
        drawn = used if dataset.described is dataset else used & ~np.asarray(selection.chosen)
        record["sizes"] = _sizes(selection, dataset, drawn, options)
    return record


def _add_summaries(name: str, output: AnalysedOutput, output_count: int) -> None:
    dataset = output.dataset.successes.described
    record = output.record
    ranking = record["ranking"]
    max_inputs = max(_MAX_SLICED // output_count, 1)
    record["given"] = conditional_quantiles(dataset, name, ranking, max_inputs)
    effective = [
        factor for factor in ranking if record["first"][factor]["significant"] is not False
    ]
    leading = [list(dataset.inputs)[j] for factor in effective for j in dataset.groups[factor]][:2]
    if leading and output_count <= _MAX_OUTPUTS_WITH_STATES and name != ANY_LIMIT:
        record["states"] = states_of(dataset, name, leading)


def _sizes(
    selection: Selection, dataset: Dataset, used: np.ndarray, options: AnalysisOptions
) -> dict[str, Sizes]:
    """Of each column of numbers. A model's inputs get theirs from their distributions."""
    marginals = {}
    if dataset.sampled:
        marginals = {
            marginal.name: marginal for marginal in joint_of(dataset.distributions).marginals
        }
    sizes = {}
    for name, column in (selection.inputs | selection.outputs).items():
        good = used & ~column.missing
        if column.not_applicable is not None:
            good &= ~column.not_applicable
        if column.kind != "number" or name == ANY_LIMIT or good.sum() < MIN_ROWS:
            continue
        if name in marginals:
            sizes[name] = distribution_sizes(marginals[name], options.tail)
        else:
            sizes[name] = column_sizes(column, good, options)
    return sizes


def _sentences(findings: Sequence[Finding]) -> list[str]:
    """The findings in the order of urgency, each once."""
    by_kind: dict[str, list[str]] = {kind: [] for kind in _URGENCY}
    for finding in findings:
        by_kind.setdefault(finding.kind, []).append(finding.sentence)
    sentences = []
    for kind, repeated in by_kind.items():
        alike = list(dict.fromkeys(repeated))
        if len(alike) > 2 * _ALIKE_WARNINGS_KEPT and kind != "reading":
            folded = len(alike) - _ALIKE_WARNINGS_KEPT
            alike[_ALIKE_WARNINGS_KEPT:] = [f"{folded:,} more such warnings."]
        sentences += alike
    return list(dict.fromkeys(sentences))
