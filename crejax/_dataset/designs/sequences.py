"""Rows that follow a rule: a low-discrepancy sequence, or the search curves of eFAST."""

import math
from itertools import combinations

import numpy as np

from crejax._dataset.designs.design import Design, Points, Support
from crejax._dataset.stats import reduced_chi_squared_quantile

_MIN_SEQUENCE_ROWS = 32  # With fewer, the cells of the test hold under two rows each.
_MAX_SEQUENCE_COLUMNS = 4  # A sequence is most even in its first columns.
_SLICES_PER_BIN = 4  # Few, so that each cell of the test holds several rows.
_MAX_REDUCED_CHI_SQUARED = 0.5  # Random rows give 1. Slight evenness hardly biases the bins.

_MIN_CURVE_ROWS = 33  # On a shorter curve, one frequency can dominate by chance.
_MAX_CURVE_COLUMNS = 12  # So many columns are not all periodic by chance, and more cost time.
_MIN_PEAK_POWER = 0.9  # The ranks along a curve are a triangle wave, whose peak holds 98.6%.
_CURVE_STRETCHES = 32  # Rows along a curve are alike, so stretches of them act as the clusters.


def low_discrepancy(points: Points) -> Design | None:
    """Rows in which the other inputs fill each bin of an input far more evenly than by chance.

    That evenness is what biases the binned estimator, which corrects each cell as if it were a
    random sample. The test is for a chi-squared statistic that is too small.
    """
    n = len(points.x)
    numeric = [j for j in points.varying if j not in points.categories]
    continuous = [j for j in numeric if points.levels[j] > n / 4][:_MAX_SEQUENCE_COLUMNS]
    if len(continuous) < 2 or n < _MIN_SEQUENCE_ROWS:
        return None
    ranks = np.empty((len(continuous), n), int)
    for k, j in enumerate(continuous):
        # Only ties need the slower stable sort.
        ranks[k, np.argsort(points.x[:, j], stable=bool(points.levels[j] < n))] = np.arange(n)
    bins = round(0.75 * math.sqrt(n))  # As many as the default estimator uses.
    freedom = (bins - 1) * (_SLICES_PER_BIN - 1)
    statistics = []
    for binned, sliced in combinations(ranks, 2):
        cells = binned * bins // n * _SLICES_PER_BIN + sliced * _SLICES_PER_BIN // n
        counts = np.bincount(cells, minlength=bins * _SLICES_PER_BIN).reshape(bins, -1)
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / n
        statistics.append(((counts - expected) ** 2 / expected).sum() / freedom)
    lowest_by_chance = float(reduced_chi_squared_quantile(freedom * len(statistics), z=-3))
    if np.mean(statistics) > min(lowest_by_chance, _MAX_REDUCED_CHI_SQUARED):
        return None
    notice = "The rows are one low-discrepancy design, such as a Sobol or Halton sequence."
    return Design("Sobol or Halton sequence", notice, support=Support.BIASES_BINS)


def efast(points: Points) -> Design | None:
    """Search curves: stretches of rows along which each input oscillates at one frequency."""
    n = len(points.x)
    varying = points.varying
    if len(varying) < 2:
        return None
    for curves in range(2 * len(varying), 0, -1):
        length = n // curves
        if n % curves or length < _MIN_CURVE_ROWS:
            continue
        ends = (points.x[:length], points.x[-length:])
        if all(_oscillates(curve[:, j]) for curve in ends for j in varying[:_MAX_CURVE_COLUMNS]):
            notice = f"The rows are an eFAST design: {curves} search curves of {length:,} points."
            clusters = np.arange(n) * _CURVE_STRETCHES // n
            return Design("eFAST", notice, clusters, support=Support.SURROGATE_ONLY)
    return None


def _oscillates(values: np.ndarray) -> bool:
    """Whether one frequency holds nearly all the power of the values' ranks."""
    # A shortcut that spares a long random column the sort and the transform. Its mean step is
    # about 1.1 standard deviations, while neighbours on a long curve are closer.
    start = values[:2000]
    if len(values) > 2 * len(start) and np.abs(np.diff(start)).mean() > 0.8 * start.std():
        return False
    ranks = np.argsort(np.argsort(values))
    power = np.abs(np.fft.rfft(ranks - ranks.mean())) ** 2
    return bool(power.max() > _MIN_PEAK_POWER * power.sum())
