"""From half-samples to intervals that allow for noise and for the bias of the cells.

A split divides the rows into two complementary half-samples. Everything here takes NumPy or JAX
arrays.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from crejax._kernels.cells import Grid
from crejax._kernels.platforms import Either, namespace_of
from crejax._measures.decomposition import Decomposition, closed_from

# The error along one smooth axis is quadratic in the bins' width, so halving their number changes
# an index by 3 times its error. The coarser grid of a set is only trusted to converge linearly.
_CHANGE_PER_ERROR_OF_ONE_AXIS = 3
# The tail bias is capped at this multiple of the share that a set leaves. The cap only keeps the
# correction finite where random cells would lose nearly all of the CRE.
_MAX_TAIL_BIAS_RATIO = 10


class Totals(NamedTuple):
    """Sums over the usable splits. Divided by `splits`, the other fields are means."""

    splits: Float[Any, ""]
    variance: Float[Any, " results"]
    cre: Float[Any, ""]
    closed: Float[Any, " grids"]


class Replicates(NamedTuple):
    """The estimates from both half-samples of each split."""

    usable: Bool[Any, " splits"]
    closed: Float[Any, "2 splits grids"]
    results: Float[Any, "2 splits results"]

    @classmethod
    def of(
        cls, decomposition: Decomposition, cres: Float[Either, "2 splits grids+1"]
    ) -> "Replicates":
        """From each half-sample's CRE and conditional CREs, as `HalfSampling.round` gives them."""
        xp = namespace_of(cres)
        usable = xp.all(cres[..., 0] > 0, axis=0)  # A half-sample can be constant.
        # A grid in which no cell holds two rows explains nothing, so it leaves the whole CRE.
        cres = xp.where(usable[:, None], xp.where(xp.isnan(cres), cres[..., :1], cres), 1)
        closed = closed_from(cres[..., 0], cres[..., 1:])
        return cls(usable, closed, decomposition.decompose(cres[..., 0], closed))

    def totals(self) -> Totals:
        counts = self.usable.astype(self.closed.dtype)
        return Totals(
            splits=counts.sum(),
            variance=(((self.results[0] - self.results[1]) / 2) ** 2).sum(axis=0),
            cre=(counts * self.results[..., 0]).sum() / 2,
            closed=(counts[:, None] * self.closed).sum(axis=(0, 1)) / 2,
        )


class Bounds(NamedTuple):
    """The fields of `Intervals`, with the results along one axis as in `Decomposition`."""

    estimate: Float[Any, "... results"]
    low: Float[Any, "... results"]
    high: Float[Any, "... results"]
    stderr: Float[Any, "... results"]


def with_coarse_grids(grids: list[Grid]) -> list[Grid]:
    """The grids, then each with half as many bins per axis, to show how much the grid matters."""
    return grids + [Grid(grid.columns, grid.binning.halved()) for grid in grids]


def bounds_of(
    decomposition: Decomposition,
    scale: Float[Either, ""],
    cre: Float[Either, ""],
    conditional: Float[Either, " 2*grids"],
    lost: Float[Either, " 2*grids"],
    totals: Totals,
    quantile: float,
) -> Bounds:
    """One output's intervals, from its conditional CREs on `with_coarse_grids`.

    The bias of small cells and that of a coarse grid are each estimated, and each widens the
    interval on its own side only. `lost` comes from `lost_in_cells`. It, `cre`, `conditional` and
    the totals are multiples of `scale`.
    """
    xp = namespace_of(conditional)
    fine, coarse = xp.split(closed_from(cre, conditional), 2)
    estimate = decomposition.decompose(cre, fine)

    # Halving the rows doubles the bias that comes from small cells.
    cell_bias = totals.closed / totals.splits - fine
    # Halving the bins also makes the cells larger, so that effect is taken out first.
    axes = np.array([len(columns) for columns in decomposition.sets], fine.dtype)
    grid_change = xp.maximum(fine - coarse - cell_bias * (1 - 0.5**axes), 0)
    change_per_error = np.where(axes == 1, _CHANGE_PER_ERROR_OF_ONE_AXIS, 1).astype(fine.dtype)
    grid_bias = -grid_change / change_per_error
    # Under a heavy tail, halving the rows shows too little of the cells' bias. This second estimate
    # of it assumes that the tail within the cells is like that of the whole output.
    lost = lost[: len(fine)]
    tail_bias = (1 - fine) * lost / xp.maximum(cre - lost, lost / _MAX_TAIL_BIAS_RATIO)

    corrected = decomposition.decompose(
        xp.stack([2 * cre - totals.cre / totals.splits, cre, cre]),
        fine - xp.stack([cell_bias, tail_bias, grid_bias]),
    )
    by_cells, by_tail, by_grid = corrected - estimate
    down = xp.minimum(xp.minimum(by_cells, by_tail), 0) + xp.minimum(by_grid, 0)
    up = xp.maximum(xp.maximum(by_cells, by_tail), 0) + xp.maximum(by_grid, 0)

    variance = xp.where(xp.isnan(estimate), xp.nan, totals.variance / totals.splits)
    is_zero = variance == 0  # The square root has no gradient there.
    stderr = xp.where(is_zero, 0, xp.sqrt(xp.where(is_zero, 1, variance)))
    low = estimate - quantile * stderr + down
    high = estimate + quantile * stderr + up
    low, high = _within_possible_range(decomposition, estimate, low, high)
    # Only the first result, the CRE, has the output's unit.
    scales = xp.where(np.arange(len(estimate)) == 0, scale, 1)
    return Bounds(estimate * scales, low * scales, high * scales, stderr * scales)


def _within_possible_range(
    decomposition: Decomposition, estimate: Either, low: Either, high: Either
) -> tuple[Float[Any, " results"], Float[Any, " results"]]:
    """Cut each interval back to the values that its result can take, but never past the estimate.

    A factor's interval reaches up to 0 at least. Its lower end may stay below 0, to show the noise.
    """
    xp = namespace_of(estimate)
    min_low = np.full(len(low), -np.inf, low.dtype)
    min_low[0] = 0
    min_low[decomposition.at_pairs] = -1
    min_high = np.full(len(low), -np.inf, low.dtype)
    min_high[decomposition.at_factors] = 0
    # The CRE has no upper limit. Nor has the remainder if there are pairs, which can be negative.
    max_high = np.full(len(low), np.inf, low.dtype)
    max_high[1 : -1 if decomposition.pairs else None] = 1
    low = xp.maximum(low, xp.minimum(min_low, estimate))
    return low, xp.clip(high, min_high, xp.maximum(max_high, estimate))


def quantile_for(level: float, splits: int) -> float:
    """The two-sided quantile of Student's t with `splits` degrees of freedom.

    This is its expansion in 1 / splits, because SciPy is slow to import.
    """
    z = -NormalDist().inv_cdf((1 - level) / 2)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return z + sum(term / splits**power for power, term in enumerate(terms, 1))
