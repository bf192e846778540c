"""What runs are chosen for: a plan, or the effect of a given change."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._designs.sampling import generator, unit_points
from crejax._distributions.tightening import growth
from crejax._errors import check_count
from crejax._planning.choosing.batch import SAMPLE_ROWS, Focus, next_batch
from crejax._planning.choosing.loop import Assessment, Question
from crejax._planning.costs.grades import ReplacementPrice
from crejax._planning.costs.offer import Offer
from crejax._planning.evaluators.at_corners import judged
from crejax._planning.evaluators.base import Adjustment, Design, InputSpace
from crejax._planning.evaluators.fitted import FittedEvaluator
from crejax._planning.goals import goal_for
from crejax._planning.goals.failure_probability import FailureSampler
from crejax._planning.goals.goal import Request
from crejax._planning.goals.least_failure import NEGLIGIBLE_RISK, LeastFailure
from crejax._planning.problem import Problem
from crejax._planning.search.objective import Solution
from crejax._planning.verification import Verification
from crejax._records.plan import Estimate
from crejax._running.limits import Limit, LimitsLike, checked_limits

# From uniform numbers to the rows after a change.
ChangedRows = Callable[[InputSpace, Design], Design]

_QUICK_SAMPLES = 512  # The size of a trial between batches, where the plan only guides the runs.
_MAX_UNREACHED_TIGHTENING = np.log(10)  # Where runs go while no plan meets the target.


class PlanQuestion(Question):
    """What to buy. The offer is checked at once, and `solution` is the last to meet the target.

    `only` names the outputs to plan for, if they are not all the model's.
    """

    def __init__(
        self, space: InputSpace, request: Request, offer: Offer, only: Sequence[str] = ()
    ) -> None:
        space.set_corners(request.corners)
        self._terms = offer.priced(space.marginals, space.rigid, request.move)[0]
        self._only = only
        self.space = space
        self.request = request
        self.has_target = request.target is not None
        self.offer = offer
        self.solution: Solution | None = None

    def outputs(self, names: Sequence[str]) -> list[str]:
        names = self._only or names
        if self.request.limits is not None:
            self.limits = checked_limits(self.request.limits, names)
        return goal_for(self.request).outputs_for(self.request, names)

    def first_rows(self, u: Design, rng: np.random.Generator) -> Design:
        space = self.space
        x = space.rows_at(u)
        for i, terms in enumerate(self._terms.values()):
            if (
                isinstance(terms.price, ReplacementPrice)
                and terms.replacements
                and not terms.locked
            ):
                # Any grade may be bought, and some lie far from today's values.
                grades = rng.permutation(np.resize(terms.price.log_tightenings, len(x)))
                for grade in np.unique(grades):
                    quantile_map = terms.replacements.map_at(grade, 0.0 if terms.move else None)
                    x[grades == grade, i] = quantile_map.apply(x[grades == grade, i])
            if terms.move:
                means = rng.permutation(np.linspace(*terms.move, len(x)))
                scales = [growth(space.marginals[i], mean - space.means[i]) for mean in means]
                x[:, i] = means + scales * (x[:, i] - space.means[i])
        return x

    def restart(self) -> None:
        self.solution = None

    def assess(self, evaluator: FittedEvaluator, key: PRNGKeyArray) -> Assessment:
        request = self.request._replace(samples=_QUICK_SAMPLES)
        problem = Problem(evaluator, request, self.offer, key)
        planner = problem.planner
        if planner.has_only_grades:
            # The final search starts from this one's grades. They do not depend on earlier rounds,
            # so a full table, which repeats only its last rounds, gives the same plan.
            solution = planner.settled(request.budget)
        elif self.solution is None or request.move:
            # A move may have to jump to another region as the fit improves.
            solution = planner.best(request.budget)
        else:
            solution = planner.settled(request.budget, self.solution)
        if request.target is None or problem.objective.meets(solution.plan):
            self.solution = solution
        else:
            # A poor fit may put the target out of reach. Runs at tiny scales would not mend it.
            capped = np.minimum(solution.plan, _MAX_UNREACHED_TIGHTENING)
            plan = np.array([price.nearest(capped[i]) for i, price in enumerate(problem.prices)])
            solution = self.solution or solution._replace(plan=plan)
        adjustment = problem.objective.adjustment(*solution)
        spent = planner.search.cost(solution.plan)
        changed = _adjusted_rows(adjustment)
        if not isinstance(problem.goal, LeastFailure):
            figure = problem.goal.verification.fields(adjustment)[1].mean_left
            return Assessment(figure, _cre_focuses(evaluator, changed, key), spent)
        sampler = problem.goal.sampler
        risk = sampler.risks(adjustment, SAMPLE_ROWS).overall
        x, weights = sampler.failing_rows(adjustment, SAMPLE_ROWS)
        focus = Focus(x, weights, lambda u: changed(evaluator, u), risk["value"])
        # If today's design meets the target, it does not matter by how much.
        is_enough = request.risk_target is not None and adjustment.is_none
        negligible = request.risk_target if is_enough else None
        return Assessment(risk, [focus], spent, negligible or NEGLIGIBLE_RISK)


class ChangeQuestion(Question):
    """The risks today and after a change or, without limits, the share of the CRE left.

    Args:
        space: Today's inputs.
        changed: The rows after the change; None if nothing is changed.
        limits: As the user gave them.
        described: From the model's outputs and the limited ones, the output to describe.
        sign: Of the CRE's tail.
    """

    def __init__(
        self,
        space: InputSpace,
        changed: ChangedRows | None,
        limits: LimitsLike | None,
        described: Callable[[Sequence[str], Mapping[str, Limit]], str],
        sign: float,
    ) -> None:
        self.space = space
        self._changed = changed
        self._given_limits = limits
        self._described = described
        self._sign = sign

    def outputs(self, names: Sequence[str]) -> list[str]:
        if self._given_limits is not None:
            self.limits = checked_limits(self._given_limits, names)
        return list(dict.fromkeys([*self.limits, self._described(names, self.limits)]))

    def first_rows(self, u: Design, rng: np.random.Generator) -> Design:
        return (self._changed or _todays_rows)(self.space, u)

    def assess(self, evaluator: FittedEvaluator, key: PRNGKeyArray) -> Assessment:
        changed = self._changed or _todays_rows
        if not self.limits:
            fresh = Verification(evaluator, SAMPLE_ROWS, key, self._sign)
            figure = fresh.compare(lambda space, u, x: changed(space, u)).mean_left
            return Assessment(figure, _cre_focuses(evaluator, changed, key))
        cases = dict.fromkeys([_todays_rows, changed])
        risks, focuses = zip(
            *(_risk_focus(evaluator, self.limits, rows, key) for rows in cases), strict=True
        )
        return Assessment(risks[-1], focuses, negligible=NEGLIGIBLE_RISK)


class NextRuns(NamedTuple):
    """What a finished plan keeps, so that it can choose further runs when it is asked to."""

    evaluator: FittedEvaluator
    limits: Mapping[str, Limit]
    adjustment: Adjustment
    seed: int

    def points(self, count: int) -> Float64[np.ndarray, "count d"]:
        check_count("n", count, minimum=1)
        evaluator = self.evaluator
        # With more runs the points must differ, even if the key is the same.
        runs = len(evaluator.table.model.dataset)
        key = jax.random.fold_in(jax.random.key(self.seed), runs)
        changed = _adjusted_rows(self.adjustment)
        if self.limits:
            focuses = [_risk_focus(evaluator, self.limits, changed, key)[1]]
        else:
            focuses = _cre_focuses(evaluator, changed, key)
        rng = generator(key)
        return next_batch(evaluator, self.limits, focuses, int(count), rng, confirming=True)


def _todays_rows(space: InputSpace, u: Design) -> Design:
    return space.rows_at(u)


def _adjusted_rows(adjustment: Adjustment) -> ChangedRows:
    return lambda space, u: adjustment.applied(space.rows_at(u), space.means)


def _cre_focuses(
    evaluator: FittedEvaluator, changed: ChangedRows, key: PRNGKeyArray
) -> list[Focus]:
    """A share of the CRE is a ratio, so it needs both today's distribution and the changed one."""
    u = unit_points(SAMPLE_ROWS, evaluator.dimensions, key=key)
    weights = np.full(len(u), 1 / len(u))
    return [
        Focus(rows(evaluator, u), weights, lambda u, rows=rows: rows(evaluator, u))
        for rows in (_todays_rows, changed)
    ]


def _risk_focus(
    evaluator: FittedEvaluator, limits: Mapping[str, Limit], rows: ChangedRows, key: PRNGKeyArray
) -> tuple[Estimate, Focus]:
    evaluator.choose(list(limits))
    x = rows(evaluator, unit_points(SAMPLE_ROWS, evaluator.dimensions, key=key))
    model = judged(evaluator, limits, x)
    sampler = FailureSampler(model, limits, model.outputs(x), generator(key), rows)
    unadjusted = Adjustment.none(len(evaluator.names))
    risk = sampler.risks(unadjusted, SAMPLE_ROWS).overall
    x, weights = sampler.failing_rows(unadjusted, SAMPLE_ROWS)
    return risk, Focus(x, weights, lambda u: rows(evaluator, u), risk["value"])
