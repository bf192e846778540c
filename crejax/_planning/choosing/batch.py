"""The next points to run: most where the surrogate's error matters, and some far from any run."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from crejax._distributions.copula import probabilities_of
from crejax._fitting.regression import weighted_choice
from crejax._planning.evaluators.base import Design, Outputs, Runs
from crejax._planning.evaluators.fitted import FittedEvaluator
from crejax._running.limits import Limit
from crejax._surrogate.possible import Latent

SAMPLE_ROWS = 4096  # The rows of a distribution among which points are chosen.
_CANDIDATES = 320  # Of those rows. The choice takes the square of their number.
# Every third run explores, since a surrogate cannot know of a failure mode that no run has shown.
_EXPLORING_EVERY = 3
_MAX_EXPLORING = 2  # In one batch. Later batches are larger, and have less left to discover.
# If less than this share of the risk is uncertain, the other runs explore instead.
_LITTLE_UNCERTAINTY = 0.05
_ERROR_FACTORS = 3.0 ** np.arange(12)  # Enough to put even an exact fit in doubt near its limit.
_MAX_EDGE_SCORE = 8.0  # Further from an edge, a normal tail would underflow.
_EXPLORED_RISKS = (1e-7, 1e-2)  # The range of the probabilities whose distance is explored.


class Focus(NamedTuple):
    """A distribution of the inputs under which the answer must be right.

    Attributes:
        x: Rows of it or, with limits, an importance sample of its failures.
        weights: Their weights.
        rows_at: From uniform numbers to its rows.
        risk: Its probability of failure; None without limits.
    """

    x: Design
    weights: Runs
    rows_at: Callable[[Design], Design]
    risk: float | None = None


def next_batch(
    evaluator: FittedEvaluator,
    limits: Mapping[str, Limit],
    focuses: Sequence[Focus],
    count: int,
    rng: np.random.Generator,
    *,
    confirming: bool = False,
) -> Design:
    """`count` points. Each of the `focuses` counts by the relative error of its own figure.

    If little is in doubt, most points explore. A `confirming` batch instead goes where the answer
    would first be wrong if the errors were larger than the fit claims.
    """
    x = np.vstack([focus.x for focus in focuses])
    values = np.empty(0)
    for factor in _ERROR_FACTORS if confirming and limits else [1.0]:
        values = np.hstack(
            [_acquisition_values(evaluator, limits, focus, factor) for focus in focuses]
        )
        if values.sum() >= _LITTLE_UNCERTAINTY:
            break
    exploring = min(count // _EXPLORING_EVERY, _MAX_EXPLORING) if limits else 0
    if limits and values.sum() < _LITTLE_UNCERTAINTY:
        exploring = count - count // _EXPLORING_EVERY
    batch = _informative(evaluator, x, values, count - exploring, rng)
    runs = evaluator.table.model.dataset.values
    for turn in range(count - len(batch)):
        focus = focuses[-1 - turn % len(focuses)]
        batch = np.vstack([batch, _remotest(evaluator, focus, np.vstack([runs, batch]), rng)])
    return batch


def _acquisition_values(
    evaluator: FittedEvaluator, limits: Mapping[str, Limit], focus: Focus, factor: float
) -> Float64[np.ndarray, "sources n"]:
    prediction = evaluator.prediction(focus.x)
    if focus.risk is None:
        spreads = np.nanstd(evaluator.outputs(focus.x), axis=0)
        return focus.weights * prediction.acquisition_values(
            lambda y: y / np.where(spreads > 0, spreads, 1)
        )

    def fails(y: Outputs) -> Outputs:
        broken = [limit.broken_by(y[:, i]) for i, limit in enumerate(limits.values())]
        return np.any([*broken, np.isnan(y).any(axis=1)], axis=0)[:, None].astype(float)

    values = focus.weights * prediction.acquisition_values(fails, factor)
    return values / max(focus.risk, values.sum(), 1e-300)


def _informative(
    evaluator: FittedEvaluator,
    x: Design,
    values: Float64[np.ndarray, "sources n"],
    count: int,
    rng: np.random.Generator,
) -> Design:
    """Take the candidate that lowers the others' variance most, as if it were run, and repeat."""
    efficiencies = np.array(list(map(_efficiency, evaluator.prediction(x).sources)))
    values = values * efficiencies + 1e-100
    total = values.sum(axis=0)
    kept = weighted_choice(total, max(_CANDIDATES, 2 * count), rng)
    # The candidates were drawn by their values, so that each now stands for an equal part of the
    # sum, unless it is heavy enough to have been certain of a place.
    shares = values[:, kept] / np.minimum(total[kept], total.sum() / len(kept))
    candidates = x[kept, : len(evaluator.names)]
    sources = evaluator.prediction(x[kept]).sources
    covariances = np.array([source.posterior.correlation(source.x, source.x) for source in sources])
    noises = np.maximum(1 / efficiencies[:, kept] - 1, 1e-6)
    is_open = np.ones(len(candidates), bool)
    chosen = []
    while len(chosen) < count and is_open.any():
        variances = np.maximum(np.einsum("lii->li", covariances), 0) + noises
        gains = (np.einsum("lij,lj->li", covariances**2, shares) / variances).sum(axis=0)
        best = int(np.argmax(np.where(is_open, gains, -1)))
        chosen.append(best)
        is_open &= (candidates != candidates[best]).any(axis=1)
        column = covariances[:, best] / np.sqrt(variances[:, best, None])
        covariances -= column[:, :, None] * column[:, None, :]
    return candidates[chosen]


def _efficiency(source: Latent) -> Runs:
    """The share of an error's variance at each point that a run there would remove."""
    if not source.is_edge:
        return source.std**2 / (source.std**2 + source.noise_std**2)
    # A classifier learns only the sign, which says little where it is as good as known.
    z = np.clip(source.mean / source.std, -_MAX_EDGE_SCORE, _MAX_EDGE_SCORE)
    return np.exp(-(z**2)) / (2 * np.pi * ndtr(z) * ndtr(-z))


def _remotest(
    evaluator: FittedEvaluator, focus: Focus, runs: Design, rng: np.random.Generator
) -> Design:
    """Of the points a little rarer than a failure, the one that is furthest from all the runs."""
    d = len(evaluator.names)
    index = ndtri(np.clip(focus.risk or 0.0, *_EXPLORED_RISKS))
    z = rng.standard_normal((_CANDIDATES, evaluator.dimensions))
    # A failure lies at the reliability index in one direction, and at a usual distance in the rest.
    z *= math.sqrt(index**2 + d) / np.linalg.norm(z[:, :d], axis=1, keepdims=True)
    x = focus.rows_at(probabilities_of(z))[:, :d]
    spreads = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    return x[[cdist(x / spreads, runs / spreads).min(axis=1).argmax()]]
