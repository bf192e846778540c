"""The best way to divide a budget, and the smallest budget that reaches a target."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize

from crejax._planning.cost import LARGEST_BUDGET, Price, last_true
from crejax._planning.objective import Depths, Objective
from crejax._progress import track

_RANDOM_SPLITS = 12
_NEGLIGIBLE = 1e-4  # of a plan's gain
_CRUMB = 0.005  # of the budget
_DIFFERENCE_STEP = 1e-7


class Search:
    """Local optimisation from several starts. No result ever costs more than its budget.

    In depths and the log of the CRE, a sum of independent effects under the paper's cost is a
    convex problem. Other models are not, hence the starts.
    """

    def __init__(
        self, objective: Objective, prices: Sequence[Price], rng: np.random.Generator
    ) -> None:
        self.objective = objective
        self.prices = prices
        self._random_splits = rng.dirichlet(np.full(len(prices), 0.5), _RANDOM_SPLITS)
        self._deepest = np.array([price.deepest for price in prices])

    def spends(self, depths: Depths) -> Depths:
        return np.array([p.spend(depth) for p, depth in zip(self.prices, depths, strict=True)])

    def singles(self, budget: float) -> list[Depths]:
        """For each input, the plan that spends everything on it."""
        return list(np.diag(self._bought(np.full(len(self.prices), budget))))

    def within(self, budget: float, known: Sequence[Depths] = (), *, quick: bool = False) -> Depths:
        """The plan that leaves least. The `known` plans, resized to the budget, are tried too.

        A `quick` search descends from the best start only.
        """
        nothing = np.zeros(len(self.prices))
        if budget == 0:
            return nothing
        families = [
            [self._bought(nothing + budget / len(nothing))],
            self.singles(budget),
            [self._bought(budget * split) for split in self._random_splits],
            [self._resized(plan, budget) for plan in known if plan.any()],
        ]
        starts = sorted(
            (min(one, key=self.objective) for one in families if one), key=self.objective
        )
        steps = track(starts[:1] if quick else starts, "Searching for the plan", enabled=not quick)
        ends = [self._descend(start, budget) for start in steps]
        affordable = [plan for plan in known if self._total(plan) <= budget]
        best = min([nothing, *affordable, *starts, *ends], key=self.objective)
        return best if self.objective.noisy else self._without_waste(best)

    def reaching(self, target: float) -> Depths:
        """The cheapest plan that leaves at most the share `target`."""
        goal = math.log(target)
        if goal == 0:
            return np.zeros(len(self.prices))
        cheapest = self._any_plan_reaching(goal)
        while True:
            cheapest = self._cheapened(cheapest, goal)
            # A full search may find another valley, in which the same target costs less.
            rival = self.within(0.99 * self._total(cheapest), [cheapest])
            if self.objective(rival) > goal:
                return cheapest
            cheapest = rival

    def _any_plan_reaching(self, goal: float) -> Depths:
        best = self._deepest
        if self.objective(best) > goal or self._total(best) == math.inf:
            # Tightest is not always best: a mean may lie where the model is most sensitive.
            finite = [price.spend(price.depth_for(LARGEST_BUDGET)) for price in self.prices]
            best = self.within(2 * sum(finite), [np.minimum(best, 1.0)])
        if self.objective(best) > goal:
            raise self.objective.goal.out_of_reach(self.objective(best))
        return self._backed_off(best, goal)

    def _cheapened(self, plan: Depths, goal: float) -> Depths:
        """Find the budget at which a quick search just meets the goal, which `plan` does."""
        met = [plan]

        def shortfall(budget: float) -> float:
            found = self.within(budget, [min(met, key=self._total)], quick=True)
            if self.objective(found) <= goal:
                met.append(found)
            return self.objective(found) - goal

        optimize.root_scalar(shortfall, bracket=(0, self._total(plan)), xtol=1e-300, rtol=1e-3)
        return self._backed_off(min(met, key=self._total), goal)

    def _descend(self, start: Depths, budget: float) -> Depths:
        # The optimisers see variables, cost and gain that are all of order one.
        # Bounds lie beyond the budget: COBYQA cannot leave a corner where the two meet.
        reach = self._bought(np.full(len(start), 1.3 * budget))
        unit = np.where(reach > 0, reach, 1.0)
        gain = max(abs(self.objective(start)), 1e-3 * reach.max(), 1e-12)

        def depths(z: Depths) -> Depths:
            return np.clip(z, 0, 1) * reach

        def cost_slopes(z: Depths) -> Depths:
            low, high = depths(z - _DIFFERENCE_STEP), depths(z + _DIFFERENCE_STEP)
            widths = np.where(high > low, (high - low) / unit, 1.0)
            return ((self.spends(high) - self.spends(low)) / widths / budget)[None]

        how: dict[str, Any]
        if self.objective.has_gradient:
            how = {
                "method": "SLSQP",
                "jac": lambda z: self.objective.gradient(depths(z)) * reach / gain,
                "options": {"ftol": 1e-5, "maxiter": 60},
            }
        else:
            options = {
                "initial_tr_radius": 0.2,
                "final_tr_radius": 1e-3,
                "feasibility_tol": 2e-3,  # what it overspends is taken back below
                "maxfev": 40 * (len(start) + 1),
            }
            how = {"method": "COBYQA", "options": options}
        result = optimize.minimize(
            lambda z: self.objective(depths(z)) / gain,
            start / unit,
            bounds=[(0, 1)] * len(start),
            constraints=optimize.NonlinearConstraint(
                lambda z: self._total(depths(z)) / budget,
                -np.inf,
                1,
                jac=cost_slopes,  # pyright: ignore[reportArgumentType]
            ),
            **how,
        )
        end = depths(np.nan_to_num(result.x))
        end *= last_true(lambda share: self._total(share * end) <= budget, 1.0)
        # An optimiser stops a little short of the budget, and leaves crumbs on other inputs.
        swept = self._resized(np.where(self.spends(end) > _CRUMB * budget, end, 0.0), budget)
        return swept if self.objective.noisy else min(swept, end, key=self.objective)

    def _without_waste(self, plan: Depths) -> Depths:
        """Take back money that buys nothing: on an inert input, or past the point of no gain."""
        allowed = self.objective(plan) * (1 - _NEGLIGIBLE)
        for column in np.flatnonzero(plan):
            without = np.where(np.arange(len(plan)) == column, 0.0, plan)
            if self.objective(without) <= allowed:
                plan = without
        if self.objective(0.95 * plan) <= allowed:
            return self._backed_off(plan, allowed)
        return plan

    def _backed_off(self, plan: Depths, goal: float) -> Depths:
        """The smallest part of `plan` that still meets the goal."""
        cut = last_true(lambda cut: self.objective((1 - cut) * plan) <= goal, 1.0, steps=20)
        return (1 - cut) * plan

    def _resized(self, plan: Depths, budget: float) -> Depths:
        spends = self.spends(plan)
        return self._bought(spends * (budget / spends.sum())) if spends.sum() > 0 else 0 * plan

    def _bought(self, amounts: Depths) -> Depths:
        # A hair less than each amount, so that rounding in the sum cannot overspend.
        pairs = zip(self.prices, amounts * (1 - 1e-12), strict=True)
        return np.array([price.depth_for(amount) for price, amount in pairs])

    def _total(self, depths: Depths) -> float:
        return float(self.spends(depths).sum())
