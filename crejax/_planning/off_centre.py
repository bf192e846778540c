"""What centring would save a plan that was not allowed to move any mean."""

import math

import numpy as np

from crejax._distributions.tolerances import is_in_percent
from crejax._errors import Finding, InputError, listed
from crejax._planning.costs.grades import ReplacementPrice
from crejax._planning.costs.moves import Moves, Range
from crejax._planning.goals.least_failure import LeastFailure
from crejax._planning.problem import Problem
from crejax._planning.search.centring import Centring
from crejax._planning.search.moments import MomentSearch, overall_index
from crejax._planning.search.objective import Objective, Solution
from crejax._planning.search.rounds import Planner

_MIN_SAVING = 0.1  # The share of the cost that is worth a warning.
_MIN_SCORE_GAIN = 0.03  # If centring takes less off the risk, it is not worth a second search.
_MIN_INDEX_GAIN = 0.02  # A further input must add this to the reliability index to be named.
# A move was about right if refining it takes under this share of the longest allowed step.
_SHORT_STEP = 0.5
_MAX_INPUTS_NAMED = 3
_MAX_MOVE = 10.0  # In standard deviations. An input that must go further is not the one to move.
_MAX_PERCENT_MOVE = 0.5  # Of its mean, since a tolerance in percent cannot pass through zero.
_TRIAL_MOVES = np.linspace(-_MAX_MOVE, _MAX_MOVE, 2001)


def off_centre(problem: Problem, solution: Solution, risk: float | None) -> Finding | None:
    """Say which means to move, if that reaches `risk` for clearly less than `solution` costs.

    A `risk` of None stands for a target that `solution` misses, and then any cost will do.
    """
    try:
        return _advice(problem, solution, risk)
    except InputError:  # A model may refuse means that nobody allowed. That must not lose the plan.
        return None


def _advice(problem: Problem, solution: Solution, risk: float | None) -> Finding | None:
    goal = problem.goal
    if not isinstance(goal, LeastFailure) or problem.request.move or not goal.two_sided_limits:
        return None
    evaluator = problem.evaluator
    ranges = _generous_ranges(problem)
    cost = problem.planner.search.cost(solution.plan)
    if not ranges or risk == 0 or (risk is not None and not cost):
        return None
    objective = problem.objective.with_moves(Moves.of(evaluator.marginals, ranges))
    moments = Centring(goal, objective, problem.prices).moments
    start = _centring_moves(moments, objective, solution, goal.two_sided_limits)
    names = [list(ranges)[i] for i in start]
    objective = objective.with_moves(Moves.of(evaluator.marginals, {n: ranges[n] for n in names}))
    if risk is not None:
        # A plan with a confidence aims below its target, and the comparison must do so too.
        target = None if problem.request.confidence else problem.request.risk_target
        objective.level = math.log(max(risk, target or 0))
        score = objective(solution.plan)
        Centring(goal, objective, problem.prices).refine(solution.plan)
        if objective(solution.plan) > score - _MIN_SCORE_GAIN:
            return None
    planner = Planner(goal, objective, problem.prices, problem.rng)
    guess = solution._replace(move=np.array(list(start.values())))
    if risk is not None and problem.planner.has_only_grades:
        # Grades often leave nothing to save, which one round of the search shows.
        objective.move = guess.move
        objective.focus(guess.plan)
        step = Centring(goal, objective, problem.prices).refine(guess.plan)
        rough = planner.search.reaching([guess.plan], quick=True)
        if step < _SHORT_STEP and planner.search.cost(rough) > (1 - _MIN_SAVING / 2) * cost:
            return None
        guess = Solution(rough, objective.move)
    centred = planner.settled(None, guess)
    new_cost = planner.search.cost(centred.plan)
    saves = risk is None or new_cost < (1 - _MIN_SAVING) * cost
    if not (saves and objective.meets(centred.plan) and centred.move.any()):
        return None
    return _finding(problem, objective, centred, new_cost, None if risk is None else cost)


def _generous_ranges(problem: Problem) -> dict[str, Range]:
    ranges = {}
    for marginal in problem.evaluator.marginals:
        terms = problem.inputs[marginal.name]
        # A locked input is seldom the user's to set, and some grades bring their own means.
        if terms.locked == "asked" or isinstance(terms.price, ReplacementPrice):
            continue
        if marginal.name not in problem.evaluator.rigid and 0 < marginal.std < math.inf:
            reach = _MAX_MOVE * marginal.std
            if is_in_percent(marginal.distribution):
                reach = min(reach, _MAX_PERCENT_MOVE * abs(marginal.mean))
            ranges[marginal.name] = (marginal.mean - reach, marginal.mean + reach)
    return ranges


def _centring_moves(
    moments: MomentSearch, objective: Objective, solution: Solution, most: int
) -> dict[int, float]:
    """The few moves that centre the outputs best in a linear model, by position among the moves.

    They are chosen one at a time. Of the inputs that gain about as much, the strongest is taken.
    """
    indices, _, by_means = moments.linearised(solution._replace(move=objective.move))
    trials = np.clip(_TRIAL_MOVES[:, None], objective.moves.low, objective.moves.high)
    chosen: dict[int, float] = {}
    for _ in range(min(most, _MAX_INPUTS_NAMED, trials.shape[1])):
        moved = indices[:, None, None] + by_means[:, None, :] * trials
        overall = -np.logaddexp.reduce(-moments.steepness * moved, axis=0) / moments.steepness
        gains = overall.max(axis=0) - overall_index(indices, moments.steepness)
        gains[list(chosen)] = -np.inf
        if chosen and gains.max() < _MIN_INDEX_GAIN:
            break
        as_good = gains >= gains.max() - _MIN_INDEX_GAIN / 2
        column = int(np.argmax(np.where(as_good, np.abs(by_means).max(axis=0), -1)))
        chosen[column] = float(trials[overall[:, column].argmax(), column])
        indices = indices + by_means[:, column] * chosen[column]
    return dict(sorted(chosen.items()))


def _finding(
    problem: Problem, objective: Objective, centred: Solution, cost: float, old_cost: float | None
) -> Finding:
    shift = objective.adjustment(*centred).shift
    moved = {problem.evaluator.marginals[i]: shift[i] for i in np.flatnonzero(shift).tolist()}
    steps = []
    ranges = []
    for marginal, distance in moved.items():
        # Enough digits to show the distance to about 1%, however large the mean is.
        digits = 3 + max(math.ceil(math.log10(abs(marginal.mean / distance) or 1)), 0)
        form = f".{min(digits, 15)}g"
        mean = marginal.mean
        steps.append(f"{marginal.name!r} by {distance:+.3g}, to {mean + distance:{form}},")
        low, high = sorted([mean - distance, mean + 2 * distance])
        ranges.append((marginal.name, format(low, form), format(high, form)))
    effect = f"would meet the target for {cost:.3g}"
    if old_cost is not None:
        effect = f"would do as well for {cost:.3g}, and save {old_cost - cost:.3g}"
    keyword = ", ".join(f"{name!r}: ({low}, {high})" for name, low, high in ranges)
    flags = " ".join(f"--move {name}={low}:{high}" for name, low, high in ranges)
    sentence = (
        f"The design is off centre. Moving the mean of {' and of '.join(steps)} {effect}. If "
        f"{listed([repr(marginal.name) for marginal in moved])} can be set freely, plan again "
        f"with move={{{keyword}}} or {flags}."
    )
    return Finding("off_centre", tuple(marginal.name for marginal in moved), sentence)
