"""Inputs whose spread is scaled and whose means are shifted, as a plan leaves them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float64
from numpy.typing import ArrayLike

from crejax._distributions.custom import Constant, Quantiles
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._distributions.marginals import Marginal, rigidity
from crejax._distributions.scipy_families import scipy_parameters
from crejax._distributions.tolerances import Stated, is_in_percent, stated_of, with_stated
from crejax._errors import InputError, did_you_mean


class Tightened:
    """The distribution of mean + shift + scale * (x - mean), for any input x."""

    def __init__(self, marginal: Marginal, scale: float, shift: float) -> None:
        self._marginal = marginal
        self._scale = scale
        self._shift = shift
        self.is_discrete = rigidity(marginal) is not None

    def ppf(self, u: ArrayLike) -> Float64[np.ndarray, "..."]:
        return self.mean() + self._scale * (self._marginal.quantile(u) - self._marginal.mean)

    def mean(self) -> float:
        return self._marginal.mean + self._shift

    def var(self) -> float:
        return (self._scale * self._marginal.std) ** 2


def tightened(
    distributions: InputsLike,
    scales: Mapping[str, float],
    shifts: Mapping[str, float] | None = None,
) -> Inputs:
    """The same inputs and correlations, with the named columns scaled and their means shifted."""
    inputs = as_inputs(distributions)
    shifts = shifts or {}
    marginals = {marginal.name: marginal for marginal in joint_of(inputs).marginals}
    names = dict.fromkeys([*scales, *shifts])
    if unknown := [name for name in names if name not in marginals]:
        raise InputError(f"There is no input {unknown[0]!r}. {did_you_mean(unknown[0], marginals)}")
    changed = {
        name: adjusted(marginals[name], scales.get(name, 1.0), shifts.get(name, 0.0))
        for name in names
    }
    return as_inputs(inputs | changed)


def growth(marginal: Marginal, shift: float) -> float:
    """The factor on the spread that comes with a shift: a percentage follows its nominal value."""
    return 1 + shift / marginal.mean if shift and is_in_percent(marginal.distribution) else 1.0


def adjusted(marginal: Marginal, scale: float, shift: float) -> Any:
    """The distribution after the change, stated as it was before."""
    if scale == 1 and shift == 0:
        return marginal.distribution
    if marginal.labels is not None or not math.isfinite(marginal.mean):
        raise InputError(f"Input {marginal.name!r} has no mean to tighten about. Leave it out.")
    if not 0 <= scale < math.inf:
        raise InputError(f"The scale of {marginal.name!r} is {scale}. Give a number from 0 up.")
    stated = stated_of(marginal.distribution)
    if scale == 0 or marginal.std == 0:
        return with_stated(Constant(marginal.mean + shift), Stated(stated.unit))
    if stated.tolerance:
        tolerance = stated.tolerance.adjusted(scale, shift)
        return with_stated(tolerance.distribution(), stated._replace(tolerance=tolerance))
    if stated.keys:  # A shifted lognormal's error factor would mislead.
        stated = stated._replace(keys=("mean", "std"))
    return with_stated(_affine(marginal, scale, shift), stated)


def _affine(marginal: Marginal, scale: float, shift: float) -> Any:
    """The changed distribution, in its own family if possible so that its file stays readable."""
    mean = marginal.mean
    distribution = marginal.distribution
    if isinstance(distribution, Quantiles):
        values = tuple(mean + shift + scale * (x - mean) for x in distribution.values)
        return Quantiles(values, distribution.probabilities)
    if not marginal.discrete and (in_scipy := scipy_parameters(distribution)):
        family, parameters = in_scipy
        loc = mean + shift + scale * (parameters["loc"] - mean)
        return family(**parameters | {"loc": loc, "scale": scale * parameters["scale"]})
    return Tightened(marginal, scale, shift)
