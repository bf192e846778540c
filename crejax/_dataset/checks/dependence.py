"""Inputs that depend on each other, and columns taken as inputs that look like outputs.

A column looks like an output if it is nearly a function of several others that are independent
of each other. The thresholds are judgement. They are high because such a column rules out a
surrogate, and merely correlated inputs should not.
"""

import numpy as np
from jaxtyping import Bool, Float64

from crejax._dataset.dataset import Dataset
from crejax._dataset.dependence import Dependence
from crejax._dataset.pairwise import MAX_COLUMNS_TESTED
from crejax._dataset.stats import min_ranks, normal_scores
from crejax._errors import Finding, listed

_MAX_SEPARATE_WARNINGS = 3  # More output-like columns share one warning, to keep the list short.
_MAX_REGRESSION_ROWS = 5000  # Ample for an R² this high; more rows only cost time.
_MAX_REGRESSION_COLUMNS = 100  # Each column that is set aside costs a matrix inversion.
_MAX_UNEXPLAINED = 0.3  # A column that the others predict this well is no cause of another.
# The R² above which a column looks like an output. The threshold is higher where most columns are
# correlated, since a few then look independent by chance and predict the rest well.
_MIN_R2 = 0.8
_MIN_R2_IF_MOST_DEPEND = 0.97
_MAX_DEGREE = 6  # The highest degree of the polynomial in each cause.
_ROWS_PER_TERM = 5  # With fewer rows per term, the degree is lowered.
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
    linked = _unexpected_links(dataset, dataset.dependence)
    x = dataset.x[dataset.independent_rows[:_MAX_REGRESSION_ROWS], :_MAX_REGRESSION_COLUMNS]
    always_apply = [not column.applies_by for column in dataset.inputs.values()]
    columns = [j for j in np.flatnonzero(np.ptp(x, axis=0) > 0).tolist() if always_apply[j]]
    # The test needs an effect and two causes, and over three rows per column to keep a chance R²
    # low.
    if len(columns) < 3 or len(x) < 3 * len(columns) + 12:
        return {}
    scores = normal_scores(x)
    free = _independent_columns(scores, columns, linked)
    suspects = [j for j in columns if j not in free and dataset.names[j] not in dataset.confirmed]
    if not suspects or len(free) < 2:
        return {}
    min_r2 = _MIN_R2 if 2 * len(free) > len(columns) else _MIN_R2_IF_MOST_DEPEND
    return _causes(scores, suspects, free, min_r2)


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


def _independent_columns(
    scores: Float64[np.ndarray, "n d"], columns: list[int], linked: Bool[np.ndarray, "_ _"]
) -> list[int]:
    """The columns that are left once the likeliest effects have been set aside, one by one.

    The likeliest effect is the column linked to the most others. On few rows no single pair may be
    significant, so a column that the others together predict is set aside too.
    """
    free = list(columns)
    while len(free) > 1:
        # The ridge keeps the matrix invertible when one column is a copy of another.
        correlation = np.corrcoef(scores[:, free].T) + 1e-9 * np.eye(len(free))
        unexplained = 1 / np.diag(np.linalg.inv(correlation))
        links = linked[np.ix_(free, free)].sum(axis=1)
        if not links.any() and unexplained.min() > _MAX_UNEXPLAINED:
            break
        free.pop(int(np.lexsort((unexplained, -links))[0]))
    return free


def _causes(
    scores: Float64[np.ndarray, "n d"], suspects: list[int], free: list[int], min_r2: float
) -> dict[int, list[int]]:
    """The suspects that an additive model in the `free` columns predicts, with their causes."""
    n = len(scores)
    degree = int(np.clip(n // (_ROWS_PER_TERM * len(free)), 1, _MAX_DEGREE))
    ranks = np.column_stack([2 * min_ranks(column) / n - 1 for column in scores.T])
    terms = np.polynomial.legendre.legvander(ranks[:, free], degree)[..., 1:]
    terms -= terms.mean(axis=0)
    # Ranks suit a column that is bounded, and normal scores one that is a sum of many parts.
    targets = np.hstack([ranks[:, suspects], scores[:, suspects]])
    targets -= targets.mean(axis=0)
    weights = np.linalg.lstsq(terms.reshape(n, -1), targets)[0].reshape(len(free), degree, -1)
    causes = {}
    for k, j in enumerate(suspects * 2):
        target = targets[:, k]
        parts = target @ np.einsum("nfp,fp->nf", terms, weights[..., k]) / (target @ target)
        adjusted_r2 = 1 - (1 - parts.sum()) * (n - 1) / (n - 1 - degree * len(free))
        # The best R² that a smooth function can reach. It is lower for a column of few values, such
        # as pass or fail.
        ceiling = np.corrcoef(np.sort(ranks[:, j]), np.arange(n))[0, 1] ** 2
        found = [free[i] for i in np.argsort(-parts) if parts[i] > _MIN_CAUSE_SHARE]
        is_near_copy = parts.sum() - parts.max() < _MIN_GAIN_OVER_ONE_CAUSE
        if adjusted_r2 > min_r2 * ceiling and len(found) > 1 and not is_near_copy:
            causes[j] = found
    return dict(sorted(causes.items()))
