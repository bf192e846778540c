"""Sobol points in normal scores, with importance weights, that reach an output's tails.

The points are rotated to put their first coordinate along the outputs' steepest direction, and that
coordinate is stretched. That is not enough for a skewed model such as a fault tree, whose CRE lies
in rare runs in several separate regions. For such a model, most points come from a mixture of unit
normals whose centres are learnt from trial runs. A poor proposal adds variance, and no bias.
Everything here takes NumPy or JAX arrays.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, UInt32

from crejax._fitting.control import held_fixed, repeated, when
from crejax._kernels.platforms import AnyArray, namespace_of, special_of, varying_like

# A point has this many bits, which float32 holds exactly with one more for the middle of its cell.
POINT_BITS = 23
# Each round of trial runs starts from the mixture of the round before.
ROUNDS = 4
# The mixture's components have equal weights, so an important region of the tail gets several.
_COMPONENTS = 32
_EM_STEPS = 16
# The share of points drawn from the mixture. The rest stay standard normal, which bounds the
# importance weights.
_MOVED_SHARE = 0.75
# An output counts as skewed if weighting the runs by their distance from the median leaves an
# effective sample size below this share. A normal leaves 0.64, and a lognormal with an error factor
# of 4 about 0.3. Other outputs do better without the mixture, whose choice of component makes the
# integrand rough.
_SKEWED_EFFICIENCY = 0.3
# Up to this many columns, stretching alone covers the tails best.
_MAX_COLUMNS_UNMIXED = 2
# Without the mixture, the standard deviation along the steepest direction. It takes the outermost
# of 128 points to a score of 5, and costs a third of the effective sample size.
_STRETCH = 2.0
# The other directions share this much stretching.
_SIDE_STRETCH = 0.3
# A much weaker trend than this may be noise. The points then stay along the inputs' own axes.
_WEAK_TREND = 0.01
_POWER_STEPS = 6
# The median is needed only roughly. Distances under this share of their mean count as equal.
_MEDIAN_SMOOTHING = 0.05
_MEDIAN_STEPS = 4


class WeightedPoints(NamedTuple):
    """Independent normal scores, and their probabilities, which sum to 1."""

    scores: Float[Any, "n d"]
    masses: Float[Any, " n"]


class Proposal(NamedTuple):
    """Where the outputs' tails lie among independent normal scores."""

    centres: Float[Any, "components d"]
    is_skewed: Bool[Any, ""]

    @classmethod
    def learnt(
        cls,
        outputs_at: Callable[[Any], Float[AnyArray, "n outputs"]],
        shifts: UInt32[AnyArray, "rounds d+1"],
        runs: int,
    ) -> "Proposal":
        """Learn a mixture close to the input density times the outputs' distance from the median.

        All outputs count equally. Each round takes `runs` runs, and only a skewed output needs more
        than the first round.
        """
        xp = namespace_of(shifts)
        d = shifts.shape[1] - 1
        # Each component starts from its own slice of the rows, so that the centres differ.
        own_rows = np.arange(runs) * _COMPONENTS // runs == np.arange(_COMPONENTS)[:, None]

        def improved(proposal: Proposal, number: Any) -> Proposal:
            normal = normal_points(runs, shifts[number])
            scores, masses = proposal.points(normal, xp.ones(d, bool))
            shares = _distance_shares(held_fixed(outputs_at(scores)), masses)
            targets = shares.sum(axis=1)
            start = _weighted_means(xp.where(own_rows, targets[None], 0), scores)[0]
            centres = _fitted(xp.where(number == 0, start, proposal.centres), scores, targets)
            return cls(centres, proposal.is_skewed | _are_skewed(shares, masses))

        def next_round(proposal: Proposal, number: Any) -> Proposal:
            is_needed = (number == 0) | proposal.is_skewed
            return when(is_needed, lambda: improved(proposal, number), proposal)

        at_origin = varying_like(cls(xp.zeros((_COMPONENTS, d)), xp.zeros((), bool)), shifts)
        return repeated(next_round, at_origin, xp.arange(len(shifts)))

    def points(
        self, normal: Float[AnyArray, "n d+1"], columns: Bool[AnyArray, " d"]
    ) -> WeightedPoints:
        """A sample of these columns, from `normal_points`. The other columns are zero."""
        xp = namespace_of(normal)
        centres = xp.where(columns[None], self.centres, 0)
        count = columns.sum()
        is_mixed = self.is_skewed & (count > _MAX_COLUMNS_UNMIXED)
        # Sobol's first two coordinates are the most even. The second picks the component, if any.
        rank = xp.cumsum(columns) - 1
        coordinates = xp.where(is_mixed & (rank > 0), rank + 1, rank)
        plain = xp.where(columns[None], normal[:, coordinates], 0)

        axis = (columns & (rank == 0)).astype(plain.dtype)
        direction = _principal_axis(centres, axis)

        def unmixed() -> tuple[Any, Any]:
            points = _turned(plain, axis, direction[None])
            along = points @ direction
            side = 1 + _SIDE_STRETCH / xp.maximum(count - 1, 1).astype(plain.dtype)
            scores = side * points + (_STRETCH - side) * xp.outer(along, direction)
            return scores, ((scores**2).sum(axis=1) - (plain**2).sum(axis=1)) / 2

        def mixed() -> tuple[Any, Any]:
            levels = special_of(normal).ndtr(normal[:, 1]) / _MOVED_SHARE
            picks = xp.minimum((levels * len(centres)).astype("int32"), len(centres) - 1)
            is_moved = (levels < 1)[:, None]
            # Each component rotates the first coordinate towards its own centre.
            directions = xp.where(is_moved, _unit(centres)[picks], direction[None])
            scores = xp.where(is_moved, centres[picks], 0) + _turned(plain, axis, directions)
            log_odds = math.log(_MOVED_SHARE / (1 - _MOVED_SHARE) / len(centres))
            return scores, xp.logaddexp(0, log_odds + _log_sum_exp(_log_ratios(scores, centres)))

        # The logarithm of the points' density over that of the inputs, up to a constant.
        scores, log_densities = when(is_mixed, mixed, unmixed())
        return WeightedPoints(scores, xp.exp(-log_densities - _log_sum_exp(-log_densities)))


