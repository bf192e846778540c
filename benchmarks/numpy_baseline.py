"""The default estimator in tuned NumPy, for inputs without ties: the speed to beat.

Each input is ordered once, cells of one size are sorted as one block, and pairs are grouped by
NumPy's radix sort of 16-bit cell numbers.
"""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.special import digamma


@cache
def _rank_weights(size: int, dtype: np.dtype) -> np.ndarray:
    """Weights on a cell's ascending values whose sum is the cell's size times its CRE."""
    weights = digamma(size) - digamma(np.arange(size, 0, -1)) - 1
    weights[-2:] += (-1, 2)
    return weights.astype(dtype)


def _size_times_cre(ascending: np.ndarray) -> np.ndarray:
    return ascending @ _rank_weights(ascending.shape[-1], ascending.dtype)


def _prepare(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of each input, and the centred outputs with rows along the last axis."""
    return np.argsort(x.T.copy(), axis=1), np.subtract(y.T, y[0, ..., None], order="C")


def _first_order_indices(
    orders: np.ndarray, outputs: np.ndarray, unconditional: np.ndarray
) -> np.ndarray:
    """The first-order indices, given `n` times each output's unconditional CRE."""
    *batch, n = outputs.shape
    bins = round(0.75 * np.sqrt(n))  # the default of `crejax.Debiased`
    # The first bins hold one row more than the others, so two blocks cover all the rows.
    short, long_bins = divmod(n, bins)
    split = long_bins * (short + 1)
    conditional = np.zeros((*batch, len(orders)))
    for column, order in enumerate(orders):
        for rows, size in ((order[:split], short + 1), (order[split:], short)):
            block = outputs.take(rows, axis=-1).reshape(*batch, len(rows) // size, size)
            block.sort()
            conditional[..., column] += _size_times_cre(block).sum(axis=-1)
    return 1 - conditional / unconditional[..., None]


def first_order(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The first-order indices: shape (d,) for one output, or (k, d) for `y` of shape (n, k)."""
    orders, outputs = _prepare(x, y)
    return _first_order_indices(orders, outputs, _size_times_cre(np.sort(outputs)))


def with_pairs(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first-order indices of one output, and its closed pair indices above the diagonal."""
    n, d = x.shape
    orders, output = _prepare(x, y)
    grid = int(np.sqrt(n / max(8, np.cbrt(n) / 2)) + 1e-9)  # the default of `crejax.Debiased`
    descending_order = np.argsort(-output)
    descending = output[descending_order]
    unconditional = _size_times_cre(descending[::-1].copy())
    cell_type = np.uint16 if grid <= 256 else np.uint32
    bin_of_rank = (np.arange(n) * grid // n).astype(cell_type)
    bins = np.empty((d, n), cell_type)
    for column in range(d):
        bins[column][orders[column]] = bin_of_rank
    bins = bins.take(descending_order, axis=1)

    # A row's weight is a term for its cell's size minus a term for its rank in the cell.
    psi = digamma(np.arange(1, n + 1))
    rank_term = (psi + 1).astype(y.dtype)
    rank_term[:2] += (-2, 1)
    closed = np.zeros((d, d))
    position = np.arange(n, dtype=np.int32)
    for i, j in combinations(range(d), 2):
        cell = bins[i] * cell_type(grid) + bins[j]
        grouped = descending.take(np.argsort(cell, kind="stable"))
        sizes = np.bincount(cell)
        sizes = sizes[sizes.nonzero()]
        starts = (sizes.cumsum() - sizes).astype(np.int32)
        cell_term = psi[sizes - 1] - (sizes == 1)  # A cell of one row gets no weight.
        total = cell_term @ np.add.reduceat(grouped, starts)
        total -= rank_term.take(position - starts.repeat(sizes)) @ grouped
        closed[i, j] = 1 - total / sizes[sizes > 1].sum() / (unconditional / n)
    return _first_order_indices(orders, output, unconditional), closed


def resampled(x: np.ndarray, y: np.ndarray, replicates: int) -> np.ndarray:
    """Resample and recompute. Only its speed is of interest: its intervals would be wrong."""
    rng = np.random.default_rng(0)
    results = []
    for _ in range(replicates):
        rows = rng.integers(0, len(y), len(y))
        results.append(first_order(x.take(rows, axis=0), y.take(rows)))
    return np.array(results)
