"""Tests on the correlations of normal scores, which find dependence on far fewer rows than slices.

Each column has two features: its normal scores, and their absolute values. The second shows a
spread that changes with another column, and extremes that come together. Pairs of features are
tested one by one, and pooled, because many weak correlations can change a sum as much as one
strong correlation. `benchmarks/designs.py` measures the power and the false alarms.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64

from crejax._dataset.pairwise import MAX_COLUMNS_TESTED, MIN_CORRELATION
from crejax._dataset.stats import critical_z, normal_scores, reduced_chi_squared_quantile

# The chances of a false alarm, which add up to 2.2%. They are far above those of other checks,
# because missed dependence makes a surrogate's indices wrong, and a false alarm only widens their
# intervals. Most goes to the commonest kind: one pair that is plainly correlated.
_PAIR_LEVEL = 0.014
_SHAPE_LEVEL = 0.0035
_POOLED_LEVEL = 0.0015  # For each of three pooled tests.
# Once dependence is found, each test for further columns has this level and this least correlation.
_PARTNER_LEVEL = 0.08
_MIN_PARTNER_CORRELATION = 0.04

_MAX_ROWS = 10_000  # `MIN_CORRELATION` is then ten standard errors.
_MAX_CELLS = 1_000_000  # Bounds the time on a wide table, which is tested on fewer rows.
_MAX_POOLED_KURTOSIS = 2  # In excess of the normal's. Beyond it, a few rows decide a pooled sum.
_MIN_RESIDUAL_FREEDOM = 20  # With less, a partial correlation is too far from normal to test.


class Correlations(NamedTuple):
    """The correlations among the first `MAX_COLUMNS_TESTED` columns.

    Attributes:
        r: Those of the normal scores, and then of their absolute values. A feature that says
            nothing, such as the score of a label, has zeros. So have two features of one column.
        z: Each as a standard normal deviate, if the columns are independent.
        kurtosis: The excess kurtosis of each feature.
        observations: The number of independent rows that they are worth.
    """

    r: Float64[np.ndarray, "2d 2d"]
    z: Float64[np.ndarray, "2d 2d"]
    kurtosis: Float64[np.ndarray, " 2d"]
    observations: float

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.r) // 2

    def linked(self, by_shape: bool) -> Bool[np.ndarray, "d d"]:
        """The pairs of columns that are dependent by their own evidence."""
        d = self.width
        is_tested = self.r != 0
        plain_tests = is_tested[:d, :d].sum() / 2
        shape_tests = is_tested.sum() / 2 - plain_tests
        shape_critical = critical_z(_SHAPE_LEVEL, 2 * shape_tests) if by_shape else np.inf
        critical = np.full(self.z.shape, shape_critical)
        critical[:d, :d] = critical_z(_PAIR_LEVEL, 2 * plain_tests)
        significant = (np.abs(self.z) > critical) & (np.abs(self.r) > MIN_CORRELATION)
        return significant.reshape(2, d, 2, d).max(axis=(0, 2))

    def pooled(self, linked: Bool[np.ndarray, "d d"]) -> list[int]:
        """The columns that stand out, if the pairs that are not `linked` are dependent together."""
        d = self.width
        freedom = self.observations - 1
        usable = self.kurtosis < _MAX_POOLED_KURTOSIS
        r = self.r * np.outer(usable, usable) * ~np.tile(linked, (2, 2))
        plain = r[:d, :d]
        if _squares_are_large(plain, self.kurtosis[:d], freedom):
            evidence = (freedom * plain**2 - (plain != 0)).sum(axis=1) / math.sqrt(2 * d)
        elif _sum_is_large(plain, freedom):
            evidence = plain.sum(axis=1) * math.sqrt(freedom / d)
        elif _sum_is_large(r[d:, d:], freedom):
            evidence = r[d:, d:].sum(axis=1) * math.sqrt(freedom / d)
        else:
            return []
        second_highest = np.sort(evidence)[-2]
        return np.flatnonzero(evidence >= min(critical_z(_PARTNER_LEVEL), second_highest)).tolist()

    def partners(self, dependent: Collection[int]) -> list[int]:
        """The columns with some evidence of dependence, given that the `dependent` ones have it."""
        d = self.width
        known = [j for j in dependent if j < d]
        r = self.r[:d, :d]
        freedom = self.observations - 1

        def any_exceeds(correlations: np.ndarray, freedom: float) -> Bool[np.ndarray, " d"]:
            by_chance = critical_z(_PARTNER_LEVEL, 2 * len(correlations)) / math.sqrt(freedom)
            return np.abs(correlations).max(axis=0) > max(by_chance, _MIN_PARTNER_CORRELATION)

        is_partner = any_exceeds(r, freedom)
        if not known:
            return np.flatnonzero(is_partner).tolist()
        is_partner |= any_exceeds(r[known], freedom)
        # A common cause shows best in the known columns' first principal component.
        variances, axes = np.linalg.eigh(r[np.ix_(known, known)] + np.eye(len(known)))
        is_partner |= any_exceeds(axes[:, -1:].T @ r[known] / math.sqrt(variances[-1]), freedom)
        # Some dependence shows only once the other columns are known.
        if freedom - d >= _MIN_RESIDUAL_FREEDOM:
            precision = np.linalg.inv(r + (1 + 1e-9) * np.eye(d))
            partial = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
            is_partner |= any_exceeds(partial[known], freedom - d)
        return np.flatnonzero(is_partner).tolist()


def correlations_of(
    x: Float[np.ndarray, "n d"], unordered: Collection[int] = (), observations: float | None = None
) -> Correlations:
    """The `unordered` columns are left out. `observations` is given if rows are not independent."""
    x = x[:, :MAX_COLUMNS_TESTED]
    d = x.shape[1]
    most = min(_MAX_ROWS, _MAX_CELLS // d)
    if len(x) > most:
        x = x[np.random.default_rng(0).choice(len(x), most, replace=False)]
    n = len(x) if observations is None else min(observations, len(x))

    scores = normal_scores(x)
    scores[:, [j for j in unordered if j < d]] = 0
    has_middle = ((scores > scores.min(axis=0)) & (scores < scores.max(axis=0))).any(axis=0)
    features = np.hstack([scores, np.abs(scores) * has_middle])  # Two values have no shape.
    features -= features.mean(axis=0)
    std = features.std(axis=0)
    features /= np.where(std > 1e-9, std, np.inf)
    r = features.T @ features / len(x) * np.tile(1 - np.eye(d), (2, 2))

    # Ties give a correlation longer tails than the normal's. To first order this is the
    # Cornish-Fisher expansion of its permutation distribution, and further out it is cautious.
    squares = features**2
    skewness = (squares * features).mean(axis=0)
    kurtosis = (squares**2).mean(axis=0) - 3
    z = r * math.sqrt(max(n - 1, 0))
    from_skewness = np.maximum(np.outer(skewness, skewness) * z, 0) / (3 * math.sqrt(n))
    pair_kurtosis = (np.maximum(np.outer(kurtosis, kurtosis), 0) - 6) / n
    from_kurtosis = pair_kurtosis * np.maximum(z**2 - 3, 0) / 12
    return Correlations(r, z / np.sqrt(1 + from_skewness + from_kurtosis), kurtosis, n)


def _squares_are_large(r: Float64[np.ndarray, "d d"], kurtosis: np.ndarray, freedom: float) -> bool:
    """Schott's (2005) test of the sum of the squared correlations. Zeros are not counted."""
    is_tested = np.triu(r != 0)
    pairs = int(is_tested.sum())
    if pairs < 2:
        return False
    variances = 2 + np.maximum(np.outer(kurtosis, kurtosis)[is_tested], 0) / freedom
    matched_freedom = 2 * pairs / variances.mean()
    quantile = reduced_chi_squared_quantile(matched_freedom, critical_z(_POOLED_LEVEL))
    by_chance = pairs / freedom
    total = np.sum(r[is_tested] ** 2)
    return bool(total > max(by_chance * quantile, by_chance + MIN_CORRELATION**2))


def _sum_is_large(r: Float64[np.ndarray, "d d"], freedom: float) -> bool:
    """Whether the features' sum varies too much, as it does when they share a cause."""
    columns = int(r.any(axis=0).sum())
    if columns < 3:
        return False
    excess_variance = r.sum() / columns
    quantile = reduced_chi_squared_quantile(freedom, critical_z(_POOLED_LEVEL))
    return bool(excess_variance > max((quantile - 1) * math.sqrt(1 - 1 / columns), MIN_CORRELATION))
