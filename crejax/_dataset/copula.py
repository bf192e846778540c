"""Fitting a Gaussian copula to dependent columns, and whether it accounts for their dependence."""

import math

import numpy as np
from jaxtyping import Bool, Float, Float64

from crejax._dataset.correlations import Correlations, correlations_of
from crejax._dataset.dataset import Dataset
from crejax._dataset.pairwise import MIN_CORRELATION, find_dependence
from crejax._dataset.stats import critical_z, normal_scores
from crejax._errors import listed

_MISFIT_LEVEL = 0.015  # The chance of rejecting a true Gaussian copula for its shape.
_MAX_SHAPE_ROWS = 4000  # `MIN_CORRELATION` is then six standard errors.
_SIMULATED_TABLES = 40  # They give a statistic's mean to a sixth of its standard deviation.
# A group is rotated if one principal axis has less variance than this. For two inputs, that is a
# correlation beyond ±0.5. Weaker correlation leaves few cells of a grid empty.
_THIN_AXIS_VARIANCE = 0.5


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
    dataset = dataset.random_sample
    names = [repr(dataset.names[j]) for j in dataset.dependent_columns]
    x = dataset.x[dataset.independent_rows][:, dataset.dependent_columns]
    discrete = [repr(dataset.names[j]) for j in dataset.dependent_columns if dataset.is_discrete(j)]
    if discrete:
        return (
            f"other inputs depend on {listed(discrete)}, and correlations cannot describe "
            "dependence on labels or on so few distinct values"
        )
    if len(x) <= len(names) + 1:
        return f"{len(x)} independent rows cannot give the correlations of {len(names)} inputs"
    # Under a Gaussian copula, the whitened scores are independent.
    is_misfit = find_dependence(_whitened(x), ()).linked.any(axis=0)
    still_linked = np.flatnonzero(is_misfit if is_misfit.any() else _has_other_shape(x))
    if not still_linked.size:
        return None
    misfits = listed([names[j] for j in still_linked])
    return f"correlations (a Gaussian copula) do not describe how {misfits} depend on each other"


def _whitened(x: Float[np.ndarray, "n d"]) -> Float64[np.ndarray, "n d"]:
    """The columns' normal scores, each without the part that the earlier ones predict."""
    cholesky = np.linalg.cholesky(fitted_correlation(x, list(range(x.shape[1]))))
    return np.linalg.solve(cholesky, normal_scores(x).T).T


def _has_other_shape(x: Float[np.ndarray, "n d"]) -> Bool[np.ndarray, " d"]:
    """For each column, whether the size of a whitened score depends on it, or its own on others."""
    rng = np.random.default_rng(0)
    if len(x) > _MAX_SHAPE_ROWS:
        x = x[rng.choice(len(x), _MAX_SHAPE_ROWS, replace=False)]
    observed = correlations_of(_whitened(x))
    d = observed.width
    pair_count = max(math.comb(d, 2), 1)

    def statistics(correlations: Correlations) -> Float64[np.ndarray, " 2*d*d+1"]:
        """Each size against every score and size, and last the sum over all the pairs of sizes."""
        z = correlations.z[d:]
        return np.r_[z.ravel(), np.triu(z[:, d:]).sum() / math.sqrt(pair_count)]

    def misfits(z: Float64[np.ndarray, " 2*d*d+1"]) -> Bool[np.ndarray, " d"]:
        # A Bonferroni correction. Each pair of columns has three two-sided tests: each one's size
        # (its absolute normal score) against the other's score, and size against size. These share
        # three quarters of the significance level, and the sum over all pairs has the rest.
        pairs = np.abs(z[:-1].reshape(d, -1)) > critical_z(0.75 * _MISFIT_LEVEL, 6 * pair_count)
        pairs &= np.abs(observed.r[d:]) > MIN_CORRELATION
        if pairs.any():
            return pairs.max(axis=1) | pairs.reshape(2 * d, d).max(axis=0)
        sum_matters = observed.r[d:, d:].sum() / d > MIN_CORRELATION
        return np.full(d, sum_matters and z[-1] > critical_z(0.25 * _MISFIT_LEVEL))

    if not misfits(statistics(observed)).any():
        return np.zeros(d, bool)
    # Whitening strongly correlated columns magnifies the errors of ranks, which are largest in the
    # tails. So the statistics are compared with those of tables from the fitted copula.
    cholesky = np.linalg.cholesky(fitted_correlation(x, list(range(x.shape[1]))))
    tables = (rng.normal(size=x.shape) @ cholesky.T for _ in range(_SIMULATED_TABLES))
    simulated = np.array([statistics(correlations_of(_whitened(table))) for table in tables])
    spread = np.maximum(simulated.std(axis=0, ddof=1), 1)
    return misfits((statistics(observed) - simulated.mean(axis=0)) / spread)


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
