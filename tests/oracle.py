"""The estimators as they are defined: slow, literal, and sharing nothing with the package."""

from collections import defaultdict
from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy.special import digamma
from scipy.stats import rankdata


def cell_cre(values, debiased):
    """The CRE of one cell, as a weighted sum of the gaps between its sorted values."""
    values = np.sort(np.asarray(values, float))
    m = len(values)
    total = 0.0
    for above in range(1, m):
        gap = values[m - above] - values[m - above - 1]
        if debiased:
            total += gap * above / m * (digamma(m) - digamma(above))
            if above == 1:
                total += gap / m
        else:
            total += gap * above / m * np.log(m / above)
    return total


def bins_of(column, bin_of_rank):
    """Equal values go to the bin of their middle rank; few values get a bin each."""
    if len(set(column.tolist())) <= bin_of_rank[-1] + 1:
        return rankdata(column, "dense") - 1
    middle = (rankdata(column, "min") + rankdata(column, "max")) // 2 - 1
    return bin_of_rank[middle.astype(int)]


def bin_of_rank(n, inputs, estimator):
    """The bin of each of `n` ranks, for a column in a set of this many inputs."""
    debiased = type(estimator).__name__ == "Debiased"
    if inputs == 1 and debiased:
        parts = np.array_split(np.arange(n), min(estimator.bins or round(0.75 * n**0.5), n))
        return np.concatenate([np.full(len(part), i) for i, part in enumerate(parts)])
    if inputs == 1:
        return np.arange(n) // estimator.bin_size
    grid = estimator.grid or max(int((n / max(8, n ** (1 / 3) / 2)) ** (1 / inputs) + 1e-9), 2)
    return np.array([int(Fraction(rank * min(grid, n), n)) for rank in range(n)])


def cells_of(x, inputs, estimator, categories=()):
    """The cell of each row, as the tuple of its bins."""
    ranks = bin_of_rank(len(x), len(inputs), estimator)
    axes = [x[:, j] if j in categories else bins_of(x[:, j], ranks) for j in inputs]
    return list(zip(*axes, strict=True))


def conditional_cre(cells, y, estimator):
    """The mean of the cells' CREs, weighted by their sizes."""
    debiased = type(estimator).__name__ == "Debiased"
    members = defaultdict(list)
    for cell, value in zip(cells, y, strict=True):
        members[cell].append(value)
    kept = [values for values in members.values() if len(values) > 1 or not debiased]
    return sum(len(values) * cell_cre(values, debiased) for values in kept) / sum(map(len, kept))


def closed_index(x, y, inputs, estimator, categories=()):
    conditional = conditional_cre(cells_of(x, inputs, estimator, categories), y, estimator)
    return 1 - conditional / conditional_cre([0] * len(y), y, estimator)


def indices(x, y, estimator, categories=()):
    d = x.shape[1]
    first = np.array([closed_index(x, y, [i], estimator, categories) for i in range(d)])
    pair = np.zeros((d, d))
    for i, j in combinations(range(d), 2):
        closed = closed_index(x, y, [i, j], estimator, categories)
        pair[i, j] = pair[j, i] = closed - first[i] - first[j]
    return first, pair
