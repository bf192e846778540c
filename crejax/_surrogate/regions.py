"""Regions with a sharp edge: where runs fail, and the far side of a jump in an output.

A smooth model cannot follow either, so the edge gets a Gaussian process classifier of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64
from scipy.linalg import solve_triangular
from scipy.special import betaln, log_ndtr

from crejax._fitting.inducing import Features, InducingPoints, left_out_by
from crejax._fitting.kernel import Hyperparameters
from crejax._fitting.posterior import PosteriorMean, ProcessPosterior
from crejax._fitting.regression import Points, Values
from crejax._fitting.warping import STRAIGHT, Warping

Labels = Bool[np.ndarray, " n"]

# Inverse length scales, per standard deviation of the runs, from a nearly flat edge to an island.
_EDGE_RATES = (0.03, 0.1, 0.25, 0.6)
# An input that the edge does not seem to depend on keeps this share of the rate, in case it does.
_MINOR_RATE_SHARE = 0.15
# The widths of a blurred edge that are tried, in standard deviations of the runs. A wide blur is
# much like pure chance, so a blurred edge must win by `_BLUR_PENALTY` in log evidence.
_BLURS = (0.3, 1.0)
_BLUR_PENALTY = 4.0
_MIN_LABEL_NOISE = 1e-7  # This floor keeps the matrices nonsingular.
_SELECTION_ROWS = 512  # The classifier's kernel is chosen on at most this many rows.
_INDUCING_POINTS = 160  # The most inducing points of the classifier for a region's boundary.
_MAX_EP_STEPS = 40
_EP_DAMPING = 0.5  # All the sites are updated at once, which overshoots without it.
_EP_TOLERANCE = 0.01  # EP has converged when the variances change by less than this share.
# The smooth trend against which a jump shows: its inverse length scale, and its misfit's variance.
_TREND_RATE = 0.1
_TREND_NOISE = 1e-5
_MAX_MISFIT_LEFT = 0.25  # The share of the trend's misfit that may remain beside a jump.


class Region(NamedTuple):
    """The points at which a latent function, plus any noise, is above zero.

    Attributes:
        inducing: The features of that function.
        features: Their values at the rows.
        site_precision: With `site_shift`, the Gaussian site that approximates each row's label.
        noise: The standard deviation of the noise, which blurs the edge.
        held_out: Whether each row is inside, as the other rows predict it.
        log_odds: The log Bayes factor that the labels depend on the inputs, and are not just
            chance.
    """

    inducing: InducingPoints
    features: Features
    site_precision: Values
    site_shift: Values
    noise: float
    held_out: Labels
    log_odds: float

    def mean_from(self, kept: Labels | slice = slice(None)) -> PosteriorMean:
        """The latent function's posterior mean, from the sites of the `kept` rows."""
        shift = self.site_shift[kept] @ self.features[kept]
        coefficients = np.linalg.solve(self._information(kept) + np.eye(len(shift)), shift)
        hyper, points, _ = self.inducing
        return PosteriorMean(hyper, points, self.inducing.on_kernels(coefficients), np.zeros(2))

    def posterior(self) -> ProcessPosterior:
        whitening = self.inducing.whitening(self._information(slice(None)))
        return ProcessPosterior(self.mean_from(), whitening, np.float64(1))

    @property
    def rates(self) -> Float64[np.ndarray, " d"]:
        return self.inducing.hyperparameters.gaussian

    def _information(self, kept: Labels | slice) -> Float64[np.ndarray, "m m"]:
        features = self.features[kept]
        return (features.T * self.site_precision[kept]) @ features


