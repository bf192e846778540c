"""Factorial designs, in which combinations of levels occur equally often.

A factor is one column, or several whose levels go together: the height and the wall area of each
of twelve shapes, or a kind of glazing and the layouts that it allows.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from jaxtyping import Bool

from crejax._dataset.designs.design import (
    MAX_GRID_LEVELS,
    Design,
    Points,
    Support,
    first_rows,
    numbered,
)
from crejax._dataset.designs.extra_columns import (
    MAX_EXTRA_COLUMNS,
    is_function,
    with_extra_columns,
)

Factor = list[int]  # A factor, as the numbers of its columns.

_MAX_COLUMNS = 60  # The time to look for a grid grows with the square of the columns.
_MAX_COLUMNS_PAIRED = 12  # Their 66 pairs are not all balanced by chance, and more cost time.
_MAX_LEVELS_LISTED = 7  # A longer product, such as 2 × 3 × ..., is hard to read in a message.
# A grid of at least this many cells may have lost or gained runs in this share of them. Random rows
# would not fill the other cells evenly.
_MIN_CELLS_WITH_GAPS = 60
_MAX_LOST_SHARE = 0.05
_MIN_SCENARIOS = 10  # A factor with fewer levels is never taken for a sample.
_MIN_FINE_SHARE = 0.7  # A column with this many values per level of its factor identifies them.
_SCREENED_ROWS = 5000  # On a long random table, this many rows show that two columns are crossed.


def factorial(points: Points) -> Design | None:
    """A design in which all the factors are crossed, or else each pair of columns is."""
    if (grid := _finest_grid(points)) is None:
        return _fractional(points)
    factors, design = grid
    # Sampled scenarios under several policies are crossed too, but they are clusters.
    is_sampled = any(_is_sample(points, factor, len(factors) - 1) for factor in factors)
    return None if is_sampled else design


def _finest_grid(points: Points) -> tuple[list[Factor], Design] | None:
    """The full factorial design with the most factors, in all the columns or in all but a few.

    A column that is computed from several factors, or logged, would tie them into one. So the
    columns with the most ties are set aside one by one.
    """
    columns = list(points.varying)
    if len(columns) > _MAX_COLUMNS or np.sum(points.levels[columns] <= len(points.x) / 2) < 2:
        return None
    tied = _ties(points)
    best = None
    for _ in range(MAX_EXTRA_COLUMNS + 1):
        factors = _connected(tied, columns)
        is_finer = len(factors) > (len(best[0]) if best else 1)
        if is_finer and (design := _grid(points, factors)):
            best = factors, design
        if len(factors) == len(columns):
            break
        columns.remove(max(columns, key=lambda j: (tied[j, columns].sum(), points.levels[j])))
    return best


def _ties(points: Points) -> Bool[np.ndarray, "d d"]:
    """The pairs of columns of which some combination of levels never occurs."""
    n, d = points.x.shape
    levels = points.levels
    codes = {j: numbered(points.x[:, j]) for j in points.varying if levels[j] <= n / 2}
    tied = np.zeros((d, d), bool)
    for i, j in combinations(points.varying, 2):
        cells = int(levels[i]) * int(levels[j])
        can_cross = i in codes and j in codes and (1 - _MAX_LOST_SHARE) * cells <= n
        filled = (
            int(np.count_nonzero(np.bincount(codes[i][rows] * levels[j] + codes[j][rows])))
            for rows in (slice(_SCREENED_ROWS), slice(None))
        )
        tied[i, j] = tied[j, i] = not (can_cross and any(_fills(each, cells) for each in filled))
    return tied


def _fills(filled: int, cells: int) -> bool:
    has_few_gaps = cells >= _MIN_CELLS_WITH_GAPS and filled >= (1 - _MAX_LOST_SHARE) * cells
    return filled == cells or has_few_gaps


def _connected(tied: Bool[np.ndarray, "d d"], columns: list[int]) -> list[Factor]:
    """The columns in groups, each with all that are tied to one of its members."""
    factors: list[Factor] = []
    for j in columns:
        partners = [k for factor in factors if tied[j, factor].any() for k in factor]
        factors = [factor for factor in factors if factor[0] not in partners]
        factors.append(sorted([*partners, j]))
    return sorted(factors)


def _grid(points: Points, factors: list[Factor]) -> Design | None:
    """The full factorial design of these factors, if the rows bear it out."""
    n = len(points.x)
    sizes = [_level_count(points, factor) for factor in factors]
    cells = math.prod(sizes)
    if not _fills(min(n, cells), cells):
        return None
    base = sorted(j for factor in factors for j in factor)
    counts = np.unique(points.hashes(base), return_counts=True)[1]
    replicates = int(np.bincount(counts).argmax())
    if not _fills(int(np.sum(counts == replicates)), cells):
        return None

    shape = " × ".join(map(str, sizes))
    if len(sizes) > _MAX_LEVELS_LISTED:
        shape = f"{cells:,} combinations"
    uneven = cells - np.sum(counts == replicates)
    lost = f", with runs lost or added at {uneven:,} of its points" if uneven else ""
    design = Design(
        "full factorial",
        f"The rows are a full factorial design, {shape}{lost}.",
        support=Support.BIASES_BINS,
        levels_are_exact=True,
    )
    derived = {}
    for factor in factors:
        finest = _finest_column(points, factor)
        derived |= {
            j: (finest,) for j in factor if j != finest and is_function(points, j, [finest])
        }
    tied = tuple(j for factor in factors if len(factor) > 1 for j in factor)
    design = with_extra_columns(replace(design, derived=derived, tied=tied), points, base)
    if design is None or not design.logged:
        return design
    # A logged column is accepted only beside an unreplicated grid with tied columns. Otherwise it
    # is most likely a random input.
    return design if tied and replicates == 1 and len(design.logged) < len(base) else None


def _level_count(points: Points, factor: Factor) -> int:
    if len(factor) == 1:
        return int(points.levels[factor[0]])
    return len(np.unique(points.hashes(factor)))


def _finest_column(points: Points, factor: Factor) -> int:
    return max(factor, key=points.levels.__getitem__)


def _is_sample(points: Points, factor: Factor, other_factors: int) -> bool:
    """Whether the factor's levels were more likely drawn at random than chosen."""
    x = points.x[first_rows(numbered(points.hashes(factor)))]
    count = len(x)
    if count < _MIN_SCENARIOS:
        return False
    finest = _finest_column(points, factor)
    steps = np.diff(x[np.argsort(x[:, finest])], axis=0)
    unrelated = [j for j in factor if steps[:, j].min() < 0 < steps[:, j].max()]
    if count > MAX_GRID_LEVELS:
        is_sparse = 2 * count <= math.prod(points.levels[factor].tolist())
        return points.looks_drawn(finest) or (is_sparse and bool(unrelated))
    # A dozen levels may be drawn or chosen. A drawn sample has many inputs that each tell the
    # levels apart, and is crossed with few factors: a policy, and perhaps a time step.
    sampled_inputs = 1 + sum(points.levels[j] > _MIN_FINE_SHARE * count for j in unrelated)
    return bool(sampled_inputs > min(other_factors, 2))


def _fractional(points: Points) -> Design | None:
    varying = points.varying
    if len(varying) < 3 or any(np.ptp(points.counts[j]) for j in varying):
        return None
    if not all(
        _is_balanced(points, pair) for pair in combinations(varying[:_MAX_COLUMNS_PAIRED], 2)
    ):
        return None
    notice = (
        f"The {len(points.x):,} rows are a fractional factorial design, or orthogonal array, in "
        f"which an interaction can be mistaken for another input's effect."
    )
    return Design(
        "fractional factorial", notice, support=Support.SURROGATE_ONLY, levels_are_exact=True
    )


def _is_balanced(points: Points, columns: Sequence[int]) -> bool:
    """Whether every combination of these columns' levels occurs, and equally often."""
    cells = math.prod(points.levels[list(columns)].tolist())
    if len(points.x) % cells:
        return False
    counts = np.unique(points.hashes(columns), return_counts=True)[1]
    return len(counts) == cells and not np.ptp(counts)
