"""One view of an input's distribution, whichever library it comes from."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Float64
from numpy.typing import ArrayLike

from crejax._distributions.quadrature import Staircase, bisect, staircase
from crejax._errors import InputError
from crejax._records.tail import sign_of

Rigidity = Literal["category", "discrete", "constant"]

_INVERSE_CDF_NAMES = ("ppf", "icdf", "quantile")
# An irrational offset, or a uniform between round numbers would give whole numbers only.
_PROBES = (np.arange(256) + 0.5**0.5) / 256
_DISCRETE_BY_CLASS = {
    "rv_discrete": True,
    "rv_continuous": False,
    "DiscreteDistribution": True,
    "ContinuousDistribution": False,
}


class Marginal:
    """A named scalar distribution. Only its inverse CDF is required of it.

    Moments and entropy are the distribution's own where it has them, else from quadrature.
    One that does not exist, like the mean of a Cauchy distribution, is NaN or infinite.
    """

    def __init__(self, name: str, law: Any) -> None:
        self.name = name
        self.distribution = law
        # A category's values are the positions of its labels.
        self.labels: tuple[str, ...] | None = getattr(law, "labels", None)
        inverse_cdf = inverse_cdf_of(law)
        if inverse_cdf is None:
            raise InputError(
                f"Input {name!r} is a {type(law).__name__}, which has no inverse CDF (ppf, icdf "
                "or quantile). Give a distribution, like scipy.stats.norm(10, 2), or one number."
            )
        self._inverse_cdf = inverse_cdf
        probed = self.quantile(_PROBES)
        steps = np.diff(probed) if np.isfinite(probed).all() else None
        if steps is None or (steps < 0).any():
            raise InputError(
                f"Input {name!r} has an impossible parameter: its quantiles are not finite and "
                "rising. Check that its scale is positive and its bounds are in order."
            )
        declared = declared_discrete(law)
        self.discrete = self._looks_discrete(probed) if declared is None else declared

    def quantile(self, u: ArrayLike) -> Float64[np.ndarray, "..."]:
        """The inverse CDF at probabilities `u`, in float64."""
        u = np.asarray(u, dtype=np.float64)
        try:
            with jax.enable_x64(True), np.errstate(all="ignore"):
                values = np.asarray(self._inverse_cdf(u), dtype=np.float64)
        except Exception as error:
            raise InputError(
                f"The inverse CDF of input {self.name!r} failed ({error!r}). Give a distribution "
                "of one number, with all its parameters, whose inverse CDF takes an array."
            ) from error
        if values.shape != u.shape:
            raise InputError(
                f"Input {self.name!r} gives shape {values.shape} for probabilities of shape "
                f"{u.shape}. Give one scalar distribution for each input."
            )
        return values

    def values_at(self, u: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
        """The input's values at probabilities `u`, which a model can be run on."""
        values = self.quantile(u.ravel()).reshape(u.shape)
        if not np.isfinite(values).all():
            raise InputError(
                f"Input {self.name!r} gave values that are not finite. Check its parameters."
            )
        return values

    def cdf(self, x: ArrayLike, *, strict: bool = False) -> Float64[np.ndarray, "..."]:
        """P(X <= x), or P(X < x) if `strict`. They differ at a discrete input's values."""
        x = np.asarray(x, dtype=np.float64)
        # Only a continuous law's own CDF is sure to undo its quantiles despite rounding.
        if declared_discrete(self.distribution) is False and getattr(
            self.distribution, "cdf", None
        ):
            with suppress(NotImplementedError), jax.enable_x64(True), np.errstate(all="ignore"):
                return np.asarray(self.distribution.cdf(x), dtype=np.float64)
        values, place = np.unique(x, return_inverse=True)
        beyond = np.greater_equal if strict else np.greater
        u = bisect(lambda u: beyond(self.quantile(u), values), np.zeros(len(values)), np.ones(1))
        return np.where(np.isnan(x), np.nan, u[place].reshape(x.shape))

    @cached_property
    def mean(self) -> float:
        own = self._own("mean")
        return self._staircase.mean() if own is None else own

    @cached_property
    def std(self) -> float:
        own = self._own("var", "variance")
        return self._staircase.std() if own is None else math.sqrt(own)

    @cached_property
    def differential_entropy(self) -> float:
        """In nats; minus infinity for a discrete distribution."""
        if self.discrete:
            return -math.inf
        own = self._own("entropy")
        return self._staircase.differential_entropy() if own is None else own

    def cre(self, tail: str = "upper") -> float:
        """The CRE of the input, or of its negative for `tail="lower"`."""
        return self._staircase.cre(upper=sign_of(tail) > 0)

    @cached_property
    def _staircase(self) -> Staircase:
        return staircase(self.quantile, discrete=self.discrete)

    def _looks_discrete(self, probed: np.ndarray) -> bool:
        if (probed == np.round(probed)).all() and np.abs(probed).max() < 2**40:
            return True
        # An atom beside a density, like rainfall that is mostly zero, is flat only in part.
        is_all_steps = (self.quantile(_PROBES + 1e-9) == probed).mean() > 0.98
        return bool(is_all_steps and (np.diff(probed) == 0).mean() > 0.5)

    def _own(self, *names: str) -> float | None:
        """A statistic that the distribution offers, as a method or as a property."""
        for name in names:
            try:
                with jax.enable_x64(True), np.errstate(all="ignore"):
                    statistic: Any = getattr(self.distribution, name)
                    return np.asarray(statistic() if callable(statistic) else statistic).item()
            except (AttributeError, NotImplementedError):
                continue
        return None


def inverse_cdf_of(law: Any) -> Callable[[Any], Any] | None:
    methods = (getattr(law, method, None) for method in _INVERSE_CDF_NAMES)
    return next(filter(callable, methods), None)


def class_names(value: Any, library: str) -> list[str]:
    """The library's classes that `value` belongs to, nearest first, without importing it."""
    return [one.__name__ for one in type(value).__mro__ if one.__module__.startswith(library)]


def declared_discrete(law: Any) -> bool | None:
    """What the distribution's own type says, or None if it says nothing."""
    if isinstance(declared := getattr(law, "is_discrete", None), bool):
        return declared
    classes = class_names(getattr(law, "dist", law), "scipy")
    return next((_DISCRETE_BY_CLASS[one] for one in classes if one in _DISCRETE_BY_CLASS), None)


def rigidity(marginal: Marginal) -> Rigidity | None:
    """Why an input cannot be shrunk: a count would take values in between its own."""
    if hasattr(marginal.distribution, "rigidity"):  # a table's column
        return marginal.distribution.rigidity
    if marginal.labels is not None:
        return "category"
    if marginal.std == 0:
        return "constant"
    return "discrete" if marginal.discrete else None
