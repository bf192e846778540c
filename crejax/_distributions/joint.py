"""The joint distribution of the inputs: marginals, tied together by a Gaussian copula."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np
from jaxtyping import Float64

from crejax._distributions import copula
from crejax._errors import Finding

Points = Float64[np.ndarray, "*rows d"]

# The table behind `at_scores`. Its step of 0.001 is far below any integration error, and a normal
# score passes 7 once in 10^12 draws.
_TABLE_NODES = 2**14
_TABLE_REACH = 7.0


class HasQuantiles(Protocol):
    def values_at(self, u: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]: ...


AnyMarginal = TypeVar("AnyMarginal", bound=HasQuantiles, covariant=True)


@dataclass(frozen=True, eq=False)
class JointDistribution(Generic[AnyMarginal]):
    """One scalar marginal for each column, stated or empirical, and their dependence.

    Attributes:
        marginals: In the order of the columns.
        correlation: Of the columns' normal scores; None if they are independent.
        groups: The names of the columns that an analysis treats as one input.
        notices: What the user should be told about how the distributions were read.
    """

    marginals: Sequence[AnyMarginal]
    correlation: copula.Matrix | None = None
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notices: tuple[Finding, ...] = ()

    def quantiles(self, u: Points) -> Points:
        """Each column's quantiles at the probabilities `u`, whatever the dependence."""
        columns = [marginal.values_at(u[..., j]) for j, marginal in enumerate(self.marginals)]
        return np.stack(columns, axis=-1)

    def at(self, u: Points) -> Points:
        """A sample of the joint distribution, from independent uniform numbers."""
        return self.quantiles(copula.correlated(u, self.correlation))

    def at_scores(self, scores: Float64[np.ndarray, "d n"]) -> Float64[np.ndarray, "n d"]:
        """The rows at normal scores that are already correlated.

        The values come from a table, because an inverse CDF is too slow for millions of rows.
        """
        nodes = ((scores + _TABLE_REACH) * (_TABLE_NODES / (2 * _TABLE_REACH))).astype(np.intp)
        columns = zip(self._table, nodes, strict=True)
        return np.stack([values.take(at, mode="clip") for values, at in columns]).T

    @cached_property
    def _table(self) -> Float64[np.ndarray, "d nodes"]:
        scores = ((np.arange(_TABLE_NODES) + 0.5) / _TABLE_NODES * 2 - 1) * _TABLE_REACH
        u = copula.probabilities_of(scores)
        return np.stack([marginal.values_at(u) for marginal in self.marginals])
