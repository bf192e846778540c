"""The default design: even as a whole, yet like a random sample within each bin of an input.

`Debiased` corrects each cell for being a random sample. One long Sobol sequence fills the cells
too evenly for that, and biases every index. So the rows come in independent blocks of about
sqrt(n) Sobol points, of which a cell takes about one row each. Then the columns are freed of what
correlation is left, and spread as a Latin hypercube.
"""

import math

import numpy as np
from jaxtyping import Float64, Int

from crejax._distributions.copula import EDGE

_MOST_ROUNDS = 20
_MOST_COLUMNS = 1024  # decorrelated together
_SMALL_ENOUGH = 0.5  # standard deviations of the correlation between two random columns
_LUMPY_SHARE = 0.02  # of random designs; a warning of dependence needs a far rarer table
_MOST_ROWS_FOR_LUMPS = 20_000  # beyond, chance is too weak to be taken for dependence
_MOST_PRODUCTS = 2e8


def balanced_points(n: int, d: int, rng: np.random.Generator) -> Float64[np.ndarray, "n d"]:
    while True:
        ranks = ranks_of(_sobol_blocks(n, d, rng))
        if n > 2:
            parts = np.array_split(ranks, -(-d // _MOST_COLUMNS))
            ranks = np.concatenate([_decorrelated(part) for part in parts])
        if not _is_lumpy(ranks):
            return in_strata(ranks, n, rng).T


def ranks_of(columns: Float64[np.ndarray, "d n"]) -> Int[np.ndarray, "d n"]:
    ranks = np.empty(columns.shape, dtype=np.intp)
    np.put_along_axis(ranks, np.argsort(columns), np.arange(columns.shape[1]), axis=1)
    return ranks


def in_strata(
    strata: Int[np.ndarray, "*shape"], count: int, rng: np.random.Generator
) -> Float64[np.ndarray, "*shape"]:
    """A random point in each of these parts of the unit interval, which has `count` of them."""
    return np.clip((strata + rng.random(strata.shape)) / count, EDGE, 1 - EDGE)


def _sobol_blocks(n: int, d: int, rng: np.random.Generator) -> Float64[np.ndarray, "d n"]:
    """So few points are even in only a few dimensions. Further inputs get the points in another
    order, and each block deals the dimensions anew, so that no two inputs share a weakness twice.
    """
    from scipy.stats import qmc

    bits = (n.bit_length() - 1) // 2
    size = 1 << bits
    blocks, width = -(-n // size), min(d, max(2, size // 2))
    net = (qmc.Sobol(width, scramble=False).random_base2(bits) * size).astype(np.uint16)
    orders = np.argsort(rng.random((blocks, -(-d // width), size)))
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
    """Each round takes from every column its part in the others, and ranks it again."""
    d, n = ranks.shape
    scores = np.arange(n) - (n - 1) / 2
    scores /= np.linalg.norm(scores)
    reachable = d**0.5 / n  # few rows cannot free many columns of each other
    moved, best, least = scores[ranks], ranks, np.inf
    for _ in range(_MOST_ROUNDS):
        columns = scores[ranks]
        correlation = columns @ columns.T - np.eye(d)
        if (largest := np.abs(correlation).max()) < least:
            best, least = ranks, largest
        if largest < _SMALL_ENOUGH / n**0.5:
            break
        allowed = min(reachable, 0.6 * largest)
        excess = correlation - np.clip(correlation, -allowed, allowed)
        moved -= excess @ columns / (2 * max(1, np.linalg.norm(excess, axis=1).max()))
        ranks = ranks_of(moved)
    return best


def _is_lumpy(ranks: Int[np.ndarray, "d n"]) -> bool:
    """Whether by bad luck two columns fill a grid so unevenly that they could look dependent."""
    from scipy.special import chdtri

    d, n = ranks.shape
    count = min(math.isqrt(n // 10), 8)  # slices to a column
    if d < 2 or count < 2 or n > _MOST_ROWS_FOR_LUMPS or n * d * d > _MOST_PRODUCTS:
        return False
    slices, cells = (2 * ranks + 1) * count // (2 * n), count * count
    sizes = np.bincount(slices[0])
    expected = np.outer(sizes, sizes).ravel() / n
    limit = chdtri((count - 1) ** 2, _LUMPY_SHARE / math.comb(d, 2))
    for i in range(1, d):
        places = cells * np.arange(i)[:, None] + count * slices[i] + slices[:i]
        tables = np.bincount(places.ravel(), minlength=i * cells).reshape(i, cells)
        if ((tables - expected) ** 2 / expected).sum(axis=1).max() > limit:
            return True
    return False
