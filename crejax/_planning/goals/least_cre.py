"""The goal of leaving the least of today's CRE, in one output or several."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._errors import Finding, InputError, did_you_mean
from crejax._planning.evaluators.base import Adjustment, Design, Outputs, PlanEvaluator
from crejax._planning.goals.goal import Goal, Request, Scores, Verified
from crejax._planning.goals.possible_scores import PossibleScores
from crejax._planning.weighted_rows import Rows, cre_gradient, cres_of

_MIN_SHARE = 1e-12  # Keeps the logarithm finite where the output becomes constant.
# The share charged when over half of the good runs are lost. It is worse than any real plan's, so
# that making runs fail is never a gain.
_MOSTLY_FAILED_SHARE = 2e4
_GAIN_FROM_WEIGHTS = 2  # A weighted row is worth more than this many plain ones.
_TARGET_SHARE_SLACK = 0.005  # A smaller miss on the fresh sample is not worth a warning.


class LeastCre(Goal):
    """A budget lowers the outputs' mean share left, and a target holds for each of them."""

    description = "the CRE"

    def __init__(self, request: Request, evaluator: PlanEvaluator, key: PRNGKeyArray) -> None:
        super().__init__(request, evaluator, key)
        proposal = self.verification.proposal
        if proposal is not None and request.samples is None:
            self.samples //= _GAIN_FROM_WEIGHTS
        rows = Rows.drawn(evaluator, self.samples, [self._key], proposal)
        self.x = rows.x
        self._masses = rows.masses
        self._varying = np.flatnonzero(self.verification.cres > 0)
        self._names = [evaluator.output_names[i] for i in self._varying]
        today = rows.before[:, self._varying]
        self._cres = cres_of(self._sign * today, self._masses)
        self._min_good_runs = np.maximum(2, np.isfinite(today).sum(axis=0) / 2)
        if not (self._cres > 0).all():
            raise InputError(
                f"The output {self._names[np.argmin(self._cres > 0)]!r} is the same in all "
                f"{self.samples:,} runs of the search, so its uncertainty lies in a rare "
                "event. Raise samples."
            )
        # Each score is the logarithm of a weighted sum of the shares. A budget has one score, the
        # mean share, and a target has one for each output, its share over its target.
        target = request.target
        if target is None:
            self._weights = np.full((1, len(self._names)), 1 / len(self._names))
            self._targets = np.full(len(self._names), np.inf)
        else:
            by_name = target if isinstance(target, Mapping) else dict.fromkeys(self._names, target)
            self._targets = np.array([by_name[name] for name in self._names])
            self._weights = np.diag(1 / self._targets)

    @staticmethod
    def answers(request: Request) -> bool:
        return True

    @staticmethod
    def outputs_for(request: Request, outputs: Sequence[str]) -> list[str]:
        target = 1.0 if request.target is None else request.target
        targets = target if isinstance(target, Mapping) else dict.fromkeys(outputs, target)
        if not targets:
            raise InputError("The target names no output. Give a share, or a dict of them by name.")
        for name, share in targets.items():
            if name not in outputs:
                hint = did_you_mean(str(name), outputs)
                raise InputError(f"A target is set on {name!r}, which is not an output. {hint}")
            if not 0 < share <= 1:
                raise InputError(
                    f"The target is {share:g}. Give the share of today's CRE that may be left, "
                    "above 0 and at most 1: 0.6 asks for a cut of 40%."
                )
        return [name for name in outputs if name in targets]

    def terms(self, y: Outputs) -> Scores:
        return np.log(self._weights @ self._shares(y))

    def jacobian(self, x: Design, y: Outputs, tangent: Design) -> Float64[np.ndarray, "terms d"]:
        by_run = np.zeros_like(y)
        for column, cre in zip(self._varying, self._cres, strict=True):
            gradient = cre_gradient(self._sign * y[:, column], self._masses)
            by_run[:, column] = self._sign * gradient / cre
        by_share = np.zeros((len(self._weights), y.shape[1]))
        by_share[:, self._varying] = self._weights / (self._weights @ self._shares(y))[:, None]
        return self.searched.gradients(x, by_run, by_share, tangent)

    def as_variance(self, terms: Scores) -> Scores:
        return np.exp(2 * terms)

    def figure(self, adjustment: Adjustment) -> float:
        share = self.verification.share_left(adjustment)
        return share if np.isfinite(share) else 1.0  # A plan that fails every run gains nothing.

    def verify(self, adjustment: Adjustment) -> Verified:
        fields, comparison = self.verification.fields(adjustment)
        findings = [*self.verification.findings, *comparison.findings]
        changes = fields.get("outputs") or {self._names[0]: fields}
        for name, target in zip(self._names, self._targets, strict=True):
            if (left := changes[name]["cre_left"]["value"]) > target + _TARGET_SHARE_SLACK:
                sentence = (
                    f"The plan met the target of {target:g}{self._in(name)} on the sample it was "
                    f"searched on, but leaves {left:.3f} on the fresh one. More samples would "
                    "bring the two together."
                )
                findings.append(Finding("missed_target", (name,), sentence))
        lefts = [changes[name]["cre_left"] for name in self._names]
        shares = np.maximum([[left["value"], left["high"]] for left in lefts], _MIN_SHARE)
        scores, highs = np.log(self._weights @ shares).T
        figure = fields.get("mean_cre_left", fields["cre_left"])["value"]
        return Verified(fields, figure, findings, PossibleScores(scores[None], highs - scores))

    def out_of_reach(self, best: Scores, adjustment: Adjustment) -> str:
        worst = int(best.argmax())
        share = np.exp(best[worst]) * self._targets[worst]
        return f"{share:.4g} of today's CRE{self._in(self._names[worst])} is left"

    def _in(self, name: str) -> str:
        """Words that name the output, if there are several."""
        return f" in {name!r}" if len(self._names) > 1 else ""

    def _shares(self, y: Outputs) -> Float64[np.ndarray, " varying"]:
        """The share of today's CRE that is left in each output that varies."""
        y = y[:, self._varying]
        shares = np.maximum(cres_of(self._sign * y, self._masses) / self._cres, _MIN_SHARE)
        mostly_failed = np.isfinite(y).sum(axis=0) < self._min_good_runs
        return np.where(mostly_failed, _MOSTLY_FAILED_SHARE, shares)
