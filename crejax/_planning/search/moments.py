"""Where to move the means, judged by each output's mean and standard deviation alone.

A sample of rare failures suits only the plans near the one that it was drawn for. Moments take
few runs and hold everywhere, even beyond a limit, so they find the region for the exact search.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64
from scipy import optimize, special

from crejax._planning.costs.cost import Price
from crejax._planning.costs.grades import GradedPrice
from crejax._planning.costs.moves import Move
from crejax._planning.evaluators.base import Design, PlanEvaluator
from crejax._planning.goals.failure_probability import Sides
from crejax._planning.search.objective import LogTightenings, Objective, Solution

# A reliability index is the number of standard deviations from an output's mean to a limit's end.
Indices = Float64[np.ndarray, " sides"]
_Smooth = Callable[[np.ndarray], tuple[float, np.ndarray]]  # It gives a value and its gradient.

MOMENT_ROWS = 256  # Of a Sobol design, which gives a standard deviation to about 1%.

_STEP = 0.01  # For differences, in log tightening and in standard deviations.
_NOISY_STEP = 0.5  # The same, where the model's own noise would drown a small step.
_MIN_STD = 1e-6  # Of today's, so that an output that no longer varies has a finite index.
_SAFE_INDEX = 40.0  # The index of runs that return NaN, when there are none.
_AMPLE_MARGIN = 3.0  # A side this far beyond the wanted index adds nothing to the risk.
_SHORTFALL_PENALTY = 100.0  # On an index below the wanted one: above any slope of the log cost.
_COST_STEP = 1e-6
_SMALL_COST_SHARE = 0.05  # Of the cost of halving every input. Below it, the log cost is linear.
_OPTIONS = {"ftol": 1e-6, "maxiter": 60}
_INDEX_FEASIBILITY = 0.01  # An optimiser may stop this far short of a constraint.


class Linearised(NamedTuple):
    """The indices at one solution, and their derivatives.

    Attributes:
        indices: One for each side of each limit, and a last one for runs that return NaN.
        jacobian: By the log tightenings and then by the moves.
        by_means: By the moves, counting only how they shift the outputs' means.
    """

    indices: Indices
    jacobian: Float64[np.ndarray, "sides free+moves"]
    by_means: Float64[np.ndarray, "sides moves"]


def overall_index(indices: Indices, steepness: float) -> float:
    """The index of all sides together, if a side's risk falls as exp(-steepness * index)."""
    return -float(np.logaddexp.reduce(-steepness * indices)) / steepness


