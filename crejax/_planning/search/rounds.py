"""Searching again while the goal's rows follow the plan, and doing so for a range of budgets."""

import math
from collections.abc import Sequence

import numpy as np

from crejax._planning.costs.cost import Price
from crejax._planning.costs.grades import GradedPrice
from crejax._planning.search.continuous import Search
from crejax._planning.search.grades import GradeSearch
from crejax._planning.search.objective import Depths, Objective
from crejax._progress import track
from crejax._records.plan import Frontier

AnySearch = Search | GradeSearch

_MOST_ROUNDS = 8
_AGREED = 0.3  # between a plan's score as it was found, and on rows of its own
_MOST_TRIMS = 3
_ON_TARGET = 0.1
_NEAR = 0.03  # in depth
_FRONTIER_MULTIPLES = (0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)
_SINGLE_CURVES = 5


def search_for(
    objective: Objective, prices: Sequence[Price | GradedPrice], rng: np.random.Generator
) -> AnySearch:
    continuous = [one for one in prices if isinstance(one, Price)]
    if len(continuous) == len(prices):
        return Search(objective, continuous, rng)
    return GradeSearch(objective, prices, rng)


def best_plan(search: AnySearch, budget: float | None) -> Depths:
    """Within the budget or, without one, for the goal's target, which it may fail to meet."""
    plan = _followed(search, budget, (), quick=False)
    if budget and search.objective.goal.saturates and search.objective.meets(plan):
        cheapest = _followed(search, None, (), quick=False)
        if search.objective.meets(cheapest) and search.spends(cheapest).sum() <= budget:
            return cheapest
    return plan


def frontier_of(search: AnySearch, budget: float, plan: Depths, left: float) -> Frontier:
    """Budgets up to three times the plan's; without one, up to three halvings of an input."""
    objective, prices, goal = search.objective, search.prices, search.objective.goal
    halvings = [
        price.spend(price.nearest(math.log(2))) or price.spend(price.deepest) for price in prices
    ]
    unit = budget or min(filter(None, halvings), default=1.0)
    budgets = [unit * multiple for multiple in _FRONTIER_MULTIPLES]

    def singles(amount: float) -> np.ndarray:
        return np.diag([price.depth_for(amount) for price in prices])

    # Where the rows follow the plan, each point of a single input's curve would need its own.
    ranking = (
        [] if goal.smooth else np.argsort([objective(one) for one in singles(unit)], kind="stable")
    )
    single: dict[int, list[float]] = {int(i): [] for i in ranking[:_SINGLE_CURVES]}
    plans: list[Depths] = []
    best: list[float] = []
    for amount in track(budgets, "Tracing the frontier"):
        found = plan
        if amount != budget:
            found = _followed(search, amount, [plan, *plans[-1:]], quick=True)
        seen = [(plan, left), *zip(plans[-1:], best[-1:], strict=True)]
        same = [figure for other, figure in seen if (other == found).all()]
        plans.append(found)
        best.append(same[0] if same else goal.left(objective.scales(found)))
        for i, curve in single.items():
            curve.append(goal.left(objective.scales(singles(amount)[i])))
    spends = np.array([search.spends(one) for one in plans]).T.tolist()
    return Frontier(
        budgets=budgets,
        best=best,
        spend={price.name: row for price, row in zip(prices, spends, strict=True)},
        single={prices[i].name: curve for i, curve in single.items()},
    )


def _followed(
    search: AnySearch, budget: float | None, known: Sequence[Depths], *, quick: bool
) -> Depths:
    """Quick searches until the plan settles, and then a full one unless all are to be `quick`."""
    objective, prices = search.objective, search.prices

    def searched(known: Sequence[Depths], quick: bool) -> Depths:
        if budget is None:
            return search.reaching(known, quick=quick)
        return search.within(budget, known, quick=quick)

    if budget is None:
        plan = np.array([price.nearest(objective.goal.first_depth()) for price in prices])
    else:
        even = np.array([price.depth_for(budget / len(prices)) for price in prices])
        plan = known[-1] if known else even
    if not objective.focus(plan):
        return searched(known, quick)
    full, focused = False, plan
    for count in range(_MOST_ROUNDS):
        plan = searched([plan], not full)
        if full and np.abs(plan - focused).max() < _NEAR:
            break
        believed, focused = objective(plan), plan
        objective.focus(plan)
        agreed = abs(objective(plan) - believed) < _AGREED
        if agreed and (quick or full):
            break
        full = not quick and (agreed or count == _MOST_ROUNDS - 2)
    # A search flatters its own plan, so a target is met last on rows that chose nothing.
    for _ in range(_MOST_TRIMS if budget is None else 0):
        if (plan != focused).any():
            objective.focus(focused := plan)
        miss, plan = objective(plan) - objective.goal.level, search.trimmed(plan)
        if abs(miss) < _ON_TARGET and np.abs(plan - focused).max() < _NEAR:
            break
    return plan
