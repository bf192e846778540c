"""From chosen columns to the record of their analysis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool

from crejax._analysis.convergence import as_stage, parts_of, stage_on
from crejax._analysis.factors import Factors, factors_of
from crejax._analysis.other_measures import sizes_of
from crejax._analysis.settings import Settings
from crejax._analysis.slices import describe_given
from crejax._analysis.study import Study
from crejax._analysis.verdicts import empty_record
from crejax._checks.column_values import shifted_values
from crejax._checks.extremes import code_warnings, dominance_warnings
from crejax._checks.failures import usable_rows
from crejax._errors import InputError
from crejax._measures.arguments import FEWEST_ROWS
from crejax._progress import progress_bar
from crejax._reading.selection.select import Selection
from crejax._reading.table import Column
from crejax._records import analysis as records
from crejax._version import __version__

_MOST_SLICED = 200  # inputs times outputs whose slices are kept for plots
_MOST_ALIKE = 3


def analyze_selection(
    selection: Selection, settings: Settings, *, progress: bool = True
) -> records.AnalysisRecord:
    names = list(selection.inputs)
    job = _Job(selection, settings, factors_of(names, settings.groups))
    batches: dict[bytes, dict[str, Column]] = {}
    for name, column in selection.outputs.items():
        batches.setdefault(np.packbits(column.missing).tobytes(), {})[name] = column
    with progress_bar("Analysing", enabled=progress) as show:
        for done, outputs in enumerate(batches.values()):
            for share in job.analyze(outputs):
                show((done + share) / len(batches))
    if len(job.refusals) == len(selection.outputs):
        raise InputError(job.refusals[0])

    used = np.any(job.used, axis=0)
    columns = selection.inputs | selection.outputs
    codes = [warning for item in columns.items() for warning in code_warnings(*item)]
    kinds = (job.refusals, job.about_rows, codes, job.about_extremes)
    warnings = [*selection.notices, *(one for kind in kinds for one in _first_few(kind))]
    record = records.AnalysisRecord(
        format=records.FORMAT,
        rows=int(used.sum()),
        dropped=int((~used).sum()),
        outputs={name: job.outputs[name] for name in selection.outputs},
        warnings=list(dict.fromkeys(warnings + job.about_inputs)),
        settings=records.Settings(
            version=__version__,
            estimator=repr(settings.estimator),
            tail=settings.tail,
            seed=int(settings.seed),
            level=float(settings.level),
            half_width=float(settings.half_width),
            groups={
                name: [names[column] for column in members]
                for name, members in job.factors.items()
                if name in (settings.groups or {})
            },
        ),
    )
    if settings.sizes:
        record["sizes"] = {
            name: sizes_of(column, good, settings.sign, settings.estimator)
            for name, column in columns.items()
            if column.kind == "number" and (good := used & ~column.missing).sum() >= FEWEST_ROWS
        }
    return record


@dataclass
class _Job:
    """What has been found so far."""

    selection: Selection
    settings: Settings
    factors: Factors
    outputs: dict[str, records.OutputRecord] = field(default_factory=dict)
    used: list[Bool[np.ndarray, " n"]] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    about_rows: list[str] = field(default_factory=list)
    about_extremes: list[str] = field(default_factory=list)
    about_inputs: list[str] = field(default_factory=list)

    def analyze(self, columns: Mapping[str, Column]) -> Iterator[float]:
        """Analyse outputs that miss the same rows, yielding the share of the work that is done."""
        inputs = self.selection.inputs
        good, about_rows = usable_rows(inputs, columns)
        self.about_rows += about_rows
        outputs = self._varying(columns, good, about_rows)
        if not outputs:
            return
        self.used.append(good)
        example = next(iter(outputs))
        count = len(self.selection.outputs)
        study = Study(inputs, good, outputs[example], count, self.factors, self.settings)
        parts = parts_of(study) if self.settings.convergence else []
        steps = 3 + len(outputs) + 2 * len(parts)
        yield 2 / steps
        for done, (name, y) in enumerate(outputs.items(), 3):
            record = self.outputs[name] = study.of_output(y)
            leading = [study.names[c] for one in record["ranking"] for c in self.factors[one]]
            sliced = {one: inputs[one] for one in leading[: max(_MOST_SLICED // count, 1)]}
            record["given"] = describe_given(sliced, columns[name], np.flatnonzero(good))
            self.about_extremes += dominance_warnings(name, y)
            yield done / steps
        stages = []
        for part in parts:
            stages.append(stage_on(part, study, inputs, good, outputs))
            yield (2 + len(outputs) + 2 * len(stages)) / steps
        for name in outputs if self.settings.convergence else ():
            record = self.outputs[name]
            record["convergence"] = [*(stage[name] for stage in stages), as_stage(record)]
        self.about_inputs += study.warnings(self.outputs[example])

    def _varying(
        self, columns: Mapping[str, Column], good: Bool[np.ndarray, " n"], about_rows: list[str]
    ) -> dict[str, np.ndarray]:
        """The values of the outputs that can be analysed. The others get an empty record."""
        rows, outputs = int(good.sum()), {}
        for name, column in columns.items():
            y = self.settings.sign * shifted_values(column, good)
            self.outputs[name] = empty_record(self.factors, rows, len(good) - rows)
            if rows < FEWEST_ROWS:
                refusal = f"Too few rows: {name!r} has {rows}, and needs at least {FEWEST_ROWS}."
                self.refusals.append(" ".join([refusal, *about_rows[:1], "Add complete runs."]))
            elif y.min() == y.max():
                self.outputs[name]["cre"] = 0.0
                self.refusals.append(
                    f"The output {name!r} is constant, so it has no uncertainty to explain. "
                    "Choose another column."
                )
            else:
                outputs[name] = y
        return outputs


def _first_few(warnings: list[str]) -> list[str]:
    """Two hundred time steps may all have the same trouble."""
    warnings = list(dict.fromkeys(warnings))
    if len(warnings) <= 2 * _MOST_ALIKE:
        return warnings
    return [*warnings[:_MOST_ALIKE], f"{len(warnings) - _MOST_ALIKE:,} more such warnings."]
