"""The fit to one column of a table: an output, or a principal component of many."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import positions_within
from crejax._fitting.fit import MAX_TRAINING_ROWS
from crejax._fitting.learning import LEARNING_ROWS, TrainingData, shuffled
from crejax._fitting.networks.regression import NetworkRegression
from crejax._fitting.posterior import PosteriorMean
from crejax._fitting.process import GaussianProcess
from crejax._fitting.regression import (
    Errors,
    Mean,
    OutputScale,
    Points,
    Posterior,
    ProductSampler,
    Regression,
    SmoothMean,
    Values,
    is_exact,
)
from crejax._kernels.blas import one_blas_thread
from crejax._kernels.platforms import AnyArray, namespace_of, special_of
from crejax._measures.arguments import MIN_ROWS
from crejax._records.fitted import ModelKind
from crejax._surrogate.regions import Labels, Region, jump_labels, region_of

_MIN_REPEATS = 10  # Fewer repeated runs cannot measure the noise by their differences.
_SMOOTH_R2 = 0.9995  # A fit this close has no jump to look for.
_JUMP_GAIN = 10.0  # The factor by which a jump must lower the held-out squared error.
# A kink can be mistaken for a jump. Networks replace a jump only if they lower the held-out error
# by this factor, since they can mimic a real jump too, without the uncertainty of its edge.
_KINK_GAIN = 3.0
_MIN_JUMP_LOG_ODDS = -2.0  # Lenient, as one or two runs beyond a jump cannot yet show a region.


class TwoSided(NamedTuple):
    """A `Mean` that jumps from `near` to `far` where `edge` is above zero."""

    near: Mean
    far: Mean
    edge: Mean

    @property
    def scale(self) -> OutputScale:
        return self.near.scale

    @property
    def cost(self) -> int:
        return sum(mean.cost for mean in self)

    def warped(self, x: Float[AnyArray, "n d"]) -> Float[Any, " n"]:
        near, far, edge = (mean.warped(x) for mean in self)
        return namespace_of(x).where(edge > 0, far, near)

    def on_product(self, x: Float[AnyArray, "short+long d"], short: int) -> ProductSampler:
        near, far, edge = (mean.on_product(x, short) for mean in self)
        return lambda columns: np.where(edge(columns) > 0, far(columns), near(columns))


class RunModel(NamedTuple):
    """The predictive distribution of a new run of the column. It takes NumPy or JAX arrays.

    Attributes:
        posterior: The posterior on the warped scale. With an `edge`, its last input is the side.
        edge: A function that is above zero on the far side of a jump.
        root_size: The square root of the noise's size, if that depends on the inputs.
        noise_std: The noise's standard deviation where that size is 1.
        is_bound: Whether runs pile up at the lower and at the upper limit of the scale.
    """

    posterior: Posterior
    edge: Posterior | None
    root_size: SmoothMean | None
    noise_std: Any
    is_bound: Bool[Any, " 2"]

    def sides(self, x: Float[AnyArray, "n d"]) -> list[Any]:
        """The points as `posterior` takes them: on the near side, and then on any far side."""
        if self.edge is None:
            return [x]
        return [_with_side(x, 0 * x[:, 0] + side) for side in (0, 1)]

    def noise_size(self, root: Float[AnyArray, " n"]) -> Float[Any, " n"]:
        """The noise's size, from the warped values of `root_size`."""
        assert self.root_size is not None
        return self.root_size.scale.undo(root) ** 2

    def unwarped(self, warped: Float[AnyArray, " n"]) -> Float[Any, " n"]:
        """Undo the warping, and extrapolate linearly beyond the scale's limits.

        Undoing a logarithm would explode there, and clipping would give a specification limit far
        from all the runs no chance of being broken.
        """
        scale = self.posterior.mean.scale
        xp = namespace_of(warped)
        slopes = xp.where(self.is_bound, 0, scale.warping.undo_slope(xp.asarray(scale.limits)))
        beyond = warped - scale.clipped(warped)
        return scale.undo(warped) + beyond * xp.where(beyond > 0, slopes[1], slopes[0])

    def error_of(self, predicted: Float[AnyArray, " n"], x: Float[AnyArray, "n d"]) -> Any:
        """The root-mean-square difference between a new run and this prediction of it."""
        xp = namespace_of(x)
        size = 1.0 if self.root_size is None else self.noise_size(self.root_size.warped(x))
        errors = []
        for points in self.sides(x):
            mean, std = self.posterior.moments(points)
            std = xp.hypot(std, size * self.noise_std)
            half_width = (self.unwarped(mean + std) - self.unwarped(mean - std)) / 2
            errors.append(xp.hypot(half_width, self.unwarped(mean) - predicted))
        if self.edge is None:
            return errors[0]
        chance = special_of(x).ndtr(xp.divide(*self.edge.moments(x)))
        return xp.hypot(
            xp.sqrt(1 - chance + 1e-30) * errors[0], xp.sqrt(chance + 1e-30) * errors[1]
        )


