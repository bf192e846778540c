"""Searching again while the goal's rows follow the plan, for one budget or a range of them."""

import math
from collections.abc import Sequence

import numpy as np

from crejax._planning.costs.cost import Price
from crejax._planning.costs.grades import GradedPrice
from crejax._planning.goals.goal import Goal
from crejax._planning.goals.least_failure import LeastFailure
from crejax._planning.search.centring import Centring
from crejax._planning.search.continuous import Search
from crejax._planning.search.grades import GradeSearch
from crejax._planning.search.objective import LogTightenings, Objective, Solution
from crejax._progress import track
from crejax._records.plan import Alternative, Frontier

# These trade runs against how near a plan lands to its target, which benchmarks/limits.py checks.
_MAX_ROUNDS = 8  # The rounds of searching and resampling.
_SCORES_AGREE = 0.3  # The most that a settled plan's score changes on rows sampled for that plan.
_MAX_TRIMS = 3  # The last corrections of a plan's size to its target.
# After each choice of grades that proves to miss the target, the search aims this far inside it.
# They start small: near the risk that locked inputs leave, 1% of it can be 2% of the cost.
_MARGINS_AFTER_MISSES = (0.0, 0.005, 0.015, 0.04, 0.1, 0.25)
# Grades whose score is this far over the target may be so only by chance. They are measured on rows
# of their own if they save this share of the cost.
_NARROW_MISS = 0.005
_SAVING_WORTH_MEASURING = 0.012
_SCORE_ON_TARGET = 0.1  # A score this near the target, about 10% in probability, needs no trim.
_PLANS_AGREE = 0.03  # Plans this near in log tightening, about 3% in scale, can share their rows.
_MOVES_AGREE = 0.1  # The same for a move, as a share of the longest step that one round may take.
_MAX_NEAR_MISSES = 6  # Other grades that are given a move of their own, in case they then win.
_MAX_TIES_MEASURED = 3  # Other grades of the same cost whose figures are measured on new rows.
# The share by which such a tie must win: beyond the sampling error of a probability, or of a CRE.
_CLEAR_RISK_GAIN = 0.03
_CLEAR_CRE_GAIN = 1e-3
_MAX_ALTERNATIVES = 3
# A rise in the score below this is measured more exactly on the plan's own rows than on new ones.
_SMALL_RISE = 0.5

