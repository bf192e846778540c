"""Sampling where a rare event happens, in the space of independent standard normal scores.

The cross-entropy method moves a mixture of normals towards the event, through ever rarer levels.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64

Scores = Float64[np.ndarray, "n dimensions"]
Weights = Float64[np.ndarray, " n"]

RAREST = 1e-12  # float64 cannot tell probabilities much nearer to 1 apart

_FIRST_LEVEL = 0.1
_LEVEL_STEP = 50
_MOST_COMPONENTS = 6
_HEAVIEST = 20  # times the mean weight, so that one row cannot decide a fit
_EM_STEPS = 6


class Mixture(NamedTuple):
    """Normals that are nowhere narrower than the standard one, which keeps the weights tame."""

    shares: Float64[np.ndarray, " k"]
    means: Float64[np.ndarray, "k dimensions"]
    widths: Float64[np.ndarray, "k dimensions"]

    def moved(self, normals: Scores) -> tuple[Scores, Weights]:
        """Standard normal rows as rows of the mixture, with weights that sum to a probability."""
        order = np.argsort(-self.shares, kind="stable")
        ends = np.round(np.cumsum(self.shares[order]) * len(normals)).astype(int)
        blocks = np.split(normals, ends[:-1])
        parts = zip(blocks, self.means[order], self.widths[order], strict=True)
        z = np.concatenate([mean + width * _turned(block, mean) for block, mean, width in parts])
        counts = np.diff(ends, prepend=0)
        return z, 1 / (np.exp(np.minimum(self.log_ratios(z)[:, order], 600)) @ counts)

    def log_ratios(self, z: Scores) -> Float64[np.ndarray, "n k"]:
        """Of each component's density to the standard normal's."""
        precision = self.widths**-2
        constant = (self.means**2 * precision).sum(axis=1) / 2 + np.log(self.widths).sum(axis=1)
        return z**2 @ ((1 - precision) / 2).T + z @ (self.means * precision).T - constant


class Event(NamedTuple):
    """What is known of where a margin is above zero, or else of its rarest level that was met."""

    mixture: Mixture
    probability: float
    excess: float  # how far the margin typically lies above the level


def plain(dimensions: int) -> Mixture:
    """The standard normal, and a wide one that stumbles on what a fit has missed."""
    widths = np.outer([1, 1 + 2.5 / math.sqrt(dimensions)], np.ones(dimensions))
    return Mixture(np.array([0.6, 0.4]), np.zeros((2, dimensions)), widths)


def blend(parts: Iterable[tuple[float, Mixture]]) -> Mixture:
    scaled = [mixture._replace(shares=share * mixture.shares) for share, mixture in parts]
    shares, means, widths = map(np.concatenate, zip(*scaled, strict=True))
    return Mixture(shares / shares.sum(), means, widths)


def find_event(
    margin: Callable[[Scores], Weights], start: Mixture, rows: int, rng: np.random.Generator
) -> Event:
    """Follow `margin` from `start` until it is above zero, or too rare to matter."""
    dimensions = start.means.shape[1]
    event, level, arrived = Event(start, 3 / rows, 0.0), _FIRST_LEVEL, False
    while level > RAREST / _LEVEL_STEP:
        mixture = blend([(0.75, event.mixture), (0.25, plain(dimensions))])
        z, weights = mixture.moved(rng.standard_normal((rows, dimensions)))
        margins = margin(z)
        falling = np.argsort(-margins)
        place = min(int(np.searchsorted(np.cumsum(weights[falling]), level)), rows - 1)
        threshold = min(margins[falling[max(place, rows // 50)]], 0.0)
        if _effective(weights[margins > 0]) > rows / 30:
            threshold = 0.0
        if (above := margins > threshold).any():
            z, weights, excess = z[above], weights[above], margins[above] - threshold
            median = np.quantile(excess, 0.5, weights=weights, method="inverted_cdf")
            event = Event(_fitted(z, weights), float(weights.sum()), float(median))
            if threshold == 0 and (arrived or _effective(weights) > rows / 10):
                break
            arrived = threshold == 0
            level = level if arrived else min(level, event.probability)
        level /= 1 if arrived and above.any() else _LEVEL_STEP
    return event


def _fitted(z: Scores, weights: Weights) -> Mixture:
    """Weighted expectation-maximisation. Components are added while they explain enough more."""
    weights = np.minimum(weights, _HEAVIEST * weights.mean())
    weights = weights / weights.sum()
    best = _maximised(z, weights[:, None])
    fit = _log_ratio(best, z)
    while len(best.shares) < _MOST_COMPONENTS:
        seed = z[np.argmax(np.log(weights + 1e-300) / 2 - fit + (z**2).sum(axis=1) / 2)][None]
        narrow = best._replace(widths=np.ones_like(best.widths))
        trial = blend([(0.8, narrow), (0.2, Mixture(np.ones(1), seed, np.ones_like(seed)))])
        for _ in range(_EM_STEPS):
            logs = trial.log_ratios(z) + np.log(trial.shares)
            claims = np.exp(logs - logs.max(axis=1, keepdims=True))
            trial = _maximised(z, claims * (weights / claims.sum(axis=1))[:, None])
        trial_fit = _log_ratio(trial, z)
        gain = weights @ (trial_fit - fit) * _effective(weights)
        if gain < z.shape[1] + 6 or len(trial.shares) <= len(best.shares):
            break
        best, fit = trial, trial_fit
    # A small part of the event today may be a large one under the next plan.
    return best._replace(shares=np.sqrt(best.shares) / np.sqrt(best.shares).sum())


def _maximised(z: Scores, claims: Float64[np.ndarray, "n k"]) -> Mixture:
    """What cannot be told from noise stays standard, or many inputs would drown the few."""
    claims = claims[:, claims.sum(axis=0) > 1e-9]
    shares = claims.sum(axis=0)
    claims = claims / shares
    noise = np.sqrt((claims**2).sum(axis=0))[:, None]
    means = claims.T @ z
    means *= np.abs(means) > 2 * np.minimum(noise, 0.5)
    variances = claims.T @ z**2 - means**2
    return Mixture(shares, means, np.sqrt(np.where(variances > 1 + 4 * noise, variances, 1.0)))


def _log_ratio(mixture: Mixture, z: Scores) -> Weights:
    return np.logaddexp.reduce(mixture.log_ratios(z) + np.log(mixture.shares), axis=1)


def _effective(weights: Weights) -> float:
    """How many equal rows these are worth."""
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))


def _turned(normals: Scores, towards: Float64[np.ndarray, " dimensions"]) -> Scores:
    """Mirrored so that the first column, a Sobol design's best, runs across the event's edge."""
    mirror = towards.copy()
    mirror[0] += math.copysign(float(np.linalg.norm(towards)), towards[0])
    if not mirror.any():
        return normals
    return normals - np.outer(normals @ mirror, 2 * mirror / (mirror @ mirror))
