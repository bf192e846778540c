"""The goal of breaking the limits as rarely as possible."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float64, PRNGKeyArray
from scipy.special import expit, ndtri

from crejax._designs.sampling import generator
from crejax._errors import Finding, InputError
from crejax._planning.evaluator import Outputs, PlanEvaluator, Vector, shrink
from crejax._planning.goals.failure_probability import FailureSampler
from crejax._planning.goals.goal import Goal, Request, Scores
from crejax._planning.goals.importance_sampling import RAREST
from crejax._records.plan import PlannedLimit, Risk
from crejax._running.limits import checked_limits, limit_findings

_NEGLIGIBLE = 1e-10
_FEWEST_ROWS = 2048
_TARGET_SLACK = 1.1
_WIDE_INTERVAL = 3  # its high end over its low end


class LeastFailure(Goal):
    """The search sees a smooth step at each limit, on rows drawn near the failures of one plan.

    A larger sample with the true step takes out the bias that smoothing leaves at that plan.
    """

    figure = f"the probability of failure, of which {_NEGLIGIBLE:g} counts as none,"
    smooth = saturates = True

    def __init__(self, request: Request, evaluator: PlanEvaluator, key: PRNGKeyArray) -> None:
        super().__init__(request, evaluator, key)
        self._limits = checked_limits(request.limits, evaluator.every_output)
        self._findings = self._checked_means()
        self._samples = max(self.samples, _FEWEST_ROWS)
        self._sampler = FailureSampler(
            evaluator, self._limits, self.verification.before, generator(self.key)
        )
        self._before = self._sampler.risks(np.ones(len(evaluator.means)), 4 * self._samples)
        self.level = math.log(request.target if isinstance(request.target, float) else _NEGLIGIBLE)

    @staticmethod
    def answers(request: Request) -> bool:
        return request.limits is not None

    @staticmethod
    def outputs_for(request: Request, outputs: Sequence[str]) -> list[str]:
        target = request.target
        if target is not None and (isinstance(target, Mapping) or not _NEGLIGIBLE <= target < 1):
            raise InputError(
                f"The target is {target}. With limits, give one probability of breaking any of "
                f"them, from {_NEGLIGIBLE:g} and below 1: 1e-3 is one failure in a thousand."
            )
        return list(checked_limits(request.limits, outputs))

    def focus(self, scale: Vector) -> bool:
        sampler = self._sampler
        sampler.aim(scale)
        self.x, self._weights = sampler.rows(max(self._samples // 4, _FEWEST_ROWS))
        self._edges = sampler.edges
        smoothed = self._smoothed(self._outputs(scale))[0].sum()
        today = (scale == 1).all()
        true = self._before[0]["value"] if today else sampler.probability(scale, 2 * self._samples)
        if min(smoothed, true) > RAREST:
            self._weights *= true / smoothed
        return True

    def first_depth(self) -> float:
        today = min(max(self._before[0]["value"], RAREST), 0.4)
        return max(math.log(ndtri(min(math.exp(self.level), 0.4)) / ndtri(today)), 0.0)

    def scores(self, y: Outputs) -> Scores:
        return np.log([max(self._smoothed(y)[0].sum(), RAREST)])

    def slopes(self, y: Outputs) -> Float64[np.ndarray, "scores n outputs"]:
        parts, side = self._smoothed(y)
        slopes, sides = np.zeros((1, *y.shape)), self._sampler.sides
        if (total := parts.sum()) > RAREST:
            rise = parts * (1 - parts / self._weights) / total
            steepness = sides.directions / self._edges
            slopes[0, np.arange(len(y)), sides.columns[side]] = rise * steepness[side]
        return slopes

    def as_variance(self, scores: Scores) -> Scores:
        return ndtri(np.minimum(np.exp(scores), 0.45)) ** -2.0

    def left(self, scale: Vector) -> float:
        if (scale == 1).all():
            return self._before[0]["value"]
        self._sampler.aim(scale)
        return self._sampler.probability(scale, self._samples)

    def verify(self, scale: Vector) -> tuple[dict[str, Any], float, list[Finding]]:
        fields, findings = self.verification.fields(scale)
        before, *parts_before, failed_before = self._before
        after, *parts_after, failed_after = (
            self._before if (scale == 1).all() else self._sampler.risks(scale, 4 * self._samples)
        )
        parts = zip(self._limits.items(), parts_before, parts_after, strict=True)
        fields["failure_before"], fields["failure_after"] = before, after
        fields["limits"] = {
            name: PlannedLimit(low=low, high=high, before=was, after=will_be)
            for (name, (low, high)), was, will_be in parts
        }
        findings = [
            *self._findings,
            *self.evaluator.limit_findings(self._limits, after["value"]),
            *(one for one in findings if one.kind not in ("failed_runs", "wide_interval")),
            *self._doubts(after, failed_before["value"], failed_after["value"]),
        ]
        return fields, after["value"], findings

    def out_of_reach(self, best: Scores) -> str:
        failed = ", with the runs that return NaN" if self._before[-1]["value"] else ""
        return f"the probability of failure is {math.exp(best[0]):.3g}{failed}"

    def _outputs(self, scale: Vector) -> Outputs:
        return self.evaluator.outputs(shrink(self.x, self.evaluator.means, scale))

    def _smoothed(self, y: Outputs) -> tuple[Float64[np.ndarray, " n"], np.ndarray]:
        """Each row's part of the probability, and the side that it is nearest to breaking."""
        steps = self._sampler.sides.margins(y) / self._edges
        steps[steps == 0] = -np.inf  # on a limit is within it
        side = steps.argmax(axis=1)
        broken = expit(np.take_along_axis(steps, side[:, None], axis=1)[:, 0])
        return self._weights * np.where(np.isnan(y).any(axis=1), 1.0, broken), side

    def _checked_means(self) -> list[Finding]:
        """A mean outside its limit is hopeless, unless only the inputs' spread puts it there."""
        evaluator, fresh = self.evaluator, self.verification
        findings = list(
            limit_findings(self._limits, dict(zip(self._limits, fresh.before.T, strict=True)))
        )
        for finding in (one for one in findings if one.kind == "mean_outside_limit"):
            [name] = finding.columns
            rigid = [
                one.name in evaluator.rigid or math.isnan(one.mean) for one in evaluator.marginals
            ]
            exact = fresh.after(evaluator.means, np.array(rigid, float))
            if self._limits[name].broken_by(exact[:, list(self._limits).index(name)]).mean() > 0.5:
                raise InputError(
                    f"{finding.sentence} If the limit is right, the design has to move: "
                    "tightening the inputs would only make failure more certain."
                )
        return findings

    def _doubts(self, after: Risk, failed_before: float, failed_after: float) -> Iterator[Finding]:
        if failed_before or failed_after:
            sentence = (
                f"Runs that fail (NaN or infinite) count as breaking the limits. Their "
                f"probability is {failed_before:.3g} today and {failed_after:.3g} after the plan. "
                "If they are harmless, return a value within the limits."
            )
            yield Finding("failed_runs", (), sentence)
        cure = "More rows in the table" if self.evaluator.refits else "More samples"
        if after["high"] > max(_WIDE_INTERVAL * after["low"], _NEGLIGIBLE):
            sentence = (
                "The probability of failure after the plan is known only roughly: "
                f"{after['low']:.2g} to {after['high']:.2g}. {cure} would narrow it."
            )
            yield Finding("wide_interval", (), sentence)
        if isinstance(target := self.request.target, float) and (
            after["value"] > _TARGET_SLACK * target
        ):
            sentence = (
                f"The plan met the target of {target:g} on the sample it was searched on, but "
                f"fresh runs give {after['value']:.3g}. More samples would bring the two together."
            )
            yield Finding("missed_target", (), sentence)
