"""The default estimator, whose cells can be small."""

import math
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from crejax._errors import InputError
from crejax._kernels.binning import Binning
from crejax._kernels.platforms import Either, namespace_of
from crejax._measures.estimators.base import check_count
from crejax._measures.estimators.binned import Binned

# The sums of the weights, as far as the asymptotic series is not exact in float64.
_SUMMED = np.concatenate([[0, 0], 1 + np.cumsum(1 / np.arange(1, 63))])


class Debiased(Binned):
    """The default estimator, for any number of rows from 8 up.

    A cell's CRE is exactly unbiased for an exponential law at every size from 2 up, so cells can
    be small and follow the model closely. Cells of one row are left out. Sets of several inputs
    still read low on small tables, because their grid is coarse.

    Args:
        bins: bins for a single input; by default round(0.75 sqrt(n)).
        grid: bins along each axis for a set of inputs; by default as many as leave
            max(8, n^(1/3) / 2) rows to a cell.
    """

    bins: int | None = eqx.field(default=None, static=True)
    grid: int | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        for name, value in (("bins", self.bins), ("grid", self.grid)):
            if value is not None:
                check_count(name, value, 1)

    def _binning(self, n: int, inputs: int) -> Binning:
        if inputs == 1:
            return Binning(n, "longer first", self.bins or round(0.75 * math.sqrt(n)))
        grid = self.grid or _default_grid(n, inputs)
        if self.grid is None and grid < 2 and inputs > 2:
            raise InputError(
                f"{n:,} rows cannot support a grid over {inputs} inputs: even two bins an input "
                f"need {rows_for_grid(2, inputs):,} rows. Use fewer inputs or more rows."
            )
        return Binning(n, "even", self.grid or max(grid, 2))

    def _weight(self, above: Float[Either, "*shape"]) -> Float[Any, "*shape"]:
        return 1 / namespace_of(above).where(above > 1, above, 0.5)

    def _counted(self, size: Float[Either, "*shape"]) -> Float[Any, "*shape"]:
        return namespace_of(size).where(size > 1, size, 0)

    def _cumulative(self, size: Float[Either, "*shape"]) -> Float[Any, "*shape"]:
        """digamma(m) - digamma(1) + 1, from 2 on."""
        xp = namespace_of(size)
        m = xp.maximum(size, 1)
        square = 1 / m**2
        series = xp.log(m) - 0.5 / m - square * (1 / 12 - square * (1 / 120 - square / 252))
        summed = xp.asarray(_SUMMED, size.dtype).take(size.astype("int32"), mode="clip")
        return xp.where(size < len(_SUMMED), summed, series + (1 + np.euler_gamma))


def rows_for_grid(grid: int, inputs: int) -> int:
    """The fewest rows at which `Debiased` gives a set of inputs `grid` bins an axis."""
    cells = grid**inputs
    return max(8 * cells, math.isqrt(-(-(cells**3) // 8) - 1) + 1)


def _default_grid(n: int, inputs: int) -> int:
    # Settled in integers: a floating-point cube root of 125 falls just short of 5.
    grid = max(int((n / max(8, n ** (1 / 3) / 2)) ** (1 / inputs)) - 1, 1)
    while rows_for_grid(grid + 1, inputs) <= n:
        grid += 1
    return grid
