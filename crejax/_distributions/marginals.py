"""One view of an input's distribution, whichever library it comes from."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Float64
from numpy.typing import ArrayLike

from crejax._distributions.quadrature import Staircase, bisect, staircase
from crejax._errors import InputError
from crejax._records.tail import sign_of

Rigidity = Literal["category", "discrete", "constant", "corner"]

_INVERSE_CDF_NAMES = ("ppf", "icdf", "quantile")
# The probabilities at which a new distribution is checked. The offset is irrational, or a uniform
# between round numbers would give only whole numbers and look discrete.
_PROBES = (np.arange(256) + 0.5**0.5) / 256
# Far above this every float is a whole number, so whole quantiles no longer indicate a count.
_MAX_RECOGNISED_COUNT = 2**40
# A distribution also looks discrete if a tiny step in probability leaves nearly all probed
# quantiles as they were, and most equal their neighbour. The first share allows for a few probes
# that land on a jump. The second keeps out continuous values that are only coarsely rounded.
_PROBE_STEP = 1e-9
_MIN_FLAT_SHARE = 0.98
_MIN_TIED_SHARE = 0.5
_DISCRETE_BY_CLASS = {
    "rv_discrete": True,
    "rv_continuous": False,
    "DiscreteDistribution": True,
    "ContinuousDistribution": False,
}


class Marginal:
    """A named scalar distribution. Only its inverse CDF is required of it.

    Moments and entropy are the distribution's own where it has them, else from quadrature.
    SciPy's formulas are checked against quadrature, since some go wrong outside their range.
    One that does not exist, like the mean of a Cauchy distribution, is NaN or infinite.
    """

    def __init__(self, name: str, distribution: Any) -> None:
        self.name = name
        self.distribution = distribution
        # A category's values are the positions of its labels.
        self.labels: tuple[str, ...] | None = getattr(distribution, "labels", None)
        inverse_cdf = inverse_cdf_of(distribution)
        if inverse_cdf is None:
            raise InputError(
                f"Input {name!r} is a {type(distribution).__name__}, which has no inverse CDF "
                "(ppf, icdf or quantile). Give a distribution, like scipy.stats.norm(10, 2), or "
                "one number."
            )
        self._inverse_cdf = _plain_inverse_cdf(distribution) or inverse_cdf
        probed = self.quantile(_PROBES)
        if not np.isfinite(probed).all() or (np.diff(probed) < 0).any():
            raise InputError(
                f"Input {name!r} has an impossible parameter: its quantiles are not finite and "
                "rising. Check that its scale is positive and its bounds are in order."
            )
        declared = declared_discrete(distribution)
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
        # A distribution's own CDF is used only if it is continuous. At a jump, rounding could
        # make that CDF disagree with the quantiles.
        has_cdf = getattr(self.distribution, "cdf", None)
        if has_cdf and declared_discrete(self.distribution) is False:
            with suppress(NotImplementedError), jax.enable_x64(True), np.errstate(all="ignore"):
                return np.asarray(self.distribution.cdf(x), dtype=np.float64)
        values, inverse = np.unique(x, return_inverse=True)
        beyond = np.greater_equal if strict else np.greater
        u = bisect(lambda u: beyond(self.quantile(u), values), np.zeros(len(values)), np.ones(1))
        return np.where(np.isnan(x), np.nan, u[inverse].reshape(x.shape))

    @cached_property
    def mean(self) -> float:
        own = self._own("mean")
        return self._checked(own, Staircase.allows_mean, Staircase.mean)

    @cached_property
    def std(self) -> float:
        own = self._own("var", "variance")
        if own is not None:
            own = math.sqrt(own) if own >= 0 else math.nan
        return self._checked(own, Staircase.allows_std, Staircase.std)

    @cached_property
    def differential_entropy(self) -> float:
        """In nats; minus infinity for a discrete distribution."""
        if self.discrete:
            return -math.inf
        own = self._own("entropy")
        return self._checked(own, Staircase.allows_entropy, Staircase.differential_entropy)

    def cre(self, tail: str = "upper") -> float:
        """The CRE of the input, or of its negative for `tail="lower"`."""
        return self._staircase.cre(upper=sign_of(tail) > 0)

    @cached_property
    def _staircase(self) -> Staircase:
        return staircase(self.quantile, discrete=self.discrete)

    def _looks_discrete(self, probed: np.ndarray) -> bool:
        """Judge by its quantiles a distribution whose type does not say if it is discrete."""
        if (probed == np.round(probed)).all() and np.abs(probed).max() < _MAX_RECOGNISED_COUNT:
            return True
        # An atom beside a density, like rainfall that is mostly zero, is flat only in part.
        is_flat = (self.quantile(_PROBES + _PROBE_STEP) == probed).mean() > _MIN_FLAT_SHARE
        return bool(is_flat and (np.diff(probed) == 0).mean() > _MIN_TIED_SHARE)

    def _checked(
        self,
        own: float | None,
        allows: Callable[[Staircase, float], bool],
        integral: Callable[[Staircase], float],
    ) -> float:
        """The distribution's `own` statistic, unless it has none or quadrature refutes it."""
        if own is None or math.isnan(own):
            return integral(self._staircase)
        family = getattr(self.distribution, "dist", self.distribution)
        if self.discrete or math.isinf(own) or not class_names(family, "scipy"):
            return own
        try:
            return own if allows(self._staircase, own) else integral(self._staircase)
        except InputError:  # Its inverse CDF fails in the far tails, so there is no check.
            return own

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