class ColumnFit:
    """One column's fit. It depends neither on a seed nor on the order of the rows or columns.

    Args:
        dataset: Runs that succeeded.
        y: The column's value in each of them.
        rows: The training rows in their order, if other fits must share them.
        quick: Whether to do without a search for a jump or for networks, and without folds unless
            `errors` are asked for.
        draft: Whether to save most of a small table's time, by fitting only a few folds. They
            start from the fit to all the rows, so they understate its error a little.
        networks: Whether networks may take the place of the Gaussian process.

    Attributes:
        rows: The dataset's row for each training row.
        regression: The model, which takes the side of any jump as a further input.
        jump: The far side of the jump, if there is one.
        fit: The two together, as a function of the inputs alone.
        checked_rows: The dataset's rows that have a prediction without their cluster.
        actual: Their values.
        held_out: Those predictions.
        r2: The share of the column's variance that they explain.
        warped_r2: The same after warping, where a long tail counts for less.
    """

    @one_blas_thread()
    def __init__(
        self,
        dataset: Dataset,
        y: Values,
        rows: Int[np.ndarray, " training"] | None = None,
        *,
        quick: bool = False,
        draft: bool = False,
        networks: bool = True,
    ) -> None:
        self._is_draft = draft
        self.rows = training_order(dataset, y) if rows is None else rows
        data = TrainingData(
            dataset.values[self.rows],
            y[self.rows],
            np.ones(len(self.rows), bool),
            _first_rows(_clusters_of(dataset)[self.rows]),
            dataset.is_category,
        )
        process = GaussianProcess(data, cross_validate=not (draft or quick))
        two_sided = None if quick else _with_jump(process)
        self._use(*two_sided or (process, None), data, dataset.is_chosen[self.rows])
        if quick or not networks or is_exact(np.asarray(1 - self.warped_r2)):
            return
        kinked = NetworkRegression.if_better_than(process)
        # With a jump, the error counts the rows that would be put on its wrong side.
        error = self.fit._replace(residuals=self._residuals).relative_error
        if kinked and (self.jump is None or _KINK_GAIN * kinked.fit.relative_error < error):
            self._use(kinked, None, data, dataset.is_chosen[self.rows])

    def _use(
        self, regression: Regression, jump: Region | None, data: TrainingData, is_chosen: Labels
    ) -> None:
        self.regression = regression
        self.jump = jump
        fit = self.regression.fit
        warped = fit.warped - fit.residuals
        if self.jump is not None:
            is_far = fit.data.x[:, -1] > 0
            mean = self._two_sided(self.regression.mean_from(data.used), self.jump.mean_from())
            wrong_side = np.where(is_far, mean.near.warped(data.x), mean.far.warped(data.x))
            # Chosen runs crowd the edge, where a new random run would seldom fall.
            is_right = (self.jump.held_out == is_far) | is_chosen
            warped = np.where(is_right, warped, wrong_side)
            fit = fit._replace(
                data=data,
                mean=mean,
                noise=fit.noise._replace(root_size=fit.noise.root_size.given_last_input(0)),
                importance=fit.importance[:-1] + self.jump.rates / self.jump.rates.max(),
            )
        self.fit = fit
        self._residuals = fit.warped - warped
        self.checked_rows = self.rows[fit.checked]
        self.actual = data.y[fit.checked]
        self.held_out = fit.mean.scale.undo(warped[fit.checked])
        self.r2 = r_squared(self.actual, self.held_out)
        self.warped_r2 = r_squared(fit.warped[fit.checked], warped[fit.checked])

    @one_blas_thread()
    def mean_from(self, kept: Bool[np.ndarray, " training"], fold: int = 0) -> Mean:
        """As `Regression.mean_from`."""
        mean = self.regression.mean_from(kept, fold)
        return mean if self.jump is None else self._two_sided(mean, self.jump.mean_from(kept))

    @property
    def kind(self) -> ModelKind:
        return "networks" if isinstance(self.regression, NetworkRegression) else "gaussian process"

    @cached_property
    def errors(self) -> Errors:
        if isinstance(self.regression, GaussianProcess):
            return self.regression.errors(draft=self._is_draft)
        return self.regression.errors()

    @cached_property
    @one_blas_thread()
    def run_model(self) -> RunModel:
        fit = self.fit
        errors = self.errors
        return RunModel(
            errors.posterior,
            self.jump and self.jump.posterior(),
            fit.noise.root_size if fit.noise.used else None,
            np.sqrt(np.mean(errors.noise**2)),
            np.isin(fit.mean.scale.limits, fit.warped),
        )

    def min_noise_share(self) -> float:
        """A lower bound on the noise's share of the residuals, from runs with repeated inputs."""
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

    @staticmethod
    def _two_sided(mean: Mean, edge: Mean) -> TwoSided:
        assert isinstance(mean, PosteriorMean)
        return TwoSided(mean.given_last_input(0), mean.given_last_input(1), edge)


