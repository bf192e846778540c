"""Searching again while the goal's rows follow the plan, for one budget or a range of them."""

import math
from collections.abc import Sequence

import numpy as np

from crejax._planning.costs.cost import Price
from crejax._planning.costs.grades import GradedPrice
from crejax._planning.goals.goal import Goal
from crejax._planning.search.continuous import Search
from crejax._planning.search.grades import GradeSearch
from crejax._planning.search.objective import LogTightenings, Objective
from crejax._progress import track
from crejax._records.plan import Frontier

# These trade runs against how near a plan lands to its target, which benchmarks/limits.py checks.
_MAX_ROUNDS = 8  # The rounds of searching and resampling.
_SCORES_AGREE = 0.3  # The most that a settled plan's score changes on rows sampled for that plan.
_MAX_TRIMS = 3  # The last corrections of a plan's size to its target.
_SCORE_ON_TARGET = 0.1  # A score this near the target, about 10% in probability, needs no trim.
_PLANS_AGREE = 0.03  # Plans this near in log tightening, about 3% in scale, can share their rows.

_FRONTIER_MULTIPLES = (0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # Dense where the curve is steep.
_MAX_SINGLE_CURVES = 5  # More would crowd the frontier's plot.


class Planner:
    """Alternates a search with the goal's resampling, until the two agree on a plan.

    Attributes:
        search: The search that suits the prices, which has grades if any of them does.
    """

    def __init__(
        self,
        goal: Goal,
        objective: Objective,
        prices: Sequence[Price | GradedPrice],
        rng: np.random.Generator,
    ) -> None:
        self._goal = goal
        self._objective = objective
        self._prices = prices
        continuous = [price for price in prices if isinstance(price, Price)]
        if len(continuous) == len(prices):
            self.search: Search | GradeSearch = Search(objective, continuous, rng)
        else:
            self.search = GradeSearch(objective, prices, rng)

    def best(self, budget: float | None) -> LogTightenings:
        """The best plan within the budget or, without one, for the target, which it may miss."""
        plan = self._settled(budget, (), quick=False)
        if budget and self._goal.saturates and self._objective.meets(plan):
            cheapest = self._settled(None, (), quick=False)
            if self._objective.meets(cheapest) and self.search.cost(cheapest) <= budget:
                return cheapest
        return plan

    def frontier(self, budget: float, plan: LogTightenings, figure: float) -> Frontier:
        """The best plans for budgets up to three times `budget`, which buys `plan` and `figure`.

        For a budget of zero, the range goes to three times the cheapest halving of an input.
        """
        halvings = [
            price.spend(price.nearest(math.log(2))) or price.spend(price.tightest)
            for price in self._prices
        ]
        reference = budget or min(filter(None, halvings), default=1.0)
        budgets = [reference * multiple for multiple in _FRONTIER_MULTIPLES]
        # A smoothed goal has no curves for single inputs: each point would need rows of its own.
        curves: dict[int, list[float]] = {}
        if not self._goal.smoothed:
            scores = list(map(self._objective, self._single_input_plans(reference)))
            curves = {int(i): [] for i in np.argsort(scores, kind="stable")[:_MAX_SINGLE_CURVES]}
        plans: list[LogTightenings] = []
        figures: list[float] = []
        for amount in track(budgets, "Tracing the frontier"):
            best = plan
            if amount != budget:
                best = self._settled(amount, [plan, *plans[-1:]], quick=True)
            if (best == plan).all():
                figures.append(figure)
            elif plans and (best == plans[-1]).all():
                figures.append(figures[-1])
            else:
                figures.append(self._figure(best))
            plans.append(best)
            for i, curve in curves.items():
                curve.append(self._figure(self._single_input_plans(amount)[i]))
        spends = np.transpose(list(map(self.search.spends, plans))).tolist()
        return Frontier(
            budgets=budgets,
            best=figures,
            spend={price.name: row for price, row in zip(self._prices, spends, strict=True)},
            single={self._prices[i].name: curve for i, curve in curves.items()},
        )

    def _single_input_plans(self, amount: float) -> np.ndarray:
        """Row i spends all of `amount` on input i."""
        return np.diag([price.affordable(amount) for price in self._prices])

    def _figure(self, plan: LogTightenings) -> float:
        return self._goal.figure(self._objective.scales(plan))

    def _settled(
        self, budget: float | None, guesses: Sequence[LogTightenings], *, quick: bool
    ) -> LogTightenings:
        """Quick searches until the plan settles, and then a full one unless all are `quick`."""
        objective = self._objective

        def searched(guesses: Sequence[LogTightenings], quick: bool) -> LogTightenings:
            if budget is None:
                return self.search.reaching(guesses, quick=quick)
            return self.search.within(budget, guesses, quick=quick)

        plan = guesses[-1] if guesses else self._first_guess(budget)
        if not objective.focus(plan):
            return searched(guesses, quick)
        in_focus = plan
        full = False
        for count in range(_MAX_ROUNDS):
            plan = searched([plan], not full)
            if full and np.abs(plan - in_focus).max() < _PLANS_AGREE:
                break
            score_on_old_rows = objective(plan)
            objective.focus(plan)
            in_focus = plan
            agreed = abs(objective(plan) - score_on_old_rows) < _SCORES_AGREE
            if agreed and (quick or full):
                break
            full = not quick and (agreed or count == _MAX_ROUNDS - 2)
        # The optimum looks too good on the sample that it was found on, so finally size it to the
        # target on an independent sample.
        for _ in range(_MAX_TRIMS if budget is None else 0):
            if (plan != in_focus).any():
                objective.focus(plan)
                in_focus = plan
            miss = objective(plan) - objective.level
            plan = self.search.trimmed(plan)
            if abs(miss) < _SCORE_ON_TARGET and np.abs(plan - in_focus).max() < _PLANS_AGREE:
                break
        return plan

    def _first_guess(self, budget: float | None) -> LogTightenings:
        """An even split of the budget or, for a target, the same tightening of every input."""
        if budget is None:
            log_tightening = self._goal.first_log_tightening()
            return np.array([price.nearest(log_tightening) for price in self._prices])
        return np.array([price.affordable(budget / len(self._prices)) for price in self._prices])
