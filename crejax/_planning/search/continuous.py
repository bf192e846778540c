"""The best way to divide a budget, and the cheapest way to a target, for continuous costs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float64
from scipy import optimize

from crejax._planning.costs.cost import MAX_BUDGET, Price, last_true
from crejax._planning.costs.grades import GradedPrice
from crejax._planning.search.objective import LogTightenings, Objective
from crejax._progress import track

Amounts = Float64[np.ndarray, " free"]
_WithJacobian = tuple[Callable[[np.ndarray], Any], Callable[[np.ndarray], Any]]

NEGLIGIBLE_GAIN = 1e-4  # A share of a plan's gain that is not worth paying for.

_RANDOM_SPLITS = 12  # Each costs one trial, and only the best is optimised.
_MIN_SPEND = 0.005  # A smaller share of the budget is what an optimiser leaves by stopping short.
_COST_STEP = 1e-7  # For a cost's derivative by differences: near the root of float64's precision.
# Multiples of a plan that just misses its target. The first are fine, since most misses are small.
_STRETCHES = (1, 1.003, 1.03, 1.2, 2, 5)
_COST_RESOLUTION = 0.01  # Two plans whose costs differ by a smaller share count as equally dear.
_RESCALE_BELOW = 0.7  # If the cost falls below this share, the optimiser was badly scaled.
_BOUND_BUDGETS = 1.3  # Bounds lie beyond the budget: COBYQA cannot leave a corner where they meet.
_SLSQP_OPTIONS = {"ftol": 1e-5, "maxiter": 60}  # For functions that are scaled to order one.
_PLATEAU_SHARE = 0.95  # If this much of a plan does as well as all of it, the score has levelled.


class BaseSearch:
    """What every search holds: the objective, and the price of each input that is free."""

    def __init__(self, objective: Objective, prices: Sequence[Price | GradedPrice]) -> None:
        self._objective = objective
        self._prices = prices

    def spends(self, plan: LogTightenings) -> Amounts:
        return np.array([price.spend(plan[i]) for i, price in enumerate(self._prices)])

    def cost(self, plan: LogTightenings) -> float:
        return float(self.spends(plan).sum())


class Search(BaseSearch):
    """Local optimisation from several starts. No result ever costs more than its budget.

    In the log tightenings and the log of the CRE, a sum of independent effects under the paper's
    cost is a convex problem. Other models are not, hence the starts. The plans in `guesses` are
    tried too, and a `quick` search descends from the best start only.
    """

    def __init__(
        self, objective: Objective, prices: Sequence[Price], rng: np.random.Generator
    ) -> None:
        super().__init__(objective, prices)
        self._random_splits = rng.dirichlet(np.full(len(prices), 0.5), _RANDOM_SPLITS)
        self._tightest = np.array([price.tightest for price in prices])

    def within(
        self, budget: float, guesses: Sequence[LogTightenings] = (), *, quick: bool = False
    ) -> LogTightenings:
        """The plan with the lowest score that the budget pays for."""
        objective = self._objective
        count = len(self._prices)
        if budget == 0 or count == 0:
            return np.zeros(count)
        # The best of each family is a start: an even split, single inputs, random splits, guesses.
        families = [
            [self._bought(np.full(count, budget / count))],
            list(np.diag(self._bought(np.full(count, float(budget))))),
            [self._bought(budget * split) for split in self._random_splits],
            [self._resized(plan, budget) for plan in guesses if plan.any()],
        ]
        if quick and objective.smoothed:
            # The rows suit only plans near the guesses, so they would misjudge the far starts.
            families = [families[0], families[-1]]
        starts = sorted((min(plans, key=objective) for plans in families if plans), key=objective)
        shown = track(starts[:1] if quick else starts, "Searching for the plan", enabled=not quick)
        ends = [self._descended(start, budget) for start in shown]
        affordable = [plan for plan in guesses if self.cost(plan) <= budget]
        best = min([np.zeros(count), *affordable, *starts, *ends], key=objective)
        return best if objective.noisy else self._without_waste(best)

    def reaching(
        self, guesses: Sequence[LogTightenings] = (), *, quick: bool = False
    ) -> LogTightenings:
        """The cheapest plan that meets the target, or else the one that comes nearest."""
        today = np.zeros(len(self._prices))
        if self._objective.meets(today) or not self._prices:
            return today
        met = [plan for plan in map(self._just_meeting, guesses) if plan is not None]
        cheapest = min(met, key=self.cost) if met else self._at_any_cost()
        while self._objective.meets(cheapest):
            cheapest = self._cheapened(cheapest)
            if quick:
                break
            # A full search may find another local optimum, at which the same target costs less.
            cheaper = self.within((1 - _COST_RESOLUTION) * self.cost(cheapest), [cheapest])
            if not self._objective.meets(cheaper):
                break
            cheapest = cheaper
        return cheapest

    def trimmed(self, plan: LogTightenings) -> LogTightenings:
        """`plan` in its own proportions, at the size that just meets the target."""
        met = self._just_meeting(plan)
        return self.reaching([plan], quick=True) if met is None else met

    def _at_any_cost(self) -> LogTightenings:
        """Some plan that just meets the target, or else the one that comes nearest."""
        best = self._tightest
        if not self._objective.meets(best) or self.cost(best) == math.inf:
            # The tightest is not always best: a mean may lie where the model is most sensitive.
            finite = [price.spend(price.affordable(MAX_BUDGET)) for price in self._prices]
            best = self.within(2 * sum(finite), [np.minimum(best, 1.0)])
        return self._backed_off(best, self._objective.level)

    def _cheapened(self, plan: LogTightenings) -> LogTightenings:
        """The local minimum of the cost near `plan`, among plans that meet the target."""
        while (cost := self.cost(plan)) > 0:
            end = self._optimised(plan, cost, self._objective.level)
            met = self._just_meeting(self._without_small_spends(end, self.cost(end)))
            if met is None or self.cost(met) > (1 + _COST_RESOLUTION) * self.cost(end):
                met = self._just_meeting(end)
            if met is not None and self.cost(met) < cost:
                plan = met
            if self.cost(plan) > _RESCALE_BELOW * cost:
                break
        return plan

    def _descended(self, start: LogTightenings, budget: float) -> LogTightenings:
        """The local minimum of the score near `start`, strictly within the budget."""
        end = self._optimised(start, budget)
        end *= last_true(lambda share: self.cost(share * end) <= budget, 1.0)
        tidied = self._resized(self._without_small_spends(end, budget), budget)
        return tidied if self._objective.noisy else min(tidied, end, key=self._objective)

    def _optimised(
        self, start: LogTightenings, budget: float, level: float | None = None
    ) -> LogTightenings:
        """The lowest score within the budget or, given a `level`, the least cost that meets it."""
        # Scaled so that the optimiser's variables z, its cost and its gain are all of order one.
        objective = self._objective
        bounds = self._bought(np.full(len(start), _BOUND_BUDGETS * budget))
        divisors = np.where(bounds > 0, bounds, 1.0)
        gain = max(abs(objective.gain(start)), 1e-3 * bounds.max(), 1e-12)

        def plan_at(z: np.ndarray) -> LogTightenings:
            return np.clip(z, 0, 1) * bounds

        def cost(z: np.ndarray) -> np.ndarray:
            return np.array([self.cost(plan_at(z)) / budget - 1])

        def cost_jacobian(z: np.ndarray) -> np.ndarray:
            low = plan_at(z - _COST_STEP)
            high = plan_at(z + _COST_STEP)
            widths = np.where(high > low, (high - low) / divisors, 1.0)
            return ((self.spends(high) - self.spends(low)) / widths / budget)[None]

        def scores(z: np.ndarray) -> np.ndarray:
            return (objective.scores(plan_at(z)) - (level or 0.0)) / gain

        def scores_jacobian(z: np.ndarray) -> np.ndarray:
            return objective.jacobian(plan_at(z)) * bounds / gain

        pairs = [(scores, scores_jacobian), (cost, cost_jacobian)]
        lowered, bounded = pairs if level is None else pairs[::-1]
        end = _minimised(lowered, bounded, start / divisors, objective.has_gradient)
        return plan_at(np.nan_to_num(end))

    def _without_waste(self, plan: LogTightenings) -> LogTightenings:
        """Take back money that buys nothing: on an inert input, or past the point of no gain."""
        allowed = self._objective(plan) + NEGLIGIBLE_GAIN * self._objective.gain(plan)
        for column in np.flatnonzero(plan):
            without = np.where(np.arange(len(plan)) == column, 0.0, plan)
            if self._objective(without) <= allowed:
                plan = without
        if self._objective(_PLATEAU_SHARE * plan) <= allowed:
            return self._backed_off(plan, allowed)
        return plan

    def _just_meeting(self, plan: LogTightenings) -> LogTightenings | None:
        """`plan` cut back or stretched to the target; None if that does not reach it."""
        for too_short, stretch in zip((0, *_STRETCHES), _STRETCHES, strict=False):
            stretched = np.minimum(stretch * plan, self._tightest)
            if self._objective.meets(stretched) and self.cost(stretched) < math.inf:
                start = np.minimum(too_short * plan, self._tightest)
                return self._backed_off(stretched, self._objective.level, start)
        return None

    def _backed_off(
        self, plan: LogTightenings, level: float, start: LogTightenings | float = 0.0
    ) -> LogTightenings:
        """The first plan on the way from `start` to `plan` whose score is down to `level`."""
        met = {1.0: plan}

        def excess(share: float) -> float:
            trial = plan if share == 1 else start + share * (plan - start)
            if self._objective(trial) <= level:
                met[share] = trial
            # An exact zero would stop the root finder anywhere on a plateau, not at its start.
            return self._objective(trial) - level or -1e-300

        if excess(0.0) > 0 > excess(1.0):
            optimize.brentq(excess, 0, 1, xtol=1e-7, rtol=np.float64(1e-5), maxiter=40, disp=False)
        return met[min(met)]

    def _without_small_spends(self, plan: LogTightenings, budget: float) -> LogTightenings:
        return np.where(self.spends(plan) > _MIN_SPEND * budget, plan, 0.0)

    def _resized(self, plan: LogTightenings, budget: float) -> LogTightenings:
        """The plan that divides `budget` in the same proportions as `plan` divides its cost."""
        spends = self.spends(plan)
        return self._bought(spends * (budget / spends.sum())) if spends.sum() > 0 else 0 * plan

    def _bought(self, amounts: Amounts) -> LogTightenings:
        # Slightly less than each amount, so that rounding in the sum cannot overspend.
        pairs = zip(self._prices, amounts * (1 - 1e-12), strict=True)
        return np.array([price.affordable(amount) for price, amount in pairs])


def _minimised(
    lowered: _WithJacobian, bounded: _WithJacobian, start: np.ndarray, by_gradient: bool
) -> np.ndarray:
    """Lower the largest of one function's values in the unit cube, keeping the other's below 0."""
    values, jacobian = lowered
    if by_gradient and len(values(start)) > 1:
        return _minimax(lowered, bounded, np.clip(start, 0, 1))
    method: dict[str, Any] = {
        "method": "SLSQP",
        "jac": lambda z: jacobian(z)[0],
        "options": _SLSQP_OPTIONS,
    }
    if not by_gradient:
        options = {
            "initial_tr_radius": 0.2,
            "final_tr_radius": 1e-3,
            "feasibility_tol": 2e-3,  # The caller takes back what this oversteps.
            "maxfev": 40 * (len(start) + 1),
        }
        method = {"method": "COBYQA", "options": options}
    constraint = optimize.NonlinearConstraint(bounded[0], -np.inf, 0, jac=bounded[1])  # pyright: ignore[reportArgumentType]
    cube = {"bounds": [(0, 1)] * len(start), "constraints": constraint}
    return optimize.minimize(lambda z: values(z).max(), np.clip(start, 0, 1), **cube, **method).x


def _minimax(lowered: _WithJacobian, bounded: _WithJacobian, start: np.ndarray) -> np.ndarray:
    """Minimise the largest value in epigraph form, which avoids the kinks of a maximum."""

    def constraints(point: np.ndarray) -> np.ndarray:
        return np.append(point[-1] - lowered[0](point[:-1]), -bounded[0](point[:-1]))

    def jacobian(point: np.ndarray) -> np.ndarray:
        of_values = np.pad(-lowered[1](point[:-1]), [(0, 0), (0, 1)], constant_values=1)
        return np.vstack([of_values, np.pad(-bounded[1](point[:-1]), [(0, 0), (0, 1)])])

    return optimize.minimize(
        lambda point: point[-1],
        np.append(start, lowered[0](start).max()),
        method="SLSQP",
        jac=lambda point: np.eye(len(point))[-1],
        bounds=[*[(0, 1)] * len(start), (None, None)],
        constraints={"type": "ineq", "fun": constraints, "jac": jacobian},
        options=_SLSQP_OPTIONS,
    ).x[:-1]
