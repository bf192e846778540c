"""Moving the means: to the right region, then to the least risk, and no further than needed."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from crejax._planning.costs.cost import Price, last_true
from crejax._planning.costs.grades import GradedPrice
from crejax._planning.costs.moves import Move
from crejax._planning.goals.least_failure import LeastFailure
from crejax._planning.search.moments import MOMENT_ROWS, MomentSearch
from crejax._planning.search.objective import LogTightenings, Objective, Solution

# These trade runs against the cost of a plan, which benchmarks/centring.py checks.
_RANDOM_STARTS = 3  # Besides today's means, since a model may have several flat regions.
_COSTS_AGREE = 0.01  # Of the optima whose costs differ by a smaller share, the nearest is taken.
_INDICES_AGREE = 0.01  # The same for their reliability indices.
_INDEX_GIVEN_UP = 0.002  # For a shorter move: under 1% of the risk, or 0.1% of a tolerance.
# The next two are in standard deviations of the output that a move shifts most.
_TRUST_RADIUS = 1.0  # How far the sampled failures still describe the risk.
_STEP = 0.002  # For differences.
_DAMPING = 0.01  # On a squared step, so that sampling noise moves nothing that does not matter.
_NEGLIGIBLE_SCORE = 0.005  # A mean stays where it is unless moving it saves this share of the risk.
_TARGET_MARGIN = 0.03  # A move is free, so it stops this share inside the target.
_MAX_SHORTENINGS = 5
_SCORE_SETTLED = 0.1  # A shortened move whose new rows agree this well needs no further ones.


class Centring:
    """Sets the move of an objective, at which the searches for scales and grades then work.

    Attributes:
        moments: The rough search, which needs no sample of failures.
    """

    def __init__(
        self,
        goal: LeastFailure,
        objective: Objective,
        prices: Sequence[Price | GradedPrice],
    ) -> None:
        self._goal = goal
        self._objective = objective
        self._prices = prices
        rows = goal.verification.x[:MOMENT_ROWS]
        self.moments = MomentSearch(objective, goal.judged, rows, goal.sides, prices)

    def start(
        self, plan: LogTightenings, budget: float | None, rng: np.random.Generator | None
    ) -> LogTightenings:
        """Go to the rough optimum, and return its plan. With `rng`, look in the whole range."""
        objective = self._objective
        moves = objective.moves
        starts = [objective.move]
        if rng is not None:
            starts += list(rng.uniform(moves.low, moves.high, (_RANDOM_STARTS, len(moves.low))))
        ends = [self.moments.optimum(Solution(plan, move), budget) for move in starts]
        indices = np.minimum([self.moments.index(end) for end in ends], self.moments.wanted)
        costs = np.array([0.0 if budget else self.moments.cost(end.plan) for end in ends])
        best = indices >= indices.max() - _INDICES_AGREE
        best &= costs <= (1 + _COSTS_AGREE) * costs[best].min() + 1e-9 * self.moments.cost(plan)
        shortened = [
            ends[i]._replace(move=self.moments.shortest(ends[i], indices[i] - _INDEX_GIVEN_UP))
            for i in np.flatnonzero(best)
        ]
        rough = min(shortened, key=lambda end: float(np.linalg.norm(end.move)))
        plan = np.array([price.nearest(rough.plan[i]) for i, price in enumerate(self._prices)])
        moves_to_try = [rough.move]
        if rng is not None and rough.move.any():  # Moments can mislead about an odd distribution.
            moves_to_try.insert(0, np.zeros_like(rough.move))
        risks = [self._risk(plan, move) if len(moves_to_try) > 1 else 0 for move in moves_to_try]
        objective.move = moves_to_try[int(np.argmin(risks))]
        return plan

    def refine(self, plan: LogTightenings) -> float:
        """Step towards the least risk of `plan`. Returns the step as a share of the longest."""
        objective = self._objective
        start = objective.move
        if objective.noisy or (not plan.any() and objective.meets(plan)):
            return 0.0
        by_means = self.moments.linearised(Solution(plan, start)).by_means
        # One unit for all the inputs, so that a step along the gradient is the shortest one.
        unit = 1 / (np.linalg.norm(by_means, axis=1).max() or 1.0)
        low = np.maximum((objective.moves.low - start) / unit, -_TRUST_RADIUS)
        high = np.minimum((objective.moves.high - start) / unit, _TRUST_RADIUS)
        result = optimize.minimize(
            lambda step: self._score(plan, start + unit * step) + _DAMPING * step @ step,
            np.zeros(len(start)),
            method="SLSQP",
            bounds=optimize.Bounds(low, high),  # pyright: ignore[reportArgumentType]
            options={"eps": _STEP, "ftol": 1e-3, "maxiter": 12},
        )
        end = np.clip(start + unit * result.x, objective.moves.low, objective.moves.high)
        objective.move = min(start, end, key=lambda move: self._score(plan, move))
        for column in np.argsort(np.abs(objective.move)):
            without = np.where(np.arange(len(start)) == column, 0.0, objective.move)
            if self._score(plan, without) <= objective(plan) + _NEGLIGIBLE_SCORE:
                objective.move = without
        return float(np.abs(by_means @ (objective.move - start)).max()) / _TRUST_RADIUS

    def shorten(self, plan: LogTightenings) -> None:
        """Give up the part of the move that the target does not need."""
        objective = self._objective
        aim = objective.level - _TARGET_MARGIN
        longest = Solution(plan, objective.move)
        if not longest.move.any() or objective(plan) >= aim:
            return
        spare_index = self._goal.index_of(objective(plan)) - self._goal.index_of(aim)
        rough = self.moments.shortest(longest, self.moments.index(longest) - spare_index)

        def along(position: float) -> Move:
            """A path from the present move, by way of the roughly shortest one, to none."""
            if position < 1:
                return longest.move + position * (rough - longest.move)
            return (2 - position) * rough

        def meets(position: float) -> bool:
            return self._score(plan, along(position)) <= aim

        objective.move = rough
        for _ in range(_MAX_SHORTENINGS):
            objective.focus(plan)
            miss = objective(plan) - aim
            objective.move = along(last_true(meets, 2.0, steps=14))
            if abs(miss) < _SCORE_SETTLED or (miss < 0 and not objective.move.any()):
                break

    def _score(self, plan: LogTightenings, move: Move) -> float:
        return float(self._objective.scores(plan, move).max())

    def _risk(self, plan: LogTightenings, move: Move) -> float:
        return self._goal.figure(self._objective.adjustment(plan, move))
