"""Regions with a sharp edge: where runs fail, and the far side of a jump in an output.

A stationary process cannot follow either. Runs that crowd such an edge shorten its length scales
everywhere, so the edge gets a classifier of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64
from scipy.special import betaln, log_ndtr

from crejax._fitting.kernel import Hyperparameters
from crejax._fitting.warping import Warping
from crejax._planning.posterior.latent import Latent, Points, Values

Labels = Bool[np.ndarray, " n"]

# Inverse length scales, per standard deviation of the runs, from a nearly flat edge to an island.
_EDGE_RATES = (0.03, 0.1, 0.25, 0.6)
_LABEL_NOISE = 1e-7  # Labels are exact. This only keeps the matrices regular.
_EP_STEPS = 40
_EP_DAMPING = 0.5  # All the sites are updated at once, which overshoots without it.
_MIN_SITE_PRECISION = 1e-8
# The smooth trend against which a jump shows: its inverse length scale, and its misfit's variance.
_TREND_RATE = 0.1
_TREND_NOISE = 1e-5
_MAX_MISFIT_LEFT = 0.25  # The share of the trend's misfit that may remain beside a jump.


class Region(NamedTuple):
    """The points at which `edge` is above zero.

    Attributes:
        edge: The latent function of a Gaussian process classifier.
        log_odds: The evidence that the labels depend on the inputs, and are not just chance.
    """

    edge: Latent
    log_odds: float


def region_of(x: Points, inside: Labels, is_category: Bool[np.ndarray, " d"]) -> Region:
    """The classifier with the length scale that the labels support best."""
    regions = [_classified(x, inside, _isotropic(x, is_category, rate)) for rate in _EDGE_RATES]
    return max(regions, key=lambda region: region.log_odds)


def jump_labels(x: Points, y: Values, is_category: Bool[np.ndarray, " d"]) -> Labels | None:
    """The minority of runs that lie a step off a smooth trend, if that explains most misfit."""
    kernel = _isotropic(x, is_category, _TREND_RATE).kernel_between(x, x)
    precision = np.linalg.inv(kernel + _TREND_NOISE * np.eye(len(y)))
    y = (y - y.mean()) / y.std()
    pull = precision @ y

    def explained(labels: Bool[np.ndarray, "k n"]) -> Float64[np.ndarray, " k"]:
        """The share of the misfit that the best step removes, by generalised least squares."""
        sizes = ((labels @ precision) * labels).sum(axis=1)
        return (labels @ pull) ** 2 / np.maximum(sizes, 1e-300) / (y @ pull)

    def improved(labels: Labels) -> Labels:
        """Flip one label at a time, while that helps."""
        for _ in range(len(y)):
            trials = np.vstack([labels, labels ^ np.eye(len(y), dtype=bool)])
            if not (best := explained(trials).argmax()):
                break
            labels = trials[best]
        return labels

    # Start from the best cut of the outputs, and of their residuals from a plane and a parabola.
    z = (x - x.mean(axis=0)) / _spreads(x)
    ends = []
    for degree in range(3):
        terms = np.column_stack([np.ones(len(y)), *(z ** (power + 1) for power in range(degree))])
        residuals = y - terms @ np.linalg.lstsq(terms, y)[0]
        cuts = residuals > residuals[:, None]
        # The widest gap among the residuals is often right although another cut explains more.
        widest = np.argsort(residuals)[np.diff(np.sort(residuals)).argmax()]
        ends += [improved(cuts[explained(cuts).argmax()]), improved(cuts[widest])]
    # A plane can hide a jump from its residuals, so each input is cut as well.
    cuts = np.vstack([column > column[:, None] for column in x.T])
    ends.append(improved(cuts[explained(cuts).argmax()]))
    labels = ends[explained(np.array(ends)).argmax()]
    if labels.all() or explained(labels[None])[0] <= 1 - _MAX_MISFIT_LEFT:
        return None
    return labels if labels.mean() <= 0.5 else ~labels


def _classified(x: Points, inside: Labels, hyper: Hyperparameters) -> Region:
    """Expectation propagation, as in Rasmussen and Williams (2006), section 3.6."""
    kernel = hyper.kernel_between(x, x)
    signs = np.where(inside, 1.0, -1.0)
    site_precision = np.full(len(x), _MIN_SITE_PRECISION)
    site_shift = np.zeros(len(x))
    step = 0
    while True:
        site_mean = site_shift / site_precision
        covariance = kernel + np.diag(1 / site_precision)
        # A site's cavity is the leave-one-out prediction from the other sites. It is taken from
        # the posterior, since a weak site's huge variance would swallow all its digits.
        root = np.sqrt(site_precision)
        gain = root[:, None] * np.linalg.inv(root[:, None] * covariance * root) * root
        variance = np.maximum(1 - ((kernel @ gain) * kernel).sum(axis=1), 1e-12)
        mean = kernel @ (gain @ site_mean)
        cavity_variance = 1 / np.maximum(1 / variance - site_precision, 1.0)
        cavity_mean = cavity_variance * (mean / variance - site_shift)
        spread = np.sqrt(cavity_variance + _LABEL_NOISE)
        z = signs * cavity_mean / spread
        if step == _EP_STEPS:
            break
        step += 1
        hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)
        shrinkage = np.clip(cavity_variance / spread**2 * hazard * (z + hazard), 0, 1 - 1e-6)
        tilted_mean = cavity_mean + signs * cavity_variance * hazard / spread
        tilted_variance = cavity_variance * (1 - shrinkage)
        precision = np.clip(
            1 / tilted_variance - 1 / cavity_variance, _MIN_SITE_PRECISION, 1 / _LABEL_NOISE
        )
        shift = tilted_mean * (precision + 1 / cavity_variance) - cavity_mean / cavity_variance
        site_precision += _EP_DAMPING * (precision - site_precision)
        site_shift += _EP_DAMPING * (shift - site_shift)

    total_variance = cavity_variance + 1 / site_precision
    by_site = np.log(total_variance) + (cavity_mean - site_mean) ** 2 / total_variance
    misfit = np.linalg.slogdet(covariance)[1] + site_mean @ gain @ site_mean
    evidence = log_ndtr(z).sum() + (by_site.sum() - misfit) / 2
    by_chance = betaln(inside.sum() + 1, (~inside).sum() + 1)
    return Region(Latent(hyper, x, covariance, site_mean, 0.0), float(evidence - by_chance))


def _isotropic(x: Points, is_category: Bool[np.ndarray, " d"], rate: float) -> Hyperparameters:
    """A squared exponential kernel on the standardised inputs."""
    zeros = np.zeros(x.shape[1])
    inputs = Warping(x.mean(axis=0), _spreads(x), 1.0, 0.0, 1.0, form="linear")
    return Hyperparameters(inputs, inputs, is_category, zeros, zeros + rate, 0.0, 0.0, 1.0)


def _spreads(x: Points) -> Float64[np.ndarray, " d"]:
    return np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
