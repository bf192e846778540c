"""Fitting the Gaussian process to one output of a dataset, for `analyze` and `Surrogate` alike.

`_gp` does the fitting. This adds what only the host can decide: how many rows the fit needs, and
how few of them can carry its predictions.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._dataset.dataset import Dataset, model_values
from crejax._dataset.designs.design import positions_within
from crejax._fitting.fit import MAX_TRAINING_ROWS, Fit, conditioning_rows, fit_process
from crejax._fitting.kernel import PosteriorMean
from crejax._fitting.learning import (
    LEARNING_ROWS,
    NEGLIGIBLE_ERROR,
    SMALL_ERROR,
    TrainingData,
    learn,
    shuffled,
)
from crejax._kernels.blas import one_blas_thread
from crejax._surrogate.process_predictor import ProcessPredictor

# The most inputs of a Gaussian process. Its fit has three hyperparameters for each.
MAX_INPUTS = 64
# A posterior mean on more rows than the last of these is projected onto the fewest that keep its
# error below a part of the fit's own, and below a number of standard deviations. The integration
# and a plan's runs then cost in proportion.
_THINNED_SIZES = (128, 256, 512)
_THINNING_ERROR_SHARE = 0.2
_MAX_THINNING_ERROR = 0.02
# Singular values below this share are rounding errors of the kernel.
_THINNING_CUTOFF = 1e-11
# So many repeated runs are needed to measure the noise from their differences.
_MIN_REPEATS = 10


class ProcessFit:
    """It depends on no seed, and not on the order of the table's rows or columns.

    Args:
        dataset: The rows.
        y: The output at each of them.
        rows: The training rows in their order, if other fits must share them.
        cross_validate: Whether a small table's hyperparameters are also learnt without each fold.

    Attributes:
        rows: The dataset's row for each training row.
        fit: The process.
        mean: Its posterior mean as predictions use it, on as few rows as will do.
        held_out: The warped prediction for each training row, without that row's cluster.
        r2: The share of the output's variance that those predictions explain.
        warped_r2: The same after warping, where a long tail counts for less.
    """

    @one_blas_thread()
    def __init__(
        self,
        dataset: Dataset,
        y: Float64[np.ndarray, " n"],
        rows: Int[np.ndarray, " training"] | None = None,
        *,
        cross_validate: bool = True,
    ) -> None:
        clusters = dataset.design.clusters
        clusters = np.arange(len(y)) if clusters is None else clusters
        self.rows = _training_order(dataset.values, y, clusters) if rows is None else rows
        is_category = np.isin(np.arange(len(dataset.inputs)), list(dataset.labels))
        data = TrainingData(
            dataset.values[self.rows],
            y[self.rows],
            np.ones(len(self.rows), bool),
            _first_rows(clusters[self.rows]),
            is_category,
        )
        fit = self.fit = _fitted(data, cross_validate)
        self._thinning = _thinning(fit)
        self.mean = self._thinned(fit.mean)

        # Whatever thinning changes counts as error, so that R² describes the predictor in use.
        self.held_out = fit.warped - fit.residuals
        if self._thinning is not None:
            some = slice(len(fit.covariance) + LEARNING_ROWS)
            change = self.mean.warped(data.x[some]) - fit.mean.warped(data.x[some])
            self.held_out += np.resize(change, len(data.y))
        self.r2 = r_squared(*self.held_out_outputs())
        self.warped_r2 = r_squared(fit.warped[fit.checked], self.held_out[fit.checked])

    @classmethod
    def of(cls, dataset: Dataset, output: str) -> "ProcessFit":
        return cls(dataset, model_values(dataset.outputs[output], dataset.good))

    def held_out_outputs(
        self,
    ) -> tuple[Float64[np.ndarray, " checked"], Float64[np.ndarray, " checked"]]:
        """The checked rows' outputs, and their predictions."""
        checked = self.fit.checked
        return self.fit.data.y[checked], self.mean.undo(self.held_out[checked])

    @one_blas_thread()
    def mean_from(self, kept: Bool[np.ndarray, " training"], fold: int = 0) -> PosteriorMean:
        """As `Fit.mean_from`, on the rows of `mean`."""
        if fold == 0 and kept.all():
            return self.mean
        return self._thinned(self.fit.mean_from(kept, fold))

    def predictor(self, mean: PosteriorMean | None = None) -> ProcessPredictor:
        noise = self.fit.noise
        return ProcessPredictor(mean or self.mean, noise.root_size if noise.used else None)

    def min_noise_share(self) -> float:
        """Runs that repeat their inputs with other outputs prove that much to be noise."""
        fit = self.fit
        if fit.data.starts_cluster.all() and len(np.unique(fit.data.x[:, 0])) == len(self.rows):
            return 0.0
        point = np.unique(fit.data.x, axis=0, return_inverse=True)[1].ravel()
        repeats = len(point) - point.max() - 1
        if repeats < _MIN_REPEATS:
            return 0.0
        deviations = fit.warped - (np.bincount(point, fit.warped) / np.bincount(point))[point]
        proven = np.sqrt(np.sum(deviations**2) / repeats / (fit.squared_error + 1e-30))
        return float(min(proven, fit.noise_share))

    def _thinned(self, mean: PosteriorMean) -> PosteriorMean:
        if self._thinning is None:
            return mean
        weights = self._thinning.project(mean.weights)
        return mean._replace(rows=mean.rows[: len(weights)], weights=weights)


