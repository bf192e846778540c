"""The default estimator, which is nearly unbiased even in small cells."""

import math
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from crejax._errors import InputError, check_count
from crejax._kernels.binning import Binning
from crejax._kernels.padding import ceil_div
from crejax._kernels.platforms import AnyArray, namespace_of
from crejax._measures.estimators.binned import Binned

# `_cumulative` for sizes below 64. From there on its asymptotic series is exact in float64.
_SMALL_CUMULATIVE = np.concatenate([[0, 0], 1 + np.cumsum(1 / np.arange(1, 63))])

# These two balance the bias of wide bins against that of small cells. benchmarks/accuracy.py
# measures the resulting error.
_BINS_PER_ROOT_ROW = 0.75
_MIN_ROWS_PER_CELL = 8


class Debiased(Binned):
    """The default estimator, for any number of rows from 8 up.

    A cell's CRE is exactly unbiased for an exponential distribution at every size from 2 up, so
    cells can be small and follow the model closely. Cells of one row are left out. The index of a
    set of several inputs still reads low on a small table, because its grid is coarse.

    Args:
        bins: The number of bins for a single input. The default is round(0.75 sqrt(n)).
        grid: The number of bins along each axis, for a set of several inputs. The default is as
            many as leave max(8, n^(1/3) / 2) rows in a cell.

    Attributes:
        bins: As passed. None stands for the default.
        grid: As passed. None stands for the default.

    Example:
        Two draws from a unit exponential, whose CRE is 1, are 0.5 and 1.5 on average.

        >>> import crejax
        >>> print(f"{crejax.cre([0.5, 1.5], estimator=crejax.Debiased()):.3f}")
        1.000
    """

    bins: int | None = eqx.field(default=None, static=True)
    grid: int | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        for name, value in (("bins", self.bins), ("grid", self.grid)):
            if value is not None:
                check_count(name, value, 1)

    def _binning(self, n: int, inputs: int) -> Binning:
        if inputs == 1:
            bins = self.bins or round(_BINS_PER_ROOT_ROW * math.sqrt(n))
            return Binning(n, "longer first", bins)
        grid = self.grid or _default_grid(n, inputs)
        if self.grid is None and grid < 2 and inputs > 2:
            raise InputError(
                f"{n:,} rows cannot support a grid over {inputs} inputs: even two bins per input "
                f"need {rows_for_grid(2, inputs):,} rows. Use fewer inputs or more rows."
            )
        return Binning(n, "even", self.grid or max(grid, 2))

    def _weight(self, above: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """1 / j, except that the gap below the largest value counts twice."""
        return 1 / namespace_of(above).where(above > 1, above, 0.5)

    def _counted(self, size: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        return namespace_of(size).where(size > 1, size, 0)

    def _cumulative(self, size: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """digamma(m) - digamma(1) + 1 for a size m of 2 or more, and 0 below that."""
        xp = namespace_of(size)
        m = xp.maximum(size, 1)
        square = 1 / m**2
        series = xp.log(m) - 0.5 / m - square * (1 / 12 - square * (1 / 120 - square / 252))
        tabulated = xp.asarray(_SMALL_CUMULATIVE, size.dtype).take(
            size.astype("int32"), mode="clip"
        )
        return xp.where(size < len(_SMALL_CUMULATIVE), tabulated, series + (1 + np.euler_gamma))


def rows_for_grid(grid: int, inputs: int) -> int:
    """The fewest rows at which `Debiased` gives a set of inputs `grid` bins per axis."""
    cells = grid**inputs
    # n / cells >= n^(1/3) / 2 is the same as n^2 >= cells^3 / 8.
    return max(_MIN_ROWS_PER_CELL * cells, math.isqrt(ceil_div(cells**3, 8) - 1) + 1)


def _default_grid(n: int, inputs: int) -> int:
    """The most bins per axis that `n` rows support."""
    # Start low and count up in integers: a floating-point cube root of 125 falls just short of 5.
    rows_per_cell = max(_MIN_ROWS_PER_CELL, n ** (1 / 3) / 2)
    grid = max(int((n / rows_per_cell) ** (1 / inputs)) - 1, 1)
    while rows_for_grid(grid + 1, inputs) <= n:
        grid += 1
    return grid
