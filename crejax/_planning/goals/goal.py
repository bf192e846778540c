"""What a plan is asked for, and what the search needs from any goal."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import jax
from jaxtyping import PRNGKeyArray

from crejax._errors import Finding, InputError
from crejax._models.sampling import check_count
from crejax._planning.cost import LARGEST_BUDGET
from crejax._planning.offer import number
from crejax._planning.simulator import Runs, Simulator, Vector
from crejax._planning.verification import FEWEST_SAMPLES, Verification
from crejax._records.plan import Change
from crejax._records.tail import Tail, sign_of


class Request(NamedTuple):
    """The arguments of `plan` that choose and set the goal. `budget` or `target` is None."""

    budget: float | None
    target: float | None
    tail: Tail
    samples: int
    frontier: bool


def checked_request(
    budget: float | None, target: float | None, tail: Tail, samples: int, frontier: bool
) -> Request:
    if (budget is None) == (target is None):
        raise InputError(
            f"Give a budget or a target{'' if budget is None else ', not both'}: the budget is "
            "what may be spent, and the target is the share of today's CRE to get down to."
        )
    if budget is not None and (budget := number(budget, "The budget")) < 0:
        raise InputError(f"The budget is negative ({budget:g}). Give zero or more.")
    if budget is not None and budget > LARGEST_BUDGET:
        raise InputError(f"The budget is {budget:g}. Give at most {LARGEST_BUDGET:g}.")
    if target is not None and not 0 < (target := number(target, "The target")) <= 1:
        raise InputError(
            f"The target is {target:g}. Give the share of today's CRE that may be left, above 0 "
            "and at most 1: 0.6 asks for a cut of 40%."
        )
    sign_of(tail)
    check_count("samples", samples, least=FEWEST_SAMPLES)
    return Request(budget, target, tail, int(samples), frontier)


class Goal(ABC):
    """A figure that a plan lowers. The search shrinks the rows `x`, and scores their outputs."""

    def __init__(self, request: Request, simulator: Simulator, key: PRNGKeyArray) -> None:
        search_key, fresh_key = jax.random.split(key)
        self.request, self.simulator, self.sign = request, simulator, sign_of(request.tail)
        self.verification = Verification(simulator, 4 * request.samples, fresh_key, self.sign)
        self.x = simulator.design(request.samples, search_key)
        self.today = simulator.outputs(self.x)

    @staticmethod
    @abstractmethod
    def answers(request: Request) -> bool: ...

    @abstractmethod
    def score(self, y: Runs) -> float: ...  # the logarithm of the figure

    @abstractmethod
    def slopes(self, y: Runs) -> Runs: ...  # of the score, by each output

    @abstractmethod
    def left(self, scale: Vector) -> float: ...  # the figure, from rows that no search has seen

    @abstractmethod
    def verify(self, scale: Vector) -> tuple[Change, list[Finding]]: ...

    @abstractmethod
    def out_of_reach(self, best: float) -> InputError: ...
