"""The two estimators: how rows are put in cells, and how a cell's CRE is summed.

Both have one form. With a cell's m values in descending order, let the excess T_j be the summed
distance from the top j values down to the next one. Then m * CRE is the sum of w(j) * T_j for
j = 1 .. m - 1, and an estimator is its weight w. `_counted(m)` is what a cell of m rows counts for
in the mean over cells.
"""

import math
from numbers import Integral

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from crejax._errors import InputError
from crejax._kernels.binning import Binning

_SUMMED_HARMONICS = 64  # from here on, the asymptotic series is exact in float64


class Debiased(eqx.Module):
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
                _check_count(name, value, 1)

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

    def _weight(self, above: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return (1 + (above == 1)) / above

    def _counted(self, size: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.where(size > 1, size, 0)

    def _cumulative_weights(self, n: int, dtype: jnp.dtype) -> Float[Array, " n+1"]:
        """The sum of the weights below m, for m = 0 .. n: digamma(m) - digamma(1) + 1 from 2 on."""
        summed = np.concatenate([[0, 0], 1 + np.cumsum(1 / np.arange(1, _SUMMED_HARMONICS - 1))])
        m = jnp.arange(1, n + 2, dtype=dtype) - 1
        square = 1 / m**2
        series = jnp.log(m) - 0.5 / m - square * (1 / 12 - square * (1 / 120 - square / 252))
        head = summed[: n + 1].astype(dtype)
        return (series + (1 + np.euler_gamma)).at[: len(head)].set(head)


class PlugIn(eqx.Module):
    """The estimator of Chen and Li (2026), equations 29, 32 and 33.

    Use it to reproduce published figures. It needs about 20,000 rows for single inputs and 40,000
    for pairs, and reads high when cells are small.

    Args:
        bin_size: rows in each bin of a single input; a last, short bin is kept.
        grid: equal-count bins along each axis for a set of inputs.
    """

    bin_size: int = eqx.field(default=500, static=True)
    grid: int = eqx.field(default=20, static=True)

    def __check_init__(self) -> None:
        _check_count("bin_size", self.bin_size, 2)
        _check_count("grid", self.grid, 1)

    def _binning(self, n: int, inputs: int) -> Binning:
        if inputs == 1:
            return Binning(n, "fixed size", self.bin_size)
        return Binning(n, "even", self.grid)

    def _weight(self, above: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.log1p(1 / above)

    def _counted(self, size: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return size

    def _cumulative_weights(self, n: int, dtype: jnp.dtype) -> Float[Array, " n+1"]:
        """The sum of the weights below m, for m = 0 .. n: ln m."""
        return jnp.log(jnp.maximum(jnp.arange(n + 1, dtype=dtype), 1))


Estimator = Debiased | PlugIn


def rows_for_grid(grid: int, inputs: int) -> int:
    """The fewest rows at which `Debiased` gives a set of inputs `grid` bins an axis."""
    cells = grid**inputs
    return max(8 * cells, math.isqrt(-(-(cells**3) // 8) - 1) + 1)


def _default_grid(n: int, inputs: int) -> int:
    # Counted in integers: a floating-point cube root of 125 falls just short of 5.
    grid = 1
    while rows_for_grid(grid + 1, inputs) <= n:
        grid += 1
    return grid


def _check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
