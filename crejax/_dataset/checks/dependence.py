"""Inputs that depend on each other, and columns taken as inputs that look like outputs.

A column looks like an output if it is largely determined by several others that are independent
of each other. The thresholds are judgement. They are high because such a column rules out a
surrogate, and merely correlated inputs should not.
"""

import numpy as np
from jaxtyping import Bool

from crejax._dataset.dataset import Dataset
from crejax._dataset.dependence import Dependence
from crejax._dataset.pairwise import MAX_COLUMNS_TESTED
from crejax._dataset.stats import rank_correlation
from crejax._errors import Finding, listed

_MAX_SEPARATE_WARNINGS = 3  # More output-like columns share one warning, to keep the list short.
_MAX_REGRESSION_ROWS = 5000  # Ample for an R² this high; more rows only cost time.
_MAX_REGRESSION_COLUMNS = 100  # Each column that is set aside costs a matrix inversion.
_MIN_PAIRWISE_EXPLAINED = 0.5  # The causes, one by one, must explain most of the column.
_MAX_UNEXPLAINED = 0.3  # A column that the others predict this well is no cause of another.
_MIN_REGRESSION_R2 = 0.8  # Higher than the pairwise bar, since a regression on few rows overfits.
_MIN_GAIN_OVER_ONE_CAUSE = 0.05  # With less gain in R², the column is a near copy of one input.
_MIN_CAUSE_SHARE = 0.02  # A smaller part of R² may be noise, so that input is not named.


def check(dataset: Dataset) -> list[Finding]:
    """Warn about output-like columns, dependent pairs, and inputs that were not tested."""
    if dataset.dependence is None:
        return []
    names = dataset.names
    findings = _output_like_findings(names, output_like_inputs(dataset))
    linked = _unexpected_links(dataset, dataset.dependence)
    # Dependence between the members of one group does no harm.
    group_of = {j: group for group, members in dataset.groups.items() for j in members}
    pairs = [(i, j) for i, j in np.argwhere(np.triu(linked)) if group_of[i] != group_of[j]]
    strength = dataset.dependence.sliced.strength
    pairs.sort(key=lambda pair: -strength[pair])
    subjects = [listed([f"{names[i]!r} with {names[j]!r}" for i, j in pairs])] if pairs else []
    columns = {j for pair in pairs for j in pair}
    pooled = dataset.dependence.pooled
    if len({group_of[j] for j in pooled}) > 1 and not columns.issuperset(pooled):
        subjects.append(f"many weak links among {listed([repr(names[j]) for j in pooled])}")
        columns.update(pooled)
    if subjects:
        sentence = (
            f"Dependent inputs: {'; '.join(subjects)}. "
            "Each index is still valid, but it overlaps with the others: an effect that inputs "
            "share counts for each of them, and a pair's index can be negative. Use --shapley to "
            "divide the uncertainty among them, or --group to treat them as one input."
        )
        findings.append(Finding("dependence", tuple(names[j] for j in sorted(columns)), sentence))
    if len(names) > MAX_COLUMNS_TESTED:
        sentence = f"Only the first {MAX_COLUMNS_TESTED} inputs were checked for dependence."
        findings.append(Finding("unchecked", (), sentence))
    return findings


def output_like_inputs(dataset: Dataset) -> dict[int, list[int]]:
    """The input columns that look like outputs, each with the columns that seem to cause it."""
    if dataset.dependence is None:
        return {}
    dependence = dataset.dependence._replace(linked=_unexpected_links(dataset, dataset.dependence))
    suspects = _causes_by_regression(dataset)
    for j in range(len(dependence.linked)):
        if causes := _causes_by_pairs(dependence, j):
            suspects[j] = causes
    return {
        j: causes for j, causes in suspects.items() if dataset.names[j] not in dataset.confirmed
    }


def _output_like_findings(names: list[str], suspects: dict[int, list[int]]) -> list[Finding]:
    advice = (
        "If it is an output, name it with --output or leave it out with --ignore. If it is an "
        "input, confirm that with --keep."
    )
    if len(suspects) > _MAX_SEPARATE_WARNINGS:
        columns = tuple(names[j] for j in suspects)
        sentence = (
            f"Each of {listed([repr(name) for name in columns])} looks like another output: the "
            f"other inputs largely determine it. {advice}"
        )
        return [Finding("another output", columns, sentence)]
    return [
        Finding(
            "another output",
            (names[j],),
            f"The input {names[j]!r} looks like another output: it is largely determined by "
            f"{listed([repr(names[i]) for i in causes])}. {advice}",
        )
        for j, causes in suspects.items()
    ]


def _unexpected_links(dataset: Dataset, dependence: Dependence) -> Bool[np.ndarray, "d d"]:
    """The dependent pairs, except those among a switch and the inputs that apply only under it."""
    switches = {name: column.applies_by for name, column in dataset.inputs.items()}

    def root(name: str) -> str:
        switch = switches.get(name)
        return root(switch) if switch else name

    roots = np.array([root(name) for name in dataset.names[:MAX_COLUMNS_TESTED]])
    return dependence.linked & (roots[:, None] != roots)


def _causes_by_regression(dataset: Dataset) -> dict[int, list[int]]:
    """The columns that a regression on the ranks of several others predicts, with those others.

    On few rows, no single pair may be significant although the causes together fix the column.
    """
    numeric = [
        j
        for j, column in enumerate(dataset.inputs.values())
        if j not in dataset.labels and not column.applies_by
    ][:_MAX_REGRESSION_COLUMNS]
    x = dataset.x[dataset.independent_rows[:_MAX_REGRESSION_ROWS]][:, numeric]
    free = np.flatnonzero(np.ptp(x, axis=0) > 0).tolist()
    # It takes an effect and two causes, and over three rows a column to keep a chance R² low.
    if len(free) < 3 or len(x) < 3 * len(free) + 12:
        return {}
    correlation = rank_correlation(x)

    # Set the best predicted column aside, until the free ones no longer predict each other.
    predicted = []
    while True:
        unexplained = 1 / np.diag(np.linalg.inv(correlation[np.ix_(free, free)]))
        if not unexplained.min() < _MAX_UNEXPLAINED:
            break
        predicted.append(free.pop(int(unexplained.argmin())))

    suspects = {}
    for j in predicted:
        with_free = correlation[free, j]
        r2_parts = np.linalg.solve(correlation[np.ix_(free, free)], with_free) * with_free
        min_r2 = max(_MIN_REGRESSION_R2, (with_free**2).max() + _MIN_GAIN_OVER_ONE_CAUSE)
        causes = [numeric[free[k]] for k in np.argsort(-r2_parts) if r2_parts[k] > _MIN_CAUSE_SHARE]
        if r2_parts.sum() > min_r2 and len(causes) > 1:
            suspects[numeric[j]] = causes
    return suspects


def _causes_by_pairs(dependence: Dependence, column: int) -> list[int]:
    """Inputs that are independent of each other and explain much of `column`, if there are any."""
    linked = dependence.linked
    causes: list[int] = []
    # Try those with the fewest links first: they are the true inputs, since outputs are also
    # linked to each other.
    partners = np.flatnonzero(linked[column] & dependence.sliced.linked[column])
    for partner in sorted(partners, key=lambda i: linked[i].sum()):
        if not linked[partner, causes].any():
            causes.append(int(partner))
    explained = dependence.sliced.explained[causes, column].sum()
    return causes if len(causes) > 1 and explained > _MIN_PAIRWISE_EXPLAINED else []
