"""Closed indices with their errors, from which the interval of any sum of them follows.

Everything here takes NumPy or JAX arrays.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from crejax._kernels.platforms import AnyArray, namespace_of

# Maps the CRE and the closed indices, along the last axis, to results. It may add constants.
LinearMap = Callable[[Any], Any]


class Bounds(NamedTuple):
    """The fields of `Intervals`, with the results along the last axis."""

    estimate: Float[Any, "... results"]
    low: Float[Any, "... results"]
    high: Float[Any, "... results"]
    stderr: Float[Any, "... results"]


class Estimates(NamedTuple):
    """The CRE of one output, followed by the closed index of each set of inputs.

    Attributes:
        value: The estimates.
        errors: Independent error vectors, whose squares sum to the variance. Holding vectors keeps
            the correlations between the sets, which the interval of a sum needs.
        shifts: For each source of bias, alternative corrections that might have to be added to
            `value`. Each source widens an interval on its own side only.
        resolution: A standard error that every index has, however well the error vectors agree.
    """

    value: Float[Any, " 1+sets"]
    errors: Float[Any, "vectors 1+sets"]
    shifts: Float[Any, "sources alternatives 1+sets"]
    resolution: float = 0.0

    @classmethod
    def without_errors(cls, value: Float[AnyArray, " 1+sets"]) -> "Estimates":
        return cls(value, value[None][:0], value[None, None][:0])

    def map(self, function: Callable[[Any], Any]) -> "Estimates":
        """With the same part taken from the values, the errors and the shifts."""
        return Estimates(
            function(self.value), function(self.errors), function(self.shifts), self.resolution
        )

    def changes(self, linear: LinearMap, steps: Float[AnyArray, "... 1+sets"]) -> Any:
        """How the results move when the estimates move by each of `steps`."""
        return linear(self.value + steps) - linear(self.value)

    def bounds(self, linear: LinearMap, quantile: float, *, leads_with_cre: bool = False) -> Bounds:
        """The intervals of the results. `leads_with_cre` says that the first is no index."""
        xp = namespace_of(self.value)
        estimate = linear(self.value)
        # The CRE's errors are taken relative to it, because their squares could overflow.
        is_cre = leads_with_cre & (np.arange(len(estimate)) == 0)
        size = xp.where(is_cre & (estimate > 0), estimate, 1)
        errors = self.changes(linear, self.errors) / size
        stderr = size * standard_error((errors**2).sum(axis=0) + self.resolution**2)
        return widened(estimate, stderr, self.changes(linear, self.shifts), quantile)


def standard_error(variance: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
    """The square root, with a gradient of zero where the variance is zero."""
    xp = namespace_of(variance)
    return xp.where(variance == 0, 0, xp.sqrt(xp.where(variance == 0, 1, variance)))


def widened(
    estimate: Float[AnyArray, " results"],
    stderr: Float[AnyArray, " results"],
    shifts: Float[AnyArray, "sources alternatives results"],
    quantile: float,
) -> Bounds:
    """The estimate plus or minus so many standard errors, and the largest shift of each source."""
    xp = namespace_of(estimate)
    down = xp.minimum(shifts.min(axis=1), 0).sum(axis=0)
    up = xp.maximum(shifts.max(axis=1), 0).sum(axis=0)
    margin = quantile * stderr
    return Bounds(estimate, estimate - margin + down, estimate + margin + up, stderr)


def half_sample_errors(
    half_samples: Float[AnyArray, "2 splits 1+sets"],
) -> Float[Any, "splits 1+sets"]:
    """Error vectors from complementary half-samples, whose difference has 4 times the variance."""
    return (half_samples[0] - half_samples[1]) / (2 * half_samples.shape[1] ** 0.5)
