"""A Gaussian process conditioned on its rows, with its held-out residuals and its noise."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from crejax._fitting.control import held_fixed, when
from crejax._fitting.kernel import Hyperparameters, PosteriorMean, condition, weights_on
from crejax._fitting.learning import Learnt, TrainingData
from crejax._fitting.warping import STRAIGHT, Warping, mean_of, quantiles
from crejax._kernels.platforms import AnyArray, namespace_of

# Predictions rest on all the rows up to this number, whose solution takes about a second. A longer
# table gives the second number, and the rest of its rows check and correct the fit.
MAX_CONDITIONING_ROWS = 2048
_CONDITIONING_ROWS_OF_LONG_TABLE = 1200
# No more rows than these check a fit. Their correction is then good to about 0.003.
MAX_TRAINING_ROWS = 32_768
# With a held-out error below this many standard deviations, bins could add only their own noise.
_EXACT_ERROR = 0.03
# A prediction may pass the range of the rows by this multiple of the span of their outermost 5%,
# about as far as a normal tail goes at 1e-6. An exact fit may pass it by the second multiple of
# the whole range.
_REACH_BEYOND_ROWS = 2.5
_REACH_OF_EXACT_FIT = 3.0

# The size of the noise is modelled only if the noise exceeds this many standard deviations.
_NOTICEABLE_NOISE = 0.1
# An input enters that model above this chi-square with 2 degrees of freedom: a chance of 0.25%.
_NOISE_CHI_SQUARE = 12.0
# The model has fixed hyperparameters, because single residuals say too little to learn them: a
# length scale of two standard deviations, and a fifth of the variance explained.
_NOISE_MODEL_RATE = 0.5
_NOISE_MODEL_NOISE = 4.0
_NOISE_MODEL_ROWS = 512
# It is kept if its held-out R² passes both this, and the second number over its rows.
_MIN_NOISE_MODEL_R2 = 0.03
_CHANCE_NOISE_MODEL_R2 = 6.0
# The noise is nowhere taken as less than about a tenth of its mean size, the square of this.
_MIN_ROOT_SIZE = 0.3


class NoiseModel(NamedTuple):
    """How the size of the noise depends on the inputs. If it is not `used`, the size is 1."""

    root_size: PosteriorMean  # of the square root of the absolute residuals
    used: Bool[Any, ""]
    sizes: Float[Any, " n"]  # at the training rows, each predicted without it


class Fit(NamedTuple):
    """The warped output is the posterior mean plus the noise's size times a standardised residual.

    Attributes:
        data: The training rows.
        learnt: The hyperparameters, with those of the cross-validation folds.
        mean: The posterior mean, which rests on the leading rows.
        covariance: Of those rows.
        warped: The warped output of each row.
        checked: The rows whose cluster a prediction can leave out.
        residuals: By how much those predictions miss `warped`; 0 for the other rows.
        noise_share: The part of the residuals' size that the process takes for noise, not misfit.
        noise: The model of the noise's size.
    """

    data: TrainingData
    learnt: Learnt
    mean: PosteriorMean
    covariance: Float[Any, "m m"]
    warped: Float[Any, " n"]
    checked: Bool[Any, " n"]
    residuals: Float[Any, " n"]
    noise_share: Float[Any, ""]
    noise: NoiseModel

    @property
    def standardised_residuals(self) -> Float[Any, " n"]:
        return self.residuals / self.noise.sizes

    @property
    def squared_error(self) -> Float[Any, ""]:
        return mean_of(self.residuals**2, self.checked)

    @property
    def is_exact(self) -> Bool[Any, ""]:
        return self.squared_error < _EXACT_ERROR**2

    def mean_from(self, kept: Bool[AnyArray, " n"], fold: Any = 0) -> PosteriorMean:
        """As if only the `kept` rows had been run. Fold 0 has the hyperparameters of all rows."""
        data = self.data.head(len(self.covariance))
        hyper = self.learnt.hyperparameters(fold)
        covariance = when(fold > 0, lambda: _covariance(hyper, data), self.covariance)
        weights = weights_on(covariance, kept[: len(data.y)], self.warped[: len(data.y)])
        return PosteriorMean(hyper, data.x, weights, self.mean.limits)


def conditioning_rows(rows: int) -> int:
    return rows if rows <= MAX_CONDITIONING_ROWS else _CONDITIONING_ROWS_OF_LONG_TABLE


def fit_process(data: TrainingData, learnt: Learnt, rows: int) -> Fit:
    """Condition on the leading `rows`. Gradients reach `data`, and not the hyperparameters."""
    xp = namespace_of(data.y)
    hyper = learnt.hyperparameters()
    warped = hyper.output.apply(data.y)
    head = data.head(rows)
    rows = len(head.y)
    covariance = _covariance(hyper, head)
    weights, residuals = condition(covariance, head.used, warped[:rows], head.clusters)
    checked = data.used
    if rows < len(data.y):
        predicted = hyper.kernel_between(data.x[rows:], head.x, weights)
        residuals = xp.concatenate([residuals, warped[rows:] - predicted])
        checked = checked & ((np.arange(len(data.y)) < rows) | (data.clusters >= rows))
    squared_error = mean_of(residuals**2, checked) + 1e-30
    # A new fit would learn a noise that grows with the residuals, so the share has no gradient.
    noise_share = held_fixed(xp.sqrt(xp.minimum(hyper.noise_variance / squared_error, 1)))

    # Leaving one row out does not show how far the hyperparameters were fitted to chance.
    low, lower, upper, high = quantiles(warped, data.used, xp.asarray([0, 0.05, 0.95, 1]))
    by_folds = xp.clip(hyper.output.apply(learnt.predicted), low, high)
    by_folds = warped - xp.resize(xp.where(xp.isnan(by_folds), high, by_folds), len(warped))
    # The folds' predictions cannot follow the rows, so the gradient is that of the other residuals.
    by_folds = held_fixed(by_folds - residuals) + residuals
    residuals = xp.where(checked, xp.where(learnt.is_cross_validated, by_folds, residuals), 0)

    is_exact = mean_of(residuals**2, checked) < _EXACT_ERROR**2
    trusted = xp.where(is_exact, _REACH_OF_EXACT_FIT * (high - low), 0)
    # Where the values pile up at an end, that end is a bound.
    reach = xp.stack([lower - low, high - upper])
    reach = xp.where(reach > 0, xp.maximum(_REACH_BEYOND_ROWS * reach, trusted), 0)
    mean = PosteriorMean(hyper, head.x, weights, xp.stack([low - reach[0], high + reach[1]]))
    noise = _noise_model(hyper, data, checked, residuals, noise_share)
    return Fit(data, learnt, mean, covariance, warped, checked, residuals, noise_share, noise)


def _covariance(hyper: Hyperparameters, data: TrainingData) -> Float[Any, "n n"]:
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
        covariance = _covariance(hyper, head)
        weights, errors = condition(covariance, checked[:rows], warped[:rows], head.clusters)
        held_out = warped[:rows] - errors
        if rows < len(roots):
            held_out = xp.concatenate(
                [held_out, hyper.kernel_between(data.x[rows:], head.x, weights)]
            )
        return weights, held_out

    weights, held_out = when(is_noisy & matters.any(), regression, (0 * warped[:rows], 0 * warped))
    r2 = 1 - mean_of((warped - held_out) ** 2, checked)
    used = r2 > xp.maximum(_CHANCE_NOISE_MODEL_R2 / checked.sum(), _MIN_NOISE_MODEL_R2)
    used = used & is_noisy & matters.any()
    limits = output.apply(xp.stack([_MIN_ROOT_SIZE * mean_of(roots, checked), roots.max()]))
    root_size = PosteriorMean(hyper, head.x, weights, limits)
    return NoiseModel(root_size, used, xp.where(used, root_size.undo(held_out) ** 2, 1))
