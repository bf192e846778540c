"""What a plan is asked for, and what the search needs from any goal."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._distributions.corners import CornersLike, by_name, check_has_limits
from crejax._errors import Finding, InputError, check_count
from crejax._planning.costs.cost import MAX_BUDGET, number
from crejax._planning.evaluators.base import Adjustment, Design, Outputs, PlanEvaluator
from crejax._planning.goals.possible_scores import PossibleScores
from crejax._planning.verification import FRESH_MULTIPLE, MIN_SAMPLES, Verification
from crejax._records.tail import Tail, sign_of
from crejax._running.limits import LimitsLike

Scores = Float64[np.ndarray, " scores"]

# The allowed confidences. Below 50% a plan would more likely miss its target than meet it, and
# above 99.9% the tail of the fit's error is not known well enough.
_CONFIDENCES = (0.5, 0.999)


class Request(NamedTuple):
    """The arguments of `plan` that choose and set the goal."""

    budget: float | None = None
    target: float | Mapping[str, float] | None = None
    limits: LimitsLike | None = None
    tail: Tail = "upper"
    samples: int | None = None
    frontier: bool = False
    move: Mapping[str, Any] | None = None
    confidence: float | None = None
    corners: CornersLike | None = None
    by_yield: bool = False  # Whether the target was given as a yield.
    # These two are known only once the costs are matched with the inputs.
    grades_move_means: bool = False
    are_all_graded: bool = False

    @property
    def risk_target(self) -> float | None:
        """The probability of failure to get down to, if that is what is asked."""
        return self.target if self.limits is not None and isinstance(self.target, float) else None

    def checked(self) -> "Request":
        """The request with plain floats. Each goal checks the range of its own target."""
        budget = self.budget
        target = self.target
        if (budget is None) == (target is None):
            aim = "share of today's CRE" if self.limits is None else "probability of failure"
            raise InputError(
                f"Give a budget or a target{'' if budget is None else ', not both'}: the budget "
                f"is what may be spent, and the target is the {aim} to get down to."
            )
        if budget is not None:
            budget = number(budget, "The budget")
            if budget < 0:
                raise InputError(f"The budget is negative ({budget:g}). Give zero or more.")
            if budget > MAX_BUDGET:
                raise InputError(f"The budget is {budget:g}. Give at most {MAX_BUDGET:g}.")
        if isinstance(target, Mapping):
            target = {name: number(target[name], f"The target of {name!r}") for name in target}
        elif target is not None:
            target = number(target, "The target")
        if not isinstance(self.move, Mapping | None):
            raise InputError(f"move is {self.move!r}. Give ranges by name, as {{'a': (9, 11)}}.")
        if self.move and self.limits is None:
            raise InputError(
                "move needs limits: the CRE measures only an output's spread, so nothing would "
                "keep the output where it should be. Give limits (--limit), or leave out move."
            )
        check_has_limits(self.corners, self.limits)
        sign_of(self.tail)  # This refuses an unknown tail.
        if self.samples is not None:
            check_count("samples", self.samples, minimum=MIN_SAMPLES)
        corners = None if self.corners is None else by_name(self.corners)
        return self._replace(
            budget=budget, target=target, confidence=self._checked_confidence(), corners=corners
        )

    def _checked_confidence(self) -> float | None:
        if self.confidence is None:
            return None
        confidence = number(self.confidence, "The confidence")
        if not _CONFIDENCES[0] <= confidence <= _CONFIDENCES[1]:
            raise InputError(
                f"The confidence is {100 * confidence:.10g}%. Give one from 50% to 99.9%, as in "
                "confidence=0.95 or --confidence 95%."
            )
        if self.target is None:
            raise InputError(
                "A confidence is the chance of meeting a target, and a budget has none. Give a "
                "target in place of the budget, or leave out the confidence."
            )
        return confidence


class Verified(NamedTuple):
    """A plan's results, measured on runs that the search did not use.

    Attributes:
        fields: The entries that these results add to the saved plan.
        figure: The quantity that the plan lowers, such as the failure probability.
        findings: Warnings for the user.
        possible: The uncertainty of the plan's score, which gives its chance of meeting the target.
    """

    fields: dict[str, Any]
    figure: float
    findings: list[Finding]
    possible: PossibleScores


class Goal(ABC):
    """A figure that a plan lowers. The search shrinks the rows `x`, and scores their outputs.

    Attributes:
        description: What a sentence calls the figure.
        smoothed: Whether the score is a smoothed step, on rows that follow the plan. Fine
            differences may then stand in for a gradient that JAX cannot give. Such a figure is a
            probability, and the sum of its `terms`.
        level: The target is met when no score is above it.
        saturates: Whether, with a budget, a score below `level` is not worth paying for.
        x: The rows of today's inputs that every trial shrinks.
        searched: The model that every trial runs.
        samples: The number of runs in one trial.
        verification: The fresh sample, on which the plan is finally measured.
    """

    description: str
    smoothed = False
    level = 0.0
    saturates = False
    x: Design

    def __init__(self, request: Request, evaluator: PlanEvaluator, key: PRNGKeyArray) -> None:
        evaluator.choose(self.outputs_for(request, evaluator.output_names))
        self._evaluator = evaluator
        self.searched = evaluator
        self._target = request.target
        self._sign = sign_of(request.tail)
        self._key, fresh_key = jax.random.split(key)
        self.samples = int(request.samples or evaluator.samples)
        fresh_samples = FRESH_MULTIPLE * self.samples
        self.verification = Verification(evaluator, fresh_samples, fresh_key, self._sign)

    @staticmethod
    @abstractmethod
    def answers(request: Request) -> bool:
        """Whether this is the goal that the request asks for."""

    @staticmethod
    @abstractmethod
    def outputs_for(request: Request, outputs: Sequence[str]) -> list[str]:
        """The outputs that the goal is about. It refuses a bad request before any work."""

    @abstractmethod
    def terms(self, y: Outputs) -> Scores:
        """The logarithms of the figure's terms, each of which depends on the inputs simply."""

    def scores_of(self, terms: Scores) -> Scores:
        """The logarithm of the figure; several of them where each has a target of its own."""
        return terms

    @abstractmethod
    def jacobian(self, x: Design, y: Outputs, tangent: Design) -> Float64[np.ndarray, "terms d"]:
        """The terms' derivatives, as each input of the rows `x` moves along its `tangent`."""

    @abstractmethod
    def as_variance(self, terms: Scores) -> Scores:
        """A rising function of a term that, in a linear model, is linear in the variances."""

    def focus(self, adjustment: Adjustment) -> bool:
        """Sample `x` anew to suit plans near `adjustment`. False if the same rows suit all."""
        return False

    def first_log_tightening(self) -> float:
        """A guess at how far all inputs must be tightened for the target, to `focus` on first."""
        return 0.0

    @abstractmethod
    def figure(self, adjustment: Adjustment) -> float:
        """The figure after the `adjustment`, from rows that no search has seen."""

    def figure_beside(
        self, adjustment: Adjustment, plan: Adjustment, of_plan: float, count: int
    ) -> float:
        """The figure after the `adjustment`, on common random numbers with the `plan`'s figure.

        Its difference from `of_plan` is then more exact than either. A goal whose rows serve all
        plans has that already. `count` such figures will be asked for, and share the runs.
        """
        return self.figure(adjustment)

    @abstractmethod
    def verify(self, adjustment: Adjustment) -> Verified:
        """Measure the finished plan, with intervals."""

    @abstractmethod
    def out_of_reach(self, best: Scores, adjustment: Adjustment) -> str:
        """A clause that says what is left at best, for the error about an unreachable target."""
