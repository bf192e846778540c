"""From halves of the rows to intervals that allow for noise, small cells and a coarse grid."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from crejax._kernels.cells import Grid
from crejax._kernels.platforms import Either, namespace_of
from crejax._measures.decomposition import Decomposition, closed_from


class Totals(NamedTuple):
    """Sums over the usable splits."""

    splits: Float[Any, ""]
    variance: Float[Any, " results"]
    cre: Float[Any, ""]
    closed: Float[Any, " grids"]


class Replicates(NamedTuple):
    """The estimates from both halves of each split."""

    usable: Bool[Any, " splits"]
    closed: Float[Any, "2 splits grids"]
    results: Float[Any, "2 splits results"]

    @classmethod
    def of(
        cls, decomposition: Decomposition, left: Float[Either, "2 splits grids+1"]
    ) -> "Replicates":
        """From a round of `Halving`."""
        xp = namespace_of(left)
        usable = xp.all(left[..., 0] > 0, axis=0)  # a half can be constant
        # Where no cell of a grid holds two rows, nothing is learnt from it.
        left = xp.where(usable[:, None], xp.where(xp.isnan(left), left[..., :1], left), 1)
        closed = closed_from(left[..., 0], left[..., 1:])
        return cls(usable, closed, decomposition.decompose(left[..., 0], closed))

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
    """The grids, then each with half as many bins an axis, to show how much the grid matters."""
    return grids + [Grid(grid.columns, grid.binning.halved()) for grid in grids]


def bounds_of(
    decomposition: Decomposition,
    scale: Float[Either, ""],
    cre: Float[Either, ""],
    left: Float[Either, " 2*grids"],
    lost: Float[Either, " 2*grids"],
    totals: Totals,
    quantile: float,
) -> Bounds:
    """One output's intervals, from its conditional CREs on `with_coarse_grids`.

    Each of two biases is extrapolated to zero, and widens the interval on its own side only.
    `lost` is from `lost_in_cells`. It, `cre`, `left` and the totals are in units of `scale`.
    """
    xp = namespace_of(left)
    fine, coarse = xp.split(closed_from(cre, left), 2)
    estimate = decomposition.decompose(cre, fine)
    # Halving the rows doubles the bias that comes from small cells.
    cell_bias = totals.closed / totals.splits - fine
    # Halving the bins also makes cells larger, which is taken out first. What is left is 3 times
    # the error along one smooth axis; the coarser grid of a set is trusted to converge linearly.
    sizes = np.array([len(columns) for columns in decomposition.sets], fine.dtype)
    grid_change = xp.maximum(fine - coarse - cell_bias * (1 - 0.5**sizes), 0)
    grid_bias = -grid_change / np.where(sizes == 1, 3, 1).astype(fine.dtype)
    # Where halving shows too little of it, the tail within cells is taken to be like the whole's.
    lost = lost[: len(fine)]
    tail_bias = (1 - fine) * lost / xp.maximum(cre - lost, lost / 10)
    corrected = decomposition.decompose(
        xp.stack([2 * cre - totals.cre / totals.splits, cre, cre]),
        fine - xp.stack([cell_bias, tail_bias, grid_bias]),
    )
    by_cells, by_tail, by_grid = corrected - estimate
    down = xp.minimum(xp.minimum(by_cells, by_tail), 0) + xp.minimum(by_grid, 0)
    up = xp.maximum(xp.maximum(by_cells, by_tail), 0) + xp.maximum(by_grid, 0)
    variance = xp.where(xp.isnan(estimate), xp.nan, totals.variance / totals.splits)
    flat = variance == 0  # where the square root has no gradient
    stderr = xp.where(flat, 0, xp.sqrt(xp.where(flat, 1, variance)))
    low, high = _possible(
        decomposition,
        estimate,
        estimate - quantile * stderr + down,
        estimate + quantile * stderr + up,
    )
    unit = xp.where(np.arange(len(estimate)) == 0, scale, 1)
    return Bounds(estimate * unit, low * unit, high * unit, stderr * unit)


def _possible(
    decomposition: Decomposition, estimate: Either, low: Either, high: Either
) -> tuple[Float[Any, " results"], Float[Any, " results"]]:
    """Intervals cut back to what each result can be, as far as they still hold their estimates.

    That of a factor reaches up to 0 at least. Below 0 it shows the noise, and is left as it is.
    """
    xp = namespace_of(estimate)
    least, reach, most = (np.full(len(low), end, low.dtype) for end in (-np.inf, -np.inf, np.inf))
    least[0], least[decomposition.at_pairs] = 0, -1
    reach[decomposition.at_factors] = 0
    most[1 : -1 if decomposition.pairs else None] = 1
    low = xp.maximum(low, xp.minimum(least, estimate))
    return low, xp.clip(high, reach, xp.maximum(most, estimate))


def quantile_for(level: float, splits: int) -> float:
    """Student's two-sided quantile, by its expansion in 1/splits: SciPy is slow to import."""
    z = -NormalDist().inv_cdf((1 - level) / 2)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return z + sum(term / splits**power for power, term in enumerate(terms, 1))
