"""Many outputs through their principal components, each of which gets a fit of its own.

A smooth curve of hundreds of time steps then costs a handful of fits.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from jaxtyping import Float64, Int

from crejax._fitting.regression import Values

# More components than this would cost more than fitting the outputs that need them by themselves.
_MAX_COMPONENTS = 14
# Components are added until the rest would change no output by this many standard deviations.
_NEGLIGIBLE_REST = 0.01
# A component whose held-out R² is below this is mostly noise, and so are those after it.
_MIN_COMPONENT_R2 = 0.2
# The basis is used for an output whose held-out error is below this many standard deviations. No
# binned correction is applied to it, so with a larger error bins would be as accurate.
_MAX_ERROR = 0.1


class Component(Protocol):
    """A fit to the scores of one component. All of them must check the same rows."""

    r2: float
    checked_rows: Int[np.ndarray, " checked"]
    held_out: Float64[np.ndarray, " checked"]


_Component = TypeVar("_Component", bound=Component)


class Basis(NamedTuple, Generic[_Component]):
    """An output is `mean + std * (scores @ loadings + rest)`.

    Attributes:
        outputs: The positions of the outputs that the basis is used for. The arrays cover only
            those.
        components: The fit to each component's scores.
        residuals: The held-out residuals, in standard deviations.
        rest: What the components leave out of the same rows.
    """

    outputs: Int[np.ndarray, " outputs"]
    components: list[_Component]
    mean: Float64[np.ndarray, " outputs"]
    std: Float64[np.ndarray, " outputs"]
    loadings: Float64[np.ndarray, "components outputs"]
    residuals: Float64[np.ndarray, "checked outputs"]
    rest: Float64[np.ndarray, "checked outputs"]

    def within(self, error: float) -> "Basis[_Component]":
        """The basis restricted to the outputs whose held-out error is below `error`."""
        kept = np.sqrt(np.mean(self.residuals**2, axis=0)) < error
        return Basis(self.outputs[kept], self.components, *(part[..., kept] for part in self[2:]))


def fit_basis(
    y: Float64[np.ndarray, "n outputs"], fit: Callable[[Values], _Component]
) -> Basis[_Component] | None:
    """The shared basis, or None if it fits no output well. Every column of `y` must vary."""
    basis = _basis_of(y, np.arange(y.shape[1]), fit)
    if basis is None:
        return None
    # Badly fitted outputs spoil the components, so the basis is built again without them.
    near = basis.within(2 * _MAX_ERROR).outputs
    if 0 < len(near) < y.shape[1]:
        basis = _basis_of(y, near, fit) or basis
    basis = basis.within(_MAX_ERROR)
    return basis if len(basis.outputs) else None


def _basis_of(
    y: Float64[np.ndarray, "n all"],
    outputs: Int[np.ndarray, " outputs"],
    fit: Callable[[Values], _Component],
) -> Basis[_Component] | None:
    y = y[:, outputs]
    span = np.ptp(y, axis=0)  # Squares in an output's own unit could overflow.
    std = span * ((y - y[0]) / span).std(axis=0)
    mean = y.mean(axis=0)
    standardised = (y - mean) / std
    loadings = np.linalg.svd(standardised, full_matrices=False)[2][:_MAX_COMPONENTS]
    scores = standardised @ loadings.T
    # Row k holds each output's variance that the first k + 1 components leave unexplained.
    rests = 1 - np.cumsum(scores.var(axis=0)[:, None] * loadings**2, axis=0)
    can_fit = rests[-1] < _MAX_ERROR**2
    components = []
    for score, rest in zip(scores.T, rests, strict=True) if can_fit.any() else ():
        component = fit(score)
        if not component.r2 > _MIN_COMPONENT_R2:
            break
        components.append(component)
        if rest[can_fit].max() < _NEGLIGIBLE_REST**2:
            break
    if not components:
        return None
    loadings = loadings[: len(components)]
    actual = standardised[components[0].checked_rows]
    residuals = actual - np.transpose([each.held_out for each in components]) @ loadings
    rest = actual - actual @ loadings.T @ loadings
    return Basis(outputs, components, mean, std, loadings, residuals, rest)
