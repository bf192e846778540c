"""The CRE that is left once some inputs are known, by conditional draws under a Gaussian copula.

Outer points fix the known inputs, and inner points vary the rest as their dependence allows. Both
are Sobol points, turned so that the first coordinate runs along the output's steepest direction,
and stretched along it, with weights, to reach the tails that CRE weighs.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from jaxtyping import Float64, Int

from crejax._distributions.copula import scores_of
from crejax._distributions.joint import JointDistribution
from crejax._measures.discrete import cre_from_survival

Run = Callable[[Float64[np.ndarray, "n d"]], Float64[np.ndarray, "n k"]]

_DIRECTION_RUNS = 1024
_STRETCH = 1.5
_MOST_AT_ONCE = 2**22  # runs times outputs


def steepest_direction(
    run: Run, joint: JointDistribution, rng: np.random.Generator
) -> Float64[np.ndarray, " d"]:
    """The direction, among normal scores, in which the outputs' ranks rise most."""
    points = _normal_points(_DIRECTION_RUNS, len(joint.marginals), 1, rng)[0][:, 0]
    scores = np.linalg.cholesky(_correlation_of(joint)) @ points
    ranks = run(joint.at_scores(scores)).argsort(axis=0).argsort(axis=0) / _DIRECTION_RUNS - 0.5
    coefficients = np.linalg.lstsq(scores.T, ranks)[0]
    return np.linalg.svd(coefficients, full_matrices=False)[0][:, 0]


def _correlation_of(joint: JointDistribution) -> Float64[np.ndarray, "d d"]:
    return np.eye(len(joint.marginals)) if joint.correlation is None else joint.correlation


def cre_left(
    run: Run,
    joint: JointDistribution,
    known: Sequence[int],
    direction: Float64[np.ndarray, " d"],
    runs: int,
    rng: np.random.Generator,
) -> Float64[np.ndarray, " k"]:
    """The mean CRE of each output given the `known` columns, from at most `runs` runs.

    With none known it is the output's own CRE. Failed runs are passed over.
    """
    d, known, bits = len(joint.marginals), list(known), max(runs, 64).bit_length() - 1
    outer_bits = (bits - 2) // 2 if known else 0
    order = known + [column for column in range(d) if column not in known]
    factor = np.empty((d, d))
    factor[order] = np.linalg.cholesky(_correlation_of(joint)[np.ix_(order, order)])
    of_outer, of_inner = (_turned(part, direction) for part in np.hsplit(factor, [len(known)]))

    outer, outer_weights = _normal_points(2**outer_bits, len(known), 1, rng, stretched=True)
    count = 2 ** (bits - outer_bits)
    inner, weights = _normal_points(count, d - len(known), 2**outer_bits, rng, stretched=True)
    scores = (of_outer @ outer[:, 0])[:, :, None] + np.tensordot(of_inner, inner, 1)
    total = mass = 0.0
    start, step = 0, max(2**13 // count, 1)
    while start < 2**outer_bits:
        some = slice(start, start + step)
        y = run(joint.at_scores(scores[:, some].reshape(d, -1)))
        cres, success = _weighted_cres(y.T.reshape(y.shape[1], -1, count), weights[some])
        chance = success * outer_weights[0, some]
        total, mass = total + (cres * chance).sum(axis=1), mass + chance.sum(axis=1)
        start, step = start + step, max(_MOST_AT_ONCE // (count * y.shape[1]), 1)
    with np.errstate(invalid="ignore"):
        return np.divide(total, mass)


def _turned(factor: Float64[np.ndarray, "d m"], direction: Float64[np.ndarray, " d"]) -> np.ndarray:
    """A factor of the same covariance, whose first column alone moves along `direction`."""
    if factor.shape[1] < 2:
        return factor
    along = factor.T @ direction
    axes = np.eye(len(along))[:, np.argsort(-np.abs(along))[1:]]
    return factor @ np.linalg.qr(np.column_stack([along, axes]))[0]


def _normal_points(
    count: int, d: int, copies: int, rng: np.random.Generator, *, stretched: bool = False
) -> tuple[Float64[np.ndarray, "d copies count"], Float64[np.ndarray, "copies count"]]:
    """Sobol points as normal scores, each copy with a digital shift of its own; and weights."""
    weights = np.ones((copies, count))
    if d == 0:
        return np.empty((0, copies, count)), weights
    points = _normal_table()[
        _sobol_words(count, d)[:, None] ^ rng.integers(2**16, size=(d, copies, 1))
    ]
    if stretched:
        weights = np.exp((1 - _STRETCH**2) / 2 * points[0] ** 2)
        points[0] *= _STRETCH
    return points, weights


def _weighted_cres(
    y: Float64[np.ndarray, "k outer inner"], weights: Float64[np.ndarray, "outer inner"]
) -> tuple[Float64[np.ndarray, "k outer"], Float64[np.ndarray, "k outer"]]:
    """Each slice's CRE, and the share of its runs that worked."""
    good, order = np.isfinite(y), np.argsort(y, axis=-1)[..., ::-1]
    masses = np.take_along_axis(np.where(good, weights, 0), order, axis=-1)
    with np.errstate(invalid="ignore"):
        gaps = -np.diff(np.take_along_axis(y, order, axis=-1), axis=-1)
    gaps[~np.isfinite(gaps)] = 0

    def cre(above: np.ndarray) -> np.ndarray:
        survival = (above[..., :-1] / (above[..., -1:] + 1e-300)).astype(np.float32)
        return cre_from_survival(gaps, survival)

    # Either half of a run of Sobol points is such a run too, with about twice the bias.
    above, of_half = masses.cumsum(axis=-1), (masses * (order < y.shape[-1] // 2)).cumsum(axis=-1)
    halves = (cre(of_half) + cre(np.maximum(above - of_half, 0))) / 2
    return 2 * cre(above) - halves, above[..., -1] / weights.sum(axis=-1)


@cache
def _normal_table() -> Float64[np.ndarray, " 65536"]:
    return scores_of((np.arange(2**16) + 0.5) / 2**16)


@cache
def _sobol_words(count: int, d: int) -> Int[np.ndarray, "d count"]:
    from scipy.stats import qmc

    return (qmc.Sobol(d, rng=0).random(count).T * 2**16).astype(np.intp, order="C")
