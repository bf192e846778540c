"""The design that the rows follow, and inputs that are constant or apply to only some rows."""

import numpy as np

from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Points, Support
from crejax._errors import Finding, listed


def check(rows: Dataset) -> list[Finding]:
    design, findings = rows.design, []
    if design.notice:
        findings.append(
            Finding(
                "no answer" if design.support is Support.NO_RANKING else "design", (), design.notice
            )
        )
    elif not rows.sampled and len(rows.inputs) > 1:
        findings += _chance_repeats(rows)
    names, varies = list(rows.inputs), rows.x.min(axis=0) < rows.x.max(axis=0)
    fixed = [names[j] for j in np.flatnonzero(~varies)]
    if fixed and not rows.sampled:
        sentence = (
            f"Constant in these rows, so the index is 0: {listed([repr(one) for one in fixed])}."
        )
        findings.append(Finding("constant", tuple(fixed), sentence))
    if partial := tuple(name for name, one in rows.inputs.items() if one.applies_by):
        sentence = (
            f"To know {listed([repr(name) for name in partial], 3)} is also to know whether it "
            "applies, so its index includes that much of its switch's. Only the excess is its own."
        )
        findings.append(Finding("applies", partial, sentence))
    return findings


def _chance_repeats(rows: Dataset) -> list[Finding]:
    """Few levels repeat by chance. That is only worth a word if the output repeats with them."""
    if len(np.unique(rows.x[:, 0])) >= len(rows) / 2:
        return []
    d = len(rows.inputs)
    both = Points(np.column_stack([rows.x, rows.y(next(iter(rows.outputs)))]), [])
    distinct = len(np.unique(of_inputs := both.hashes(range(d))))
    if distinct >= len(rows) / 2 or len(np.unique(of_inputs + both.hashes([d]))) > distinct:
        return []
    sentence = (
        f"Repeated input rows: only {distinct:,} of the {len(rows):,} rows differ. The intervals "
        "take the rows as independent, and are too narrow if they are not; --unit says which "
        "belong together."
    )
    return [Finding("design", (), sentence)]
