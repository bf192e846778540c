"""The conditional CRE of a function, by conditional sampling under a Gaussian copula.

Outer points fix the known inputs, and inner points vary the rest as their dependence allows. Both
are Sobol points in normal scores. They are rotated so that the first coordinate runs along the
output's steepest direction. That coordinate is stretched, with importance weights, to reach the
tails that the CRE weighs.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from jaxtyping import Float64, Int

from crejax._distributions.copula import scores_of
from crejax._distributions.joint import JointDistribution
from crejax._measures.discrete import cre_from_survival

Run = Callable[[Float64[np.ndarray, "n d"]], Float64[np.ndarray, "n k"]]

# The direction only has to be roughly right: an error in it adds variance, and no bias.
_DIRECTION_RUNS = 1024
# The standard deviation of the stretched coordinate. It takes 1,000 points out to 5 standard
# deviations, and costs a sixth of the effective sample size.
_STRETCH = 1.5
# The runs times outputs in one call of the model, which bounds memory. The first call is smaller,
# because the number of outputs is not yet known.
_MAX_VALUES_PER_CALL = 2**22
_FIRST_CALL_RUNS = 2**13
# Points are tabulated at 2^16 levels, so that a digital shift is an exclusive or.
_LEVELS = 2**16


def steepest_direction(
    run: Run, joint: JointDistribution, rng: np.random.Generator
) -> Float64[np.ndarray, " d"]:
    """The direction, among normal scores, in which the outputs' ranks rise most."""
    points = _normal_points(_DIRECTION_RUNS, len(joint.marginals), 1, rng)[0][:, 0]
    scores = np.linalg.cholesky(_correlation_of(joint)) @ points
    ranks = run(joint.at_scores(scores)).argsort(axis=0).argsort(axis=0) / _DIRECTION_RUNS - 0.5
    coefficients = np.linalg.lstsq(scores.T, ranks)[0]
    return np.linalg.svd(coefficients, full_matrices=False)[0][:, 0]


def conditional_cre_by_runs(
    run: Run,
    joint: JointDistribution,
    columns: Sequence[int],
    direction: Float64[np.ndarray, " d"],
    runs: int,
    rng: np.random.Generator,
) -> Float64[np.ndarray, " k"]:
    """The mean CRE of each output given these columns, from at most `runs` runs.

    With no columns it is the output's own CRE. Failed runs are passed over.
    """
    d = len(joint.marginals)
    bits = max(runs, 64).bit_length() - 1
    outer_count = 2 ** ((bits - 2) // 2) if columns else 1
    inner_count = 2**bits // outer_count
    order = [*columns, *(column for column in range(d) if column not in columns)]
    factor = np.empty((d, d))
    factor[order] = np.linalg.cholesky(_correlation_of(joint)[np.ix_(order, order)])
    of_outer, of_inner = (_rotated(part, direction) for part in np.hsplit(factor, [len(columns)]))

    outer, outer_weights = _normal_points(outer_count, len(columns), 1, rng, stretched=True)
    inner, weights = _normal_points(inner_count, d - len(columns), outer_count, rng, stretched=True)
    scores = (of_outer @ outer[:, 0])[:, :, None] + np.tensordot(of_inner, inner, 1)
    total = mass = 0.0
    start = 0
    step = max(_FIRST_CALL_RUNS // inner_count, 1)
    while start < outer_count:
        chunk = slice(start, start + step)
        y = run(joint.at_scores(scores[:, chunk].reshape(d, -1)))
        cres, success = _weighted_cres(y.T.reshape(y.shape[1], -1, inner_count), weights[chunk])
        probability = success * outer_weights[0, chunk]
        total += (cres * probability).sum(axis=1)
        mass += probability.sum(axis=1)
        start += step
        step = max(_MAX_VALUES_PER_CALL // (inner_count * y.shape[1]), 1)
    with np.errstate(invalid="ignore"):
        return np.divide(total, mass)


def _correlation_of(joint: JointDistribution) -> Float64[np.ndarray, "d d"]:
    return np.eye(len(joint.marginals)) if joint.correlation is None else joint.correlation


def _rotated(
    factor: Float64[np.ndarray, "d m"], direction: Float64[np.ndarray, " d"]
) -> np.ndarray:
    """A factor of the same covariance, whose first column alone moves along `direction`."""
    if factor.shape[1] < 2:
        return factor
    along = factor.T @ direction
    axes = np.eye(len(along))[:, np.argsort(-np.abs(along))[1:]]
    return factor @ np.linalg.qr(np.column_stack([along, axes]))[0]


def _normal_points(
    count: int, d: int, copies: int, rng: np.random.Generator, *, stretched: bool = False
) -> tuple[Float64[np.ndarray, "d copies count"], Float64[np.ndarray, "copies count"]]:
    """Sobol points as normal scores, each copy with its own digital shift, and their weights."""
    weights = np.ones((copies, count))
    if d == 0:
        return np.empty((0, copies, count)), weights
    shifts = rng.integers(_LEVELS, size=(d, copies, 1))
    points = _normal_table()[_sobol_levels(count, d)[:, None] ^ shifts]
    if stretched:
        weights = np.exp((1 - _STRETCH**2) / 2 * points[0] ** 2)
        points[0] *= _STRETCH
    return points, weights


def _weighted_cres(
    y: Float64[np.ndarray, "k outer inner"], weights: Float64[np.ndarray, "outer inner"]
) -> tuple[Float64[np.ndarray, "k outer"], Float64[np.ndarray, "k outer"]]:
    """The CRE at each outer point, and the share of its runs that succeeded."""
    descending = np.argsort(y, axis=-1)[..., ::-1]
    masses = np.take_along_axis(np.where(np.isfinite(y), weights, 0), descending, axis=-1)
    with np.errstate(invalid="ignore"):
        gaps = -np.diff(np.take_along_axis(y, descending, axis=-1), axis=-1)
    gaps[~np.isfinite(gaps)] = 0

    def cre(mass_above: np.ndarray) -> np.ndarray:
        survival = mass_above[..., :-1] / (mass_above[..., -1:] + 1e-300)
        return cre_from_survival(gaps, survival.astype(np.float32))

    # Each half of a run of Sobol points is such a run too, with about twice the bias. So Richardson
    # extrapolation removes most of it.
    above = masses.cumsum(axis=-1)
    above_in_first = (masses * (descending < y.shape[-1] // 2)).cumsum(axis=-1)
    of_halves = (cre(above_in_first) + cre(np.maximum(above - above_in_first, 0))) / 2
    return 2 * cre(above) - of_halves, above[..., -1] / weights.sum(axis=-1)


@cache
def _normal_table() -> Float64[np.ndarray, " levels"]:
    return scores_of((np.arange(_LEVELS) + 0.5) / _LEVELS)


@cache
def _sobol_levels(count: int, d: int) -> Int[np.ndarray, "d count"]:
    from scipy.stats import qmc

    return (qmc.Sobol(d, rng=0).random(count).T * _LEVELS).astype(np.intp, order="C")
