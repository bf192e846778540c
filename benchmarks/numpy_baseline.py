"""The default estimator in tuned NumPy, for inputs without ties: the speed to beat.

Each input is ordered once, cells of one size are sorted as one block, and pairs are grouped by
NumPy's radix sort of 16-bit cell numbers.
"""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.special import digamma


@cache
def _place_weights(size: int, dtype: np.dtype) -> np.ndarray:
    """Weights on a cell's ascending values whose sum is the cell's size times its CRE."""
    weights = digamma(size) - digamma(np.arange(size, 0, -1)) - 1
    weights[-2:] += (-1, 2)
    return weights.astype(dtype)


def _total(ascending: np.ndarray) -> np.ndarray:
    return ascending @ _place_weights(ascending.shape[-1], ascending.dtype)


def _prepare(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of each input, and the centred outputs with rows along the last axis."""
    return np.argsort(x.T.copy(), axis=1), np.subtract(y.T, y[0, ..., None], order="C")


def _single(orders: np.ndarray, outputs: np.ndarray, whole: np.ndarray) -> np.ndarray:
    *batch, n = outputs.shape
    bins = round(0.75 * np.sqrt(n))
    short, long_bins = divmod(n, bins)
    edge = long_bins * (short + 1)
    left = np.zeros((*batch, len(orders)))
    for column, order in enumerate(orders):
        for rows, size in ((order[:edge], short + 1), (order[edge:], short)):
            block = outputs.take(rows, axis=-1).reshape(*batch, len(rows) // size, size)
            block.sort()
            left[..., column] += _total(block).sum(axis=-1)
    return 1 - left / whole[..., None]


def first_order(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(d,) for one output, or (k, d) for `y` of shape (n, k)."""
    orders, outputs = _prepare(x, y)
    return _single(orders, outputs, _total(np.sort(outputs)))


def with_pairs(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first-order indices of one output, and its closed pair indices above the diagonal."""
    (n, d), (orders, output) = x.shape, _prepare(x, y)
    grid = int(np.sqrt(n / max(8, np.cbrt(n) / 2)) + 1e-9)
    downwards = np.argsort(-output)
    descending = output[downwards]
    whole = _total(descending[::-1].copy())
    label = np.uint16 if grid <= 256 else np.uint32
    by_rank, bins = (np.arange(n) * grid // n).astype(label), np.empty((d, n), label)
    for column in range(d):
        bins[column][orders[column]] = by_rank
    bins = bins.take(downwards, axis=1)

    psi = digamma(np.arange(1, n + 1))
    of_place = (psi + 1).astype(y.dtype)
    of_place[:2] += (-2, 1)
    closed, position = np.zeros((d, d)), np.arange(n, dtype=np.int32)
    for i, j in combinations(range(d), 2):
        cell = bins[i] * label(grid) + bins[j]
        grouped = descending.take(np.argsort(cell, kind="stable"))
        sizes = np.bincount(cell)
        sizes = sizes[sizes.nonzero()]
        starts = (sizes.cumsum() - sizes).astype(np.int32)
        of_cell = psi[sizes - 1] - (sizes == 1)  # which cancels the weight of a lone row
        total = of_cell @ np.add.reduceat(grouped, starts)
        total -= of_place.take(position - starts.repeat(sizes)) @ grouped
        closed[i, j] = 1 - total / sizes[sizes > 1].sum() / (whole / n)
    return _single(orders, output, whole), closed


def resampled(x: np.ndarray, y: np.ndarray, replicates: int) -> np.ndarray:
    """Resample and recompute. Only its speed is of interest: its intervals would be wrong."""
    rng, results = np.random.default_rng(0), []
    for _ in range(replicates):
        rows = rng.integers(0, len(y), len(y))
        results.append(first_order(x.take(rows, axis=0), y.take(rows)))
    return np.array(results)
