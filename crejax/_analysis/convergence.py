"""The first-order indices on growing random parts of the table."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float64

from crejax._analysis.study import Study
from crejax._analysis.verdicts import empty_record, interval_of
from crejax._errors import InputError
from crejax._reading.table import Column
from crejax._records.analysis import OutputRecord, Stage

_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
_FEWEST_ROWS = 16


def parts_of(study: Study) -> list[Bool[np.ndarray, " m"]]:
    """Nested parts of the study's rows: random, since files are often sorted, and by cluster."""
    clusters = study.repeats.clusters
    units = np.arange(len(study.x)) if clusters is None else clusters
    count = int(units.max()) + 1
    turn = np.random.default_rng(study.settings.seed).permutation(count)[units]
    return [turn < int(share * count) for share in _SHARES if share * count >= _FEWEST_ROWS]


def stage_on(
    part: Bool[np.ndarray, " m"],
    study: Study,
    inputs: Mapping[str, Column],
    good: Bool[np.ndarray, " n"],
    outputs: Mapping[str, Float64[np.ndarray, " m"]],
) -> dict[str, Stage]:
    """One stage for each of the study's outputs."""
    chosen = np.zeros_like(good)
    chosen[good] = part
    settings = replace(study.settings, order=1, significance=False, compare=False)
    example = next(iter(outputs.values()))[part]
    try:
        smaller = Study(inputs, chosen, example, len(outputs), study.factors, settings)
    except InputError:  # so few rows support none of the groups
        return dict.fromkeys(outputs, as_stage(empty_record(study.factors, len(example), 0)))
    return {name: as_stage(smaller.of_output(y[part])) for name, y in outputs.items()}


def as_stage(record: OutputRecord) -> Stage:
    first = {name: interval_of(entry) for name, entry in record["first"].items()}
    return Stage(rows=record["rows"], first=first)
