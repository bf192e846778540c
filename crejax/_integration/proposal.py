"""Sobol points in normal scores, with importance weights, that reach an output's tails.

Most of a skewed output's CRE lies in runs that a plain sample rarely holds, and a model such as a
fault tree has several ways to them. So half of the points come from a mixture of unit normals whose
centres are learnt from trial runs. The other half stay at the origin, which bounds the weights.
A poor mixture adds variance, and no bias. Everything here takes NumPy or JAX arrays.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, UInt32

from crejax._fitting.control import held_fixed, repeated
from crejax._kernels.platforms import AnyArray, namespace_of

# A point has this many bits, which float32 holds exactly with one more for the middle of its cell.
POINT_BITS = 23
# Each round of trial runs starts from the mixture of the round before.
ROUNDS = 3
# The components have equal shares, so an important way into the tail gets several of them.
COMPONENTS = 16
_EM_STEPS = 10
# A centre's coordinate is halved where its square is this many times its sampling variance.
_SHRINKAGE = 4.0
# The standard deviation along the output's steepest direction, and what it gains for each unit of
# the centres' distance from the origin.
_STRETCH = 1.4
_STRETCH_PER_DISTANCE = 0.5
# So few columns are covered best by stretching alone, which keeps the integrand smooth.
_MAX_COLUMNS_UNMIXED = 2
# A much weaker trend than this may be noise. The points then stay along the inputs' own axes.
_WEAK_TREND = 0.01
_POWER_STEPS = 6


class WeightedPoints(NamedTuple):
    """Independent normal scores, and their probabilities, which sum to 1."""

    scores: Float[Any, "n d"]
    masses: Float[Any, " n"]


def normal_points(count: int, shift: UInt32[AnyArray, " d"]) -> Float[Any, "count d"]:
    """Sobol points with a digital shift, as normal scores."""
    xp = namespace_of(shift)
    cells = xp.asarray(_sobol_cells(count, len(shift))) ^ shift
    return _special(shift).ndtri((cells.astype(float) + 0.5) / 2**POINT_BITS)


def learnt_centres(
    outputs_at: Callable[[Any], Float[AnyArray, "n outputs"]],
    shifts: UInt32[AnyArray, "rounds d+1"],
    runs: int,
) -> Float[Any, "components d"]:
    """The centres of a mixture like the scores' density times the outputs' distance from median.

    `outputs_at` is run on `runs` rows of independent scores in each round. All outputs count alike.
    """
    xp = namespace_of(shifts)
    d = shifts.shape[1] - 1
    every = xp.ones(d, bool)
    scores = normal_points(runs, shifts[0])[:, :-1]
    y = held_fixed(outputs_at(scores))
    is_good = xp.isfinite(y)
    medians = xp.nanmedian(xp.where(is_good | ~is_good.any(axis=0), y, xp.nan), axis=0)

    def targets(y: Float[AnyArray, "n outputs"], masses: Any) -> Float[Any, " n"]:
        distances = masses * xp.where(xp.isfinite(y), xp.abs(y - medians), 0).T
        totals = distances.sum(axis=1, keepdims=True)
        return (distances / xp.where(totals > 0, totals, 1)).sum(axis=0).astype(scores.dtype)

    def next_round(centres: Any, shift: Any) -> Any:
        points = weighted_points(normal_points(runs, shift), every, centres)
        y = held_fixed(outputs_at(points.scores))
        return _fitted(centres, points.scores, targets(y, points.masses))

    # Each component starts from its own part of the rows, whose largest outputs set it apart.
    first = targets(y, 1.0)
    parts = xp.asarray(np.arange(runs) * COMPONENTS // runs == np.arange(COMPONENTS)[:, None])
    centres = _fitted(_weighted_means(parts * first, scores)[0], scores, first)
    return repeated(next_round, centres, shifts[1:])


def weighted_points(
    normal: Float[AnyArray, "n d+1"],
    columns: Bool[AnyArray, " d"],
    centres: Float[AnyArray, "components d"],
) -> WeightedPoints:
    """A sample of these columns, from `normal_points`. The other columns are zero."""
    xp = namespace_of(normal)
    centres = xp.where(columns, centres, 0)
    is_mixed = columns.sum() > _MAX_COLUMNS_UNMIXED
    # Sobol's first two coordinates are the most even. The second picks the component, if any.
    rank = xp.cumsum(columns) - 1
    points = xp.where(columns, normal[:, rank + (is_mixed & (rank > 0))], 0)
    picks = (_special(normal).ndtr(normal[:, 1]) * 2 * len(centres)).astype("int32")
    is_moved = is_mixed & (picks < len(centres))

    # A Householder reflection takes the first column's axis onto the steepest direction.
    axis = (columns & (rank == 0)).astype(points.dtype)
    direction = _principal_axis(centres, axis)
    axis = xp.where(axis @ direction < 0, -axis, axis)
    mirror = _unit(direction + axis)
    points = points - 2 * (points @ mirror)[:, None] * mirror

    reach = xp.sqrt(((centres @ direction) ** 2).mean())
    stretch = _STRETCH + _STRETCH_PER_DISTANCE * reach
    sideways = xp.where(is_mixed, 1, _STRETCH).astype(points.dtype)
    stretch = xp.where(is_mixed, _STRETCH, stretch)
    stretched = sideways * points + (stretch - sideways) * (points @ direction)[:, None] * direction
    moved = points + centres[xp.minimum(picks, len(centres) - 1)]
    scores = xp.where(is_moved[:, None], moved, stretched)

    # The logarithms of each part's density over that of the inputs.
    along = (scores @ direction) ** 2
    across = (scores**2).sum(axis=1) - along
    of_origin = ((1 - stretch**-2) * along + (1 - sideways**-2) * across) / 2 - xp.log(stretch)
    of_moved = _log_sum_exp(_log_ratios(scores, centres)) - np.log(len(centres)).item()
    log_masses = -xp.where(is_mixed, xp.logaddexp(of_origin, of_moved), of_origin)
    return WeightedPoints(scores, xp.exp(log_masses - _log_sum_exp(log_masses)))


def _fitted(
    centres: Float[AnyArray, "components d"],
    scores: Float[AnyArray, "n d"],
    targets: Float[AnyArray, " n"],
) -> Float[Any, "components d"]:
    """Weighted EM. With no randomness and no choices, it changes smoothly with the model."""
    xp = namespace_of(scores)

    def step(centres: Any, _: Any) -> Any:
        log_ratios = _log_ratios(scores, centres)
        shares = xp.exp(log_ratios - _log_sum_exp(log_ratios))
        means, variance = _weighted_means(shares * targets, scores)
        # Noise in many idle coordinates would add up to a centre that no output has reason for.
        return means**3 / (means**2 + _SHRINKAGE * variance + np.finfo(means.dtype).tiny)

    return repeated(step, centres, xp.arange(_EM_STEPS))


def _weighted_means(
    weights: Float[AnyArray, "components n"], scores: Float[AnyArray, "n d"]
) -> tuple[Float[Any, "components d"], Float[Any, "components 1"]]:
    """The means, and their sampling variance."""
    totals = weights.sum(axis=1, keepdims=True)
    weights = weights / namespace_of(scores).where(totals > 0, totals, 1)
    return weights @ scores, (weights**2).sum(axis=1, keepdims=True)


def _principal_axis(
    centres: Float[AnyArray, "components d"], axis: Float[AnyArray, " d"]
) -> Float[Any, " d"]:
    """The direction in which the centres lie furthest out, by power iteration."""
    direction = centres.mean(axis=0) + _WEAK_TREND * axis
    for _ in range(_POWER_STEPS):
        moment = (centres @ direction) @ centres / len(centres)
        direction = _unit(moment + _WEAK_TREND**2 * direction)
    return direction


def _log_ratios(
    scores: Float[AnyArray, "n d"], centres: Float[AnyArray, "components d"]
) -> Float[Any, "components n"]:
    return centres @ scores.T - (centres**2).sum(axis=1, keepdims=True) / 2


def _log_sum_exp(values: Float[AnyArray, "m ..."]) -> Float[Any, "..."]:
    xp = namespace_of(values)
    largest = values.max(axis=0)
    return largest + xp.log(xp.exp(values - largest).sum(axis=0))


def _unit(vector: Float[AnyArray, " d"]) -> Float[Any, " d"]:
    xp = namespace_of(vector)
    length = xp.sqrt(vector @ vector)
    return vector / xp.where(length > 0, length, 1)


def _special(like: AnyArray) -> Any:
    from scipy import special  # It is slow to import, and a plain table never needs it.

    return jax.scipy.special if isinstance(like, jax.Array) else special


@lru_cache(maxsize=16)
def _sobol_cells(count: int, d: int) -> UInt32[np.ndarray, "count d"]:
    from scipy.stats import qmc

    return (qmc.Sobol(d, scramble=False).random(count) * 2**POINT_BITS).astype(np.uint32)