def normal_points(count: int, shift: UInt32[AnyArray, " d"]) -> Float[Any, "count d"]:
    """Sobol points with a digital shift, as normal scores."""
    xp = namespace_of(shift)
    cells = xp.asarray(_sobol_cells(count, len(shift))) ^ shift[None]
    return special_of(shift).ndtri((cells.astype(float) + 0.5) / 2**POINT_BITS)


def has_skewed_column(y: Float[np.ndarray, "n outputs"]) -> bool:
    """Whether the outputs of a plain sample need the mixture."""
    masses = np.full(len(y), 1 / len(y))
    return bool(_are_skewed(_distance_shares(y, masses), masses))


def _distance_shares(
    y: Float[AnyArray, "n outputs"], masses: Float[AnyArray, " n"]
) -> Float[Any, "n outputs"]:
    """Each run's share of the mean distance from the median. Failed runs have none."""
    xp = namespace_of(y)
    is_good = xp.isfinite(y)
    weights = xp.where(is_good, masses[:, None], 0)
    y = xp.where(is_good, y, 0)

    def normalised(terms: Any) -> Any:
        totals = terms.sum(axis=0, keepdims=True)
        return terms / xp.where(totals > 0, totals, 1)

    # Weiszfeld's steps go from the mean towards the median, without a sort.
    def step(middle: Any, _: Any) -> Any:
        distances = xp.abs(y - middle)
        spread = (weights * distances).sum(axis=0, keepdims=True)
        nearness = spread / xp.where(spread > 0, distances + _MEDIAN_SMOOTHING * spread, 1)
        return (normalised(weights * xp.where(spread > 0, nearness, 1)) * y).sum(0, keepdims=True)

    mean = (normalised(weights) * y).sum(axis=0, keepdims=True)
    median = repeated(step, mean, xp.arange(_MEDIAN_STEPS))
    return normalised(weights * xp.abs(y - median)).astype(masses.dtype)


def _are_skewed(shares: Float[AnyArray, "n outputs"], masses: Float[AnyArray, " n"]) -> Any:
    return (shares**2 / masses[:, None]).sum(axis=0).max() > 1 / _SKEWED_EFFICIENCY


def _fitted(
    centres: Float[AnyArray, "components d"],
    scores: Float[AnyArray, "n d"],
    targets: Float[AnyArray, " n"],
) -> Float[Any, "components d"]:
    """Fit the centres by weighted EM. It has no random or discrete step, so it changes smoothly."""
    xp = namespace_of(scores)

    def step(centres: Any, _: Any) -> Any:
        log_ratios = _log_ratios(scores, centres)
        shares = xp.exp(log_ratios - _log_sum_exp(log_ratios)[None])
        means, variance = _weighted_means(shares * targets[None], scores)
        # Shrink each mean by its sampling noise, which over many inert coordinates would add up to
        # a spurious centre.
        return means**3 / (means**2 + variance + np.finfo(means.dtype).tiny)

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
    moments = centres.T @ centres / len(centres)

    def step(direction: Any, _: Any) -> Any:
        return _unit(moments @ direction + _WEAK_TREND**2 * direction)

    start = centres.mean(axis=0) + _WEAK_TREND * axis
    return repeated(step, start, namespace_of(axis).arange(_POWER_STEPS))


def _log_ratios(
    scores: Float[AnyArray, "n d"], centres: Float[AnyArray, "components d"]
) -> Float[Any, "components n"]:
    return centres @ scores.T - (centres**2).sum(axis=1, keepdims=True) / 2


def _log_sum_exp(values: Float[AnyArray, "m ..."]) -> Float[Any, "..."]:
    xp = namespace_of(values)
    largest = values.max(axis=0)
    return largest + xp.log(xp.exp(values - largest[None]).sum(axis=0))


def _turned(
    points: Float[AnyArray, "n d"], axis: Float[AnyArray, " d"], directions: Float[AnyArray, "#n d"]
) -> Float[Any, "n d"]:
    """The points under Householder reflections that take `axis` onto `directions`, up to sign."""
    xp = namespace_of(points)
    mirrors = _unit(
        directions + xp.where((directions @ axis < 0)[:, None], -axis[None], axis[None])
    )
    return points - 2 * (points * mirrors).sum(axis=1, keepdims=True) * mirrors


def _unit(vectors: Float[AnyArray, "... d"]) -> Float[Any, "... d"]:
    xp = namespace_of(vectors)
    lengths = xp.sqrt((vectors**2).sum(axis=-1, keepdims=True))
    return vectors / xp.where(lengths > 0, lengths, 1)


@lru_cache(maxsize=16)
def _sobol_cells(count: int, d: int) -> UInt32[np.ndarray, "count d"]:
    from scipy.stats import qmc

    return (qmc.Sobol(d, scramble=False).random(count) * 2**POINT_BITS).astype(np.uint32)
