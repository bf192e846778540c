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
# An output is served by the basis if it is missed by less than this many standard deviations on
# held-out rows. No bins correct it, and beyond this they would be as accurate.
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
        outputs: The positions of the outputs that it serves. The arrays have only those.
        components: The fit to each component's scores.
        residuals: Of the held-out predictions, in standard deviations.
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
        """For only the outputs whose held-out error is below this."""
        kept = np.sqrt(np.mean(self.residuals**2, axis=0)) < error
        return Basis(self.outputs[kept], self.components, *(part[..., kept] for part in self[2:]))


def fit_basis(
    y: Float64[np.ndarray, "n outputs"], fit: Callable[[Values], _Component]
) -> Basis[_Component] | None:
    """None if it serves no output. Every column of `y` must vary."""
    basis = _basis_of(y, np.arange(y.shape[1]), fit)
    if basis is None:
        return None
    # Outputs that the basis is far from fitting spoil its components, so it is built again without.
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
    # Each output's mean square that the first components leave out.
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
