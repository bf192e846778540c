"""Rows that follow a rule: a low-discrepancy sequence, or the search curves of eFAST."""

import math
from itertools import combinations

import numpy as np

from crejax._dataset.designs.design import Design, Points, Support

_COLUMNS_TRIED = 4
_COARSE = 4
_PARTS = 32  # stretches of the curves, which are held out and resampled whole


def even_sequence(points: Points) -> Design | None:
    """Whether the other inputs fill each bin of an input far more evenly than chance would.

    That is what biases the bins, which correct each cell for being a random sample.
    """
    n = len(points.x)
    columns = [j for j in points.varying if points.levels[j] > n / 4 and j not in points.categories]
    if len(columns) < 2 or n < 32:
        return None
    ranks = np.empty((len(columns[:_COLUMNS_TRIED]), n), int)
    for row, j in zip(ranks, columns, strict=False):
        row[np.argsort(points.x[:, j], stable=bool(points.levels[j] < n))] = np.arange(n)
    bins, ratios = round(0.75 * math.sqrt(n)), []
    freedom = (bins - 1) * (_COARSE - 1)
    for one, other in combinations(ranks, 2):
        cells = one * bins // n * _COARSE + other * _COARSE // n
        counts = np.bincount(cells, minlength=bins * _COARSE).reshape(bins, _COARSE)
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / n
        ratios.append(((counts - expected) ** 2 / expected).sum() / freedom)
    # Wilson and Hilferty's approximation to the chi-squared law, three deviations down.
    spread = 2 / (9 * freedom * len(ratios))
    if np.mean(ratios) > min((1 - spread - 3 * math.sqrt(spread)) ** 3, 0.5):
        return None
    notice = "The rows are one low-discrepancy design, such as a Sobol or Halton sequence."
    return Design("Sobol or Halton sequence", notice, support=Support.BIASES_BINS)


def fast_curves(points: Points) -> Design | None:
    """Stretches of rows along which every input swings at one frequency."""
    n, varying = len(points.x), points.varying
    for curves in (count for count in range(2 * len(varying), 0, -1) if n % count == 0):
        length = n // curves
        if length < 33 or len(varying) < 2:
            continue
        ends = points.x[:length], points.x[-length:]
        if all(_swings(end[:, j]) for end in ends for j in varying[:12]):
            notice = f"The rows are an eFAST design: {curves} search curves of {length:,} points."
            return Design(
                "eFAST", notice, np.arange(n) * _PARTS // n, support=Support.SURROGATE_ONLY
            )
    return None


def _swings(values: np.ndarray) -> bool:
    # On a long curve neighbours are alike, which spares random rows the transform.
    if len(values) > 4000 and np.abs(np.diff(values[:2000])).mean() > 0.8 * values[:2000].std():
        return False
    ranks = np.argsort(np.argsort(values))
    power = np.abs(np.fft.rfft(ranks - ranks.mean())) ** 2
    return bool(power.max() > 0.9 * power.sum())
