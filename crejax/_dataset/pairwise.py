"""Which pairs of columns depend on each other.

Each column is cut into a few slices. A pair is dependent if its table of slices fails a
chi-squared test, which sees any shape, or a test for trend, which sees more in few rows; and if
the dependence is at least as strong as a correlation of 0.1.
"""

import math
from collections.abc import Collection
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

_MOST_ROWS = 20_000
MOST_COLUMNS = 500
_MOST_PRODUCTS = 4e10
_FALSE_ALARMS = 1e-3
_WEAKEST = 0.1


class Dependence(NamedTuple):
    """Among the first 500 columns."""

    linked: Bool[np.ndarray, "d d"]
    strength: Float[np.ndarray, "d d"]  # the squared correlation, where the law is normal
    explained: Float[np.ndarray, "d d"]  # [i, j]: the share of j's rank variance that i explains


def find_dependence(x: Float[np.ndarray, "n d"], categorical: Collection[int]) -> Dependence:
    """`categorical` columns hold codes."""
    x = x[:, :MOST_COLUMNS]
    d = x.shape[1]
    most = min(_MOST_ROWS, int(_MOST_PRODUCTS / (8 * d) ** 2))
    if len(x) > most:
        x = x[np.random.default_rng(0).choice(len(x), most, replace=False)]
    n = len(x)
    count = min(max(math.isqrt(n // 10), 2), 8)
    slices = np.column_stack(
        [
            _by_frequency(x[:, j]) % count if j in categorical else slice_numbers(x[:, j], count)
            for j in range(d)
        ]
    )
    member = (slices[:, :, None] == np.arange(count)).reshape(n, -1).astype(np.float32)
    tables = (member.T @ member).reshape(d, count, d, count).astype(np.float64)
    sizes = member.sum(axis=0, dtype=np.float64).reshape(d, count)
    expected = sizes[:, :, None, None] * sizes / n
    # The floor keeps two rare values that meet once from counting as evidence.
    chi_squared = ((tables - expected) ** 2 / np.maximum(expected, 5)).sum(axis=(1, 3))
    occupied = np.count_nonzero(sizes, axis=1) - 1
    freedom = np.maximum(np.outer(occupied, occupied), 1)

    score = np.arange(count) - slices.mean(axis=0)[:, None]
    score /= np.maximum(slices.std(axis=0), 1e-12)[:, None]
    sums = np.einsum("iajb,jb->iaj", tables, score)
    trend = np.einsum("ia,iaj->ij", score, sums) / n
    explained = (sums**2 / np.maximum(sizes, 1)[:, :, None]).sum(axis=1) / n

    z = -NormalDist().inv_cdf(_FALSE_ALARMS / (4 * max(math.comb(d, 2), 1)))
    spread = 2 / (9 * freedom)  # Wilson and Hilferty's approximation to the chi-squared law
    any_shape = chi_squared > freedom * (1 - spread + z * np.sqrt(spread)) ** 3
    common = n - sizes.max(axis=1)  # rows off the commonest value, on which a trend rests
    monotone = (np.abs(trend) * math.sqrt(n) > z) & (np.outer(common, common) > 5 * n)
    excess = np.maximum(chi_squared - freedom, 0) / n
    strength = np.maximum(trend**2, excess / (1 + excess))
    linked = (any_shape | monotone) & (strength > _WEAKEST**2) & ~np.eye(d, dtype=bool)
    return Dependence(linked, strength, explained)


def with_partners(x: Float[np.ndarray, "n d"], linked: list[int]) -> list[int]:
    """`linked`, and the columns whose tie to them shows only once the other columns are known."""
    x = x[:: -(-len(x) // _MOST_ROWS), :MOST_COLUMNS]
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    if (spare := len(x) - len(varying)) < 20 or not np.isin(varying, linked).any():
        return linked
    ranks = [np.searchsorted(np.sort(column), column) for column in x.T[varying]]
    precision = np.linalg.inv(np.atleast_2d(np.corrcoef(ranks)) + 1e-9 * np.eye(len(varying)))
    partial = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    z = -NormalDist().inv_cdf(_FALSE_ALARMS / (2 * len(linked) * len(varying)))
    tied = np.abs(partial[np.isin(varying, linked)]) > max(z / math.sqrt(spare), _WEAKEST)
    return sorted({*linked, *varying[tied.any(axis=0)].tolist()})


def _by_frequency(codes: np.ndarray) -> np.ndarray:
    _, place, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-counts, kind="stable"))[place]


def slice_numbers(values: np.ndarray, count: int) -> Int[np.ndarray, " n"]:
    """Slices of about equal count, numbered in order from 0; few values get a slice each."""
    distinct, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= count:
        return place
    middle = (np.cumsum(counts) - counts / 2) * count // len(values)
    return np.unique(middle, return_inverse=True)[1][place]