def region_of(
    x: Points, inside: Labels, is_category: Bool[np.ndarray, " d"], *, may_blur: bool = False
) -> Region:
    """The classifier with the highest evidence. The rows must be in random order."""
    d = x.shape[1]
    # Taking the two labels in turn keeps a rare one among the first rows.
    ranks = np.where(inside, np.cumsum(inside), np.cumsum(~inside))
    order = np.argsort(ranks, kind="stable")
    points = x[order[:_INDUCING_POINTS]]
    some = order[:_SELECTION_ROWS]

    def tried(rates: Values, penalty: float, blur: float = 0.0, rows: np.ndarray = some) -> Region:
        inducing = InducingPoints.at(_kernel(x, is_category, rates), points)
        region = _classified(inducing, x[rows], inside[rows], blur * math.hypot(*rates))
        return region._replace(log_odds=region.log_odds - penalty)

    trials = [(np.full(d, rate), 0.0, 0.0) for rate in _EDGE_RATES]
    regions = [tried(*trial) for trial in trials]
    # An edge often depends on a few of many inputs. Picking the steepest ones is penalised by the
    # logarithm of the number of possible subsets.
    ranks = np.argsort(np.argsort(-_steepness(max(regions, key=_log_odds).mean_from())))
    for count in 2 ** np.arange(math.ceil(math.log2(d))):
        shares = np.where(ranks < count, 1, _MINOR_RATE_SHARE)
        trials += [(rate * shares, math.log(math.comb(d, count)), 0.0) for rate in _EDGE_RATES]
    if may_blur:
        flat = trials[1 :: len(_EDGE_RATES)]
        trials += [
            (rates, cost + _BLUR_PENALTY, blur) for rates, cost, _ in flat for blur in _BLURS
        ]
    regions += [tried(*trial) for trial in trials[len(regions) :]]
    return tried(*trials[int(np.argmax(list(map(_log_odds, regions))))], rows=np.arange(len(x)))


def jump_labels(x: Points, y: Values, is_category: Bool[np.ndarray, " d"]) -> Labels | None:
    """Label the minority of runs that are offset from a smooth trend by a constant step.

    The result is None unless the step explains most of the trend's misfit.
    """
    kernel = _kernel(x, is_category, np.full(x.shape[1], _TREND_RATE)).kernel_between(x, x)
    precision = np.linalg.inv(kernel + _TREND_NOISE * np.eye(len(y)))
    y = (y - y[0]) / np.ptp(y)
    y = (y - y.mean()) / y.std()
    pull = precision @ y

    def explained(labels: Bool[np.ndarray, "k n"]) -> Float64[np.ndarray, " k"]:
        """The share of the misfit that the best step removes, by generalised least squares."""
        sizes = ((labels @ precision) * labels).sum(axis=1)
        return (labels @ pull) ** 2 / np.maximum(sizes, 1e-300) / (y @ pull)

    def improved(labels: Labels) -> Labels:
        """Flip one label at a time, while that helps."""
        labels = labels.copy()
        for _ in range(len(y)):
            flips = np.where(labels, -1, 1)
            coupling = precision @ labels
            sizes = coupling @ labels + np.append(0, 2 * flips * coupling + np.diag(precision))
            fits = (labels @ pull + np.append(0, flips * pull)) ** 2
            if not (best := np.divide(fits, sizes, out=0 * fits, where=sizes > 1e-9).argmax()):
                break
            labels[best - 1] ^= True
        return labels

    # Start from the best threshold on the outputs, and on their linear and quadratic residuals.
    z = (x - x.mean(axis=0)) / _spreads(x)
    ends = []
    for degree in range(3):
        terms = np.column_stack([np.ones(len(y)), *(z ** (power + 1) for power in range(degree))])
        residuals = y - terms @ np.linalg.lstsq(terms, y)[0]
        cuts = residuals > residuals[:, None]
        # The widest gap among the residuals is often right although another cut explains more.
        widest = np.argsort(residuals)[np.diff(np.sort(residuals)).argmax()]
        ends += [improved(cuts[explained(cuts).argmax()]), improved(cuts[widest])]
    # A linear fit can absorb a jump, so thresholds on each input are tried as well.
    cuts = np.vstack([column > column[:, None] for column in x.T])
    ends.append(improved(cuts[explained(cuts).argmax()]))
    labels = ends[explained(np.array(ends)).argmax()]
    if labels.all() or explained(labels[None])[0] <= 1 - _MAX_MISFIT_LEFT:
        return None
    return labels if labels.mean() <= 0.5 else ~labels


