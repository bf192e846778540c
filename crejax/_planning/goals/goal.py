"""What a plan is asked for, and what the search needs from any goal."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._designs.sampling import check_count
from crejax._errors import Finding, InputError
from crejax._planning.costs.cost import LARGEST_BUDGET, number
from crejax._planning.evaluator import Design, Outputs, PlanEvaluator, Vector
from crejax._planning.verification import FEWEST_SAMPLES, Verification
from crejax._records.tail import Tail, sign_of
from crejax._running.limits import LimitsLike

Scores = Float64[np.ndarray, " scores"]


class Request(NamedTuple):
    """The arguments of `plan` that choose and set the goal."""

    budget: float | None = None
    target: float | Mapping[str, float] | None = None
    limits: LimitsLike | None = None
    tail: Tail = "upper"
    samples: int | None = None
    frontier: bool = False

    def checked(self) -> "Request":
        """With plain numbers. What a target may be is for the goal to say."""
        budget, target = self.budget, self.target
        if (budget is None) == (target is None):
            aim = "share of today's CRE" if self.limits is None else "probability of failure"
            raise InputError(
                f"Give a budget or a target{'' if budget is None else ', not both'}: the budget "
                f"is what may be spent, and the target is the {aim} to get down to."
            )
        if budget is not None and (budget := number(budget, "The budget")) < 0:
            raise InputError(f"The budget is negative ({budget:g}). Give zero or more.")
        if budget is not None and budget > LARGEST_BUDGET:
            raise InputError(f"The budget is {budget:g}. Give at most {LARGEST_BUDGET:g}.")
        if isinstance(target, Mapping):
            target = {name: number(one, f"The target of {name!r}") for name, one in target.items()}
        elif target is not None:
            target = number(target, "The target")
        sign_of(self.tail)
        if self.samples is not None:
            check_count("samples", self.samples, least=FEWEST_SAMPLES)
        return self._replace(budget=budget, target=target)


class Goal(ABC):
    """A figure that a plan lowers. The search shrinks the rows `x`, and scores their outputs."""

    figure: str  # what a sentence calls it
    smooth = False  # whether fine differences may stand in for a gradient that JAX cannot give
    level = 0.0  # the target is met when no score is above it
    saturates = False  # whether, with a budget, a score below `level` is not worth paying for
    x: Design

    def __init__(self, request: Request, evaluator: PlanEvaluator, key: PRNGKeyArray) -> None:
        evaluator.choose(self.outputs_for(request, evaluator.output_names))
        self.request, self.evaluator, self.sign = request, evaluator, sign_of(request.tail)
        self.key, fresh_key = jax.random.split(key)
        self.samples = int(request.samples or evaluator.samples)
        self.verification = Verification(evaluator, 4 * self.samples, fresh_key, self.sign)

    @staticmethod
    @abstractmethod
    def answers(request: Request) -> bool: ...

    @staticmethod
    @abstractmethod
    def outputs_for(request: Request, outputs: Sequence[str]) -> list[str]:
        """Those that the goal is about. Objects to a bad request before any work."""

    @abstractmethod
    def scores(self, y: Outputs) -> Scores:
        """The logarithm of the figure; several of them where each has a target of its own."""

    @abstractmethod
    def slopes(self, y: Outputs) -> Float64[np.ndarray, "scores n outputs"]: ...

    @abstractmethod
    def as_variance(self, scores: Scores) -> Scores:
        """What rises with a score, and is a sum over the inputs' variances in a linear model."""

    def focus(self, scale: Vector) -> bool:
        """Draw `x` anew to suit plans near `scale`. False if the same rows suit them all."""
        return False

    def first_depth(self) -> float:
        """About how deep all inputs must go for the target: where to `focus` first."""
        return 0.0

    @abstractmethod
    def left(self, scale: Vector) -> float:
        """The figure, from rows that no search has seen."""

    @abstractmethod
    def verify(self, scale: Vector) -> tuple[dict[str, Any], float, list[Finding]]:
        """The record's fields that say what the plan does, and the figure among them."""

    @abstractmethod
    def out_of_reach(self, best: Scores) -> str:
        """What is left at best, to end a sentence."""
