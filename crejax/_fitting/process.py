"""The Gaussian process as a `Regression`, with the steps that cannot be traced.

They choose the number of inducing points for a long table, and calibrate the errors.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._fitting.calibration import calibrated
from crejax._fitting.fit import MAX_CONDITIONING_ROWS, ExactProcess, covariance_of, fit_from
from crejax._fitting.inducing import InducingPoints, SparseRegression
from crejax._fitting.kernel import Hyperparameters
from crejax._fitting.learning import (
    LEARNING_ROWS,
    NEGLIGIBLE_ERROR,
    SMALL_ERROR,
    Learnt,
    TrainingData,
    learn,
    without_each_fold,
)
from crejax._fitting.posterior import MIN_VARIANCE, PosteriorMean, ProcessPosterior
from crejax._fitting.regression import Errors, Fit, Values, weighted_choice
from crejax._kernels.blas import one_blas_thread

# The numbers of inducing points to try on a table longer than `LEARNING_ROWS`. Predictions cost in
# proportion, so the first number that does about as well as the next is kept.
_INDUCING_POINTS = (128, LEARNING_ROWS, 800, MAX_CONDITIONING_ROWS)
# Fewer points do about as well if their extra error is below both this share of the larger fit's
# error and this many standard deviations.
_MAX_ERROR_SHARE = 0.2
_MAX_FURTHER_ERROR = 0.02
# Where the kernel does not suit the output, more points can make the fit oscillate. They are
# rejected if the root-mean-square error grows by more than this factor.
_MAX_ERROR_GROWTH = 2.0
# The largest feature matrix of a regression, in rows times inducing points. It takes 128 MiB.
_MAX_FEATURE_VALUES = 2**24
# Rows that the hyperparameters were not learnt from calibrate the errors, if there are enough.
_MIN_UNSEEN_ROWS = 80
# A draft fits folds until it has this many residuals, which give the error's size to about 20%.
_DRAFT_RESIDUALS = 15


class _Sparse(NamedTuple):
    """A fit through inducing points.

    Attributes:
        head: The leading rows of its regression.
        points: The rows that are the inducing points.
        left_out: The share of each leading row's prior variance that they cannot express.
    """

    fit: Fit
    learnt: Learnt
    head: SparseRegression
    points: Int[np.ndarray, " m"]
    left_out: Values


class GaussianProcess:
    """A Gaussian process fitted on the host. The fit is deterministic.

    Args:
        data: The training rows, all of which are used.
        cross_validate: Whether a small table's residuals come from hyperparameters that were learnt
            without their fold, where that could matter.
    """

    @one_blas_thread()
    def __init__(self, data: TrainingData, *, cross_validate: bool = True) -> None:
        solution = _conditioned(data, learn(data, cross_validate=cross_validate))
        error = solution.fit.squared_error
        if not data.starts_cluster.all() and error > (SMALL_ERROR / 3) ** 2:
            # An output that is exact within each cluster can outweigh all that lies between the
            # clusters. Learning from a slightly blurred output prevents that.
            blur = SMALL_ERROR * solution.fit.mean.scale.warping.scale
            noise = blur * np.random.default_rng(0).normal(size=len(data.y))
            blurred = np.clip(data.y + noise, data.y.min(), data.y.max())
            learnt = learn(data, cross_validate=cross_validate, learning_y=blurred)
            second = _conditioned(data, learnt)
            solution = second if second.fit.squared_error <= error else solution
        self._solution = solution
        self.fit = solution.fit

    @one_blas_thread()
    def mean_from(self, kept: Bool[np.ndarray, " n"], fold: int = 0) -> PosteriorMean:
        mean = self._mean
        if fold == 0 and kept.all():
            return mean
        if isinstance(self._solution, ExactProcess):
            return self._solution.mean_from(kept, fold)
        head = self._solution.head
        return mean._replace(weights=head.only(kept[: len(head.warped)]).weights())

    @one_blas_thread()
    def errors(self, *, draft: bool = False) -> Errors:
        """The errors, calibrated on rows that the hyperparameters have not seen.

        A `draft` saves time by refitting only a few folds.
        """
        fit = self.fit
        hyper = self.hyperparameters
        unit = ProcessPosterior(self._mean, self._whitening(), 1.0)
        rows = fit.checked & (fit.data.clusters >= LEARNING_ROWS)
        if isinstance(self._solution, _Sparse):
            # Inducing points are not unseen rows.
            rows[self._solution.points[:LEARNING_ROWS]] = False
        if rows.sum() >= _MIN_UNSEEN_ROWS:
            residuals = plain = fit.residuals[rows]
            claimed = unit.moments(fit.data.x[rows])[1] ** 2
        else:
            enough = _DRAFT_RESIDUALS if draft else LEARNING_ROWS
            rows, residuals, plain, claimed = _left_out_by_folds(fit, self._solution.learnt, enough)
        noise = hyper.noise + hyper.cluster_noise
        return calibrated(fit, unit, rows, residuals, claimed, noise, plain)

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self._mean.hyperparameters

    @property
    def _mean(self) -> PosteriorMean:
        assert isinstance(self.fit.mean, PosteriorMean)
        return self.fit.mean

    def _whitening(self) -> Float64[np.ndarray, "r r"]:
        """The posterior's whitening matrix.

        It uses at most `LEARNING_ROWS` inducing points, since a variance costs their number
        squared.
        """
        data = self.fit.data
        hyper = self.hyperparameters
        if len(data.y) <= LEARNING_ROWS:
            return _exact_whitening(hyper, data)
        inducing = InducingPoints.at(hyper, self._mean.rows[:LEARNING_ROWS])
        regression = SparseRegression.of(inducing, data.x, self.fit.warped, data.clusters)
        return inducing.whitening(regression.information())


def _conditioned(data: TrainingData, learnt: Learnt) -> ExactProcess | _Sparse:
    rows = len(data.y)
    if rows <= LEARNING_ROWS:
        return ExactProcess.of(data, learnt)
    best = _sparse(data, learnt, np.arange(_INDUCING_POINTS[0]))
    for count in _INDUCING_POINTS[1:]:
        if count >= rows:
            trial = ExactProcess.of(data, learnt)
        else:
            trial = _sparse(data, learnt, _with_more_points(best, count))
        if not _is_clearly_better(trial.fit, best.fit):
            break
        if isinstance(trial, ExactProcess) or trial.fit.squared_error < NEGLIGIBLE_ERROR**2:
            return trial
        best = trial
    return best


def _is_clearly_better(fit: Fit, other: Fit) -> bool:
    """Whether `fit` has a clearly lower mean absolute error than `other`.

    A few outlying rows dominate the squared error, so that is used only to reject an unstable fit.
    """
    error, other_error = (np.abs(each.residuals[each.checked]).mean() for each in (fit, other))
    margin = min(_MAX_ERROR_SHARE * error, _MAX_FURTHER_ERROR)
    is_wilder = fit.squared_error > _MAX_ERROR_GROWTH**2 * other.squared_error
    return other_error > np.hypot(error, margin) and not is_wilder


def _sparse(data: TrainingData, learnt: Learnt, points: Int[np.ndarray, " m"]) -> _Sparse:
    hyper = learnt.hyperparameters()
    head = data.head(_MAX_FEATURE_VALUES // len(points))
    inducing = InducingPoints.at(hyper, data.x[points])
    regression = SparseRegression.of(inducing, head.x, hyper.output.apply(head.y), head.clusters)
    weights, residuals = regression.cross_validated()
    fit = fit_from(data, learnt, inducing.points, weights, residuals)
    leading = regression.only(np.arange(len(head.y))[:MAX_CONDITIONING_ROWS])
    return _Sparse(fit, learnt, leading, points, regression.left_out)


def _with_more_points(sparse: _Sparse, count: int) -> Int[np.ndarray, " count"]:
    """Add inducing points, drawn in proportion to the variance that the present ones leave out.

    That reaches the outskirts of the table, as in a randomly pivoted Cholesky factorisation.
    """
    weights = sparse.left_out + MIN_VARIANCE
    weights[sparse.points[sparse.points < len(weights)]] = 0
    further = weighted_choice(weights, count - len(sparse.points), np.random.default_rng(0))
    return np.append(sparse.points, further)


def _exact_whitening(hyper: Hyperparameters, data: TrainingData) -> Float64[np.ndarray, "n n"]:
    return np.linalg.inv(np.linalg.cholesky(covariance_of(hyper, data))).T


def _left_out_by_folds(
    fit: Fit, learnt: Learnt, enough: int
) -> tuple[Int[np.ndarray, " rows"], Values, Values, Values]:
    """Leave-cluster-out residuals of the learning rows, fold by fold until there are `enough`.

    It returns the rows, their residuals under hyperparameters learnt without the row's fold, their
    residuals under the hyperparameters of all the rows, and the predictive variance under the
    latter, without the noise.
    """
    hyper = learnt.hyperparameters()
    data = fit.data.head(LEARNING_ROWS)
    same_cluster = data.clusters[:, None] == data.clusters

    def left_out(hyper: Hyperparameters) -> tuple[Values, Values]:
        """Each row's predicted output, and the variance of that on the warped scale."""
        whitening = _exact_whitening(hyper, data)
        covariance = np.linalg.inv(np.where(same_cluster, whitening @ whitening.T, 0))
        warped = hyper.output.apply(data.y)
        residuals = covariance @ (whitening @ (warped @ whitening))
        return hyper.output.undo(warped - residuals), np.diag(covariance)

    predicted = data.y.astype(float)
    is_done = np.zeros(len(data.y), bool)
    with np.errstate(over="ignore"):
        for held_out, without in without_each_fold(fit.data, learnt):
            predicted[held_out] = left_out(without)[0][held_out]
            is_done |= held_out
            if is_done.sum() >= enough:
                break
    plain, variance = left_out(hyper)
    warped = fit.warped[:LEARNING_ROWS]
    by_folds, plain = (fit.mean.scale.clipped(hyper.output.apply(y)) for y in (predicted, plain))
    variance = np.maximum(variance - hyper.noise - hyper.cluster_noise, MIN_VARIANCE)
    rows = np.flatnonzero(is_done)
    return rows, (warped - by_folds)[rows], (warped - plain)[rows], variance[rows]
