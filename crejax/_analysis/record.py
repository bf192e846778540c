"""From each output's indices and the findings to the record of an analysis."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from crejax._analysis.options import AnalysisOptions
from crejax._analysis.other_measures import sizes_of
from crejax._dataset.checks.limits import ANY_LIMIT
from crejax._dataset.dataset import Dataset, does_not_apply, shown
from crejax._dataset.pairwise import slice_numbers
from crejax._errors import Finding, InputError
from crejax._measures.arguments import FEWEST_ROWS
from crejax._reading.selection.select import Selection
from crejax._reading.table import NOT_APPLICABLE, Column
from crejax._records import analysis as records
from crejax._records.analysis import Failure, Given, OutputRecord, Slices, States
from crejax._version import __version__

_MOST_SLICED = 200  # inputs times outputs whose slices are kept for plots
_MOST_ALIKE = 3
_MOST_IN_STATES = 6  # outputs
_STATES = {1: [""], 2: ["low", "high"], 3: ["low", "middle", "high"]}
# What changes the answer most comes first, since long lists are folded. Other kinds follow.
_URGENCY = (
    "no answer", "refusal", "another output", "code", "failures", "dropped", "mean_outside_limit",
    "few failures", "strays", "mostly uncovered", "uncovered", "design", "dependence",
    "no shares", "dominance",
    "method", "few rows", "applies",
)  # fmt: skip
_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
_MOST_ROWS = 50_000
_MOST_LABELS = 20


def record_of(
    selection: Selection,
    found: Mapping[str, tuple[Dataset, OutputRecord]],
    findings: Sequence[Finding],
    settings: AnalysisOptions,
) -> records.AnalysisRecord:
    analysed = {
        name: pair for name, pair in found.items() if pair[1]["cre"] or "no_answer" in pair[1]
    }
    if not analysed:
        raise InputError(next(one.sentence for one in findings if one.kind == "refusal"))
    for name, (rows, output) in analysed.items():
        output["given"] = _given(rows, name, output["ranking"], max(_MOST_SLICED // len(found), 1))
        found_first = [
            one for one in output["ranking"] if output["first"][one]["significant"] is not False
        ]
        leading = [list(rows.inputs)[j] for one in found_first for j in rows.groups[one]][:2]
        if leading and len(found) <= _MOST_IN_STATES and name != ANY_LIMIT:
            output["states"] = _states(rows, name, leading)
    for name, (rows, output) in found.items():
        if name in rows.limits and len(rows):
            broken = rows.limits[name].broken_by(rows.y(name))
            limit = name if name == ANY_LIMIT else rows.limits[name].text(name)
            output["failure"] = Failure(
                limit=limit, rows=int(broken.sum()), probability=float(broken.mean())
            )
    used = np.any([rows.good for rows in {rows for rows, _ in analysed.values()}], axis=0)
    names, factors = list(selection.inputs), next(iter(found.values()))[0].groups
    emulated = all(output.get("method") == "surrogate" for _, output in analysed.values())
    grouped = settings.groups or {}
    groups = {one: [names[i] for i in factors[one]] for one in factors if one in grouped}
    record = records.AnalysisRecord(
        format=records.FORMAT,
        rows=int(used.sum()),
        dropped=int((~used).sum()),
        outputs={name: found[name][1] for name in selection.outputs},
        warnings=_sentences(
            [*findings, *(Finding("reading", (), one) for one in selection.notices)]
        ),
        settings=records.AnalysisSettings(
            version=__version__,
            estimator="Emulated()" if emulated else repr(settings.estimator),
            tail=settings.tail,
            seed=int(settings.seed),
            level=float(settings.level),
            half_width=float(settings.half_width),
            groups=groups,
        ),
    )
    if laws := next(iter(found.values()))[0].distributions:
        record["settings"]["distributions"] = list(laws)
    if settings.sizes:
        record["sizes"] = {
            name: sizes_of(column, good, settings.sign, settings.estimator)
            for name, column in (selection.inputs | selection.outputs).items()
            if column.kind == "number"
            and name != ANY_LIMIT
            and (good := used & _has_value(column)).sum() >= FEWEST_ROWS
        }
    return record


def _has_value(column: Column) -> np.ndarray:
    return (
        ~column.missing
        if column.not_applicable is None
        else ~column.missing & ~column.not_applicable
    )


def _sentences(findings: Sequence[Finding]) -> list[str]:
    """Two hundred time steps may all have the same trouble."""
    by_kind: dict[str, dict[str, None]] = {kind: {} for kind in _URGENCY}
    for finding in findings:
        by_kind.setdefault(finding.kind, {})[finding.sentence] = None
    sentences = []
    for kind, alike in ((kind, list(said)) for kind, said in by_kind.items()):
        if len(alike) > 2 * _MOST_ALIKE and kind != "reading":
            alike[_MOST_ALIKE:] = [f"{len(alike) - _MOST_ALIKE:,} more such warnings."]
        sentences += alike
    return list(dict.fromkeys(sentences))


def _states(rows: Dataset, output: str, leading: Sequence[str]) -> States:
    """Which combinations of two inputs make which part of the output's distribution."""
    y, numbers, words = rows.y(output)[: _MOST_ROWS * 4], 0, []
    for name in leading:
        column = rows.inputs[name]
        values = column.values[rows.good][: len(y)]
        if column.kind == "category":
            codes, counts = np.unique(values, return_counts=True)
            named = codes if len(codes) <= 3 else codes[np.argsort(-counts, kind="stable")[:2]]
            state = np.select([values == code for code in named], range(len(named)), len(named))
            words.append([*(column.labels[code] for code in named), "other"][: state.max() + 1])
        else:
            state = slice_numbers(values, 3)
            words.append(_STATES[int(state.max()) + 1])
        numbers = numbers * len(words[-1]) + state
    low, high = np.quantile(y, [0.001, 0.995]) if len(y) > 1000 else (y.min(), y.max())
    low, high = (low, high) if low < high else (y.min(), y.max())
    count = min(max(int(len(y) ** 0.5), 8), 50)
    bins = np.clip(((y - low) / (high - low) * count).astype(int), 0, count - 1)
    parts = list(itertools.product(*words))
    shares = np.bincount(numbers * count + bins, minlength=len(parts) * count) / len(y)
    return States(
        inputs=list(leading),
        states=[list(part) for part in parts],
        edges=np.linspace(low, high, count + 1).tolist(),
        shares=shares.reshape(-1, count).round(6).tolist(),
    )


