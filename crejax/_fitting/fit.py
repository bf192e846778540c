"""A Gaussian process conditioned on its rows, with its held-out residuals and its noise."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from crejax._fitting.control import held_fixed, when
from crejax._fitting.kernel import Hyperparameters, condition, weights_on
from crejax._fitting.learning import Learnt, TrainingData
from crejax._fitting.posterior import PosteriorMean
from crejax._fitting.regression import Fit, NoiseModel, is_exact
from crejax._fitting.warping import STRAIGHT, Warping, mean_of, quantiles
from crejax._kernels.platforms import AnyArray, namespace_of

# An exact posterior is conditioned on at most this many rows, which takes about a second.
MAX_CONDITIONING_ROWS = 2048
# At most this many rows fit or check a model. The binned correction is then good to about 0.003.
MAX_TRAINING_ROWS = 32_768
# A prediction may pass the range of the rows by this multiple of the span of their outermost 5%,
# about as far as a normal tail goes at 1e-6.
_REACH_BEYOND_ROWS = 2.5
_REACH_OF_EXACT_FIT = 3.0  # The same reach for an exact fit, as a multiple of the whole range.

# The size of the noise is modelled only if the noise exceeds this many standard deviations.
_NOTICEABLE_NOISE = 0.1
# An input enters the noise model if its chi-square statistic, with 2 degrees of freedom, exceeds
# this. That happens by chance with probability 0.25%.
_NOISE_CHI_SQUARE = 12.0
# The noise model has fixed hyperparameters, because single residuals say too little to learn them:
# a length scale of two standard deviations, and a fifth of the variance explained.
_NOISE_MODEL_RATE = 0.5
_NOISE_MODEL_NOISE = 4.0
_NOISE_MODEL_ROWS = 512
_MIN_NOISE_MODEL_R2 = 0.03  # A noise model with a lower held-out R² is dropped.
_CHANCE_NOISE_MODEL_R2 = 6.0  # Chance can give an R² of this over the number of rows.
# A floor on the square root of the noise's size, relative to its mean. The size itself thus stays
# above about a tenth of its mean.
_MIN_ROOT_SIZE = 0.3


class ExactProcess(NamedTuple):
    """The exact Gaussian process conditioned on the leading rows, with their `covariance`."""

    fit: Fit
    learnt: Learnt
    covariance: Float[Any, "m m"]

    @classmethod
    def of(cls, data: TrainingData, learnt: Learnt) -> "ExactProcess":
        """Gradients reach `data`, and not the hyperparameters."""
        hyper = learnt.hyperparameters()
        head = data.head(MAX_CONDITIONING_ROWS)
        covariance = covariance_of(hyper, head)
        warped = hyper.output.apply(head.y)
        weights, residuals = condition(covariance, head.used, warped, head.clusters)
        return cls(fit_from(data, learnt, head.x, weights, residuals), learnt, covariance)

    def mean_from(self, kept: Bool[AnyArray, " n"], fold: Any = 0) -> PosteriorMean:
        fit = self.fit
        data = fit.data.head(len(self.covariance))
        hyper = self.learnt.hyperparameters(fold)
        covariance = when(fold > 0, lambda: covariance_of(hyper, data), self.covariance)
        weights = weights_on(covariance, kept[: len(data.y)], fit.warped[: len(data.y)])
        return PosteriorMean(hyper, data.x, weights, fit.mean.scale.limits)


def fit_from(
    data: TrainingData,
    learnt: Learnt,
    points: Float[AnyArray, "m d"],
    weights: Float[AnyArray, " m"],
    residuals: Float[AnyArray, " rows"],
) -> Fit:
    """A `Fit` from kernels centred at `points`, with these `weights`.

    `residuals` are the held-out residuals of the leading rows, which gave the weights. Any later
    rows are predicted, and serve as a test set.
    """
    xp = namespace_of(data.y)
    hyper = learnt.hyperparameters()
    warped = hyper.output.apply(data.y)
    rows = len(residuals)
    checked = checked_rows(data, rows)
    if rows < len(data.y):
        predicted = _predicted(hyper, data.x[rows:], points, weights)
        residuals = xp.concatenate([residuals, warped[rows:] - predicted])
    noise_share = noise_share_of(hyper.noise_variance, residuals, checked)

    low, high = quantiles(warped, data.used, xp.asarray([0.0, 1.0]))
    # Leave-one-out residuals miss overfitted hyperparameters. Those of the folds do not.
    by_folds = xp.clip(hyper.output.apply(learnt.predicted), low, high)
    by_folds = warped - xp.resize(xp.where(xp.isnan(by_folds), high, by_folds), len(warped))
    # The folds' predictions have no gradient, so they take that of the leave-one-out residuals.
    by_folds = held_fixed(by_folds - residuals) + residuals
    residuals = xp.where(checked, xp.where(learnt.is_cross_validated, by_folds, residuals), 0)
    mean = PosteriorMean(hyper, points, weights, xp.zeros(2))
    importance = hyper.matern + 2 * hyper.gaussian
    return completed_fit(
        data, hyper, mean, warped, checked, residuals, noise_share, importance, learnt.folds
    )


def checked_rows(data: TrainingData, fitted: int) -> Bool[Any, " n"]:
    """The rows with a held-out residual: the first `fitted` rows, and those of other clusters."""
    return data.used & ((np.arange(len(data.y)) < fitted) | (data.clusters >= fitted))


def noise_share_of(
    variance: Any, residuals: Float[AnyArray, " n"], checked: Bool[AnyArray, " n"]
) -> Float[Any, ""]:
    """The noise's share of the residuals' size. A refit would scale both, so it has no gradient."""
    xp = namespace_of(residuals)
    return held_fixed(xp.sqrt(xp.minimum(variance / (mean_of(residuals**2, checked) + 1e-30), 1)))


def completed_fit(
    data: TrainingData,
    hyper: Hyperparameters,
    mean: Any,
    warped: Float[AnyArray, " n"],
    checked: Bool[AnyArray, " n"],
    residuals: Float[AnyArray, " n"],
    noise_share: Float[AnyArray, ""],
    importance: Float[AnyArray, " d"],
    folds: Int[AnyArray, " folds"],
    *,
    extrapolates: bool = False,
) -> Fit:
    """Build the `Fit` for any kind of `mean`: set the mean's `limits`, and model the noise.

    The noise model takes the warping of the inputs from the process's `hyper`. A mean that
    `extrapolates` in straight lines may reach as far beyond the rows as an exact fit.
    """
    xp = namespace_of(warped)
    outer = xp.maximum(0.05, 1.5 / data.used.sum())  # The share of at least two rows.
    low, lower, upper, high = quantiles(warped, data.used, xp.asarray([0, outer, 1 - outer, 1]))
    is_trusted = extrapolates | is_exact(mean_of(residuals**2, checked))
    trusted = is_trusted * _REACH_OF_EXACT_FIT * (high - low)
    # Where the values pile up at an end, that end is a bound.
    reach = xp.stack([lower - low, high - upper])
    reach = xp.where(reach > 0, xp.maximum(_REACH_BEYOND_ROWS * reach, trusted), 0)
    mean = mean._replace(limits=xp.stack([low - reach[0], high + reach[1]]))
    noise = _noise_model(hyper, data, checked, residuals, noise_share)
    return Fit(data, mean, warped, checked, residuals, noise_share, noise, importance, folds)


def _predicted(hyper: Hyperparameters, x: Any, points: Any, weights: Any) -> Float[Any, " n"]:
    """Warped predictions: compiled for NumPy arrays, and differentiable in `weights` for JAX."""
    if isinstance(x, np.ndarray):
        return PosteriorMean(hyper, points, weights, np.zeros(2)).warped(x)
    return hyper.kernel_between(x, points, weights)


def covariance_of(hyper: Hyperparameters, data: TrainingData) -> Float[Any, "n n"]:
    return hyper.covariance(hyper.kernel_between(data.x, data.x), data.clusters)


def _noise_model(
    hyper: Hyperparameters,
    data: TrainingData,
    checked: Bool[AnyArray, " n"],
    residuals: Float[AnyArray, " n"],
    noise_share: Float[AnyArray, ""],
) -> NoiseModel:
    """A kernel regression on the inputs with which the residuals' size clearly varies."""
    xp = namespace_of(residuals)
    residuals = held_fixed(residuals)
    roots = xp.sqrt(xp.abs(residuals))
    output = Warping(0.0, 1.0, STRAIGHT, 0.0, 1.0).standardised(roots, checked)
    warped = output.apply(roots)

    # A linear and a quadratic term in each input, of which the correlations are tested.
    linear = xp.clip(hyper.inputs.apply(data.x), -2, 2)
    terms = xp.stack([linear, linear**2], axis=1)
    terms = terms - mean_of(terms, checked)
    covariances = mean_of(terms * warped[:, None, None], checked)
    variances = mean_of(terms**2, checked) + 1e-9
    matters = checked.sum() * (covariances**2 / variances).sum(axis=0) > _NOISE_CHI_SQUARE
    is_noisy = noise_share**2 * mean_of(residuals**2, checked) > _NOTICEABLE_NOISE**2

    zeros = xp.zeros_like(hyper.matern)
    hyper = hyper._replace(
        output=output,
        matern=zeros,
        gaussian=zeros + _NOISE_MODEL_RATE * matters,
        noise=xp.asarray(_NOISE_MODEL_NOISE),
        cluster_noise=xp.asarray(0.0),
    )
    head = data.head(_NOISE_MODEL_ROWS)
    rows = len(head.y)

    def regression() -> tuple[Any, Any]:
        covariance = covariance_of(hyper, head)
        weights, errors = condition(covariance, checked[:rows], warped[:rows], head.clusters)
        held_out = warped[:rows] - errors
        if rows < len(roots):
            held_out = xp.concatenate([held_out, _predicted(hyper, data.x[rows:], head.x, weights)])
        return weights, held_out

    weights, held_out = when(is_noisy & matters.any(), regression, (0 * warped[:rows], 0 * warped))
    r2 = 1 - mean_of((warped - held_out) ** 2, checked)
    used = r2 > xp.maximum(_CHANCE_NOISE_MODEL_R2 / checked.sum(), _MIN_NOISE_MODEL_R2)
    used = used & is_noisy & matters.any()
    limits = output.apply(xp.stack([_MIN_ROOT_SIZE * mean_of(roots, checked), roots.max()]))
    root_size = PosteriorMean(hyper, head.x, weights, limits)
    return NoiseModel(root_size, used, xp.where(used, root_size.scale.undo(held_out) ** 2, 1))
