"""The verdict of all the tests of dependence together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from crejax._dataset.correlations import Correlations, correlations_of
from crejax._dataset.pairwise import SlicedDependence, find_dependence


class Dependence(NamedTuple):
    """How the first `MAX_COLUMNS_TESTED` columns depend on each other.

    Attributes:
        linked: The pairs that some test finds dependent.
        pooled: Columns whose other pairs are dependent together, though none is by itself.
        sliced: The strict tests on slices, which find any shape.
        correlations: The sensitive tests on normal scores.
    """

    linked: Bool[np.ndarray, "d d"]
    pooled: list[int]
    sliced: SlicedDependence
    correlations: Correlations

    @property
    def columns(self) -> list[int]:
        """The columns that were found to depend on others."""
        return sorted({*np.flatnonzero(self.linked.any(axis=0)).tolist(), *self.pooled})


def dependence_of(
    x: Float[np.ndarray, "n d"],
    labels: Mapping[int, int],
    independent_rows: Int[np.ndarray, " clusters"] | slice = slice(None),
    observations: float | None = None,
    evenly_spread: bool = False,
) -> Dependence:
    """Test the `independent_rows`. `labels` has the number of labels of each categorical column.

    If all the rows together are known to be worth so many `observations`, correlations use all.
    Rows that are `evenly_spread` by a rule have patterns by design, as some pairs of a Sobol
    sequence do. There the only sensitive test is that of plain correlations.
    """
    sample = x[independent_rows]
    sliced = find_dependence(sample, labels)
    unordered = [j for j, count in labels.items() if count > 2]
    correlations = correlations_of(sample if observations is None else x, unordered, observations)
    linked = sliced.linked | correlations.linked(by_shape=not evenly_spread)
    pooled = [] if evenly_spread else correlations.pooled(linked)
    return Dependence(linked, pooled, sliced, correlations)
