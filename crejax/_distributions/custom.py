"""Distributions that SciPy lacks, and arrays of distributions. An inverse CDF is all they need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float64, Shaped
from numpy.typing import ArrayLike

from crejax._errors import InputError

Values = Float64[np.ndarray, "..."]
Laws = Shaped[np.ndarray, "..."]  # scalar distributions, as objects


@dataclass(frozen=True)
class Constant:
    """An input that is known."""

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
    """Uniform between each value and the next. `probabilities` rise from 0 to 1."""

    values: Sequence[float]
    probabilities: Sequence[float]
    is_discrete = False

    def ppf(self, u: ArrayLike) -> Values:
        return np.interp(np.asarray(u, dtype=np.float64), self.probabilities, self.values)

    def mean(self) -> float:
        return float(np.trapezoid(self.values, self.probabilities))


@dataclass(frozen=True)
class Derived:
    """A distribution made from others, by its functions. None stands for what is not known."""

    ppf: Callable[[Any], Any]
    cdf: Callable[[Any], Any] | None = None
    is_discrete: bool | None = None


def each(build: Callable[..., Any], *parameters: Any) -> Laws:
    """`build` for every element of the parameters, which broadcast."""
    arrays = [np.asarray(one) for one in parameters]
    try:
        arrays = np.broadcast_arrays(*(a if a.dtype == object else a.astype(float) for a in arrays))
    except ValueError as error:
        raise InputError(f"Its parameters are not numbers of matching shapes: {error}") from None
    laws = np.empty(arrays[0].shape, dtype=object)
    with np.errstate(all="ignore"):
        for index in np.ndindex(laws.shape):
            laws[index] = build(*(one[index] for one in arrays))
    return laws


def by_component(quantile: Callable[[Any], Any], shape: tuple[int, ...], discrete: Any) -> Laws:
    """The distributions of a batch that is known only by its joint inverse CDF."""
    places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    return each(lambda place: Derived(one_of(quantile, shape, int(place)), None, discrete), places)


def one_of(function: Callable[[Any], Any], shape: tuple[int, ...], place: int) -> Any:
    """A function that works on a whole batch, as a function of its element at `place`."""

    def one(x: np.ndarray) -> np.ndarray:
        batch = function(np.broadcast_to(x.reshape(-1, *[1] * len(shape)), (x.size, *shape)))
        return np.asarray(batch).reshape(x.size, -1)[:, place].reshape(x.shape)

    return one
