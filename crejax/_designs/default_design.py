"""The default design: even as a whole, yet like a random sample within each bin of an input.

`Debiased` corrects each cell for being a random sample. One long Sobol sequence fills the cells
too evenly for that correction, which biases every index. So the rows come in independent blocks of
about sqrt(n) Sobol points, and a cell gets about one row from each block. The correlation that
remains between columns is then removed, and each column is stratified as in a Latin hypercube.

benchmarks/default_design.py compares this design with random rows and with one Sobol sequence.
"""

import math

import numpy as np
from jaxtyping import Float64, Int

from crejax._distributions.copula import MIN_PROBABILITY

# Decorrelation stops after this many rounds, since with few rows it may never reach its target.
_MAX_DECORRELATION_ROUNDS = 20
# More columns than this are decorrelated in separate sets, because the work grows as their square.
_MAX_DECORRELATED_COLUMNS = 1024
# The target for the largest correlation, in standard deviations of that of two random columns.
# A lower one would cost more rounds.
_TARGET_CORRELATION = 0.5
# A round leaves correlations alone up to this share of the largest, so that it always corrects the
# worst pairs without disturbing all the others.
_MAX_TOLERATED_SHARE = 0.6

# The share of random designs that the chi-squared test rejects. The warning about dependent inputs
# needs a far rarer table, so a design that passes should not set it off.
_REJECTED_SHARE = 0.02
# The test's grid has at least this many rows to a cell on average, as its approximation needs.
_MIN_ROWS_PER_TEST_CELL = 10
# A finer grid would cost more and spread a smooth pattern over more degrees of freedom.
_MAX_TEST_BINS = 8
# With more rows, chance patterns are too weak to be taken for dependence.
_MAX_ROWS_TESTED = 20_000
# The test takes about n d² operations, and is skipped where that would slow sampling down.
_MAX_TEST_OPERATIONS = 2e8


def balanced_points(n: int, d: int, rng: np.random.Generator) -> Float64[np.ndarray, "n d"]:
    """The default design in the unit cube. One that looks dependent by chance is drawn again."""
    while True:
        ranks = ranks_of(_sobol_blocks(n, d, rng))
        if n > 2:
            parts = np.array_split(ranks, math.ceil(d / _MAX_DECORRELATED_COLUMNS))
            ranks = np.concatenate([_decorrelated(part) for part in parts])
        if not _looks_dependent(ranks):
            return in_strata(ranks, n, rng).T


def ranks_of(columns: Float64[np.ndarray, "d n"]) -> Int[np.ndarray, "d n"]:
    """The rank of each value within its column, from 0."""
    ranks = np.empty(columns.shape, dtype=np.intp)
    np.put_along_axis(ranks, np.argsort(columns), np.arange(columns.shape[1]), axis=1)
    return ranks


def in_strata(
    strata: Int[np.ndarray, "*shape"], count: int, rng: np.random.Generator
) -> Float64[np.ndarray, "*shape"]:
    """A random point in each of the `strata`, out of `count` equal parts of the unit interval."""
    return np.clip(
        (strata + rng.random(strata.shape)) / count, MIN_PROBABILITY, 1 - MIN_PROBABILITY
    )


def _sobol_blocks(n: int, d: int, rng: np.random.Generator) -> Float64[np.ndarray, "d n"]:
    """Independently scrambled blocks of about sqrt(n) Sobol points.

    So short a sequence is even in only a few dimensions. Further inputs reuse those dimensions with
    the points in another order. Each block assigns dimensions to inputs at random, so that a poor
    two-dimensional projection does not always fall on the same pair of inputs.
    """
    from scipy.stats import qmc

    bits = (n.bit_length() - 1) // 2
    size = 1 << bits
    blocks = math.ceil(n / size)
    width = min(d, max(2, size // 2))
    net = (qmc.Sobol(width, scramble=False).random_base2(bits) * size).astype(np.uint16)
    orders = np.argsort(rng.random((blocks, math.ceil(d / width), size)))
    cells = net[orders].swapaxes(2, 3).reshape(blocks, -1, size)[:, :d]
    # Owen's scrambling: whether a digit is flipped depends on all the digits before it.
    scrambled = np.zeros((blocks, d, 1), np.uint16)
    for _ in range(bits):
        flipped = 2 * scrambled + rng.integers(2, size=scrambled.shape, dtype=np.uint16)
        scrambled = np.stack([flipped, flipped ^ 1], axis=-1).reshape(blocks, d, -1)
    cells = np.take_along_axis(scrambled, cells, axis=2)
    cells = cells[np.arange(blocks), np.argsort(rng.random((d, blocks)), axis=0)]
    return cells.reshape(d, -1)[:, :n] + rng.random((d, n))


def _decorrelated(ranks: Int[np.ndarray, "d n"]) -> Int[np.ndarray, "d n"]:
    """Reorder the columns to lower their rank correlations, and return the best round's ranks.

    Each round subtracts from every column part of its projection on the others, and ranks it again.
    """
    d, n = ranks.shape
    scores = np.arange(n) - (n - 1) / 2
    scores /= np.linalg.norm(scores)
    reachable = d**0.5 / n  # With few rows, many columns cannot all be uncorrelated.
    moved = scores[ranks]
    best_ranks = ranks
    best_correlation = np.inf
    for _ in range(_MAX_DECORRELATION_ROUNDS):
        columns = scores[ranks]
        correlation = columns @ columns.T - np.eye(d)
        largest = np.abs(correlation).max()
        if largest < best_correlation:
            best_ranks = ranks
            best_correlation = largest
        if largest < _TARGET_CORRELATION / n**0.5:
            break
        allowed = min(reachable, _MAX_TOLERATED_SHARE * largest)
        excess = correlation - np.clip(correlation, -allowed, allowed)
        moved -= excess @ columns / (2 * max(1, np.linalg.norm(excess, axis=1).max()))
        ranks = ranks_of(moved)
    return best_ranks


def _looks_dependent(ranks: Int[np.ndarray, "d n"]) -> bool:
    """Whether any pair of columns fails a chi-squared test of independence on a coarse grid."""
    from scipy.special import chdtri

    d, n = ranks.shape
    bins = min(math.isqrt(n // _MIN_ROWS_PER_TEST_CELL), _MAX_TEST_BINS)
    if d < 2 or bins < 2 or n > _MAX_ROWS_TESTED or n * d * d > _MAX_TEST_OPERATIONS:
        return False
    binned = (2 * ranks + 1) * bins // (2 * n)
    sizes = np.bincount(binned[0])
    expected = np.outer(sizes, sizes).ravel() / n
    limit = chdtri((bins - 1) ** 2, _REJECTED_SHARE / math.comb(d, 2))
    for i in range(1, d):
        # One count gives the contingency tables of column i with every earlier column.
        cells = bins**2 * np.arange(i)[:, None] + bins * binned[i] + binned[:i]
        tables = np.bincount(cells.ravel(), minlength=i * bins**2).reshape(i, -1)
        if ((tables - expected) ** 2 / expected).sum(axis=1).max() > limit:
            return True
    return False