class MomentSearch:
    """Optimises scales and moves together, as if the outputs were normal and grades continuous.

    Each side gets a variable that its index must exceed, since their minimum would have a kink.

    Attributes:
        wanted: The overall index at which the goal's level is met.
        steepness: How fast the logarithm of a normal tail falls there.
    """

    def __init__(
        self,
        objective: Objective,
        evaluator: PlanEvaluator,
        x: Design,
        sides: Sides,
        prices: Sequence[Price | GradedPrice],
    ) -> None:
        self.wanted = -float(special.ndtri_exp(objective.level))
        self.steepness = max(self.wanted, 2.0)
        self._objective = objective
        self._evaluator = evaluator
        self._x = x
        self._sides = sides
        self._prices = prices
        self._moves = objective.moves
        self._latest: dict[bytes, Linearised] = {}
        self._small_cost = _SMALL_COST_SHARE * self.cost(np.full(len(prices), math.log(2))) or 1.0

    def cost(self, plan: LogTightenings) -> float:
        return float(self._spends(plan).sum())

    def index(self, solution: Solution) -> float:
        return overall_index(self.linearised(solution).indices, self.steepness)

    def linearised(self, solution: Solution) -> Linearised:
        point = np.concatenate(solution)
        if (trial := point.tobytes()) not in self._latest:
            self._latest = {trial: self._by_differences(point)}
        return self._latest[trial]

    def optimum(self, start: Solution, budget: float | None) -> Solution:
        """The local optimum: the highest index within the budget, or the wanted one cheaply."""
        free = len(self._prices)
        tightest = [price.tightest if budget != 0 else 0.0 for price in self._prices]

        def log_cost(plan: LogTightenings) -> tuple[float, np.ndarray]:
            gradient_of_cost = (self._spends(plan) - self._spends(plan - _COST_STEP)) / _COST_STEP
            total = self._small_cost + self.cost(plan)
            return math.log(total), gradient_of_cost / total

        def lowered(z: np.ndarray) -> tuple[float, np.ndarray]:
            gradient = np.zeros(len(z))
            gradient[-1] = -1.0
            if budget is not None:
                return -z[-1], gradient
            value, gradient_of_cost = log_cost(z[:free])
            gradient[:free] = gradient_of_cost / _SHORTFALL_PENALTY
            return value - _SHORTFALL_PENALTY * z[-1], _SHORTFALL_PENALTY * gradient

        def money_left(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient_of_cost = log_cost(z[:free])
            gradient = np.concatenate([-gradient_of_cost, np.zeros(len(z) - free)])
            return math.log(self._small_cost + (budget or 0)) - value, gradient

        # Measured by its range, a long move to a flatter point is as easy a step as any other.
        widths = self._moves.high - self._moves.low
        bounds = (np.zeros(free), np.array(tightest), -math.inf, self.wanted)
        return self._solved(start, widths, lowered, [money_left] if budget else [], *bounds)

    def shortest(self, start: Solution, index: float) -> Move:
        """The shortest move near that of `start` that keeps the overall index up to `index`."""
        if not (length := float(np.linalg.norm(start.move))):
            return start.move
        moves = slice(len(start.plan), len(start.plan) + len(start.move))

        def squared_length(z: np.ndarray) -> tuple[float, np.ndarray]:
            gradient = np.zeros(len(z))
            gradient[moves] = z[moves]
            return float(z[moves] @ z[moves]) / 2, gradient

        widths = np.full(len(start.move), length)
        end = self._solved(start, widths, squared_length, [], start.plan, start.plan, index, index)
        holds = self.index(end) > index - _INDEX_FEASIBILITY
        return end.move if holds and np.linalg.norm(end.move) < length else start.move

    def _solved(
        self,
        start: Solution,
        widths: Move,
        lowered: _Smooth,
        positive: Sequence[_Smooth],
        loosest: LogTightenings,
        tightest: LogTightenings,
        least_index: float,
        greatest_index: float,
    ) -> Solution:
        """SLSQP over the plan, the move in `widths`, an index for each side, and an overall one."""
        units = np.concatenate([np.ones(len(start.plan)), widths])
        count = len(units)
        ample = greatest_index + _AMPLE_MARGIN
        indices = np.minimum(self.linearised(start).indices, ample)
        sides = len(indices)
        low = np.concatenate([loosest, self._moves.low / widths, [-np.inf] * sides, [least_index]])
        high = np.concatenate(
            [tightest, self._moves.high / widths, [ample] * sides, [greatest_index]]
        )

        def solution_at(z: np.ndarray) -> Solution:
            point = np.clip(np.nan_to_num(z), low, high)[:count] * units
            return Solution(*np.split(point, [len(start.plan)]))

        def slack(z: np.ndarray) -> np.ndarray:
            claimed = z[count:-1]
            by_side = self.linearised(solution_at(z)).indices - claimed
            overall = overall_index(claimed, self.steepness) - z[-1]
            return np.array([*by_side, overall, *(function(z)[0] for function in positive)])

        def slack_jacobian(z: np.ndarray) -> np.ndarray:
            jacobian = self.linearised(solution_at(z)).jacobian * units
            by_side = np.column_stack([jacobian, -np.eye(sides), np.zeros(sides)])
            overall = [*np.zeros(count), *special.softmax(-self.steepness * z[count:-1]), -1.0]
            return np.vstack([by_side, overall, *(function(z)[1] for function in positive)])

        first = [*(np.concatenate(start) / units), *indices, overall_index(indices, self.steepness)]
        result = optimize.minimize(
            lowered,
            np.clip(first, low, high),
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(low, high),  # pyright: ignore[reportArgumentType]
            constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
            options=_OPTIONS,
        )
        return solution_at(result.x)

    def _spends(self, plan: LogTightenings) -> Float64[np.ndarray, " free"]:
        return np.array([price.interpolated(plan[i]) for i, price in enumerate(self._prices)])

    def _by_differences(self, point: np.ndarray) -> Linearised:
        """All the trials go to the model as one batch. Each step points into its range."""
        free = len(self._prices)
        step = _NOISY_STEP if self._objective.noisy else _STEP
        inwards = np.where(point[free:] + step > self._moves.high, -1.0, 1.0)
        steps = step * np.concatenate([np.ones(free), inwards])
        trials = [np.split(trial, [free]) for trial in (point, *(point + np.diag(steps)))]
        adjustments = [self._objective.adjustment(*trial) for trial in trials]
        x = np.concatenate([each.applied(self._x, self._evaluator.means) for each in adjustments])
        y = self._evaluator.outputs(x)
        good = np.isfinite(y).all(axis=1).reshape(len(trials), -1, 1)
        margins = good * self._sides.margins(y).reshape(len(trials), len(self._x), -1)
        counts = np.maximum(good.sum(axis=1), 1)
        means = margins.sum(axis=1) / counts
        variances = ((good * (margins - means[:, None])) ** 2).sum(axis=1) / counts
        stds = np.maximum(np.sqrt(variances), _MIN_STD)
        indices = -means / stds
        of_nan = np.clip(special.ndtri(good[0].mean()), -_SAFE_INDEX, _SAFE_INDEX)

        def derivatives(rises: np.ndarray) -> np.ndarray:
            return np.vstack([rises.T / steps, np.zeros(len(steps))])

        return Linearised(
            indices=np.append(indices[0], of_nan),
            jacobian=derivatives(indices[1:] - indices[0]),
            by_means=derivatives((means[0] - means[1:]) / stds[0])[:, free:],
        )
