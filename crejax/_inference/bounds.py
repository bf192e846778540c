"""From half-samples to intervals that allow for noise and for the bias of the cells.

A split divides the rows into two complementary half-samples. Everything here takes NumPy or JAX
arrays.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from crejax._inference.estimates import Bounds, Estimates, standard_error, widened
from crejax._kernels.cells import Grid
from crejax._kernels.platforms import AnyArray, namespace_of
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
        cls, decomposition: Decomposition, cres: Float[AnyArray, "2 splits grids+1"]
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


def with_coarse_grids(grids: list[Grid]) -> list[Grid]:
    """The grids, then each with half as many bins per axis, to show how much the grid matters."""
    return grids + [Grid(grid.columns, grid.binning.halved()) for grid in grids]


def decomposed_bounds(
    decomposition: Decomposition, estimates: Estimates, quantile: float
) -> Bounds:
    """The intervals of the CRE, the factors, the pairs and the remainder."""
    bounds = estimates.bounds(decomposition.of_closed, quantile, leads_with_cre=True)
    return _within_possible_range(decomposition, bounds)


def binned_bounds(
    decomposition: Decomposition,
    scale: Float[AnyArray, ""],
    cre: Float[AnyArray, ""],
    conditional: Float[AnyArray, " 2*grids"],
    lost: Float[AnyArray, " 2*grids"],
    totals: Totals,
    quantile: float,
) -> Bounds:
    """As `decomposed_bounds`, from the totals of more half-samples than memory could hold.

    The arguments are those of `binning_shifts`, in multiples of `scale`.
    """
    xp = namespace_of(conditional)
    fine = closed_from(cre, conditional[: len(decomposition.sets)])
    estimates = Estimates.without_errors(xp.concatenate([cre[None], fine]))
    estimate = decomposition.of_closed(estimates.value)
    shifts = binning_shifts(decomposition.sets, cre, conditional, lost, totals)
    stderr = standard_error(xp.where(xp.isnan(estimate), xp.nan, totals.variance / totals.splits))
    bounds = widened(estimate, stderr, estimates.changes(decomposition.of_closed, shifts), quantile)
    # Only the first result, the CRE, has the output's unit.
    scales = xp.where(np.arange(len(estimate)) == 0, scale, 1)
    return Bounds(*(part * scales for part in _within_possible_range(decomposition, bounds)))


def binning_shifts(
    sets: tuple[tuple[int, ...], ...],
    cre: Float[AnyArray, ""],
    conditional: Float[AnyArray, " 2*grids"],
    lost: Float[AnyArray, " 2*grids"],
    totals: Totals,
) -> Float[Any, "2 2 1+grids"]:
    """`Estimates.shifts` for the bias of small cells and for that of a coarse grid.

    The conditional CREs are those on `with_coarse_grids`, and `lost` is from `lost_in_cells`.
    """
    xp = namespace_of(conditional)
    fine, coarse = xp.split(closed_from(cre, conditional), 2)

    # Halving the rows doubles the bias that comes from small cells.
    cell_bias = totals.closed / totals.splits - fine
    # Halving the bins also makes the cells larger, so that effect is taken out first.
    axes = np.array([len(columns) for columns in sets], fine.dtype)
    grid_change = xp.maximum(fine - coarse - cell_bias * (1 - 0.5**axes), 0)
    change_per_error = np.where(axes == 1, _CHANGE_PER_ERROR_OF_ONE_AXIS, 1).astype(fine.dtype)
    grid_bias = -grid_change / change_per_error
    # Under a heavy tail, halving the rows shows too little of the cells' bias. This second estimate
    # of it assumes that the tail within the cells is like that of the whole output.
    lost = lost[: len(fine)]
    tail_bias = (1 - fine) * lost / xp.maximum(cre - lost, lost / _MAX_TAIL_BIAS_RATIO)

    of_cre = xp.stack([cre - totals.cre / totals.splits, *[xp.zeros_like(cre)] * 3])
    of_sets = -xp.stack([cell_bias, tail_bias, grid_bias, grid_bias])
    return xp.concatenate([of_cre[:, None], of_sets], axis=1).reshape(2, 2, -1)


def _within_possible_range(decomposition: Decomposition, bounds: Bounds) -> Bounds:
    """Cut each interval back to the values that its result can take, but never past the estimate.

    A factor's interval reaches up to 0 at least. Its lower end may stay below 0, to show the noise.
    """
    estimate, low, high, stderr = bounds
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
    return Bounds(estimate, low, xp.clip(high, min_high, xp.maximum(max_high, estimate)), stderr)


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
