"""The goal of leaving the least of today's CRE."""

import math

import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._errors import Finding, InputError
from crejax._measures.entropy import host_cre, host_cre_gradient
from crejax._planning.goals.goal import Goal, Request
from crejax._planning.simulator import Runs, Simulator, Vector
from crejax._records.plan import Change

_NOTHING_LEFT = 1e-12  # keeps the logarithm finite where the output becomes constant
_MOSTLY_FAILED = 10.0  # worse than any real plan, so that losing runs is never a gain
_TARGET_SLACK = 0.005


class LeastCre(Goal):
    def __init__(self, request: Request, simulator: Simulator, key: PRNGKeyArray) -> None:
        super().__init__(request, simulator, key)
        self._cre_today = host_cre(self.sign * self.today)
        self._fewest_good = max(2, np.isfinite(self.today).sum() / 2)
        if not self._cre_today > 0:
            raise InputError(
                f"The output is the same in all {request.samples:,} runs of the search, so its "
                "uncertainty lies in a rare event. Raise samples."
            )

    @staticmethod
    def answers(request: Request) -> bool:
        return True

    def score(self, y: Runs) -> float:
        if np.isfinite(y).sum() < self._fewest_good:
            return _MOSTLY_FAILED
        return math.log(max(host_cre(self.sign * y) / self._cre_today, _NOTHING_LEFT))

    def slopes(self, y: Runs) -> Runs:
        by_run = self.sign * host_cre_gradient(self.sign * y)
        return by_run / self._cre_today / math.exp(self.score(y))

    def left(self, scale: Vector) -> float:
        share = self.verification.share_left(self.simulator.means, scale)
        return share if math.isfinite(share) else 1.0  # a plan under which every run fails

    def verify(self, scale: Vector) -> tuple[Change, list[Finding]]:
        change, _, findings = self.verification.compare(self.simulator.means, scale)
        target, left = self.request.target, change["cre_left"]["value"]
        if target is not None and left > target + _TARGET_SLACK:
            sentence = (
                f"The plan met the target of {target:g} on the sample it was searched on, but "
                f"leaves {left:.3f} on the fresh one. More samples would bring the two together."
            )
            findings.append(Finding("missed_target", (), sentence))
        return change, findings

    def out_of_reach(self, best: float) -> InputError:
        return InputError(
            f"The target {self.request.target:g} cannot be reached: whatever is spent, "
            f"{math.exp(best):.4g} of today's CRE is left. Give a target above that, or lower a "
            "floor or unlock an input."
        )
