"""Full and fractional factorial designs, in which the levels meet equally often."""

import math
from itertools import combinations

import numpy as np

from crejax._dataset.designs.design import Design, Points, Support

_MOST_CHECKED = 12
_LEVELS = "The indices are for inputs that take only these levels, each as often."


def factorial(points: Points) -> Design | None:
    n, varying = len(points.x), points.varying
    if len(varying) < 2 or any(np.ptp(points.counts[j]) for j in varying):
        return None
    levels = points.levels[varying].tolist()
    if _is_complete(points, varying):
        shape = " × ".join(map(str, levels)) if len(levels) < 8 else f"{math.prod(levels):,} cells"
        notice = f"The rows are a full factorial design, {shape}. {_LEVELS}"
        return Design("full factorial", notice, support=Support.BIASES_BINS, levels_are_exact=True)
    pairs = combinations(varying[:_MOST_CHECKED], 2)
    if not all(_is_complete(points, pair) for pair in pairs):
        return None
    notice = (
        f"The {n:,} rows are a fractional factorial design, or orthogonal array, in which an "
        f"interaction can pass for another input's effect. {_LEVELS}"
    )
    return Design(
        "fractional factorial", notice, support=Support.SURROGATE_ONLY, levels_are_exact=True
    )


def _is_complete(points: Points, columns: list[int] | tuple[int, ...]) -> bool:
    cells = math.prod(points.levels[list(columns)].tolist())
    if len(points.x) % cells:
        return False
    counts = np.unique(points.hashes(columns), return_counts=True)[1]
    return len(counts) == cells and not np.ptp(counts)
