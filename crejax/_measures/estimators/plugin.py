"""The plug-in estimator, which takes the CRE of each cell's empirical distribution."""

from typing import Any

import equinox as eqx
from jaxtyping import Float

from crejax._errors import check_count
from crejax._kernels.binning import Binning
from crejax._kernels.platforms import AnyArray, namespace_of
from crejax._measures.estimators.binned import Binned

# With fewer bins, much of an input's effect stays inside each bin and its index reads low.
_MIN_BINS_WITHOUT_WARNING = 10
# The paper reports that pairs converge at 40,000 rows on a grid of 20 by 20.
_ROWS_PER_PAIR_CELL = 100


class PlugIn(Binned):
    """The estimator of Chen and Li (2026), equations 29, 32 and 33.

    Use it to reproduce published figures. It needs about 20,000 rows for single inputs and 40,000
    for pairs. Its indices read high when cells are small.

    Args:
        bin_size: The number of rows in each bin of a single input. A last, short bin is kept.
        grid: The number of equal-count bins along each axis, for a set of several inputs.

    Attributes:
        bin_size: As passed.
        grid: As passed.

    Example:
        The empirical distribution of 0 and 1 has the CRE ln(2) / 2.

        >>> import crejax
        >>> print(f"{crejax.cre([0.0, 1.0], estimator=crejax.PlugIn()):.3f}")
        0.347
    """

    bin_size: int = eqx.field(default=500, static=True)
    grid: int = eqx.field(default=20, static=True)

    def __check_init__(self) -> None:
        check_count("bin_size", self.bin_size, 2)
        check_count("grid", self.grid, 1)

    def _binning(self, n: int, inputs: int) -> Binning:
        if inputs == 1:
            return Binning(n, "fixed size", self.bin_size)
        return Binning(n, "even", self.grid)

    def _weight(self, above: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        return namespace_of(above).log1p(1 / above.clip(min=1))

    def _cumulative(self, size: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        return namespace_of(size).log(size.clip(min=1))

    def _rows_for_pairs(self) -> int:
        return _ROWS_PER_PAIR_CELL * self.grid**2

    def _few_bins_warning(self, bins: int) -> str | None:
        if bins >= _MIN_BINS_WITHOUT_WARNING:
            return None
        count = "1 bin" if bins == 1 else f"{bins} bins"
        return (
            f"Too few rows for the paper's estimator, which gives an input only {count} here, "
            "so the indices read low. Use the default estimator."
        )
