"""The distribution that gives the same probability to each of a list of values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Float64, Int
from numpy.typing import ArrayLike

from crejax._distributions.inputs import Inputs, as_inputs
from crejax._distributions.marginals import Rigidity

# The probabilities at which a stated distribution is turned into equally likely values. They are
# eight times as fine as the largest integration sample that is drawn from them.
ATOM_PROBABILITIES = (np.arange(8192) + 0.5) / 8192
# Whole numbers with more levels than this are taken as rounded readings of a continuous quantity.
_MAX_COUNT_LEVELS = 12


class Empirical:
    """Equally likely values, such as a table's column. A category's values index its `labels`.

    Args:
        values: The values, which may repeat.
        labels: The labels of a category.
        partial: Whether one of the values stands for "does not apply".
        keep_order: Whether the quantiles follow the given order, as a category's may.
    """

    def __init__(
        self,
        values: Float64[np.ndarray, " n"],
        labels: Sequence[str] | None = None,
        *,
        partial: bool = False,
        keep_order: bool = False,
    ) -> None:
        self.values = values if keep_order else np.sort(values)
        self.labels = None if labels is None else tuple(labels)
        self._partial = partial

    def __repr__(self) -> str:
        about = f"mean {self.mean():.6g}" if self.labels is None else f"labels {self.labels}"
        return f"<{len(self.values):,} values from a table, {about}>"

    def values_at(self, u: ArrayLike) -> Float64[np.ndarray, "..."]:
        """The inverse CDF."""
        return self.values[row_at(u, len(self.values))]

    ppf = values_at

    def mean(self) -> float:
        # Subtracting one value first keeps the digits of a column with a large offset.
        return float(self.values[0] + np.mean(self.values - self.values[0]))

    def var(self) -> float:
        return float(np.var(self.values - self.values[0]))

    @cached_property
    def levels(self) -> Float64[np.ndarray, " levels"]:
        return np.unique(self.values)

    @property
    def rigidity(self) -> Rigidity | None:
        """Why a plan cannot tighten this input, or None if it can."""
        levels = self.levels
        if self.labels is not None:
            return "category"
        if self._partial or len(levels) == 2:
            return "discrete"
        if len(levels) == 1:
            return "constant"
        is_count = (levels == np.round(levels)).all() and np.diff(levels).min() == 1
        return "discrete" if is_count and len(levels) <= _MAX_COUNT_LEVELS else None


def row_at(u: ArrayLike, rows: int) -> Int[np.ndarray, "..."]:
    """Which of so many equally likely rows each probability falls in."""
    return np.clip((np.asarray(u, dtype=np.float64) * rows).astype(int), 0, rows - 1)


def stated_distributions(inputs: Inputs) -> Inputs | None:
    """The inputs whose distributions do not come from a table; None if there are none."""
    stated = inputs.copy()
    for name, distribution in inputs.items():
        if isinstance(distribution, Empirical):
            del stated[name]
    return as_inputs(stated) if stated else None
