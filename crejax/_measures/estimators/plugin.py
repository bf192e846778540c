"""The estimator of the paper."""

from typing import Any

import equinox as eqx
from jaxtyping import Float

from crejax._kernels.binning import Binning
from crejax._kernels.platforms import Either, namespace_of
from crejax._measures.estimators.base import check_count
from crejax._measures.estimators.binned import Binned

_FEWEST_BINS = 10


class PlugIn(Binned):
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
        check_count("bin_size", self.bin_size, 2)
        check_count("grid", self.grid, 1)

    def _binning(self, n: int, inputs: int) -> Binning:
        if inputs == 1:
            return Binning(n, "fixed size", self.bin_size)
        return Binning(n, "even", self.grid)

    def _weight(self, above: Float[Either, "*shape"]) -> Float[Any, "*shape"]:
        return namespace_of(above).log1p(1 / above.clip(min=1))

    def _cumulative(self, size: Float[Either, "*shape"]) -> Float[Any, "*shape"]:
        return namespace_of(size).log(size.clip(min=1))

    def _rows_for_pairs(self) -> int:
        return 100 * self.grid**2

    def _caution(self, bins: int) -> str | None:
        if bins >= _FEWEST_BINS:
            return None
        return (
            f"Too few rows for the paper's estimator, which gives an input only {bins} "
            f"bin{'s' * (bins > 1)} here, so the indices read low. Use the default estimator."
        )
