"""Fitting a Gaussian copula to dependent columns, and whether it accounts for their dependence."""

import numpy as np
from jaxtyping import Float, Float64

from crejax._dataset.dataset import Dataset
from crejax._dataset.pairwise import find_dependence
from crejax._distributions.copula import scores_of
from crejax._errors import listed

_FEWEST_VALUES = 10


def normal_scores(x: Float[np.ndarray, "n d"]) -> Float64[np.ndarray, "n d"]:
    """By rank. Equal values share the middle of their ranks."""
    ascending = np.sort(x, axis=0)
    ranks = [
        np.searchsorted(ordered, column) + np.searchsorted(ordered, column, "right")
        for ordered, column in zip(ascending.T, x.T, strict=True)
    ]
    return scores_of(np.transpose(ranks) / (2 * len(x)))


def fitted_correlation(
    x: Float[np.ndarray, "n d"], linked: list[int]
) -> Float64[np.ndarray, "d d"]:
    """Of the normal scores of the `linked` columns; the others are taken as independent."""
    correlation = np.eye(x.shape[1])
    with np.errstate(invalid="ignore"):
        among = np.nan_to_num(np.corrcoef(normal_scores(x[:, linked]).T))
    # A little less, so that copies of a column stay possible.
    correlation[np.ix_(linked, linked)] = (1 - 1e-8) * among
    np.fill_diagonal(correlation, 1)
    return correlation


def copula_misfit(rows: Dataset) -> str | None:
    """Why no such copula describes the dependent inputs, if that can be seen from them alone."""
    names, x = (
        [repr(list(rows.inputs)[j]) for j in rows.linked],
        rows.x[rows.subsamples(1)[0]][:, rows.linked],
    )
    coarse = [
        name
        for name, j, column in zip(names, rows.linked, x.T, strict=True)
        if j in rows.labels or len(np.unique(column)) < _FEWEST_VALUES
    ]
    if coarse:
        return f"the other inputs depend on {listed(coarse)}, with too few values for correlations"
    scores = normal_scores(x)
    correlation = fitted_correlation(x, list(range(len(names))))
    left = find_dependence(np.linalg.solve(np.linalg.cholesky(correlation), scores.T).T, ())
    if not (culprits := np.flatnonzero(left.linked.any(axis=0))).size:
        return None
    tangled = listed([names[j] for j in culprits])
    return f"correlations (a Gaussian copula) do not describe how {tangled} depend on each other"


def decorrelated(rows: Dataset) -> Float[np.ndarray, "n d"]:
    """`rows.x`, with the correlated members of each group turned onto their principal axes.

    Rows along a diagonal leave most of a grid empty, and the direction across it unresolved. A
    one-to-one map of a group's inputs leaves its index as it is.
    """
    x = rows.x
    for columns in (list(one) for one in rows.groups.values() if len(one) > 1):
        turned = [
            j for j in columns if j not in rows.labels and len(np.unique(x[:, j])) > len(x) ** 0.5
        ]
        if len(turned) > 1:
            scores = normal_scores(x[:, turned])
            variances, axes = np.linalg.eigh(np.corrcoef(scores.T))
            if variances[0] < 0.5:
                x = x.astype(np.float64)
                x[:, turned] = (scores @ axes).round(9)  # or rounding would pass for an axis
    return x
