"""Sampling where a rare event happens, in the space of independent standard normal scores.

The cross-entropy method moves a mixture of normals towards the event, through ever rarer levels.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64

NormalScores = Float64[np.ndarray, "n dimensions"]
Weights = Float64[np.ndarray, " n"]

MIN_PROBABILITY = 1e-12  # float64 cannot tell probabilities much nearer to 1 apart.

# These trade runs against robustness. benchmarks/limits.py checks them on exact cases.
_FIRST_LEVEL = 0.1  # The probability of the first intermediate event.
_LEVEL_STEP = 50  # Each level is this many times rarer, and keeps at least 1 row in this many.
_EXPLORING_SHARE = 0.25  # The share of each level's rows that comes from the defensive mixture.
_ROWS_PER_FAILURE_TO_FIT = 30  # With 1 effective failure in this many rows, fit the event itself.
_ROWS_PER_FAILURE_TO_STOP = 10  # With 1 in this many, the proposal needs no second fit.
_MAX_COMPONENTS = 6  # Separate failure regions that one event may have.
_NEW_COMPONENT_SHARE = 0.2  # The weight with which a new component starts.
_COMPONENT_PENALTY = 6  # A component must add this log-likelihood, plus 1 for each dimension.
_MAX_RELATIVE_WEIGHT = 20  # Times the mean weight, so that one row cannot decide a fit.
_EM_STEPS = 6  # A proposal need not have converged, since the weights correct for it.


class Mixture(NamedTuple):
    """Diagonal normals. None is narrower than the standard normal, which keeps weights tame."""

    shares: Float64[np.ndarray, " k"]
    means: Float64[np.ndarray, "k dimensions"]
    stds: Float64[np.ndarray, "k dimensions"]

    def sample(self, normals: NormalScores) -> tuple[NormalScores, Weights]:
        """Turn standard normal rows into rows of the mixture, stratified by component.

        The sum of the returned weights over an event estimates its standard normal probability.
        """
        order = np.argsort(-self.shares, kind="stable")
        ends = np.round(np.cumsum(self.shares[order]) * len(normals)).astype(int)
        blocks = np.split(normals, ends[:-1])
        parts = zip(blocks, self.means[order], self.stds[order], strict=True)
        z = np.concatenate([mean + std * _reflected(block, mean) for block, mean, std in parts])
        ratios = np.exp(np.minimum(self.log_ratios(z)[:, order], 600))  # Short of overflow.
        return z, 1 / (ratios @ np.diff(ends, prepend=0))

    def log_ratios(self, z: NormalScores) -> Float64[np.ndarray, "n k"]:
        """The logarithm of each component's density over the standard normal's."""
        precision = self.stds**-2
        constant = (self.means**2 * precision).sum(axis=1) / 2 + np.log(self.stds).sum(axis=1)
        return z**2 @ ((1 - precision) / 2).T + z @ (self.means * precision).T - constant


class Event(NamedTuple):
    """The event that a margin is above zero or, if that was not reached, the rarest level met.

    Attributes:
        mixture: The proposal that is fitted to it.
        probability: A rough estimate of its probability.
        excess: The median distance by which the margin exceeds the level.
    """

    mixture: Mixture
    probability: float
    excess: float


def defensive_mixture(dimensions: int) -> Mixture:
    """The standard normal, and a wider one that can find failures that a fit has missed.

    The widening falls with the root of the dimension, which keeps the weights' variance in check.
    """
    stds = np.outer([1, 1 + 2.5 / math.sqrt(dimensions)], np.ones(dimensions))
    return Mixture(np.array([0.6, 0.4]), np.zeros((2, dimensions)), stds)


def blend(parts: Iterable[tuple[float, Mixture]]) -> Mixture:
    """A mixture of mixtures, in proportion to their shares."""
    scaled = [mixture._replace(shares=share * mixture.shares) for share, mixture in parts]
    shares, means, stds = map(np.concatenate, zip(*scaled, strict=True))
    return Mixture(shares / shares.sum(), means, stds)


def find_event(
    margin: Callable[[NormalScores], Weights], start: Mixture, rows: int, rng: np.random.Generator
) -> Event:
    """Follow `margin` from `start` until it is above zero, or too rare to matter."""
    dimensions = start.means.shape[1]
    defensive = defensive_mixture(dimensions)
    event = Event(start, 3 / rows, 0.0)  # The rule of three, in case no row ever exceeds a level.
    level = _FIRST_LEVEL
    arrived = False  # Whether the latest fit was to the event itself.
    while level > MIN_PROBABILITY / _LEVEL_STEP:
        mixture = blend([(1 - _EXPLORING_SHARE, event.mixture), (_EXPLORING_SHARE, defensive)])
        z, weights = mixture.sample(rng.standard_normal((rows, dimensions)))
        margins = margin(z)
        threshold = _threshold(margins, weights, level)
        above = margins > threshold
        if not above.any():
            level /= _LEVEL_STEP
            continue
        weights = weights[above]
        excess = np.quantile(
            margins[above] - threshold, 0.5, weights=weights, method="inverted_cdf"
        )
        event = Event(_fitted(z[above], weights), float(weights.sum()), float(excess))
        plenty = effective_size(weights) > rows / _ROWS_PER_FAILURE_TO_STOP
        if threshold == 0 and (arrived or plenty):
            break
        arrived = threshold == 0
        if not arrived:
            level = min(level, event.probability) / _LEVEL_STEP
    return event


def _threshold(margins: Weights, weights: Weights, level: float) -> float:
    """The margin that is exceeded with probability `level`, or zero once enough rows fail."""
    rows = len(margins)
    if effective_size(weights[margins > 0]) > rows / _ROWS_PER_FAILURE_TO_FIT:
        return 0.0
    falling = np.argsort(-margins)
    rank = min(int(np.searchsorted(np.cumsum(weights[falling]), level)), rows - 1)
    return min(float(margins[falling[max(rank, rows // _LEVEL_STEP)]]), 0.0)


def _fitted(z: NormalScores, weights: Weights) -> Mixture:
    """Weighted expectation-maximisation, with components added while they improve the fit."""
    weights = np.minimum(weights, _MAX_RELATIVE_WEIGHT * weights.mean())
    weights = weights / weights.sum()
    best = _maximisation_step(z, weights[:, None])
    best_log_ratio = _log_ratio(best, z)
    while len(best.shares) < _MAX_COMPONENTS:
        # A new component starts at the row that has much weight and little density so far.
        seed = z[np.argmax(np.log(weights + 1e-300) / 2 - best_log_ratio + (z**2).sum(axis=1) / 2)]
        new = Mixture(np.ones(1), seed[None], np.ones((1, len(seed))))
        old = best._replace(stds=np.ones_like(best.stds))
        trial = blend([(1 - _NEW_COMPONENT_SHARE, old), (_NEW_COMPONENT_SHARE, new)])
        for _ in range(_EM_STEPS):
            logs = trial.log_ratios(z) + np.log(trial.shares)
            densities = np.exp(logs - logs.max(axis=1, keepdims=True))
            trial = _maximisation_step(z, densities * (weights / densities.sum(axis=1))[:, None])
        trial_log_ratio = _log_ratio(trial, z)
        gain = weights @ (trial_log_ratio - best_log_ratio) * effective_size(weights)
        if gain < z.shape[1] + _COMPONENT_PENALTY or len(trial.shares) <= len(best.shares):
            break
        best = trial
        best_log_ratio = trial_log_ratio
    # Flatten the shares: a small part of the event today may be a large one under the next plan.
    return best._replace(shares=np.sqrt(best.shares) / np.sqrt(best.shares).sum())


def _maximisation_step(z: NormalScores, responsibilities: Float64[np.ndarray, "n k"]) -> Mixture:
    """The mixture that fits the weighted rows, without the components that have no weight.

    A mean within two standard errors of 0 is set to 0, and a variance within four of 1 is set to
    1. Otherwise the noise in many inert inputs would drown the few that matter.
    """
    responsibilities = responsibilities[:, responsibilities.sum(axis=0) > 1e-9]
    shares = responsibilities.sum(axis=0)
    weights = responsibilities / shares
    error = np.sqrt((weights**2).sum(axis=0))[:, None]
    means = weights.T @ z
    # A zero keeps its sign, from which `_reflected` takes its direction.
    means = np.where(np.abs(means) > 2 * np.minimum(error, 0.5), means, np.copysign(0.0, means))
    variances = weights.T @ z**2 - means**2
    return Mixture(shares, means, np.sqrt(np.where(variances > 1 + 4 * error, variances, 1.0)))


def _log_ratio(mixture: Mixture, z: NormalScores) -> Weights:
    """The logarithm of the mixture's density over the standard normal's."""
    return np.logaddexp.reduce(mixture.log_ratios(z) + np.log(mixture.shares), axis=1)


def effective_size(weights: Weights) -> float:
    """Kish's effective sample size: how many equally weighted rows these are worth."""
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))


def _reflected(normals: NormalScores, towards: Float64[np.ndarray, " dimensions"]) -> NormalScores:
    """A Householder reflection that lays the first axis along `towards`.

    The first column of a Sobol design is its most even, and it then runs across the event's edge.
    """
    mirror = towards.copy()
    mirror[0] += math.copysign(float(np.linalg.norm(towards)), towards[0])
    if not mirror.any():
        return normals
    return normals - np.outer(normals @ mirror, 2 * mirror / (mirror @ mirror))
