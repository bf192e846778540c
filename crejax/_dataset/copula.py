"""Fitting a Gaussian copula to dependent columns, and whether it accounts for their dependence."""

import numpy as np
from jaxtyping import Float, Float64

from crejax._dataset.dataset import Dataset
from crejax._dataset.pairwise import find_dependence
from crejax._distributions.copula import scores_of
from crejax._errors import listed

_MIN_VALUES_FOR_COPULA = 10  # With fewer distinct values, ties distort the normal scores too much.
# A group is rotated if one principal axis has less variance than this. For two inputs, that is a
# correlation beyond ±0.5. Weaker correlation leaves few cells of a grid empty.
_THIN_AXIS_VARIANCE = 0.5


def normal_scores(x: Float[np.ndarray, "n d"]) -> Float64[np.ndarray, "n d"]:
    """Each column mapped by rank to a standard normal. Equal values share their middle rank."""
    ascending = np.sort(x, axis=0)
    doubled_ranks = [
        np.searchsorted(ordered, column) + np.searchsorted(ordered, column, "right")
        for ordered, column in zip(ascending.T, x.T, strict=True)
    ]
    return scores_of(np.transpose(doubled_ranks) / (2 * len(x)))


def fitted_correlation(
    x: Float[np.ndarray, "n d"], linked: list[int]
) -> Float64[np.ndarray, "d d"]:
    """The correlation of the `linked` columns' normal scores. Other columns are independent."""
    correlation = np.eye(x.shape[1])
    with np.errstate(invalid="ignore"):
        among_linked = np.nan_to_num(np.corrcoef(normal_scores(x[:, linked]).T))
    # Shrinking keeps the matrix positive definite when one column is a copy of another.
    correlation[np.ix_(linked, linked)] = (1 - 1e-8) * among_linked
    np.fill_diagonal(correlation, 1)
    return correlation


def copula_misfit(dataset: Dataset) -> str | None:
    """Why no Gaussian copula describes the dependent inputs, as a clause to follow "because".

    It is None if the inputs alone show no reason.
    """
    names = [repr(dataset.names[j]) for j in dataset.dependent_columns]
    x = dataset.x[dataset.independent_rows][:, dataset.dependent_columns]
    discrete = [
        name
        for name, j, column in zip(names, dataset.dependent_columns, x.T, strict=True)
        if j in dataset.labels or len(np.unique(column)) < _MIN_VALUES_FOR_COPULA
    ]
    if discrete:
        return (
            f"other inputs depend on {listed(discrete)}, and correlations cannot describe "
            "dependence on labels or on so few distinct values"
        )
    # Under a Gaussian copula, the whitened scores are independent.
    cholesky = np.linalg.cholesky(fitted_correlation(x, list(range(len(names)))))
    whitened = np.linalg.solve(cholesky, normal_scores(x).T).T
    still_linked = np.flatnonzero(find_dependence(whitened, ()).linked.any(axis=0))
    if not still_linked.size:
        return None
    misfits = listed([names[j] for j in still_linked])
    return f"correlations (a Gaussian copula) do not describe how {misfits} depend on each other"


def decorrelated(dataset: Dataset) -> Float[np.ndarray, "n d"]:
    """`dataset.x`, with the correlated members of each group rotated onto their principal axes.

    Rows along a diagonal leave most of a grid empty, and the direction across it unresolved. A
    one-to-one map of a group's inputs does not change the group's index.
    """
    x = dataset.x
    for members in (members for members in dataset.groups.values() if len(members) > 1):
        numeric = [j for j in members if j not in dataset.labels]
        continuous = [j for j in numeric if len(np.unique(x[:, j])) > len(x) ** 0.5]
        if len(continuous) > 1:
            scores = normal_scores(x[:, continuous])
            variances, axes = np.linalg.eigh(np.corrcoef(scores.T))
            if variances[0] < _THIN_AXIS_VARIANCE:
                x = x.astype(np.float64)
                # If members are copies, an axis holds only rounding error, which bins would rank.
                x[:, continuous] = (scores @ axes).round(9)
    return x
