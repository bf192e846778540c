"""The design that the rows follow, and inputs that are constant or apply to only some rows."""

import numpy as np

from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Points, Support
from crejax._errors import Finding, listed


def check(dataset: Dataset) -> list[Finding]:
    """Name the design, and the inputs whose indices need an explanation."""
    findings = []
    if dataset.design.notice:
        kind = "no answer" if dataset.design.support is Support.NO_RANKING else "design"
        findings.append(Finding(kind, (), dataset.design.notice))
    elif not dataset.sampled and len(dataset.inputs) > 1:
        findings += _duplicate_rows(dataset)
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