def typical_value(mean: Mean, x: Float[AnyArray, "n d"]) -> Float[Any, " n"]:
    """The output without noise, in its own unit."""
    return mean.scale.undo(mean.warped(x))


def r_squared(actual: Values, predicted: Values) -> float:
    """The share of the variance of `actual` that the predictions explain."""
    span = np.ptp(actual)  # Squares in the output's own unit could overflow.
    variance = np.var((actual - actual[0]) / span)
    return float(1 - np.mean(((actual - predicted) / span) ** 2) / variance)


def training_order(dataset: Dataset, y: Values) -> Int[np.ndarray, " training"]:
    """A random order with the most informative rows first, since a long table's fit uses those.

    Any chosen rows alternate with the others. Two rows of each cluster come early, to show the
    noise within it.
    """
    order = shuffled(dataset.values, y, np.ones(len(y), bool))
    if dataset.chosen is not None:
        order = order[np.argsort(positions_within(1 * dataset.is_chosen[order]), kind="stable")]
    first_rows = _first_rows(_clusters_of(dataset)[order])
    if len(np.unique(first_rows)) < len(y):
        order = order[np.lexsort((first_rows, positions_within(first_rows) // 2))]
    return order[:MAX_TRAINING_ROWS]


def _clusters_of(dataset: Dataset) -> Int[np.ndarray, " n"]:
    """Each row's cluster. Too few clusters cannot check a fit, so each row is then its own."""
    clusters = dataset.design.clusters
    is_useful = clusters is not None and dataset.cluster_count >= MIN_ROWS
    return np.asarray(clusters) if is_useful else np.arange(len(dataset))


def _first_rows(clusters: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    _, first_rows, numbers = np.unique(clusters, return_index=True, return_inverse=True)
    return first_rows[numbers]


def _with_jump(smooth: GaussianProcess) -> tuple[Regression, Region] | None:
    """A process that takes the side of a jump as an input, and the far region.

    The result is None unless they fit far better than the `smooth` process.
    """
    data = smooth.fit.data
    errors = smooth.fit.relative_residuals
    head = data.head(LEARNING_ROWS)
    if np.mean(errors**2) < 1 - _SMOOTH_R2 or np.ptp(head.y) == 0:
        return None
    is_far = jump_labels(head.x, head.y, data.is_category)
    if is_far is None:
        return None
    region = region_of(head.x, is_far, data.is_category)
    if region.log_odds <= _MIN_JUMP_LOG_ODDS:
        return None
    two_sided = GaussianProcess(_sided(head, is_far))
    if len(data.y) > len(head.y):
        # Each further row lies on the side that predicts it better.
        sides = (two_sided.mean_from(head.used).given_last_input(side) for side in (0, 1))
        near, far = (np.abs(data.y - typical_value(mean, data.x)) for mean in sides)
        is_far = far < near
        region = region_of(data.x, is_far, data.is_category)
        two_sided = GaussianProcess(_sided(data, is_far))
    # A lone run beyond the jump cannot be predicted from the others, so only the near side counts.
    new_errors = two_sided.fit.relative_residuals
    gains = _JUMP_GAIN * np.sum(new_errors[~is_far] ** 2) < np.sum(errors[~is_far] ** 2)
    return (two_sided, region) if gains else None


def _sided(data: TrainingData, is_far: Labels) -> TrainingData:
    return data._replace(
        x=_with_side(data.x, is_far), is_category=np.append(data.is_category, True)
    )


def _with_side(x: Any, side: Any) -> Points:
    return namespace_of(x).column_stack([x, side])
