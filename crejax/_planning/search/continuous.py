"""The best way to divide a budget, and the cheapest way to a target, for continuous costs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from crejax._planning.costs.cost import LARGEST_BUDGET, Price, last_true
from crejax._planning.search.objective import Depths, Objective
from crejax._progress import track

NEGLIGIBLE = 1e-4  # of a plan's gain

_RANDOM_SPLITS = 12
_CRUMB = 0.005  # of the budget
_DIFFERENCE_STEP = 1e-7
_STRETCHES = (1, 1.003, 1.03, 1.2, 2, 5)


class Search:
    """Local optimisation from several starts. No result ever costs more than its budget.

    In depths and the log of the CRE, a sum of independent effects under the paper's cost is a
    convex problem. Other models are not, hence the starts. The `known` plans are tried too, and a
    `quick` search descends from the best start only.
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

    def within(self, budget: float, known: Sequence[Depths] = (), *, quick: bool = False) -> Depths:
        """The plan that leaves least."""
        nothing = np.zeros(len(self.prices))
        if budget == 0:
            return nothing
        families = [
            [self._bought(nothing + budget / len(nothing))],
            list(np.diag(self._bought(nothing + budget))),
            [self._bought(budget * split) for split in self._random_splits],
            [self._resized(plan, budget) for plan in known if plan.any()],
        ]
        starts = sorted(
            (min(one, key=self.objective) for one in families if one), key=self.objective
        )
        steps = track(starts[:1] if quick else starts, "Searching for the plan", enabled=not quick)
        ends = [self._descended(start, budget) for start in steps]
        affordable = [plan for plan in known if self._total(plan) <= budget]
        best = min([nothing, *affordable, *starts, *ends], key=self.objective)
        return best if self.objective.noisy else self._without_waste(best)

    def reaching(self, known: Sequence[Depths] = (), *, quick: bool = False) -> Depths:
        """The cheapest plan that meets the target, or else the one that comes nearest."""
        objective, nothing = self.objective, np.zeros(len(self.prices))
        if objective.meets(nothing):
            return nothing
        met = [plan for plan in map(self._just_meeting, known) if plan is not None]
        cheapest = min(met, key=self._total) if met else self._tightest()
        while objective.meets(cheapest):
            cheapest = self._cheapened(cheapest)
            if quick:
                break
            # A full search may find another valley, in which the same target costs less.
            rival = self.within(0.99 * self._total(cheapest), [cheapest])
            if not objective.meets(rival):
                break
            cheapest = rival
        return cheapest

    def trimmed(self, plan: Depths) -> Depths:
        """`plan` in its own proportions, at the size that just meets the target."""
        met = self._just_meeting(plan)
        return self.reaching([plan], quick=True) if met is None else met

    def _tightest(self) -> Depths:
        best = self._deepest
        if not self.objective.meets(best) or self._total(best) == math.inf:
            # Tightest is not always best: a mean may lie where the model is most sensitive.
            finite = [price.spend(price.depth_for(LARGEST_BUDGET)) for price in self.prices]
            best = self.within(2 * sum(finite), [np.minimum(best, 1.0)])
        return self._backed_off(best, self.objective.goal.level)

    def _cheapened(self, plan: Depths) -> Depths:
        """The least cost near `plan`, which meets the target."""
        while (cost := self._total(plan)) > 0:
            end = self._optimised(plan, cost, self.objective.goal.level)
            swept = self._just_meeting(self._swept(end, self._total(end)))
            if swept is None or self._total(swept) > 1.01 * self._total(end):
                swept = self._just_meeting(end)
            if swept is not None and self._total(swept) < cost:
                plan = swept
            if self._total(plan) > 0.7 * cost:  # else the optimiser's units were far off
                break
        return plan

    def _descended(self, start: Depths, budget: float) -> Depths:
        end = self._optimised(start, budget)
        end *= last_true(lambda share: self._total(share * end) <= budget, 1.0)
        swept = self._resized(self._swept(end, budget), budget)
        return swept if self.objective.noisy else min(swept, end, key=self.objective)

    def _optimised(self, start: Depths, budget: float, level: float | None = None) -> Depths:
        """The lowest score within the budget or, given a `level`, the least cost that meets it."""
        # The optimisers see variables, cost and gain that are all of order one.
        # Bounds lie beyond the budget: COBYQA cannot leave a corner where the two meet.
        objective, reach = self.objective, self._bought(np.full(len(start), 1.3 * budget))
        unit = np.where(reach > 0, reach, 1.0)
        gain = max(abs(objective.gain(start)), 1e-3 * reach.max(), 1e-12)

        def depths(z: Depths) -> Depths:
            return np.clip(z, 0, 1) * reach

        def cost(z: Depths) -> Any:
            return np.array([self._total(depths(z)) / budget - 1])

        def cost_slopes(z: Depths) -> Any:
            low, high = depths(z - _DIFFERENCE_STEP), depths(z + _DIFFERENCE_STEP)
            widths = np.where(high > low, (high - low) / unit, 1.0)
            return ((self.spends(high) - self.spends(low)) / widths / budget)[None]

        def scores(z: Depths) -> Any:
            return (objective.scores(depths(z)) - (level or 0.0)) / gain

        def slopes(z: Depths) -> Any:
            return objective.jacobian(depths(z)) * reach / gain

        pairs = [(scores, slopes), (cost, cost_slopes)]
        lowered, bounded = pairs if level is None else pairs[::-1]
        end = _minimised(lowered, bounded, start / unit, objective.has_gradient)
        return depths(np.nan_to_num(end))

    def _without_waste(self, plan: Depths) -> Depths:
        """Take back money that buys nothing: on an inert input, or past the point of no gain."""
        allowed = self.objective(plan) + NEGLIGIBLE * self.objective.gain(plan)
        for column in np.flatnonzero(plan):
            without = np.where(np.arange(len(plan)) == column, 0.0, plan)
            if self.objective(without) <= allowed:
                plan = without
        if self.objective(0.95 * plan) <= allowed:
            return self._backed_off(plan, allowed)
        return plan

    def _just_meeting(self, plan: Depths) -> Depths | None:
        """`plan` cut back or stretched to the target; None if that does not reach it."""
        for short, stretch in zip((0, *_STRETCHES), _STRETCHES, strict=False):
            longer = np.minimum(stretch * plan, self._deepest)
            if self.objective.meets(longer) and self._total(longer) < math.inf:
                start = np.minimum(short * plan, self._deepest)
                return self._backed_off(longer, self.objective.goal.level, start)
        return None

    def _backed_off(self, plan: Depths, level: float, start: Depths | float = 0.0) -> Depths:
        """The first plan on the way from `start` to `plan` whose score is down to `level`."""
        met = {1.0: plan}

        def excess(share: float) -> float:
            trial = plan if share == 1 else start + share * (plan - start)
            if self.objective(trial) <= level:
                met[share] = trial
            return self.objective(trial) - level or -1e-300  # on a plateau, go on to its start

        if excess(0.0) > 0 > excess(1.0):
            optimize.brentq(excess, 0, 1, xtol=1e-7, rtol=np.float64(1e-5), maxiter=40, disp=False)
        return met[min(met)]

    def _swept(self, plan: Depths, budget: float) -> Depths:
        """An optimiser stops a little short, and leaves crumbs on other inputs."""
        return np.where(self.spends(plan) > _CRUMB * budget, plan, 0.0)

    def _resized(self, plan: Depths, budget: float) -> Depths:
        spends = self.spends(plan)
        return self._bought(spends * (budget / spends.sum())) if spends.sum() > 0 else 0 * plan

    def _bought(self, amounts: Depths) -> Depths:
        # A hair less than each amount, so that rounding in the sum cannot overspend.
        pairs = zip(self.prices, amounts * (1 - 1e-12), strict=True)
        return np.array([price.depth_for(amount) for price, amount in pairs])

    def _total(self, depths: Depths) -> float:
        return float(self.spends(depths).sum())


_WithSlopes = tuple[Callable[[Depths], Any], Callable[[Depths], Any]]


def _minimised(
    lowered: _WithSlopes, bounded: _WithSlopes, start: Depths, by_slopes: bool
) -> Depths:
    """Lower the largest of one function's values in the unit cube, keeping the other's below 0."""
    values, slopes = lowered
    how: dict[str, Any] = {
        "method": "SLSQP",
        "jac": lambda z: slopes(z)[values(z).argmax()],
        "options": {"ftol": 1e-5, "maxiter": 60},
    }
    if not by_slopes:
        options = {
            "initial_tr_radius": 0.2,
            "final_tr_radius": 1e-3,
            "feasibility_tol": 2e-3,  # the caller takes back what it oversteps
            "maxfev": 40 * (len(start) + 1),
        }
        how = {"method": "COBYQA", "options": options}
    constraint = optimize.NonlinearConstraint(bounded[0], -np.inf, 0, jac=bounded[1])  # pyright: ignore[reportArgumentType]
    bounds = [(0, 1)] * len(start)
    return optimize.minimize(
        lambda z: values(z).max(),
        np.clip(start, 0, 1),
        bounds=bounds,
        constraints=constraint,
        **how,
    ).x
