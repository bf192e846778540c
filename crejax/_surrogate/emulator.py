"""One output of a table, fitted: what `analyze` and `Surrogate` share on few rows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._dataset.dataset import Dataset, model_values
from crejax._dataset.designs.design import numbered, positions_within
from crejax._gp.gaussian_process import Bend, limits_of
from crejax._surrogate.process import Column, ProcessFit, covariance
from crejax._surrogate.process_response import ProcessResponse, Surface

_MOST_ROWS = 32_768
_NOISY = 0.1  # in standard deviations of the output
_THINNED_SIZES = (128, 256, 512)


class Emulator:
    """The fit depends on no seed, and not on the order of the table's rows.

    Attributes:
        at: the places, among the usable rows, of those that `fit` holds, in its order.
        response: the fitted output.
        held_out, sizes, scatter: for each of `fit.checked`, its bent output as predicted without
            it, the size of the noise there, and its residual over that size.
        r2, bent_r2: the share of the variance that those predictions explain.
    """

    def __init__(self, rows: Dataset, output: str) -> None:
        x, y = rows.values, model_values(rows.outputs[output], rows.good)
        by_value = np.lexsort((*x.T, np.sign(Bend.start(y).unit) * y))
        order = by_value[np.random.default_rng(0).permutation(len(y))]
        units = _in_order_of_meeting(_units_of(rows)[order])
        self.at = order[np.sort(np.lexsort((units, positions_within(units)))[:_MOST_ROWS])]
        units = _in_order_of_meeting(_units_of(rows)[self.at])
        is_category = np.isin(np.arange(x.shape[1]), list(rows.labels))
        fit = self.fit = ProcessFit(x[self.at], y[self.at], is_category, units)

        centre = _surface(fit, limits_of(fit.bent, fit.residuals))
        root_size, self.sizes = _noise_sizes(fit, is_category)
        self.scatter = fit.residuals / self.sizes
        self._thinning = _thinning(fit)
        self.response = ProcessResponse(centre, root_size)
        self.response = self.with_weights(fit.weights)

        # Whatever thinning changes counts as error, so that R² describes the predictor in use.
        self.held_out = fit.bent[fit.checked] - fit.residuals
        if self._thinning is not None:
            checked = fit.x[fit.checked]
            self.held_out += self.response.centre.bent(checked) - centre.bent(checked)
        self.actual = fit.y[fit.checked]
        self.predicted = centre.undo(self.held_out)
        self.r2 = r_squared(self.actual, self.predicted)
        errors = fit.bent[fit.checked] - self.held_out
        self.bent_r2 = float(1 - np.mean(errors**2) / np.var(fit.bent))

    def with_weights(self, weights: Float64[np.ndarray, " fitted"]) -> ProcessResponse:
        """The response under other weights on the fitted rows."""
        rows = self.fit.x[self.fit.fitted]
        if self._thinning is not None:
            weights = self._thinning.project(weights)
        centre = self.response.centre._replace(rows=rows[: len(weights)], weights=weights)
        return ProcessResponse(centre, self.response.root_size)

    def rivals(self) -> list[ProcessResponse]:
        """On all the rows, with the lengths that were learnt without a part of them."""
        fit, found = self.fit, []
        for rival in fit.rivals:
            # Its residuals keep the fit's bend, so only the kernel is the rival's.
            process = rival._replace(output=fit.process.output)
            weights, limits = fit.weights_under(process, fit.fitted), self.response.centre.limits
            centre = Surface(process, fit.x[fit.fitted], weights, limits)
            found.append(ProcessResponse(centre, self.response.root_size))
        return found

    def least_noise_share(self) -> float:
        """Runs that repeat with other outputs prove that much of the residuals to be noise."""
        fit = self.fit
        point = np.unique(fit.x, axis=0, return_inverse=True)[1].ravel()
        spare = len(point) - point.max() - 1
        apart = fit.bent - (np.bincount(point, fit.bent) / np.bincount(point))[point]
        proven = np.sqrt(np.sum(apart**2) / max(spare, 1) / (np.mean(fit.residuals**2) + 1e-30))
        return min(float(proven), fit.noise_share) if spare >= 10 else 0.0


def _units_of(rows: Dataset) -> Int[np.ndarray, " n"]:
    return np.arange(len(rows)) if rows.design.clusters is None else rows.design.clusters


def _in_order_of_meeting(units: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    _, first, place = np.unique(units, return_index=True, return_inverse=True)
    return numbered(first)[place]


def _surface(fit: ProcessFit, limits: np.ndarray) -> Surface:
    return Surface(fit.process, fit.x[fit.fitted], fit.weights, limits)


def _noise_sizes(
    fit: ProcessFit, is_category: Bool[np.ndarray, " d"]
) -> tuple[Surface | None, Column]:
    """A second process, for the root of the residuals' size, if the inputs clearly explain that."""
    roots, even = np.sqrt(np.abs(fit.residuals)), (None, np.ones(len(fit.residuals)))
    x, units = fit.x[fit.checked], fit.units[fit.checked]
    if fit.noise_share * fit.residuals.std() < _NOISY or not _varies_with(x, roots):
        return even
    some = slice(4 * _THINNED_SIZES[0])
    size = ProcessFit(x[some], roots[some], is_category, units[some])
    if 1 - size.residuals.var() < max(6 / len(size.y), 0.03):
        return even
    surface = _surface(size, size.process.output.apply(np.array([0.3 * roots.mean(), roots.max()])))
    surface = surface._replace(limits=np.sort(surface.limits))
    bent = surface.bent(x)
    bent[size.checked] = size.bent[size.checked] - size.residuals
    return surface, surface.undo(bent) ** 2