def _classified(inducing: InducingPoints, x: Points, inside: Labels, noise: float) -> Region:
    """Expectation propagation, as in Rasmussen and Williams (2006), section 3.6."""
    features = inducing.features(x)
    # What the inducing points cannot express counts as noise.
    label_noise = np.maximum(left_out_by(features), _MIN_LABEL_NOISE) + noise**2
    signs = np.where(inside, 1.0, -1.0)
    site_precision = np.zeros(len(x))
    site_shift = np.zeros(len(x))
    earlier = np.zeros(len(x))
    step = 0
    while True:
        information = (features.T * site_precision) @ features
        factor = np.linalg.cholesky(information + np.eye(len(information)))
        whitened = solve_triangular(factor, features.T, lower=True, check_finite=False)
        variance = np.maximum((whitened**2).sum(axis=0), 1e-12)
        shift = whitened @ site_shift
        # A site's cavity is the leave-one-out prediction from the other sites.
        cavity_variance = 1 / np.maximum(1 / variance - site_precision, 1.0)
        cavity_mean = cavity_variance * (shift @ whitened / variance - site_shift)
        spread = np.sqrt(cavity_variance + label_noise)
        z = signs * cavity_mean / spread
        if step == _MAX_EP_STEPS or np.abs(earlier / variance - 1).max() < _EP_TOLERANCE:
            break
        step += 1
        earlier = variance
        hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)
        shrinkage = np.clip(cavity_variance / spread**2 * hazard * (z + hazard), 0, 1 - 1e-6)
        tilted_mean = cavity_mean + signs * cavity_variance * hazard / spread
        precision = np.minimum(shrinkage / (1 - shrinkage) / cavity_variance, 1 / label_noise)
        new_shift = tilted_mean * (precision + 1 / cavity_variance) - cavity_mean / cavity_variance
        site_precision += _EP_DAMPING * (precision - site_precision)
        site_shift += _EP_DAMPING * (new_shift - site_shift)

    narrowing = 1 + site_precision * cavity_variance
    by_site = cavity_mean**2 * site_precision - 2 * cavity_mean * site_shift
    by_site = np.log(narrowing) + (by_site - site_shift**2 * cavity_variance) / narrowing
    evidence = log_ndtr(z).sum() + (by_site.sum() + shift @ shift) / 2
    evidence -= np.log(np.diagonal(factor)).sum()
    log_odds = float(evidence - betaln(inside.sum() + 1, (~inside).sum() + 1))
    return Region(inducing, features, site_precision, site_shift, noise, cavity_mean > 0, log_odds)


def _log_odds(region: Region) -> float:
    return region.log_odds


def _steepness(edge: PosteriorMean) -> Float64[np.ndarray, " d"]:
    """The mean squared change in the latent function when each input moves to another row's."""
    hyper, rows, weights, _ = edge
    values = hyper.kernel_between(rows, rows, weights)
    axes = np.eye(rows.shape[1], dtype=bool)
    moved = (np.where(axis, np.roll(rows, 1, axis=0), rows) for axis in axes)
    return np.array([np.var(hyper.kernel_between(x, rows, weights) - values) for x in moved])


def _kernel(x: Points, is_category: Bool[np.ndarray, " d"], rates: Values) -> Hyperparameters:
    """A squared exponential kernel on the standardised inputs."""
    ones = np.ones(x.shape[1])
    inputs = Warping(x.mean(axis=0), _spreads(x), STRAIGHT * ones, 0 * ones, ones / STRAIGHT)
    return Hyperparameters(inputs, inputs.columns(0), is_category, 0 * ones, rates, 0.0, 0.0, 1.0)


def _spreads(x: Points) -> Float64[np.ndarray, " d"]:
    span = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1.0)
    return np.where(np.ptp(x, axis=0) > 0, span * ((x - x[0]) / span).std(axis=0), 1.0)
