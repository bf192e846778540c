"""The best plan when inputs come in grades: by trying the combinations, or by integer programs."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float64

from crejax._planning.costs.cost import LARGEST_BUDGET, Price, last_true
from crejax._planning.costs.grades import GradedPrice
from crejax._planning.search.continuous import NEGLIGIBLE, Search
from crejax._planning.search.objective import Depths, Objective
from crejax._planning.search.tangent_program import TangentProgram
from crejax._progress import track
from crejax._records.plan import GradeFacts

_FEW = 20_000  # combinations, each of which takes one trial
_FEW_MIXED = 64  # each of which takes a search over the continuous inputs
_ALL_TRIED = 64
_PROPOSALS = 16
_QUICK_PROPOSALS = 4
_HARMLESS = 0.01  # of the steepest slope


class GradeSearch:
    """As `Search`, which it calls for the continuous inputs that go with each choice of grades.

    `facts` says how good the latest plan of a full search is known to be.
    """

    def __init__(
        self, objective: Objective, prices: Sequence[Price | GradedPrice], rng: np.random.Generator
    ) -> None:
        self.objective, self.prices, self._rng = objective, prices, rng
        self._graded = [one for one in prices if isinstance(one, GradedPrice)]
        self._continuous = [one for one in prices if isinstance(one, Price)]
        self._moving = np.array([isinstance(one, Price) for one in prices])
        count = math.prod(len(one.depths) for one in self._graded)
        exact = count <= (_FEW_MIXED if self._continuous else _FEW)
        self.facts = GradeFacts(combinations=count, exact=exact, gap=0.0)

    def spends(self, depths: Depths) -> Depths:
        return np.array([p.spend(depth) for p, depth in zip(self.prices, depths, strict=True)])

    def within(self, budget: float, known: Sequence[Depths] = (), *, quick: bool = False) -> Depths:
        return self._without_waste(self._best(budget, known, quick))

    def reaching(self, known: Sequence[Depths] = (), *, quick: bool = False) -> Depths:
        return self._best(None, known, quick)

    def trimmed(self, plan: Depths) -> Depths:
        """`plan` with its continuous inputs sized for the target, or else other grades."""
        if self._continuous:
            plan = plan.copy()
            plan[self._moving] = self._inner(plan).trimmed(plan[self._moving])
        return plan if self.objective.meets(plan) else self.reaching([plan])

    def _best(self, budget: float | None, known: Sequence[Depths], quick: bool) -> Depths:
        def rank(plan: Depths) -> tuple[float, float]:
            cost, score = self._total(plan), self.objective(plan)
            if budget is None:
                return (-math.inf, cost) if self.objective.meets(plan) else (score, cost)
            return (score if self._affords(cost, budget) else math.inf, cost)

        def cap(best: Depths) -> float:
            """The most that a better plan can cost."""
            if budget is not None:
                return budget
            return self._total(best) * (1 - 1e-9) if self.objective.meets(best) else LARGEST_BUDGET

        starts = [self._completed(plan, budget) for plan in known or [0.0 * self._moving]]
        if budget is None:
            starts = [self._cut_back(plan) for plan in starts]
        best = min([0.0 * self._moving, *starts], key=rank)
        program = TangentProgram(self.objective, self.prices, budget)
        program.learn(starts)
        for _ in range(_QUICK_PROPOSALS if quick or self.facts["exact"] else _PROPOSALS):
            if (proposal := program.proposal(best, cap(best))) is None:
                break
            program.learn([plan := self._completed(proposal, budget)])
            best = min(best, plan, key=rank)
        if budget is None and not self.objective.meets(best):
            tightest = np.array([price.deepest for price in self.prices])
            best = min(best, self._completed(np.where(self._moving, 0, tightest), None), key=rank)
        if quick:
            return best
        if not self.facts["exact"]:
            self.facts["gap"] = program.gap(best, cap(best))
        limit = math.nan
        while self.facts["exact"] and limit != (limit := cap(best)):
            for choice in self._choices(limit, program.never_hurts(_HARMLESS)):
                plan = best.copy()
                plan[~self._moving] = choice
                best = min(best, self._completed(plan, budget), key=rank)
                if cap(best) < limit:
                    break
        return min(best, self._completed(best, budget, quick=False), key=rank)

    def _choices(
        self, cap: float, harmless: Bool[np.ndarray, " free"]
    ) -> Iterator[Float64[np.ndarray, " graded"]]:
        """The combinations that `cap` pays for, from the cheapest.

        Of many, those are passed over in which the change would buy a tighter grade of an input
        whose tightening never hurt.
        """
        places = np.array(list(itertools.product(*(range(len(p.depths)) for p in self._graded))))
        pairs = list(zip(self._graded, places.T, strict=True))
        costs = np.sum([price.prices[place] for price, place in pairs], axis=0)
        wanted = self._affords(costs, cap)
        if wanted.sum() > _ALL_TRIED:
            for price, place in itertools.compress(pairs, harmless[~self._moving]):
                tighter = np.minimum.accumulate([math.inf, *price.prices[:0:-1]])[::-1]
                wanted &= ~self._affords(costs + (tighter - price.prices)[place], cap)
        depths = np.column_stack([price.depths[place] for price, place in pairs])
        yield from track(list(depths[wanted][np.argsort(costs[wanted])]), "Trying the grades")

    def _completed(self, plan: Depths, budget: float | None, *, quick: bool = True) -> Depths:
        """The nearest grades, with the best depths of the continuous inputs to go with them."""
        done = np.zeros(len(plan))
        graded = zip(self._graded, plan[~self._moving], strict=True)
        done[~self._moving] = [price.nearest(depth) for price, depth in graded]
        if self._continuous:
            search = self._inner(done)
            known = [plan[self._moving]]
            done[self._moving] = (
                search.reaching(known, quick=quick)
                if budget is None
                else search.within(max(budget - self._total(done), 0), known, quick=quick)
            )
        return done

    def _cut_back(self, plan: Depths) -> Depths:
        """Towards today as far as the target allows: far beyond it, a goal may have no slope."""

        def cut(share: float) -> Depths:
            pairs = zip(self.prices, (1 - share) * plan, strict=True)
            return np.array([price.nearest(depth) for price, depth in pairs])

        return cut(last_true(lambda share: self.objective.meets(cut(share)), 1.0, steps=6))

    def _inner(self, plan: Depths) -> Search:
        return Search(self.objective.holding(plan, self._moving), self._continuous, self._rng)

    def _without_waste(self, plan: Depths) -> Depths:
        """Take the cheapest grade of each input that does as well."""
        allowed = self.objective(plan) + NEGLIGIBLE / 10 * self.objective.gain(plan)
        for column, price in zip(np.flatnonzero(~self._moving), self._graded, strict=True):
            for place in np.argsort(price.prices, kind="stable"):
                other = np.where(np.arange(len(plan)) == column, price.depths[place], plan)
                if (
                    price.prices[place] < price.spend(plan[column])
                    and self.objective(other) <= allowed
                ):
                    plan = other
        return plan

    @staticmethod
    def _affords(cost: float | np.ndarray, budget: float) -> np.ndarray:
        return np.less_equal(cost, budget * (1 + 1e-12))  # 0.1 + 0.2 is within 0.3

    def _total(self, depths: Depths) -> float:
        return float(self.spends(depths).sum())
