"""A table's rows as the distribution of its inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float64

from crejax._distributions.empirical import Empirical
from crejax._distributions.inputs import joint_of
from crejax._distributions.marginals import Marginal, Rigidity, rigidity
from crejax._errors import InputError
from crejax._surrogate.networks import Folds


class TableInputs:
    """The inputs of a surrogate's training rows.

    Args:
        x: The rows.
        labels: By column, a category's labels, or None for numbers.
        linked: The columns that depend on each other, and so are drawn a row at a time.
        folds: Each row's cross-validation fold.
        partial: The columns in which one value stands for "does not apply".
        chosen: The rows that are no random draw, if there are any.

    Attributes:
        is_random: Which rows describe the inputs' distribution. All of them train the surrogate.
        columns: The empirical distribution of each column, from those rows.
    """

    def __init__(
        self,
        x: Float64[np.ndarray, "n d"],
        labels: Mapping[str, Sequence[str] | None],
        linked: Sequence[str],
        folds: Folds,
        partial: Sequence[str] = (),
        chosen: Bool[np.ndarray, " n"] | None = None,
    ) -> None:
        self.x = x
        self.linked = tuple(linked)
        self.folds = folds
        self.partial = tuple(partial)
        self.chosen = chosen
        self.is_random = np.ones(len(x), bool) if chosen is None else ~chosen
        self.columns = {
            name: Empirical(x[self.is_random, i], labels[name], partial=name in partial)
            for i, name in enumerate(labels)
        }

    def describe(self, inputs: Mapping[str, Any]) -> tuple[Sequence[Marginal], dict[str, Rigidity]]:
        """The marginals of `inputs`, which may replace some columns, and the rigid ones."""
        marginals = joint_of(inputs).marginals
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