_FRONTIER_MULTIPLES = (0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # Dense where the curve is steep.
_MAX_SINGLE_CURVES = 5  # More would crowd the frontier's plot.


class Planner:
    """Alternates a search with the goal's resampling, until the two agree on a plan.

    If means may move, each round first moves them to suit the latest plan.

    Attributes:
        search: The search that suits the prices, which has grades if any of them does.
        has_only_grades: Whether a plan is a choice of grades and nothing else.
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
        self._rng = rng
        continuous = [price for price in prices if isinstance(price, Price)]
        if len(continuous) == len(prices):
            self.search: Search | GradeSearch = Search(objective, continuous, rng)
        else:
            self.search = GradeSearch(objective, prices, rng)
        self._are_all_graded = bool(prices) and not continuous
        self.has_only_grades = self._are_all_graded and not len(objective.move)
        self._centring = None
        if isinstance(goal, LeastFailure) and len(objective.move):
            self._centring = Centring(goal, objective, prices)

    def best(self, budget: float | None, earlier: Solution | None = None) -> Solution:
        """The best solution within the budget or, without one, for the target, which it may miss.

        A search that `has_only_grades` starts from an `earlier` solution, and ends no dearer if
        that still meets the target. The objective is left at the solution's move.
        """
        objective = self._objective
        guesses = [earlier.plan] if earlier and self.has_only_grades else []
        solution = self._searched(budget, guesses)
        may_overdo = budget or (budget == 0 and solution.move.any())
        if may_overdo and self._goal.saturates and objective.meets(solution.plan):
            cheapest = self._searched(None)
            if objective.meets(cheapest.plan) and self.search.cost(cheapest.plan) <= (budget or 0):
                return cheapest
            objective.move = solution.move
        return solution

    def settled(self, budget: float | None, guess: Solution | None = None) -> Solution:
        """The solution that quick searches reach from `guess`, at a fraction of `best`'s runs."""
        guess = guess or Solution(self._first_guess(budget), self._objective.move)
        self._objective.move = guess.move
        plan = self._settled(budget, [guess.plan], quick=True)
        return Solution(plan, self._objective.move)

    def alternatives(self, solution: Solution, budget: float | None) -> list[Alternative]:
        """The next best choices of grades, each measured on rows of its own."""
        if not isinstance(self.search, GradeSearch):
            return []
        self._objective.move = solution.move
        alternatives = []
        for plan in self.search.runners_up(solution.plan, budget, _MAX_ALTERNATIVES):
            grades = {
                price.name: price.grade_at(plan[i]).copy()
                for i, price in enumerate(self._prices)
                if isinstance(price, GradedPrice) and plan[i] != solution.plan[i]
            }
            left = self._figure(plan)
            # A risk that was judged on another plan's rows may prove to miss the target.
            if budget is None and self._goal.smoothed and left > math.exp(self._objective.level):
                continue
            alternatives.append(Alternative(spent=self.search.cost(plan), left=left, grades=grades))
        # To nine digits, so that rounding does not order equal costs.
        return sorted(
            alternatives, key=lambda a: (0 if budget else float(f"{a['spent']:.9g}"), a["left"])
        )

    def left_without(self, solution: Solution, figure: float) -> dict[str, float]:
        """By input, what the solution's `figure` becomes without that input's grade or scale."""
        objective = self._objective
        whole = objective.adjustment(*solution)
        figures = {}
        bought = np.flatnonzero(solution.plan).tolist()
        if may_share_rows := len(bought) > 1 and self._goal.smoothed and figure > 0:
            objective.move = solution.move
            objective.focus(solution.plan)
        for i in bought:
            others = solution.plan.copy()
            others[i] = 0
            name = self._prices[i].name
            if may_share_rows:
                rise = objective(others) - objective(solution.plan)
                if abs(rise) < _SMALL_RISE:
                    figures[name] = min(figure * math.exp(rise), 1.0)
                    continue
            adjustment = objective.adjustment(others, solution.move)
            figures[name] = self._goal.figure_beside(adjustment, whole, figure, len(bought))
        return figures

    def frontier(self, budget: float, solution: Solution, figure: float) -> Frontier:
        """The best plans for up to three times `budget`, which buys `solution` and `figure`.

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
        measured = {self._objective.adjustment(*solution).tobytes(): figure}
        for amount in track(budgets, "Tracing the frontier"):
            best, self._objective.move = solution
            if amount != budget:
                guesses = [solution.plan, *plans[-1:]]
                if self._centring:
                    guesses.append(self._centring.start(guesses[-1], amount, None))
                best = self._settled(amount, guesses, quick=True)
            if (trial := self._objective.adjustment(best).tobytes()) not in measured:
                measured[trial] = self._figure(best)
            figures.append(measured[trial])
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
        return self._goal.figure(self._objective.adjustment(plan))

    def _searched(self, budget: float | None, guesses: Sequence[LogTightenings] = ()) -> Solution:
        """A full search."""
        objective = self._objective
        centring = self._centring
        if centring:
            objective.move = np.zeros_like(objective.move)
            guesses = [centring.start(self._first_guess(budget), budget, self._rng)]
        plan = self._settled(budget, guesses, quick=False)
        if isinstance(self.search, GradeSearch):
            if centring:
                plan = self._regraded(self.search, centring, plan, budget)
            if budget is None and objective.meets(plan):
                plan = self._best_of_ties(self.search, self._or_narrow_miss(plan))
        if centring and budget is None:
            centring.shorten(plan)
        return Solution(plan, objective.move)

    def _regraded(
        self, search: GradeSearch, centring: Centring, plan: LogTightenings, budget: float | None
    ) -> LogTightenings:
        """The move was made to suit `plan`, so other grades may beat it with moves of their own."""
        objective = self._objective

        def rank(solution: Solution) -> tuple[float, float]:
            score = float(objective.scores(*solution).max())
            return (max(score, objective.level), search.cost(solution.plan))

        settled = Solution(plan, objective.move)
        alternatives = []
        for other in search.near_misses(plan, budget, _MAX_NEAR_MISSES):
            centring.refine(other)
            alternatives.append(Solution(other, objective.move))
            objective.move = settled.move
        best = min([settled, *alternatives], key=rank)
        return plan if best is settled else self.settled(budget, best).plan

    def _or_narrow_miss(self, plan: LogTightenings) -> LogTightenings:
        """Cheaper grades that just miss the target on the rows of `plan` may meet it on theirs."""
        goal = self._goal
        if not (
            self.has_only_grades and isinstance(goal, LeastFailure) and goal.checks_close_calls
        ):
            return plan
        objective = self._objective
        with objective.with_margin(-_NARROW_MISS):
            other = self.search.reaching([plan], quick=True)
        if self.search.cost(other) >= (1 - _SAVING_WORTH_MEASURING) * self.search.cost(plan):
            return plan
        objective.focus(other)
        if objective.meets(other):
            return other
        objective.focus(plan)
        return plan

    def _best_of_ties(self, search: GradeSearch, plan: LogTightenings) -> LogTightenings:
        """Of the grades that meet the target at this cost, those that leave the least."""
        gain = _CLEAR_RISK_GAIN if self._goal.smoothed else _CLEAR_CRE_GAIN
        promising = self._objective(plan) - gain / 2
        ties = [tie for tie in search.ties(plan) if self._objective(tie) < promising]
        if not (ties := ties[:_MAX_TIES_MEASURED]):
            return plan
        figures = list(map(self._figure, ties))
        if min(figures) >= (1 - gain) * self._figure(plan):
            return plan
        best = ties[int(np.argmin(figures))]
        self._objective.focus(best)
        if self._objective.meets(best):
            return best
        self._objective.focus(plan)
        return plan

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
        enough = [Solution(plan, objective.move)] if objective.meets(plan) else []
        full = False
        for count in range(_MAX_ROUNDS):
            stayed = not self._centring or self._centring.refine(plan) < _MOVES_AGREE
            plan = searched([plan], not full)
            if full and stayed and _are_near(plan, in_focus):
                break
            score_on_old_rows = objective(plan)
            if self._centring or (plan != in_focus).any():
                objective.focus(plan)
            in_focus = plan
            if objective.meets(plan):
                enough.append(Solution(plan, objective.move))
            agreed = stayed and abs(objective(plan) - score_on_old_rows) < _SCORES_AGREE
            if agreed and (quick or full):
                break
            full = not quick and (agreed or count == _MAX_ROUNDS - 2)
        if budget is not None:
            return plan
        # The optimum looks too good on the sample that it was found on, so finally size it to the
        # target on an independent sample.
        if self._are_all_graded:
            return self._confirmed(plan, in_focus, enough)
        for _ in range(_MAX_TRIMS):
            if self._centring or (plan != in_focus).any():
                objective.focus(plan)
                in_focus = plan
            miss = objective(plan) - objective.level
            plan = self.search.trimmed(plan)
            if abs(miss) < _SCORE_ON_TARGET and _are_near(plan, in_focus):
                break
        return plan

    def _confirmed(
        self, plan: LogTightenings, in_focus: LogTightenings, enough: list[Solution]
    ) -> LogTightenings:
        """The cheapest grades that meet the target on rows of their own, as those in `enough` did.

        The best grades often lie within the sampling error of the target, and then miss it as
        often as not. So after each miss, the search aims a little further inside.
        """
        objective = self._objective
        for margin in (*_MARGINS_AFTER_MISSES, None):
            if self._centring or (plan != in_focus).any():
                objective.focus(plan)
                in_focus = plan
            if objective.meets(plan):
                enough = [Solution(plan, objective.move), *enough]
                break
            if margin is not None:
                with objective.with_margin(margin):
                    plan = self.search.reaching([plan], quick=True)
        if not enough:
            return plan
        plan, move = min(enough, key=lambda solution: self.search.cost(solution.plan))
        if (plan != in_focus).any() or (move != objective.move).any():
            objective.move = move
            objective.focus(plan)
        return plan

    def _first_guess(self, budget: float | None) -> LogTightenings:
        """An even split of the budget or, for a target, the same tightening of every input."""
        if budget is None:
            log_tightening = self._goal.first_log_tightening()
            return np.array([price.nearest(log_tightening) for price in self._prices])
        return np.array([price.affordable(budget / len(self._prices)) for price in self._prices])


def _are_near(plan: LogTightenings, other: LogTightenings) -> bool:
    return bool((np.abs(plan - other) < _PLANS_AGREE).all())
