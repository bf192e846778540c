"""A table's rows as the distribution of its inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float64

from crejax._distributions.empirical import Empirical
from crejax._distributions.inputs import joint_of
from crejax._distributions.marginals import Marginal, Rigidity, rigidity
from crejax._errors import InputError
from crejax._surrogate.networks import Folds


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
