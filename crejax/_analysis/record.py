"""From each output's indices and the findings to the record of an analysis."""

from collections.abc import Mapping, Sequence

import numpy as np

from crejax._analysis.other_measures import sizes_of
from crejax._analysis.settings import Settings
from crejax._checks.rows import Rows, shown, slice_numbers
from crejax._errors import Finding, InputError
from crejax._measures.arguments import FEWEST_ROWS
from crejax._reading.selection.select import Selection
from crejax._reading.table import Column
from crejax._records import analysis as records
from crejax._records.analysis import Given, OutputRecord, Slices
from crejax._version import __version__

_MOST_SLICED = 200  # inputs times outputs whose slices are kept for plots
_MOST_ALIKE = 3
_PER_OUTPUT = (("refusal",), ("dropped", "failures"), ("code",), ("dominance",))
_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
_MOST_ROWS = 50_000
_MOST_LABELS = 20


def record_of(
    selection: Selection,
    found: Mapping[str, tuple[Rows, OutputRecord]],
    findings: Sequence[Finding],
    settings: Settings,
) -> records.AnalysisRecord:
    analysed = {name: pair for name, pair in found.items() if pair[1]["cre"]}
    if not analysed:
        raise InputError(next(one.sentence for one in findings if one.kind == "refusal"))
    for name, (rows, output) in analysed.items():
        output["given"] = _given(rows, name, output["ranking"], max(_MOST_SLICED // len(found), 1))
    used = np.any([rows.good for rows in {rows for rows, _ in analysed.values()}], axis=0)
    names, factors = list(selection.inputs), next(iter(found.values()))[0].groups
    grouped = settings.groups or {}
    groups = {one: [names[i] for i in factors[one]] for one in factors if one in grouped}
    record = records.AnalysisRecord(
        format=records.FORMAT,
        rows=int(used.sum()),
        dropped=int((~used).sum()),
        outputs={name: found[name][1] for name in selection.outputs},
        warnings=list(dict.fromkeys([*selection.notices, *_sentences(findings)])),
        settings=records.Settings(
            version=__version__,
            estimator=repr(settings.estimator),
            tail=settings.tail,
            seed=int(settings.seed),
            level=float(settings.level),
            half_width=float(settings.half_width),
            groups=groups,
        ),
    )
    if settings.sizes:
        record["sizes"] = {
            name: sizes_of(column, good, settings.sign, settings.estimator)
            for name, column in (selection.inputs | selection.outputs).items()
            if column.kind == "number" and (good := used & ~column.missing).sum() >= FEWEST_ROWS
        }
    return record


def _sentences(findings: Sequence[Finding]) -> list[str]:
    """Two hundred time steps may all have the same trouble."""
    sentences = []
    for kinds in _PER_OUTPUT:
        alike = list(dict.fromkeys(one.sentence for one in findings if one.kind in kinds))
        if len(alike) > 2 * _MOST_ALIKE:
            alike[_MOST_ALIKE:] = [f"{len(alike) - _MOST_ALIKE:,} more such warnings."]
        sentences += alike
    others = [one for one in findings if not any(one.kind in kinds for kinds in _PER_OUTPUT)]
    return sentences + [one.sentence for one in sorted(others, key=lambda f: f.kind != "few rows")]


def _given(rows: Rows, output: str, ranking: Sequence[str], most: int) -> Given:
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
    else:
        numbers = slice_numbers(values, min(max(len(y) // 20, 2), 10))
        members = [numbers == number for number in range(numbers.max() + 1)]
        middles = [np.sort(values[one])[one.sum() // 2] for one in members]
        at = [shown(column, one) if column.kind == "date" else float(one) for one in middles]
    return Slices(kind=column.kind, at=at, quantiles=[_quantiles(y[one]) for one in members])


def _quantiles(y: np.ndarray) -> list[float]:
    return np.sort(y)[[int(level * len(y)) for level in _LEVELS]].tolist()
