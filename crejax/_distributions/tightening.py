"""Inputs whose spread is scaled about their means, as a plan leaves them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float64
from numpy.typing import ArrayLike

from crejax._distributions.custom import Constant, Quantiles
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._distributions.marginals import Marginal, rigidity
from crejax._errors import InputError, did_you_mean


class Tightened:
    """The distribution of mean + scale * (x - mean), for any input x."""

    def __init__(self, marginal: Marginal, scale: float) -> None:
        self._marginal = marginal
        self._scale = scale
        self.is_discrete = rigidity(marginal) is not None

    def ppf(self, u: ArrayLike) -> Float64[np.ndarray, "..."]:
        return self.mean() + self._scale * (self._marginal.quantile(u) - self.mean())

    def mean(self) -> float:
        return self._marginal.mean

    def var(self) -> float:
        return (self._scale * self._marginal.std) ** 2


def tightened(distributions: InputsLike, scales: Mapping[str, float]) -> Inputs:
    """The same inputs and correlations, with mean + scale * (x - mean) for the named columns."""
    inputs = as_inputs(distributions)
    marginals = {marginal.name: marginal for marginal in joint_of(inputs).marginals}
    if unknown := [name for name in scales if name not in marginals]:
        raise InputError(f"There is no input {unknown[0]!r}. {did_you_mean(unknown[0], marginals)}")
    return as_inputs(inputs | {name: _scaled(marginals[name], s) for name, s in scales.items()})


def _scaled(marginal: Marginal, scale: float) -> Any:
    """The tightened distribution, in its own family if possible so that its file stays readable."""
    from crejax._distributions.families import scipy_parameters  # It imports scipy.stats, slowly.

    if scale == 1:
        return marginal.distribution
    mean = marginal.mean
    if marginal.labels is not None or not math.isfinite(mean):
        raise InputError(f"Input {marginal.name!r} has no mean to tighten about. Leave it out.")
    if not 0 <= scale < math.inf:
        raise InputError(f"The scale of {marginal.name!r} is {scale}. Give a number from 0 up.")
    if scale == 0:
        return Constant(mean)
    distribution = marginal.distribution
    if isinstance(distribution, Quantiles):
        values = tuple(mean + scale * (x - mean) for x in distribution.values)
        return Quantiles(values, distribution.probabilities)
    if not marginal.discrete and (in_scipy := scipy_parameters(distribution)):
        family, parameters = in_scipy
        loc = mean + scale * (parameters["loc"] - mean)
        return family(**parameters | {"loc": loc, "scale": scale * parameters["scale"]})
    return Tightened(marginal, scale)
