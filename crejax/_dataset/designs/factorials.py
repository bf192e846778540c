"""Full and fractional factorial designs, in which combinations of levels occur equally often."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from crejax._dataset.designs.design import Design, Points, Support

_MAX_COLUMNS_PAIRED = 12  # Their 66 pairs are not all balanced by chance, and more cost time.
_MAX_LEVELS_LISTED = 7  # A longer product, such as 2 × 3 × ..., is hard to read in a message.


def factorial(points: Points) -> Design | None:
    """A design that is balanced in all its columns together, or else in each pair of them."""
    varying = points.varying
    if len(varying) < 2 or any(np.ptp(points.counts[j]) for j in varying):
        return None
    if is_balanced(points, varying):
        levels = points.levels[varying].tolist()
        shape = " × ".join(map(str, levels))
        if len(levels) > _MAX_LEVELS_LISTED:
            shape = f"{math.prod(levels):,} combinations"
        notice = f"The rows are a full factorial design, {shape}."
        return Design("full factorial", notice, support=Support.BIASES_BINS, levels_are_exact=True)
    if not all(
        is_balanced(points, pair) for pair in combinations(varying[:_MAX_COLUMNS_PAIRED], 2)
    ):
        return None
    notice = (
        f"The {len(points.x):,} rows are a fractional factorial design, or orthogonal array, in "
        f"which an interaction can be mistaken for another input's effect."
    )
    return Design(
        "fractional factorial", notice, support=Support.SURROGATE_ONLY, levels_are_exact=True
    )


def is_balanced(points: Points, columns: Sequence[int]) -> bool:
    """Whether every combination of these columns' levels occurs, and equally often."""
    cells = math.prod(points.levels[list(columns)].tolist())
    if len(points.x) % cells:
        return False
    counts = np.unique(points.hashes(columns), return_counts=True)[1]
    return len(counts) == cells and not np.ptp(counts)
