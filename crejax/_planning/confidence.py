"""Plans that meet their target with a stated confidence.

The search lowers a score that is a mean over the possible models. To gain confidence, it aims below
the target, by as much as the plan's possible scores show to be needed.
"""

from typing import NamedTuple

import numpy as np

from crejax._errors import InputError
from crejax._planning.goals.goal import Verified
from crejax._planning.problem import Problem
from crejax._planning.search.objective import Solution
from crejax._records.plan import QUOTED_CONFIDENCE, Confidence

_MAX_TRIALS = 8
# A trial aims below the required level by a slack, so that its measurement seldom falls short by
# chance.
_SLACK_SHARE = 0.25  # The slack, as a share of the first shortfall.
_MAX_SLACK = 0.05  # In units of the score.
_SLACKS_ACCEPTED = 4  # A plan that overshoots by at most this many slacks is kept.
# The range of the secant's slope. A slope outside it comes from noise.
_SLOPES = (0.2, 3.0)
# If the score has to change by less than this, the errors and the proportions of the best plan stay
# about the same. A quoted cost then needs no second measurement.
_SMALL_CHANGE = 0.3


class Measured(NamedTuple):
    solution: Solution
    verified: Verified

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "Measured":
        return cls(solution, problem.goal.verify(problem.objective.adjustment(*solution)))


def confident(problem: Problem, first: Measured, confidence: float) -> Measured:
    """The cheapest plan found with this confidence. The objective keeps that plan's level."""
    if found := _searched(problem, first, confidence):
        return found
    chance = first.verified.possible.chance(problem.goal.level)
    cure = "raise samples"
    if problem.evaluator.is_fitted:
        cure = "add runs where they help most: plan without it, and use --next-runs or next_runs()"
    raise InputError(
        f"No plan was found that meets the target with {100 * confidence:g}% confidence, whatever "
        f"is spent. Without it, the plan has a chance of {chance:.0%}. Ask for less, or {cure}."
    )


def confidence_record(problem: Problem, plan: Measured) -> Confidence:
    """The plan's chance of meeting the target and, if none was asked for, the cost of 95%."""
    asked = problem.request.confidence
    record = Confidence(asked=asked, chance=plan.verified.possible.chance(problem.goal.level))
    if asked is None:
        # Pricing 95% confidence lowers the objective's target. The zero margin only serves to
        # restore that target afterwards.
        with problem.objective.with_margin(0.0):
            record["quoted_cost"] = _quoted_cost(problem, plan)
    return record


def _quoted_cost(problem: Problem, plan: Measured) -> float | None:
    objective = problem.objective
    search = problem.planner.search
    objective.move = plan.solution.move
    shortfall = _shortfall(problem, plan, QUOTED_CONFIDENCE)
    if 0 < shortfall < _SMALL_CHANGE:
        objective.level = objective(plan.solution.plan) - shortfall
        if objective.meets(trimmed := search.trimmed(plan.solution.plan)):
            return search.cost(trimmed)
        return None
    found = _searched(problem, plan, QUOTED_CONFIDENCE)
    return found and search.cost(found.solution.plan)


def _searched(problem: Problem, first: Measured, confidence: float) -> Measured | None:
    """The cheapest plan found with this confidence, by secant steps on the objective's level."""
    objective = problem.objective
    cost = problem.planner.search.cost
    shortfall = _shortfall(problem, first, confidence)
    if shortfall <= 0:
        return first
    slack = min(_SLACK_SHARE * shortfall, _MAX_SLACK)
    trials = [first]
    score = objective(first.solution.plan)
    slope = 1.0
    best: tuple[Measured, float] | None = None
    for _ in range(_MAX_TRIALS):
        objective.level = min(score - (shortfall + slack) / slope, problem.goal.level)
        solution = problem.planner.settled(None, trials[-1].solution)
        if any(np.array_equal(solution.plan, trial.solution.plan) for trial in trials):
            break
        trials.append(Measured.of(problem, solution))
        fall = score - objective(solution.plan)
        gain = shortfall - _shortfall(problem, trials[-1], confidence)
        score -= fall
        shortfall -= gain
        slope = np.clip(gain / fall, *_SLOPES) if fall else slope
        if shortfall <= 0 and (best is None or cost(solution.plan) < cost(best[0].solution.plan)):
            best = trials[-1], max(objective.level, score)
        if -_SLACKS_ACCEPTED * slack <= shortfall <= 0:
            break
    if best is None:
        return None
    measured, objective.level = best
    objective.move = measured.solution.move
    objective.focus(measured.solution.plan)
    return measured


def _shortfall(problem: Problem, plan: Measured, confidence: float) -> float:
    """How far above the target the score may be, at this confidence."""
    return plan.verified.possible.bound(confidence) - problem.goal.level
