"""A planning problem, ready to be searched: the priced inputs, the goal and the planner."""

import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._designs.sampling import generator
from crejax._planning.costs.grades import GradedPrice, ReplacementPrice
from crejax._planning.costs.moves import Moves
from crejax._planning.costs.offer import Offer
from crejax._planning.evaluators.base import PlanEvaluator
from crejax._planning.goals import goal_for
from crejax._planning.goals.goal import Request
from crejax._planning.search.objective import Objective
from crejax._planning.search.rounds import Planner


class Problem:
    """What `plan` sets up before it searches. Building one checks the offer against the inputs.

    `problem.planner.best(request.budget)` gives a `Solution` without verifying or recording it,
    and `problem.objective.adjustment(*solution)` says what that does to every input. A solution
    can be the `guess` of a later search, on another model of the same inputs.

    Attributes:
        inputs: The terms for each input.
        findings: Warnings about those terms.
        free: The positions of the inputs that may be tightened.
        prices: The prices of those inputs.
    """

    def __init__(
        self, evaluator: PlanEvaluator, request: Request, offer: Offer, key: PRNGKeyArray
    ) -> None:
        self.evaluator = evaluator
        self.request = request
        self.keep_family = offer.keep_family
        self.rng = generator(key)
        evaluator.set_corners(request.corners)
        marginals = evaluator.marginals
        self.inputs, self.findings = offer.priced(marginals, evaluator.rigid, request.move)
        entries = self.inputs.values()
        self.free = np.flatnonzero([not terms.locked for terms in entries])
        self.prices = [terms.price for terms in entries if terms.price and not terms.locked]
        ranges = {name: terms.move for name, terms in self.inputs.items() if terms.move}
        grades_move = any(isinstance(price, ReplacementPrice) for price in self.prices)
        all_graded = all(isinstance(price, GradedPrice) for price in self.prices)
        request = request._replace(grades_move_means=grades_move, are_all_graded=all_graded)
        self.goal = goal_for(request)(request, evaluator, key)
        moves = Moves.of(marginals, ranges)
        replacements = {
            i: terms.replacements for i, terms in enumerate(entries) if terms.replacements
        }
        self.objective = Objective(self.goal, self.goal.searched, self.free, moves, replacements)
        self.planner = Planner(self.goal, self.objective, self.prices, self.rng)
