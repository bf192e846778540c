"""Distributions that SciPy lacks, and arrays of distributions. An inverse CDF is all they need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float64, Shaped
from numpy.typing import ArrayLike

from crejax._errors import InputError

Values = Float64[np.ndarray, "..."]
DistributionArray = Shaped[np.ndarray, "..."]  # An object array of scalar distributions.


@dataclass(frozen=True)
class Constant:
    """An input that always has the same value."""

    value: float
    is_discrete = True

    def ppf(self, u: ArrayLike) -> Values:
        return np.full(np.shape(u), self.value)

    def cdf(self, x: ArrayLike) -> Values:
        return np.greater_equal(x, self.value).astype(np.float64)

    def mean(self) -> float:
        return self.value

    def var(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Quantiles:
    """A piecewise linear CDF through the `values`, whose `probabilities` rise from 0 to 1."""

    values: Sequence[float]
    probabilities: Sequence[float]
    is_discrete = False

    def ppf(self, u: ArrayLike) -> Values:
        return np.interp(np.asarray(u, dtype=np.float64), self.probabilities, self.values)

    def mean(self) -> float:
        return float(np.trapezoid(self.values, self.probabilities))


@dataclass(frozen=True)
class Derived:
    """A distribution built from others, such as a mixture. A field is None if it is unknown."""

    ppf: Callable[[Any], Any]
    cdf: Callable[[Any], Any] | None = None
    is_discrete: bool | None = None


def elementwise(build: Callable[..., Any], *parameters: Any, ndim: int = 0) -> DistributionArray:
    """Call `build` on each element of the parameters, which broadcast against each other.

    With `ndim=1`, an element is a vector along the last axis.
    """
    arrays = [np.asarray(parameter) for parameter in parameters]
    try:
        arrays = np.broadcast_arrays(*(a if a.dtype == object else a.astype(float) for a in arrays))
    except ValueError as error:
        raise InputError(f"Its parameters are not numbers of matching shapes: {error}") from None
    distributions = np.empty(arrays[0].shape[: arrays[0].ndim - ndim], dtype=object)
    with np.errstate(all="ignore"):
        for index in np.ndindex(distributions.shape):
            distributions[index] = build(*(array[index] for array in arrays))
    return distributions


def by_component(
    inverse_cdf: Callable[[Any], Any], shape: tuple[int, ...], discrete: bool | None
) -> DistributionArray:
    """Split a batch of distributions that has only one inverse CDF for the whole batch."""
    return elementwise(
        lambda index: Derived(element_function(inverse_cdf, shape, int(index)), None, discrete),
        np.arange(np.prod(shape, dtype=int)).reshape(shape),
    )


def element_function(function: Callable[[Any], Any], shape: tuple[int, ...], index: int) -> Any:
    """Restrict an elementwise function of a whole batch to the element at a flat `index`."""

    def of_element(x: np.ndarray) -> np.ndarray:
        batch = function(np.broadcast_to(x.reshape(-1, *[1] * len(shape)), (x.size, *shape)))
        return np.asarray(batch).reshape(x.size, -1)[:, index].reshape(x.shape)

    return of_element
