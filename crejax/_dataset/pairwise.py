"""Which pairs of columns depend on each other beyond doubt, in any shape.

Each column is cut into a few slices. A pair is dependent if its contingency table of slices fails
a chi-squared test, which detects any shape, or a test for trend, which has more power on few rows.
The dependence must also be strong enough to matter.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from crejax._dataset.stats import FALSE_ALARM_RATE, critical_z, reduced_chi_squared_quantile

MIN_CORRELATION = 0.1  # Weaker dependence hardly moves an index, even where it is significant.
_MAX_ROWS_TESTED = 20_000  # Enough to detect `MIN_CORRELATION`; more rows only cost time.
MAX_COLUMNS_TESTED = 500  # The contingency tables take memory in the square of this number.
_MAX_MULTIPLICATIONS = 4e10  # Bounds the time on a wide table, which is tested on fewer rows.
_MAX_SLICES = 8  # More slices detect finer shapes, and have less power against simple ones.
_MIN_EXPECTED_COUNT = 5  # The usual condition for a cell of a chi-squared test.


class SlicedDependence(NamedTuple):
    """The result for each pair among the first `MAX_COLUMNS_TESTED` columns.

    Attributes:
        linked: Whether the pair is dependent.
        strength: A measure of dependence that is about the squared correlation for normal columns.
    """

    linked: Bool[np.ndarray, "d d"]
    strength: Float[np.ndarray, "d d"]


def find_dependence(x: Float[np.ndarray, "n d"], categorical: Collection[int]) -> SlicedDependence:
    """Test every pair of columns. The `categorical` columns hold the codes of labels."""
    x = x[:, :MAX_COLUMNS_TESTED]
    d = x.shape[1]
    n = min(len(x), _MAX_ROWS_TESTED, int(_MAX_MULTIPLICATIONS / (_MAX_SLICES * d) ** 2))
    if len(x) > n:
        x = x[np.random.default_rng(0).choice(len(x), n, replace=False)]
    count = min(max(math.isqrt(n // 10), 2), _MAX_SLICES)  # About ten rows to a cell.
    slices = np.column_stack(
        [
            _frequency_ranks(column) % count if j in categorical else slice_numbers(column, count)
            for j, column in enumerate(x.T)
        ]
    )

    # One matrix product gives the contingency tables of all the pairs.
    one_hot = (slices[:, :, None] == np.arange(count)).reshape(n, -1).astype(np.float32)
    tables = (one_hot.T @ one_hot).reshape(d, count, d, count).astype(np.float64)
    sizes = one_hot.sum(axis=0, dtype=np.float64).reshape(d, count)
    expected = sizes[:, :, None, None] * sizes / n
    # The floor keeps two rare values that meet once from counting as evidence.
    terms = (tables - expected) ** 2 / np.maximum(expected, _MIN_EXPECTED_COUNT)
    chi_squared = terms.sum(axis=(1, 3))
    column_freedom = np.count_nonzero(sizes, axis=1) - 1
    freedom = np.maximum(np.outer(column_freedom, column_freedom), 1)

    # The trend is the correlation of two columns' slice numbers.
    score = np.arange(count) - slices.mean(axis=0)[:, None]
    score /= np.maximum(slices.std(axis=0), 1e-12)[:, None]
    score_sums = np.einsum("iajb,jb->iaj", tables, score)
    trend = np.einsum("ia,iaj->ij", score, score_sums) / n

    # Bonferroni's correction, for two tests of each pair with two tails each.
    z = critical_z(FALSE_ALARM_RATE, 4 * math.comb(d, 2))
    any_shape = chi_squared > freedom * reduced_chi_squared_quantile(freedom, z)
    off_mode = n - sizes.max(axis=1)  # A trend rests on the rows outside the largest slice.
    enough_rows = np.outer(off_mode, off_mode) > _MIN_EXPECTED_COUNT * n
    monotone = (np.abs(trend) * math.sqrt(n) > z) & enough_rows
    excess = np.maximum(chi_squared - freedom, 0) / n
    strength = np.maximum(trend**2, excess / (1 + excess))
    linked = (any_shape | monotone) & (strength > MIN_CORRELATION**2) & ~np.eye(d, dtype=bool)
    return SlicedDependence(linked, strength)


def _frequency_ranks(codes: np.ndarray) -> Int[np.ndarray, " n"]:
    """The codes renumbered from the commonest label, so that the labels' order does not matter."""
    _, inverse, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-counts, kind="stable"))[inverse]


def slice_numbers(values: np.ndarray, count: int) -> Int[np.ndarray, " n"]:
    """Each value's slice, numbered in order from 0, among up to `count` of about equal size.

    Equal values share a slice. If there are few distinct values, each has its own.
    """
    distinct, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= count:
        return inverse
    slice_of_distinct = (np.cumsum(counts) - counts / 2) * count // len(values)
    return np.unique(slice_of_distinct, return_inverse=True)[1][inverse]
