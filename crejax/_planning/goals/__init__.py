"""What a plan can aim at: one file for each goal."""

from crejax._planning.goals.goal import Goal, Request
from crejax._planning.goals.least_cre import LeastCre
from crejax._planning.goals.least_failure import LeastFailure

GOALS: tuple[type[Goal], ...] = (LeastFailure, LeastCre)


def goal_for(request: Request) -> type[Goal]:
    """The first of `GOALS` that answers the request."""
    return next(goal for goal in GOALS if goal.answers(request))