def _given(rows: Dataset, output: str, ranking: Sequence[str], most: int) -> Given:
    """The output's distribution within slices of the leading inputs, for a saved result to draw."""
    at, inputs = np.flatnonzero(rows.good), list(rows.inputs.items())
    if len(at) > _MOST_ROWS:
        at = np.random.default_rng(0).choice(at, _MOST_ROWS, replace=False)
    y = rows.outputs[output].values[at].astype(np.float64)
    leading = [inputs[column] for one in ranking for column in rows.groups[one]][:most]
    return Given(
        levels=list(_LEVELS),
        overall=_quantiles(y),
        inputs={name: _slices(column, column.values[at], y) for name, column in leading},
    )


def _slices(column: Column, values: np.ndarray, y: np.ndarray) -> Slices:
    if column.kind == "category":
        codes, counts = np.unique(values, return_counts=True)
        commonest = np.sort(codes[np.argsort(-counts, kind="stable")[:_MOST_LABELS]])
        members = [values == code for code in commonest]
        at: list[float | str] = [column.labels[code] for code in commonest]
    elif column.not_applicable is not None:
        applies = values != column.values[column.not_applicable.argmax()]
        numbers = np.zeros(len(y), int)
        numbers[applies] = 1 + slice_numbers(values[applies], 5)
        members = [numbers == number for number in np.unique(numbers)]
        middles = [np.median(values[one]) for one in members]
        at = [
            NOT_APPLICABLE if does_not_apply(column, one) else shown(column, one) for one in middles
        ]
        return Slices(kind="category", at=at, quantiles=[_quantiles(y[one]) for one in members])
    else:
        numbers = slice_numbers(values, min(max(len(y) // 20, 2), 10))
        members = [numbers == number for number in range(numbers.max() + 1)]
        middles = [np.sort(values[one])[one.sum() // 2] for one in members]
        at = [shown(column, one) if column.kind == "date" else float(one) for one in middles]
    return Slices(kind=column.kind, at=at, quantiles=[_quantiles(y[one]) for one in members])


def _quantiles(y: np.ndarray) -> list[float]:
    return np.sort(y)[[int(level * len(y)) for level in _LEVELS]].tolist()
