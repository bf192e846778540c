"""One view of an input's distribution, whichever library it comes from."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Float64
from numpy.typing import ArrayLike

from crejax._errors import InputError
from crejax._models.quadrature import Staircase, staircase
from crejax._records.tail import sign_of

Rigidity = Literal["category", "discrete", "constant"]

_INVERSE_CDF_NAMES = ("ppf", "icdf", "quantile")
_PROBES = (np.arange(256) + 0.5) / 256


class Marginal:
    """A named scalar distribution. Only its inverse CDF is required of it.

    Moments and entropy are the distribution's own where it has them, else from quadrature.
    One that does not exist, like the mean of a Cauchy distribution, is NaN or infinite.
    """

    def __init__(self, name: str, distribution: Any) -> None:
        self.name = name
        self._distribution = distribution
        methods = (getattr(distribution, method, None) for method in _INVERSE_CDF_NAMES)
        inverse_cdf = next(filter(callable, methods), None)
        if inverse_cdf is None:
            raise InputError(
                f"Input {name!r} is a {type(distribution).__name__}, which has no inverse CDF "
                "(ppf, icdf or quantile). Give a distribution, like scipy.stats.norm(10, 2)."
            )
        self._inverse_cdf = inverse_cdf
        probed = self.quantile(_PROBES)
        steps = np.diff(probed) if np.isfinite(probed).all() else None
        if steps is None or (steps < 0).any():
            raise InputError(
                f"Input {name!r} has an impossible parameter: its quantiles are not finite and "
                "rising. Check that its scale is positive and its bounds are in order."
            )
        whole = bool((probed == np.round(probed)).all() and np.abs(probed).max() < 2**40)
        self.discrete = whole or bool((steps == 0).mean() > 0.5 and self._is_all_steps(probed))
        if getattr(distribution, "is_discrete", False) is True and not self.discrete:
            raise InputError(
                f"Input {name!r} is discrete, but its inverse CDF gives values in between. "
                "Use the same distribution from scipy.stats."
            )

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

    def _is_all_steps(self, probed: np.ndarray) -> bool:
        """False for a mixture of an atom and a density, like rainfall that is mostly zero."""
        return bool((self.quantile(_PROBES + 1e-9) == probed).mean() > 0.98)

    def _own(self, *names: str) -> float | None:
        """A statistic that the distribution offers, as a method or as a property."""
        for name in names:
            try:
                with jax.enable_x64(True), np.errstate(all="ignore"):
                    statistic: Any = getattr(self._distribution, name)
                    return np.asarray(statistic() if callable(statistic) else statistic).item()
            except (AttributeError, NotImplementedError):
                continue
        return None


def as_marginals(inputs: Mapping[str, Any]) -> tuple[Marginal, ...]:
    """Check `{name: distribution}`. The order is that of the model's columns."""
    if not isinstance(inputs, Mapping) or not inputs:
        raise InputError(
            "inputs must map at least one name to a distribution, like "
            "{'load': scipy.stats.norm(10, 2)}. For a file, use crejax.load_inputs(path)."
        )
    for name in inputs:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"The input name {name!r} is blank or not text. Name each input.")
    return tuple(Marginal(name, distribution) for name, distribution in inputs.items())


def rigidity(marginal: Marginal) -> Rigidity | None:
    """Why an input cannot be shrunk: a count would take values in between its own."""
    if marginal.std == 0:
        return "constant"
    return "discrete" if marginal.discrete else None