def inverse_cdf_of(distribution: Any) -> Callable[[Any], Any] | None:
    """The distribution's inverse CDF, under any of its usual names; None if it has none."""
    methods = (getattr(distribution, method, None) for method in _INVERSE_CDF_NAMES)
    return next(filter(callable, methods), None)


def _plain_inverse_cdf(distribution: Any) -> Callable[[Any], Any] | None:
    """SciPy's formulas for three families, without the checks that take three times as long."""
    if type(distribution).__name__ != "rv_continuous_frozen":
        return None
    family = type(distribution.dist).__name__
    if family not in ("norm_gen", "lognorm_gen", "uniform_gen"):
        return None
    names = ("s", "loc", "scale") if family == "lognorm_gen" else ("loc", "scale")
    given = dict(zip(names, distribution.args, strict=False)) | distribution.kwds
    is_valid = all(np.all(np.greater(given.get(name, 1), 0)) for name in ("s", "scale"))
    return partial(_plain_quantiles, family, **given) if is_valid else None


def _plain_quantiles(
    family: str, u: Float64[np.ndarray, "..."], s: float = 1, loc: float = 0, scale: float = 1
) -> Any:
    from scipy.special import ndtri

    standard = u if family == "uniform_gen" else ndtri(u)
    return (np.exp(s * standard) if family == "lognorm_gen" else standard) * scale + loc


def class_names(value: Any, library: str) -> list[str]:
    """The library's classes that `value` belongs to, nearest first, without importing it."""
    return [base.__name__ for base in type(value).__mro__ if base.__module__.startswith(library)]


def declared_discrete(distribution: Any) -> bool | None:
    """Whether the distribution's type marks it as discrete; None if the type does not say."""
    if isinstance(declared := getattr(distribution, "is_discrete", None), bool):
        return declared
    classes = class_names(getattr(distribution, "dist", distribution), "scipy")
    return next((_DISCRETE_BY_CLASS[name] for name in classes if name in _DISCRETE_BY_CLASS), None)


def rigidity(marginal: Marginal) -> Rigidity | None:
    """Why a plan cannot tighten this input, or None if it can.

    A tightened count, for example, would take values between the whole numbers.
    """
    if hasattr(marginal.distribution, "rigidity"):  # An `Empirical` judges by its own values.
        return marginal.distribution.rigidity
    if marginal.labels is not None:
        return "category"
    if marginal.std == 0:
        return "constant"
    return "discrete" if marginal.discrete else None
