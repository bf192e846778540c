"""The probability of breaking limits under a plan, by importance sampling."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float64, Int
from scipy.special import ndtri

from crejax._designs.sampling import unit_points
from crejax._distributions.copula import probabilities_of
from crejax._planning.evaluator import Design, Outputs, PlanEvaluator, Vector, shrink
from crejax._planning.goals.importance_sampling import (
    RAREST,
    Event,
    Mixture,
    Scores,
    Weights,
    blend,
    find_event,
    plain,
)
from crejax._planning.verification import SCRAMBLES, jackknife_margins
from crejax._records.plan import Risk
from crejax._running.limits import Limit

_ROWS_A_LEVEL = 2048
_MOST_EVENTS = 8  # more sides than this, as along a time series, are followed in groups
_REMEMBERED = 3
_EDGE = 0.3  # of an event's excess; smoothing then adds about 7% in any tail


class Sides(NamedTuple):
    """The ends of all the limits. A margin is in today's standard deviations, and above 0 fails."""

    columns: Int[np.ndarray, " sides"]
    ends: Float64[np.ndarray, " sides"]
    directions: Float64[np.ndarray, " sides"]

    def margins(self, y: Outputs) -> Float64[np.ndarray, "n sides"]:
        return np.fmax((y[:, self.columns] - self.ends) * self.directions, -1e100)


class FailureSampler:
    """Follows each side of each limit on its own, so that a small part is measured too.

    A run that returns NaN is a failure. `today` holds plain runs of the limited outputs.
    """

    def __init__(
        self,
        evaluator: PlanEvaluator,
        limits: Mapping[str, Limit],
        today: Outputs,
        rng: np.random.Generator,
    ) -> None:
        self._evaluator, self._limits, self._rng = evaluator, limits, rng
        sides = [
            (column, end, sign / (np.nanstd(today[:, column]) or 1.0))
            for sign, side in ((-1, "low"), (1, "high"))
            for column, limit in enumerate(limits.values())
            if (end := getattr(limit, side)) is not None
        ]
        self.sides = Sides(*map(np.array, zip(*sides, strict=True)))
        self._room = np.abs(np.median(self.sides.margins(today), axis=0))
        self._groups = np.array_split(np.arange(len(sides)), min(len(sides), _MOST_EVENTS))
        if np.isnan(today).any():
            self._groups.append(np.arange(0))  # the failed runs
        self._plain = plain(evaluator.dimensions)
        self._events = [Event(self._plain, 1.0, 0.0)] * len(self._groups)
        self._aims: list[tuple[Vector, Mixture]] = []

    def aim(self, scale: Vector) -> None:
        """Draw from now on where the plan `scale` fails, and a little where earlier ones did."""
        if self._aims and np.allclose(scale, self._aims[-1][0], rtol=0.01, atol=0):
            return
        self._events = [
            find_event(partial(self._margin, scale, group), last.mixture, _ROWS_A_LEVEL, self._rng)
            for group, last in zip(self._groups, self._events, strict=True)
        ]
        likeliest = max(one.probability for one in self._events)
        shares = [max(math.sqrt(one.probability / likeliest), 0.15) for one in self._events]
        aimed = blend(zip(shares, (one.mixture for one in self._events), strict=True))
        self._aims = [*self._aims[-_REMEMBERED:], (scale, aimed)]

    @property
    def edges(self) -> Float64[np.ndarray, " sides"]:
        """How wide a smooth step at each side may be, without reaching the bulk of the runs."""
        edges = np.empty(len(self._room))
        for group, event in zip(self._groups, self._events, strict=True):
            clear = self._room[group] / (8 - math.log(event.probability))
            edges[group] = np.minimum(_EDGE * event.excess, clear)
        return np.maximum(edges, 1e-12)

    def rows(self, count: int) -> tuple[Design, Weights]:
        """New rows of today's inputs, and their weights."""
        z, weights = self._drawn(count)
        return self._evaluator.rows_at(probabilities_of(z)), weights

    def probability(self, scale: Vector, count: int) -> float:
        z, weights = self._drawn(count)
        return float(weights @ self._broken(self._evaluator, z, scale)[:, 0])

    def risks(self, scale: Vector, count: int) -> list[Risk]:
        """Of any failure, of breaking each limit, and of a failed run, on new rows.

        Intervals are the jackknife of the logarithm, over scrambles and the simulator's refits.
        """
        self.aim(scale)
        draws = [self._drawn(count // SCRAMBLES) for _ in range(SCRAMBLES)]
        z, weights = map(np.concatenate, zip(*draws, strict=True))
        parts = weights[:, None] * self._broken(self._evaluator, z, scale) / SCRAMBLES
        each = parts.reshape(SCRAMBLES, -1, parts.shape[1]).sum(axis=1)
        values = each.sum(axis=0)
        least = np.maximum(values / 100, 1e-300)  # so that a part without failures has a logarithm
        margins = jackknife_margins(np.log(np.maximum(values - each, least)))
        highest = np.zeros_like(values)
        if refits := self._evaluator.refits:
            refitted = (
                np.array([weights @ self._broken(one, z, scale) for one in refits]) / SCRAMBLES
            )
            margins = np.hypot(margins, jackknife_margins(np.log(np.maximum(refitted, least))))
            highest = refitted.max(axis=0)
        # Where no row fails, the rarest level that was met is all that bounds the probability.
        unseen = np.maximum(highest, self._rarest_levels())
        spread = np.exp(np.minimum(margins, 50))
        highs = np.where(values > 0, values * spread, unseen)
        return [
            Risk(value=value, low=low, high=high, ppm=1e6 * value)
            for value, low, high in np.minimum([values, values / spread, highs], 1).T.tolist()
        ]

    def _rarest_levels(self) -> Float64[np.ndarray, " limits+2"]:
        levels = np.zeros(len(self._limits) + 2)
        for group, event in zip(self._groups, self._events, strict=True):
            columns = 1 + self.sides.columns[group] if len(group) else [-1]
            levels[np.unique([0, *columns])] += event.probability
        return np.maximum(levels, RAREST)

    def _drawn(self, count: int) -> tuple[Scores, Weights]:
        *earlier, (_, aimed) = self._aims
        memory = [(0.15 / len(earlier), mixture) for _, mixture in earlier]
        mixture = blend([(0.75, aimed), (0.1, self._plain), *memory])
        key = jax.random.key(self._rng.integers(2**31))
        return mixture.moved(ndtri(unit_points(count, self._evaluator.dimensions, key=key)))

    def _margin(self, scale: Vector, group: np.ndarray, z: Scores) -> Weights:
        y = _outputs(self._evaluator, z, scale)
        if not len(group):
            return np.where(np.isnan(y).any(axis=1), 0.5, -0.5)
        return self.sides.margins(y)[:, group].max(axis=1)

    def _broken(self, evaluator: PlanEvaluator, z: Scores, scale: Vector) -> np.ndarray:
        y = _outputs(evaluator, z, scale)
        limits = [one.broken_by(y[:, i]) for i, one in enumerate(self._limits.values())]
        each = np.column_stack([*limits, np.isnan(y).any(axis=1)])
        return np.column_stack([each.any(axis=1), each])


def _outputs(evaluator: PlanEvaluator, z: Scores, scale: Vector) -> Outputs:
    return evaluator.outputs(shrink(evaluator.rows_at(probabilities_of(z)), evaluator.means, scale))
