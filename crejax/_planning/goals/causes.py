"""What lies behind the failures: the inputs that drive them, and the corners where they happen."""

from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Bool, Float64

from crejax._distributions.copula import probabilities_of, scores_of
from crejax._errors import Finding
from crejax._planning.evaluators.at_corners import AtCorners, Ends
from crejax._planning.evaluators.base import Design, InputSpace, PlanEvaluator
from crejax._planning.goals.importance_sampling import NormalScores, Weights
from crejax._present.limit_tables import corner_text
from crejax._running.limits import Limit

_SCORE_GRID = np.linspace(-7, 7, 281)  # The grid for turning input values into normal scores.
_MIN_DRIVER_SHARE = 0.02  # About the sampling error of a share.
_MIN_VARIANCE_ERRORS = 4  # A variance counts if it exceeds 1 by this many standard errors.
# The output is tried at these fractions of the way from each corner's value to the next.
_BETWEEN = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_MAX_CORNERS_PROBED = 32  # With more corners, only the surroundings of the worst are tried.
_MIN_EXCESS = 0.03  # In standard deviations of the output. It adds about a tenth to a risk.


def driver_shares(
    space: InputSpace,
    z: NormalScores,
    weights: Weights,
    is_broken: Bool[np.ndarray, "n sides"],
    ends: Ends,
) -> list[dict[str, float]]:
    """For each limit, each input's share in driving its failures.

    In normal scores, the mean of one side's failures points towards the design point. Its squared
    components are the importance factors of first-order reliability analysis. An input that fails
    in both its tails adds its excess variance instead. The rest belongs to noise.
    """
    if not (fails := is_broken.any(axis=1)).any():
        return [{} for _ in range(ends.outputs.max() + 1)]
    scores = z[fails]
    scores[:, : len(space.names)] = _input_scores(space, space.rows_at(probabilities_of(scores)))
    scores[:, space.corners.columns] = 0
    totals = np.zeros((ends.outputs.max() + 1, z.shape[1]))
    risks = np.zeros(len(totals))
    for output, masses in zip(ends.outputs, is_broken[fails].T * weights[fails], strict=True):
        if (risk := masses.sum()) > 0:
            masses = masses / risk
            error = np.sqrt(masses @ masses)
            means = masses @ scores
            excess = masses @ scores**2 - means**2 - 1
            parts = np.maximum(means**2 - error**2, 0)
            parts += np.where(excess > _MIN_VARIANCE_ERRORS * np.sqrt(2) * error, excess, 0)
            totals[output] += risk * parts / (parts.sum() or 1.0)
            risks[output] += risk
    return [
        {
            space.names[i]: float(shares[i])
            for i in np.argsort(-shares, kind="stable")
            if shares[i] >= _MIN_DRIVER_SHARE
        }
        for shares in totals[:, : len(space.names)] / np.maximum(risks, 1e-300)[:, None]
    ]


def worst_corners(
    model: AtCorners, x: Design, weights: Weights, ends: Ends
) -> list[dict[str, float | str]]:
    """For each limit, the corner at which most of its failures are worst, or the nearest miss."""
    y, numbers = model.worst(x)
    margins = np.fmax(ends.signs * (y - ends.values), -1e300)
    corners = []
    for output in range(ends.outputs.max() + 1):
        sides = ends.outputs == output
        masses = weights[:, None] * (margins[:, sides] > 0)
        if not masses.any():
            masses = 1.0 * (margins[:, sides] == margins[:, sides].max())
        number = np.bincount(numbers[:, sides].ravel(), masses.ravel()).argmax()
        corners.append(model.corners.named(model.corners.points[number]))
    return corners


def between_corners(
    evaluator: PlanEvaluator, model: AtCorners, limits: Mapping[str, Limit], x: Design
) -> Iterator[Finding]:
    """Warn of each output that is worse between two corners than at any, for the parts `x`."""
    corners = model.corners
    bases = corners.points
    if len(bases) > _MAX_CORNERS_PROBED:
        bases = bases[np.unique([np.bincount(each).argmax() for each in model.worst(x)[1].T])]
    points = []
    for position, (column, levels) in enumerate(zip(corners.columns, corners.levels, strict=True)):
        if evaluator.is_known_between(column, levels):
            values = (levels[:-1, None] + np.diff(levels)[:, None] * _BETWEEN).ravel()
            is_varied = np.arange(len(corners.columns)) == position
            points += [np.where(is_varied, value, base) for value in values for base in bases]
    if not points:
        return
    points = np.unique(points, axis=0)
    excess = model.excess(x, points)
    outputs = Ends.of(limits).outputs
    for i, name in enumerate(limits):
        of_output = excess[:, outputs == i].max(axis=1)
        if of_output.max() > _MIN_EXCESS:
            place = corner_text(corners.named(points[of_output.argmax()]))
            sentence = (
                f"The output {name!r} is worse between two corners than at any of them, most near "
                f"{place}. A part can pass at every corner and fail there. Add that to the corners."
            )
            yield Finding("between_corners", (name,), sentence)


def _input_scores(space: InputSpace, x: Design) -> Float64[np.ndarray, "n d"]:
    """The normal score of each input value. Tied values get the score of their mid-rank."""
    u = probabilities_of(_SCORE_GRID)
    columns = []
    for marginal, values in zip(space.marginals, x.T, strict=False):
        quantiles = marginal.quantile(u)
        below = u.take(np.searchsorted(quantiles, values) - 1, mode="clip")
        above = u.take(np.searchsorted(quantiles, values, side="right"), mode="clip")
        columns.append(scores_of((below + above) / 2))
    return np.column_stack(columns)
