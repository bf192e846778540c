"""A table's rows as the distribution of its inputs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float64
from numpy.typing import ArrayLike

from crejax._distributions.inputs import Inputs, as_inputs
from crejax._distributions.marginals import Marginal, Rigidity, rigidity
from crejax._errors import InputError
from crejax._surrogate.networks import Column, Folds

_MOST_COUNT_LEVELS = 12


class Empirical:
    """The distribution of a column. A category's values are the positions of its `labels`."""

    def __init__(
        self, values: Column, labels: Sequence[str] | None = None, *, partial: bool = False
    ) -> None:
        self._partial = partial  # one of its values stands for "does not apply"
        self._sorted = np.sort(values)
        self.labels = None if labels is None else tuple(labels)

    def __repr__(self) -> str:
        about = f"mean {self.mean():.6g}" if self.labels is None else f"labels {self.labels}"
        return f"<{len(self._sorted):,} values from a table, {about}>"

    def ppf(self, u: ArrayLike) -> Float64[np.ndarray, "..."]:
        """The inverse CDF: each row's value holds an equal share of the probability."""
        return self._sorted[row_at(u, len(self._sorted))]

    def mean(self) -> float:
        return float(self._sorted[0] + np.mean(self._sorted - self._sorted[0]))

    def var(self) -> float:
        return float(np.var(self._sorted - self._sorted[0]))

    @cached_property
    def levels(self) -> Float64[np.ndarray, " levels"]:
        return np.unique(self._sorted)

    @property
    def rigidity(self) -> Rigidity | None:
        """A switch or a small count is discrete; other numbers are readings of a continuum."""
        levels = self.levels
        if self.labels is not None:
            return "category"
        if self._partial:
            return "discrete"
        if len(levels) <= 2:
            return "discrete" if len(levels) == 2 else "constant"
        is_count = (levels == np.round(levels)).all() and np.diff(levels).min() == 1
        return "discrete" if is_count and len(levels) <= _MOST_COUNT_LEVELS else None


class TableInputs:
    """Rows of inputs. The `linked` columns depend on each other, and are drawn a row at a time."""

    def __init__(
        self,
        x: Float64[np.ndarray, "n d"],
        labels: Mapping[str, Sequence[str] | None],
        linked: Sequence[str],
        folds: Folds,
        partial: Sequence[str] = (),
    ) -> None:
        self.x = x
        self.linked = tuple(linked)
        self.folds = folds
        self.partial = tuple(partial)
        self.columns = {
            name: Empirical(x[:, i], labels[name], partial=name in partial)
            for i, name in enumerate(labels)
        }

    def describe(self, inputs: Mapping[str, Any]) -> tuple[Sequence[Marginal], dict[str, Rigidity]]:
        """The marginals of `inputs`, which may replace some columns, and the rigid ones."""
        marginals = as_inputs(inputs)._marginals
        if list(inputs) != list(self.columns):
            raise InputError(
                f"The surrogate's inputs are {list(self.columns)}, in that order, but inputs has "
                f"{list(inputs)}. Give surrogate.inputs, with any distribution in it replaced."
            )
        rigid: dict[str, Rigidity] = {}
        for marginal, given in zip(marginals, inputs.values(), strict=True):
            if self.columns[marginal.name].labels is not None:
                rigid[marginal.name] = "category"
            elif reason := given.rigidity if isinstance(given, Empirical) else rigidity(marginal):
                rigid[marginal.name] = reason
        return marginals, rigid


def stated_distributions(inputs: Inputs) -> Inputs | None:
    """Those that do not come from a table."""
    given = inputs.copy()
    for name in [name for name, law in inputs.items() if isinstance(law, Empirical)]:
        del given[name]
    return as_inputs(given) if given else None


def row_at(u: ArrayLike, rows: int) -> Any:
    return np.clip((np.asarray(u, dtype=np.float64) * rows).astype(int), 0, rows - 1)
