"""Inputs that depend on each other, and "inputs" that look like outputs."""

import numpy as np

from crejax._dataset.dataset import Dataset
from crejax._dataset.pairwise import MOST_COLUMNS, Dependence
from crejax._errors import Finding, listed

_MOST_NAMED = 3
_MOST_ROWS, _MOST_REGRESSED = 5000, 100


def output_like_inputs(rows: Dataset) -> dict[int, list[int]]:
    """The input columns that look like outputs, each with the columns that it follows."""
    if rows.dependence is None:
        return {}
    found, names = _unexpected_dependence(rows, rows.dependence), list(rows.inputs)
    suspects = {j: causes for j in range(len(found.linked)) if (causes := _causes(found, j))}
    suspects = _well_predicted(rows) | suspects
    return {j: causes for j, causes in suspects.items() if names[j] not in rows.confirmed}


def _unexpected_dependence(rows: Dataset, dependence: Dependence) -> Dependence:
    return dependence._replace(linked=dependence.linked & ~_expected(rows, len(dependence.linked)))


def check(rows: Dataset) -> list[Finding]:
    if rows.dependence is None:
        return []
    found, names = _unexpected_dependence(rows, rows.dependence), list(rows.inputs)
    findings = [
        Finding(
            "another output",
            (names[j],),
            f"The input {names[j]!r} looks like another output: it follows "
            f"{listed([repr(names[i]) for i in causes])}. If it is one, name it with --output "
            "or leave it out with --ignore; if it is an input, say so with --keep.",
        )
        for j, causes in output_like_inputs(rows).items()
    ]
    if len(findings) > _MOST_NAMED:
        columns = tuple(one.columns[0] for one in findings)
        sentence = (
            f"Each of {listed([repr(name) for name in columns])} looks like another output: it "
            "follows the other inputs. Name outputs with --output or leave them out with "
            "--ignore; keep true inputs with --keep."
        )
        findings = [Finding("another output", columns, sentence)]
    # Dependence between the members of one group does no harm.
    group_of = {column: group for group, columns in rows.groups.items() for column in columns}
    pairs = [(i, j) for i, j in np.argwhere(np.triu(found.linked)) if group_of[i] != group_of[j]]
    if pairs := sorted(pairs, key=lambda pair: -found.strength[pair]):
        sentence = (
            f"Dependent inputs: {listed([f'{names[i]!r} with {names[j]!r}' for i, j in pairs])}. "
            "Each index keeps its meaning, but the decomposition overlaps: indices count shared "
            "effects twice and pairs can be negative. --shapley divides the uncertainty among "
            "them, and --group treats such inputs as one."
        )
        findings.append(Finding("dependence", tuple(names[i] for i in np.unique(pairs)), sentence))
    if len(names) > len(found.linked):
        unchecked = f"Only the first {MOST_COLUMNS} inputs were checked for dependence."
        findings.append(Finding("unchecked", (), unchecked))
    return findings


def _expected(rows: Dataset, count: int) -> np.ndarray:
    """Pairs whose dependence is no news: inputs that apply only under a switch, and that switch."""
    names, switches = (
        list(rows.inputs)[:count],
        {n: one.applies_by for n, one in rows.inputs.items()},
    )

    def root(name: str) -> str:
        return root(switch) if (switch := switches.get(name)) else name

    roots = np.array([root(name) for name in names])
    return roots[:, None] == roots


def _well_predicted(rows: Dataset) -> dict[int, list[int]]:
    """Columns that several independent others all but fix, which few rows show pair by pair.

    The best predicted column is set aside until the rest no longer predict each other.
    """
    numbers = [
        j
        for j, one in enumerate(rows.inputs.values())
        if j not in rows.labels and not one.applies_by
    ]
    x = rows.x[rows.subsamples(1)[0][:_MOST_ROWS]][:, numbers[:_MOST_REGRESSED]]
    rest, aside = np.flatnonzero(np.ptp(x, axis=0) > 0).tolist(), []
    if len(rest) < 3 or len(x) < 3 * len(rest) + 12:
        return {}
    ranks = np.array([np.searchsorted(np.sort(column), column) for column in x.T], float)
    with np.errstate(invalid="ignore"):
        correlation = np.corrcoef(ranks) + 1e-9 * np.eye(len(ranks))
    while (left := 1 / np.diag(np.linalg.inv(correlation[np.ix_(rest, rest)]))).min() < 0.3:
        aside.append(rest.pop(int(left.argmin())))
    found = {}
    for j in aside:
        slopes = np.linalg.solve(correlation[np.ix_(rest, rest)], correlation[rest, j])
        parts = slopes * correlation[rest, j]
        if parts.sum() > max(0.8, 0.05 + (correlation[rest, j] ** 2).max()):
            found[numbers[j]] = [numbers[rest[k]] for k in np.argsort(-parts) if parts[k] > 0.02]
    return {j: causes for j, causes in found.items() if len(causes) > 1}


def _causes(found: Dependence, column: int) -> list[int]:
    """Inputs that are independent of each other and together explain much of this column."""
    causes: list[int] = []
    # True inputs have the fewest links, since outputs are linked to each other as well.
    for partner in sorted(
        np.flatnonzero(found.linked[column]), key=lambda i: found.linked[i].sum()
    ):
        if not found.linked[partner, causes].any():
            causes.append(int(partner))
    return causes if len(causes) > 1 and found.explained[causes, column].sum() > 0.5 else []
