"""The design that the rows follow, and inputs that are constant or apply to only some rows."""

import numpy as np

from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Points, Support
from crejax._errors import Finding, listed


def check(dataset: Dataset) -> list[Finding]:
    """Name the design, and the inputs whose indices need an explanation."""
    findings = list(dataset.notices)
    if dataset.design.notice:
        kind = "no answer" if dataset.design.support is Support.NO_RANKING else "design"
        findings.insert(0, Finding(kind, (), dataset.design.notice + _about_levels(dataset)))
    elif not dataset.sampled and len(dataset.inputs) > 1:
        findings += _duplicate_rows(dataset)
    findings += _determined_columns(dataset)
    varies = dataset.x.min(axis=0) < dataset.x.max(axis=0)
    constant = tuple(dataset.names[j] for j in np.flatnonzero(~varies))
    if constant and not dataset.sampled:
        names = listed([repr(name) for name in constant])
        sentence = f"Some inputs never change in these rows, so their index is 0: {names}."
        findings.append(Finding("constant", constant, sentence))
    if conditional := tuple(name for name, column in dataset.inputs.items() if column.applies_by):
        sentence = (
            f"Some inputs apply to only some rows: {listed([repr(n) for n in conditional], 3)}. "
            "Knowing such an input also tells you whether it applies, so its index includes that "
            "part of the effect of the input that switches it on. Only the excess is its own."
        )
        findings.append(Finding("applies", conditional, sentence))
    return findings


def _about_levels(dataset: Dataset) -> str:
    """For a grid, a sentence on which distributions the indices are for."""
    design = dataset.design
    if not design.levels_are_exact:
        return ""
    if not dataset.distributions:
        return " The indices assume that each input takes only its levels here, equally often."
    stated = listed([repr(name) for name in dataset.distributions])
    sentence = f" A surrogate uses the distributions given for {stated}"
    if design.between_levels:
        sentence += ", and has to guess between and beyond the levels"
    if len(dataset.distributions) < len(dataset.inputs):
        sentence += ". The other inputs take their levels equally often"
    return sentence + "."


def _determined_columns(dataset: Dataset) -> list[Finding]:
    """Name the inputs that are functions of others."""
    names = dataset.names
    derived = dataset.design.derived
    if not derived:
        return []
    clauses = [
        f"{names[j]!r} follows from {listed([repr(names[k]) for k in arguments])}"
        for j, arguments in derived.items()
    ]
    sentence = (
        f"Some columns determine others: {'; '.join(clauses)}. Their indices overlap, and none of "
        "them can be changed by itself."
    )
    return [Finding("design", tuple(names[j] for j in derived), sentence)]


def _duplicate_rows(dataset: Dataset) -> list[Finding]:
    """Warn if most rows are copies of others, in the output as well as the inputs.

    Inputs with few levels repeat by chance, so repeated inputs alone are no reason to warn.
    """
    n, d = dataset.x.shape
    if len(np.unique(dataset.x[:, 0])) >= n / 2:  # A quick way out for most tables.
        return []
    points = Points(np.column_stack([dataset.x, dataset.y(next(iter(dataset.outputs)))]), [])
    input_hashes = points.hashes(range(d))
    distinct = len(np.unique(input_hashes))
    if distinct >= n / 2 or len(np.unique(input_hashes + points.hashes([d]))) > distinct:
        return []
    sentence = (
        f"Repeated input rows: only {distinct:,} of the {n:,} rows differ. The intervals assume "
        "independent rows, and are too narrow if these are copies. In that case, use --unit to "
        "name a column that says which rows belong together."
    )
    return [Finding("design", (), sentence)]
