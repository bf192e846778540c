"""The best plan when inputs come in grades: by trying the combinations, or by integer programs."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float64

from crejax._planning.costs.cost import MAX_BUDGET, Price, last_true
from crejax._planning.costs.grades import GradedPrice
from crejax._planning.search.continuous import NEGLIGIBLE_GAIN, BaseSearch, Search
from crejax._planning.search.objective import LogTightenings, Objective
from crejax._planning.search.tangent_program import TangentProgram
from crejax._progress import track
from crejax._records.plan import GradeFacts

# These trade time against certainty. benchmarks/limits.py compares the plans with exact optima.
_MAX_ENUMERATED = 20_000  # Combinations of grades, each of which takes at most one trial.
_MAX_ENUMERATED_MIXED = 64  # The same, when each takes a search over the continuous inputs.
_MAX_UNPRUNED = 64  # So few affordable combinations are all tried, even those that look worse.
_MAX_PROPOSALS = 16  # Integer programs in a full search.
_MAX_QUICK_PROPOSALS = 4  # The same in a quick search, or before an enumeration.
# Proposals often miss a target narrowly. After each miss, the next aims further inside it.
_MARGINS = (0.0, 0.002, 0.006, 0.02, 0.06, 0.2, 0.6)
_MAX_RUNNERS_UP_TRIED = 64  # Trials of dearer combinations, in search of the next best.
_MAX_TRIED_AT_ONE_COST = 8  # If more combinations cost the same, a linearisation picks among them.
_MAX_PAIRED_GRADES = 400  # With more grades in all, their pairs would not fit in memory.
_NEAR_TARGET = 0.5  # A plan whose score is this near the target needs no cutting back.
_SAME_COST = 1e-9  # Sums of the same prices may differ by this share, through rounding.


class GradeSearch(BaseSearch):
    """As `Search`, which it calls for the continuous inputs that go with each choice of grades.

    Attributes:
        facts: How good the latest plan of a full search is known to be.
    """

    def __init__(
        self, objective: Objective, prices: Sequence[Price | GradedPrice], rng: np.random.Generator
    ) -> None:
        super().__init__(objective, prices)
        self._rng = rng
        self._graded = [price for price in prices if isinstance(price, GradedPrice)]
        self._continuous = [price for price in prices if isinstance(price, Price)]
        self._is_graded = np.array([isinstance(price, GradedPrice) for price in prices])
        count = math.prod(len(price.grades) for price in self._graded)
        exact = count <= (_MAX_ENUMERATED_MIXED if self._continuous else _MAX_ENUMERATED)
        self.facts = GradeFacts(combinations=count, exact=exact, gap=0.0)
        # The plans of the latest full search, each after its score on that search's rows.
        self._tried: dict[bytes, tuple[float, LogTightenings]] = {}

    def within(
        self, budget: float, guesses: Sequence[LogTightenings] = (), *, quick: bool = False
    ) -> LogTightenings:
        return self._without_waste(self._best(budget, guesses, quick))

    def reaching(
        self, guesses: Sequence[LogTightenings] = (), *, quick: bool = False
    ) -> LogTightenings:
        return self._best(None, guesses, quick)

    def trimmed(self, plan: LogTightenings) -> LogTightenings:
        """`plan` with its continuous inputs sized for the target, or else other grades."""
        if self._continuous:
            plan = plan.copy()
            plan[~self._is_graded] = self._inner_search(plan).trimmed(plan[~self._is_graded])
        if self._objective.meets(plan):
            return plan
        return self.reaching([plan], quick=not (self._continuous or self.facts["exact"]))

    def ties(self, plan: LogTightenings) -> list[LogTightenings]:
        """The other grades that meet the target at the cost of `plan`, the lowest score first."""
        cost = self.cost(plan)
        ties: dict[bytes, LogTightenings] = {}
        centre = None
        best = plan
        # Where not all combinations can be listed, climb from one neighbourhood to the next.
        while centre is not best and not self._continuous:
            centre = best
            pool, costs = self._pool(centre)
            is_tie = np.isclose(costs, cost, rtol=_SAME_COST, atol=0)
            same_cost = self._most_promising(pool[is_tie], centre)
            ties |= {tie.tobytes(): tie for tie in same_cost if self._objective.meets(tie)}
            best = min([centre, *ties.values()], key=self._objective)
        return sorted((tie for tie in ties.values() if (tie != plan).any()), key=self._objective)

    def runners_up(
        self, plan: LogTightenings, budget: float | None, count: int
    ) -> list[LogTightenings]:
        """The next best grades, without those that only add to a better choice or take from it."""
        if self._continuous or not plan.any():
            return []
        chosen = [plan]
        if budget is not None:
            for other in sorted(self.near_misses(plan, budget, 4 * count), key=self._objective):
                if not any((other <= better).all() for better in chosen):
                    chosen.append(other)
            return chosen[1 : count + 1]
        pool, costs = self._pool(plan)
        levels = np.round(np.log(np.maximum(costs / (self.cost(plan) or 1), 1e-300)), 8)
        trials = 0
        for level in np.unique(levels[levels >= 0]):
            others = pool[levels == level]
            for better in chosen:
                others = others[(others < better).any(axis=1)]
            others = self._most_promising(others, plan)
            trials += len(others)
            if len(chosen) > count or trials > _MAX_RUNNERS_UP_TRIED:
                break
            chosen += sorted(filter(self._objective.meets, others), key=self._objective)
        return chosen[1 : count + 1]

    def near_misses(
        self, plan: LogTightenings, budget: float | None, count: int
    ) -> list[LogTightenings]:
        """The best other grades that were tried, within the budget or else cheaper than `plan`."""
        cap = self.cost(plan) * (1 - _SAME_COST) if budget is None else budget
        others = (
            other
            for _, other in sorted(self._tried.values(), key=lambda tried: tried[0])
            if _affords(self.cost(other), cap) and (other != plan)[self._is_graded].any()
        )
        return list(itertools.islice(others, count))

    def _most_promising(
        self, plans: Float64[np.ndarray, "plans free"], near: LogTightenings
    ) -> Float64[np.ndarray, "few free"]:
        """All the plans if they are few, or else the best by a linearisation at `near`."""
        if len(plans) <= _MAX_TRIED_AT_ONE_COST:
            return plans
        program = TangentProgram(self._objective, self._prices, None)
        program.add_tangents([near])
        return plans[np.argsort(program.predicted(plans), kind="stable")[:_MAX_TRIED_AT_ONE_COST]]

    def _pool(
        self, plan: LogTightenings
    ) -> tuple[Float64[np.ndarray, "plans free"], Float64[np.ndarray, " plans"]]:
        """Every combination or, of too many, those within two changes of `plan`; and the costs."""
        sizes = [len(price.grades) for price in self._graded]
        if self.facts["exact"]:
            combinations = np.array(list(itertools.product(*map(range, sizes))))
        else:
            own = np.array([price.index_of(plan[i]) for i, price in enumerate(self._graded)])
            changes = [(i, grade) for i, size in enumerate(sizes) for grade in range(size)]
            pairs = np.stack([changes, changes], axis=1)
            if len(changes) <= _MAX_PAIRED_GRADES:
                pairs = np.array(list(itertools.combinations(changes, 2)))
            combinations = np.tile(own, (len(pairs), 1))
            np.put_along_axis(combinations, pairs[..., 0], pairs[..., 1], axis=1)
            combinations = np.unique(combinations, axis=0)
        columns = list(zip(self._graded, combinations.T, strict=True))
        plans = np.column_stack([price.log_tightenings[grade] for price, grade in columns])
        return plans, np.sum([price.prices[grade] for price, grade in columns], axis=0)

    def _best(
        self, budget: float | None, guesses: Sequence[LogTightenings], quick: bool
    ) -> LogTightenings:
        """Try what the integer program proposes, and then every combination if they are few."""
        objective = self._objective
        if not quick:
            self._tried = {}

        def rank(plan: LogTightenings) -> tuple[float, float]:
            cost = self.cost(plan)
            score = objective(plan)
            if not quick:
                self._tried[plan.tobytes()] = (score, plan)
            if budget is None:
                return (-math.inf if objective.meets(plan) else score, cost)
            return (score if _affords(cost, budget) else math.inf, cost)

        def cap(best: LogTightenings) -> float:
            """The most that a better plan can cost."""
            if budget is not None:
                return budget
            return self.cost(best) * (1 - _SAME_COST) if objective.meets(best) else MAX_BUDGET

        today = np.zeros(len(self._prices))
        starts = [self._completed(plan, budget) for plan in guesses or [today]]
        if budget is None:
            starts = [self._cut_back(plan) for plan in starts]
        best = min([today, *starts], key=rank)
        program = TangentProgram(objective, self._prices, budget)
        program.add_tangents(starts)
        count = _MAX_QUICK_PROPOSALS if quick or self.facts["exact"] else _MAX_PROPOSALS
        misses = 0
        while misses < len(_MARGINS) and (count > 0 or misses):
            if (proposal := program.proposal(best, cap(best), _MARGINS[misses])) is None:
                break
            plan = self._completed(proposal, budget)
            program.add_tangents([plan])
            best = min(best, plan, key=rank)
            count -= 1
            misses = misses + 1 if budget is None and not objective.meets(plan) else 0
        if budget is None and not objective.meets(best):
            tightest = np.where(self._is_graded, [price.tightest for price in self._prices], 0)
            best = min(best, self._completed(tightest, None), key=rank)
        if quick:
            return best
        if not self.facts["exact"]:
            self.facts["gap"] = program.gap(best, cap(best))
        # A cheaper plan for a target lowers the cap, and the enumeration then starts again.
        enumerated_cap = None
        while self.facts["exact"] and cap(best) != enumerated_cap:
            enumerated_cap = cap(best)
            for choice in self._choices(enumerated_cap, program):
                plan = best.copy()
                plan[self._is_graded] = choice
                best = min(best, self._completed(plan, budget), key=rank)
                if cap(best) < enumerated_cap:
                    break
        return min(best, self._completed(best, budget, quick=False), key=rank)

    def _choices(
        self, cap: float, program: TangentProgram
    ) -> Iterator[Float64[np.ndarray, " graded"]]:
        """The combinations of grades that `cap` pays for, from the cheapest.

        If they are many, one is skipped when the money left over would buy a later grade that
        `program` finds no worse, since that other combination is at least as good.
        """
        ranges = (range(len(price.grades)) for price in self._graded)
        combinations = np.array(list(itertools.product(*ranges)))
        pairs = list(zip(self._graded, combinations.T, strict=True))
        costs = np.sum([price.prices[grade] for price, grade in pairs], axis=0)
        wanted = _affords(costs, cap)
        if wanted.sum() > _MAX_UNPRUNED:
            for i, (price, grade) in zip(np.flatnonzero(self._is_graded), pairs, strict=True):
                upgrades = np.where(program.no_worse(int(i)), price.prices, math.inf).min(axis=1)
                wanted &= ~_affords(costs + (upgrades - price.prices)[grade], cap)
        choices = np.column_stack([price.log_tightenings[grade] for price, grade in pairs])
        yield from track(list(choices[wanted][np.argsort(costs[wanted])]), "Trying the grades")

    def _completed(
        self, plan: LogTightenings, budget: float | None, *, quick: bool = True
    ) -> LogTightenings:
        """The nearest grades, with the best tightening of the continuous inputs to go with them."""
        completed = np.where(self._is_graded, self._nearest(plan), 0.0)
        if self._continuous:
            search = self._inner_search(completed)
            guesses = [plan[~self._is_graded]]
            completed[~self._is_graded] = (
                search.reaching(guesses, quick=quick)
                if budget is None
                else search.within(max(budget - self.cost(completed), 0), guesses, quick=quick)
            )
        return completed

    def _cut_back(self, plan: LogTightenings) -> LogTightenings:
        """Loosen `plan` as far as the target allows, since far beyond it a goal may be flat."""

        objective = self._objective
        if objective(plan) > objective.level - _NEAR_TARGET:
            return plan

        def cut(share: float) -> LogTightenings:
            return self._nearest((1 - share) * plan)

        return cut(last_true(lambda share: objective.meets(cut(share)), 1.0, steps=6))

    def _nearest(self, plan: LogTightenings) -> LogTightenings:
        return np.array([price.nearest(plan[i]) for i, price in enumerate(self._prices)])

    def _inner_search(self, plan: LogTightenings) -> Search:
        """A search over the continuous inputs, with the grades of `plan`."""
        return Search(self._objective.holding(plan, ~self._is_graded), self._continuous, self._rng)

    def _without_waste(self, plan: LogTightenings) -> LogTightenings:
        """Take the cheapest grade of each input that does as well."""
        allowed = self._objective(plan) + NEGLIGIBLE_GAIN / 10 * self._objective.gain(plan)
        for column, price in zip(np.flatnonzero(self._is_graded), self._graded, strict=True):
            for grade in np.argsort(price.prices, kind="stable"):
                other = np.where(np.arange(len(plan)) == column, price.log_tightenings[grade], plan)
                cheaper = price.prices[grade] < price.spend(plan[column])
                if cheaper and self._objective(other) <= allowed:
                    plan = other
        return plan


def _affords(cost: float | np.ndarray, budget: float) -> np.ndarray:
    return np.less_equal(cost, budget * (1 + 1e-12))  # So that 0.1 + 0.2 is within 0.3.
