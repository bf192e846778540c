"""Columns that are no inputs: probability weights, and what is computed from a design's inputs."""

import math
import re

import numpy as np

from crejax._dataset.designs.design import Design, Points
from crejax._errors import listed
from crejax._reading.selection.identifiers import words_of

_WEIGHT_NAME = re.compile(r"\b(w|wt|wgt|weights?|p|prob|probability)\b")
# These say that the weight is not a physical one, whatever it adds up to.
_STATISTICAL_NAME = re.compile(
    r"\b(prob(ability)?|quad(rature)?|gauss|importance|sampling) ?(weights?|wt)\b"
)
_SUM_TOLERANCE = 2e-3  # Allows for weights that were printed to three digits.


def not_inputs(points: Points, design: Design) -> dict[str, str]:
    """The names of such columns, each with a sentence or two on why."""
    names = points.names
    reasons = {}
    # A grid gives any of its columns an exact index. The other designs need a surrogate, which
    # cannot tell the effect of a derived column from that of its arguments.
    if not design.levels_are_exact:
        for j, arguments in design.derived.items():
            reasons[names[j]] = (
                f"Column {names[j]!r} is no part of the {design.name} design: it follows from "
                f"{listed([repr(names[k]) for k in arguments])}."
            )
    for j in _weight_columns(points, design):
        reasons[names[j]] = (
            f"Column {names[j]!r} holds probability weights, which crejax does not apply: the rows "
            "count equally unless --distributions is given."
        )
    return reasons


def _weight_columns(points: Points, design: Design) -> list[int]:
    """The columns whose name says that they weight the rows, or whose sum does.

    Besides the sum, it takes the name of a weight, or values that follow from a grid's levels.
    """
    dimensions = len(points.varying) - max(len(design.derived), 1)
    # The sums of a probability's weights, and of Gauss's rules for Legendre and Hermite.
    sums = np.array([1, 2, math.sqrt(math.pi), math.sqrt(2 * math.pi)]) ** dimensions
    columns = []
    for j in (j for j in points.varying if j not in points.categories):
        name = " ".join(words_of(points.names[j]))
        is_named = bool(_WEIGHT_NAME.search(name))
        on_grid = design.levels_are_exact and j in design.derived
        possible_sums = sums if on_grid and is_named else sums[:1]
        if _STATISTICAL_NAME.search(name) or (
            (is_named or on_grid)
            and np.abs(points.x[:, j].sum() / possible_sums - 1).min() < _SUM_TOLERANCE
        ):
            columns.append(j)
    return columns
