"""Input rows that repeat, wholly or but for one value, more often than chance explains."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt32, UInt64

from crejax._errors import Finding

_FEWEST_CLUSTERS = 16


class Repeats(NamedTuple):
    clusters: UInt32[np.ndarray, " n"] | None  # each row's distinct input row, if resampled so
    distinct: int  # how many independent rows there are, for the choice of bins
    block: int  # rows to a block of a one-at-a-time design, or else 1
    findings: list[Finding]


def find_repeats(x: Float[np.ndarray, "n d"], y: Float[np.ndarray, " n"]) -> Repeats:
    n, d = x.shape
    whole = sum((_hashed(x[:, j], j) for j in range(1, d)), _hashed(x[:, 0], 0))
    matches, distinct = _matches(whole)
    repeated = (
        f"Repeated input rows: only {distinct:,} of the {n:,} rows differ, as with a stochastic "
        "model or a Morris design."
    )
    too_narrow = "The intervals take the rows as independent, and are too narrow if they are not."

    def by_chance(without: int | None) -> float:
        shares = [_matches(x[:, j])[0] / math.comb(n, 2) for j in range(d) if j != without]
        return math.comb(n, 2) * math.prod(shares)

    def varies_alone(j: int) -> bool:
        near = _matches(whole - _hashed(x[:, j], j))[0] - matches
        return near > 5 + n / (4 * d + 8) and near > 5 * by_chance(j)

    if d > 2 and all(map(varies_alone, range(3))):
        design = (
            "Repeated input rows: many differ in one input only, as in a Saltelli or Morris "
            "design. The intervals and p-values take the rows as independent, so the intervals "
            "are too narrow and weak inputs read high. A plain random design serves better."
        )
        return Repeats(None, n, d + 2, [Finding("repeats", (), design)])
    if distinct < 0.95 * n and matches > 10 + 3 * by_chance(None):
        # Dependent inputs with few levels repeat too, but only repeated points differ everywhere.
        all_different = sum(_matches(column)[1] >= 0.9 * distinct for column in x.T)
        if distinct < _FEWEST_CLUSTERS or all_different < 2:
            return Repeats(None, n, 1, [Finding("repeats", (), f"{repeated} {too_narrow}")])
        clusters = np.unique(x, axis=0, return_inverse=True)[1].ravel().astype(np.uint32)
        cure = "The repeats are resampled and shuffled together, and the bins suit that count."
        return Repeats(clusters, distinct, 1, [Finding("repeats", (), f"{repeated} {cure}")])
    # Few levels repeat by chance. That is only worth a word if the output repeats with them.
    if d > 1 and distinct < n / 2 and _matches(whole + _hashed(y, d))[1] == distinct:
        return Repeats(None, n, 1, [Finding("repeats", (), f"{repeated} {too_narrow}")])
    return Repeats(None, n, 1, [])


def _hashed(values: Float[np.ndarray, " n"], salt: int) -> UInt64[np.ndarray, " n"]:
    """Hashes that can be added over the columns of a row, and subtracted again."""
    word = (values.astype(np.float64) + 0.0).view(np.uint64)  # adding zero removes -0.0
    word = word + np.uint64(0x9E3779B97F4A7C15 * (salt + 1) % 2**64)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        word = (word ^ word >> np.uint64(31)) * np.uint64(factor)
    return word ^ word >> np.uint64(31)


def _matches(values: np.ndarray) -> tuple[int, int]:
    """How many pairs of rows are equal, and how many distinct values there are."""
    counts = np.unique(values, return_counts=True)[1]
    return int((counts * (counts - 1) // 2).sum()), len(counts)