def r_squared(actual: Float64[np.ndarray, " n"], predicted: Float64[np.ndarray, " n"]) -> float:
    """The share of the variance of `actual` that the predictions explain."""
    span = np.ptp(actual)  # Squares in the output's own unit could overflow.
    variance = np.var((actual - actual[0]) / span)
    return float(1 - np.mean(((actual - predicted) / span) ** 2) / variance)


def _training_order(
    x: Float64[np.ndarray, "n d"], y: Float64[np.ndarray, " n"], clusters: Int[np.ndarray, " n"]
) -> Int[np.ndarray, " training"]:
    """At random, but with two rows of each cluster first, which show the noise within it."""
    order = shuffled(x, y, np.ones(len(y), bool))
    if len(np.unique(clusters)) < len(y):
        first_rows = _first_rows(clusters[order])
        order = order[np.lexsort((first_rows, positions_within(first_rows) // 2))]
    return order[:MAX_TRAINING_ROWS]


def _first_rows(clusters: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    _, first_rows, numbers = np.unique(clusters, return_index=True, return_inverse=True)
    return first_rows[numbers]


def _fitted(data: TrainingData, cross_validate: bool) -> Fit:
    def fitted(**options: object) -> Fit:
        learnt = learn(data, **options)  # pyright: ignore[reportArgumentType]
        fit = fit_process(data, learnt, LEARNING_ROWS)
        if len(data.y) > LEARNING_ROWS and not fit.squared_error < NEGLIGIBLE_ERROR**2:
            fit = fit_process(data, learnt, conditioning_rows(len(data.y)))
        return fit

    fit = fitted(cross_validate=cross_validate)
    if data.starts_cluster.all() or fit.squared_error < (SMALL_ERROR / 3) ** 2:
        return fit
    # An output that is exact within each cluster can outweigh all that lies between the clusters.
    # Learning from a slightly blurred output prevents that.
    blur = SMALL_ERROR * fit.mean.hyperparameters.output.scale
    noise = blur * np.random.default_rng(0).normal(size=len(data.y))
    blurred = np.clip(data.y + noise, data.y.min(), data.y.max())
    second = fitted(cross_validate=cross_validate, learning_y=blurred)
    return second if second.squared_error <= fit.squared_error else fit


class _Thinning(NamedTuple):
    """A least-squares projection of the posterior mean onto the kernels of the first rows."""

    kernel: Float64[np.ndarray, "m m"]
    pseudoinverse: Float64[np.ndarray, "kept m"]

    def project(self, weights: Float64[np.ndarray, " m"]) -> Float64[np.ndarray, " kept"]:
        # The order matters. The weights are large and cancel, so multiplying the two matrices
        # first would leave a rounding error as large as the output.
        return self.pseudoinverse @ (self.kernel @ weights)


def _thinning(fit: Fit) -> _Thinning | None:
    """The smallest projection whose error is well below the fit's own, if there is one."""
    hyper, rows, weights, _ = fit.mean
    if len(rows) <= _THINNED_SIZES[-1]:
        return None
    noise = hyper.covariance(0 * fit.covariance, fit.data.clusters[: len(rows)])
    kernel = fit.covariance - noise
    allowed = min(_THINNING_ERROR_SHARE * fit.squared_error**0.5, _MAX_THINNING_ERROR)
    for size in _THINNED_SIZES:
        thinning = _Thinning(kernel, np.linalg.pinv(kernel[:, :size], rtol=_THINNING_CUTOFF))
        errors = kernel[:, :size] @ thinning.project(weights) - kernel @ weights
        if np.sqrt(np.mean(errors**2)) < allowed:
            return thinning
    return None