def _varies_with(x: np.ndarray, values: Column) -> bool:
    """Whether the values differ between the quarters of some column, beyond doubt."""
    centred, ascending = (values - values.mean()) / values.std(), np.sort(x, axis=0)
    for column, edges in zip(x.T, ascending[len(x) // 4 :: len(x) // 4][:3].T, strict=True):
        quarter = np.searchsorted(edges, column, "right")
        if np.sum(np.bincount(quarter, centred) ** 2 / np.maximum(np.bincount(quarter), 1)) > 14:
            return True
    return False


def r_squared(actual: Column, predicted: Column) -> float:
    """The share of the variance of `actual` that the predictions explain."""
    span = np.ptp(actual)  # squares of the output's own unit could overflow
    return float(
        1 - np.mean(((actual - predicted) / span) ** 2) / np.var((actual - actual[0]) / span)
    )


class _Thinning(NamedTuple):
    """A least-squares projection of the posterior mean onto the kernels of the first rows."""

    kernel: Float64[np.ndarray, "fitted fitted"]
    pseudoinverse: Float64[np.ndarray, "kept fitted"]

    def project(self, weights: Float64[np.ndarray, " fitted"]) -> Float64[np.ndarray, " kept"]:
        # The order matters. The weights are large and cancel, so multiplying the two matrices
        # first would leave a rounding error as large as the output.
        return self.pseudoinverse @ (self.kernel @ weights)


def _thinning(fit: ProcessFit) -> _Thinning | None:
    """The smallest projection whose error is well below the fit's own, if there is one."""
    x = fit.x[fit.fitted]
    if len(x) <= _THINNED_SIZES[-1]:
        return None
    kernel = covariance(fit.process, x, x)
    for size in _THINNED_SIZES:
        thinning = _Thinning(kernel, np.linalg.pinv(kernel[:, :size], rtol=1e-11))
        errors = kernel[:, :size] @ thinning.project(fit.weights) - kernel @ fit.weights
        if np.sqrt(np.mean(errors**2)) < 0.2 * fit.residuals.std():
            return thinning
    return None
