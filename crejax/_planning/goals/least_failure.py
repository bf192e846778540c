"""The goal of breaking the limits as rarely as possible."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from jaxtyping import Float64, PRNGKeyArray
from scipy.special import expit, ndtr, ndtri, ndtri_exp

from crejax._designs.sampling import generator
from crejax._errors import Finding, InputError
from crejax._planning.evaluators.at_corners import judged
from crejax._planning.evaluators.base import Adjustment, Design, Outputs, PlanEvaluator
from crejax._planning.goals.failure_probability import FailureSampler, Risks
from crejax._planning.goals.goal import Goal, Request, Scores, Verified
from crejax._planning.goals.importance_sampling import MIN_PROBABILITY
from crejax._planning.goals.risk_fields import cut_tail_findings, risk_fields
from crejax._planning.verification import FRESH_MULTIPLE
from crejax._present.limit_tables import corner_text
from crejax._running.limits import checked_limits, excluded_mean, limit_findings

NEGLIGIBLE_RISK = 1e-10  # Two decades above the rarest event that the sampler can follow.
_MIN_WEIGHTED_ROWS = 2048  # With fewer, too few rows lie near the limits to give a gradient.
# A search buys the sampling error of every input's gradient, so more inputs need more rows.
_TRIAL_ROWS_PER_INPUT = 400
# Grades cannot be trimmed, and the next ones may cost several percent more. So a risk within about
# two sampling errors of its target is measured again, which halves that error.
_CLOSE_CALL = 0.015
_FURTHER_MEASUREMENTS = 3
# With one failure mode, the failures' effective sample size is about 15% of the rows. Many modes,
# as in a maximum of several terms, can leave far less, and the rows are then multiplied.
_MIN_EFFECTIVE_SHARE = 0.06
_FURTHER_ROWS = 4
_TARGET_RISK_SLACK = 1.1  # The factor by which benchmarks/limits.py lets a plan miss its target.
_LIKELY_A_YIELD = 0.5  # Nobody aims for most runs to fail.
_WIDE_RISK_INTERVAL = 3  # The ratio of an interval's ends beyond which it gives only an order.
# The reliability index, -ndtri(p), is zero at p = 1/2, so p is capped before dividing by it.
_MAX_RISK_FOR_GUESS = 0.4
_MAX_RISK_FOR_INDEX = 0.45
# A normal tail is convex in the variance up to this probability, where its index is the root of 3.
_INFLECTION_RISK = float(ndtr(-math.sqrt(3)))
_SLOPE_AT_INFLECTION = 3**1.5 / 2 * math.exp(-1.5) / math.sqrt(math.tau)
_NEGLIGIBLE_TERM = 1e-6 * MIN_PROBABILITY


class LeastFailure(Goal):
    """The search sees a smoothed step at each limit, on rows sampled near one plan's failures.

    A larger sample with the true step corrects the bias that smoothing leaves at that plan.

    Attributes:
        limits: By output.
        checks_close_calls: Whether a risk near the target is worth measuring more exactly.
        judged: The model whose outputs the `sides` bound.
        sampler: It follows the failures of the plan in focus.
        sides: The ends of all the limits.
        two_sided_limits: How many limits have both ends.
    """

    description = f"the probability of failure, of which {NEGLIGIBLE_RISK:g} counts as none,"
    smoothed = True
    saturates = True

    def __init__(self, request: Request, evaluator: PlanEvaluator, key: PRNGKeyArray) -> None:
        super().__init__(request, evaluator, key)
        self.limits = checked_limits(request.limits, evaluator.all_output_names)
        if not (request.move or request.grades_move_means):
            self._check_means()
        self.judged = judged(evaluator, self.limits, self.verification.x)
        self.searched = self.judged.limit_state(self.limits)
        self._rows = max(self.samples, _MIN_WEIGHTED_ROWS)
        # A trial's rows are run many times, and a plan is measured only once, hence their sizes.
        self._trial_rows = max(self._rows // 4, _MIN_WEIGHTED_ROWS)
        self._measuring_rows = 2 * self._rows
        if not evaluator.is_fitted:  # A fitted model's own error is the larger one.
            by_inputs = 2 ** round(math.log2(_TRIAL_ROWS_PER_INPUT * len(evaluator.names)))
            self._trial_rows = min(max(self._trial_rows, by_inputs), self._rows)
            self._measuring_rows = max(self._measuring_rows, 4 * self._trial_rows)
        # A continuous plan is sized to its target, so sampling error passes straight into its cost.
        # A fitted model's further rows take no runs, but a quick plan has no time for them.
        is_final = self.samples >= _MIN_WEIGHTED_ROWS
        self._may_add_rows = evaluator.is_fitted and is_final and not request.are_all_graded
        self._row_factor = 1
        self.checks_close_calls = request.are_all_graded and not evaluator.is_fitted
        self._today = self.verification.before
        if self.judged is not evaluator:
            self._today = self.judged.outputs(self.verification.x)
        self.sampler = FailureSampler(
            self.judged,
            self.limits,
            self._today,
            generator(self._key),
            confidence=request.confidence,
        )
        self.sides = self.sampler.sides
        self.two_sided_limits = sum(None not in limit for limit in self.limits.values())
        self._unadjusted = Adjustment.none(len(evaluator.means))
        self._measured: dict[bytes, float] = {}
        self.level = math.log(self._target if isinstance(self._target, float) else NEGLIGIBLE_RISK)

    @cached_property
    def _before(self) -> Risks:
        """Today's risks. They are lazy, since a quick plan between batches never needs them."""
        return self.sampler.risks(self._unadjusted, FRESH_MULTIPLE * self._rows)

    @staticmethod
    def answers(request: Request) -> bool:
        return request.limits is not None

    @staticmethod
    def outputs_for(request: Request, outputs: Sequence[str]) -> list[str]:
        target = request.target
        if isinstance(target, Mapping) or not (target is None or NEGLIGIBLE_RISK <= target < 1):
            raise InputError(
                f"The target is {target}. With limits, give one probability of breaking any of "
                f"them, from {NEGLIGIBLE_RISK:g} and below 1: 1e-3 is one failure in a thousand, "
                "as is --yield 99.9%."
            )
        return list(checked_limits(request.limits, outputs))

    def focus(self, adjustment: Adjustment) -> bool:
        self.sampler.adapt(adjustment)
        if self._may_add_rows and self._row_factor == 1 and not adjustment.is_none:
            share = self.sampler.effective_share(adjustment, self._trial_rows)
            if 0 < share < _MIN_EFFECTIVE_SHARE:
                self._row_factor = _FURTHER_ROWS
        x, self._weights = self.sampler.rows(self._row_factor * self._trial_rows, paired=True)
        self.x = np.asfortranarray(x)  # Every trial copies and changes its columns.
        self._step_widths = self.sampler.step_widths
        smoothed = self._smoothed_masses(self.searched.outputs_after(self.x, adjustment))[0].sum()
        unsmoothed = self._probability(adjustment)
        if min(smoothed, unsmoothed) > MIN_PROBABILITY:
            self._weights *= unsmoothed / smoothed
        return True

    def _probability(self, adjustment: Adjustment) -> float:
        """A plan is measured once, so that it cannot meet the target now and miss it later."""
        if (plan := adjustment.tobytes()) not in self._measured:
            self.sampler.adapt(adjustment)
            rows = self._row_factor * self._measuring_rows
            measure = partial(self.sampler.probability, adjustment, rows)
            risks = [measure()]
            if self.checks_close_calls and abs(risks[0] / math.exp(self.level) - 1) < _CLOSE_CALL:
                risks += [measure() for _ in range(_FURTHER_MEASUREMENTS)]
            self._measured[plan] = float(np.mean(risks))
        return self._measured[plan]

    def first_log_tightening(self) -> float:
        """Exact for a normal output, whose reliability index grows as 1 / scale."""
        today = min(max(self._probability(self._unadjusted), MIN_PROBABILITY), _MAX_RISK_FOR_GUESS)
        target = min(math.exp(self.level), _MAX_RISK_FOR_GUESS)
        return max(math.log(ndtri(target) / ndtri(today)), 0.0)

    def terms(self, y: Outputs) -> Scores:
        """The log probability of each failure event. A row in several is divided among them."""
        masses, steps = self._smoothed_masses(y)
        return np.log(masses @ self.sampler.event_shares(y, steps) + _NEGLIGIBLE_TERM)

    def scores_of(self, terms: Scores) -> Scores:
        return np.log([max(np.exp(terms).sum(), MIN_PROBABILITY)])

    def jacobian(self, x: Design, y: Outputs, tangent: Design) -> Float64[np.ndarray, "terms d"]:
        masses, steps = self._smoothed_masses(y)
        nearest = steps.argmax(axis=1)
        shares = self.sampler.event_shares(y, steps)
        by_step = masses * (1 - masses / self._weights)
        steepness = self.sides.directions / self._step_widths
        cotangent = np.zeros_like(y)
        cotangent[np.arange(len(y)), self.sides.columns[nearest]] = by_step * steepness[nearest]
        by_row = self.searched.row_gradients(x, cotangent) * tangent
        return (shares / (masses @ shares + _NEGLIGIBLE_TERM)).T @ by_row

    def index_of(self, score: float) -> float:
        """The reliability index: how far out a normal tail with this log probability starts."""
        return -float(ndtri_exp(min(score, math.log(_MAX_RISK_FOR_INDEX))))

    def as_variance(self, terms: Scores) -> Scores:
        """The variance at which a normal tail has each risk, extended linearly to stay convex."""
        risks = np.exp(terms)
        beyond = np.maximum(risks - _INFLECTION_RISK, 0) / _SLOPE_AT_INFLECTION
        return ndtri(np.minimum(risks, _INFLECTION_RISK)) ** -2.0 + beyond

    def figure(self, adjustment: Adjustment) -> float:
        if adjustment.is_none:
            return self._before.overall["value"]
        self.sampler.adapt(adjustment)
        return self.sampler.probability(adjustment, self._rows)

    def figure_beside(
        self, adjustment: Adjustment, plan: Adjustment, of_plan: float, count: int
    ) -> float:
        if adjustment.is_none:
            return self.figure(adjustment)
        self.sampler.adapt(adjustment)
        rows = np.clip(FRESH_MULTIPLE * self._rows // count, _MIN_WEIGHTED_ROWS, self._rows)
        return min(max(of_plan + self.sampler.difference(adjustment, plan, int(rows)), 0.0), 1.0)

    def verify(self, adjustment: Adjustment) -> Verified:
        # The warnings about the CRE are dropped, since this plan is about the probability.
        fields, comparison = self.verification.fields(adjustment)
        before = self._before
        after = before
        if not adjustment.is_none:
            after = self.sampler.risks(adjustment, FRESH_MULTIPLE * self._rows)
        y_after = comparison.after
        if self.judged is not self._evaluator:
            y_after = self.judged.outputs_after(self.verification.x, adjustment)
        runs = (y[:, self.sides.columns] for y in (self._today, y_after))
        fields |= risk_fields(self.limits, self._evaluator.corners, before, after, *runs)
        today = dict(zip(self.limits, self.verification.before.T, strict=True))
        findings = [
            *self._target_findings(),
            *self.sampler.corner_findings(self._evaluator, adjustment),
            *self._evaluator.move_findings(adjustment),
            *limit_findings(self.limits, today),
            *self._evaluator.limit_findings(self.limits, after.overall["value"]),
            *cut_tail_findings(self._evaluator.marginals, after.overall["value"]),
            *self.verification.findings,
            *self._risk_findings(after),
        ]
        return Verified(fields, after.overall["value"], findings, after.possible)

    def out_of_reach(self, best: Scores, adjustment: Adjustment) -> str:
        left = f"the probability of failure is {math.exp(best[0]):.3g}"
        risks = self.sampler.risks(adjustment, self._rows)
        i = int(np.argmax([limit["value"] for limit in risks.limits]))
        if risks.failed_run["value"] > risks.limits[i]["value"]:
            return f"{left}, mostly with the runs that return NaN"
        if len(self.limits) > 1:
            left += f", most of all in {list(self.limits)[i]!r}"
        if risks.worst_corners:
            left += f", at the corner {corner_text(risks.worst_corners[i])}"
        if risks.drivers[i]:
            left += f", where {next(iter(risks.drivers[i]))!r} is the leading cause"
        return left

    def _smoothed_masses(
        self, y: Outputs
    ) -> tuple[Float64[np.ndarray, " n"], Float64[np.ndarray, "n sides"]]:
        """Each row's part of the probability, and how many step widths it is beyond each side."""
        steps = self.sampler.sides.margins(y) / self._step_widths
        steps[steps == 0] = -1e100  # A value on a limit is within it.
        broken = np.where(np.isnan(y).any(axis=1), 1.0, expit(steps.max(axis=1)))
        return self._weights * broken, steps

    def _check_means(self) -> None:
        """Refuse a limit that excludes its output's mean, and most runs with exact inputs too."""
        evaluator = self._evaluator
        rigid = np.isin(evaluator.names, list(evaluator.rigid)) | np.isnan(evaluator.means)
        for i, (name, limit) in enumerate(self.limits.items()):
            if sentence := excluded_mean(name, limit, self.verification.before[:, i]):
                scale = np.where(rigid, 1.0, 0.0)
                exact = self.verification.after(Adjustment(scale, np.zeros_like(scale)))
                if limit.broken_by(exact[:, i]).mean() > 0.5:
                    raise InputError(
                        f"{sentence} If the limit is right, the design has to move: "
                        "tightening the inputs would only make failure more certain. Say "
                        "which means may be set, with move= or --move NAME=LOW:HIGH."
                    )

    def _target_findings(self) -> Iterator[Finding]:
        target = self._target
        if isinstance(target, float) and target >= _LIKELY_A_YIELD:
            sentence = (
                f"The target lets {100 * target:.10g}% of runs fail. If that is the share that "
                f"should pass, give --yield {100 * target:.10g}% or target={1 - target:.6g}."
            )
            yield Finding("target_like_yield", (), sentence)

    def _risk_findings(self, after: Risks) -> Iterator[Finding]:
        failed_before = self._before.failed_run["value"]
        failed_after = after.failed_run["value"]
        if failed_before or failed_after:
            sentence = (
                f"Runs that fail (NaN or infinite) count as breaking the limits. Their "
                f"probability is {failed_before:.3g} today and {failed_after:.3g} after the plan. "
                "If they are harmless, return a value within the limits."
            )
            yield Finding("failed_runs", (), sentence)
        risk = after.overall
        if risk["high"] > max(_WIDE_RISK_INTERVAL * risk["low"], NEGLIGIBLE_RISK):
            cure = self._evaluator.more_data
            sentence = (
                "The probability of failure after the plan is known only roughly: "
                f"{risk['low']:.2g} to {risk['high']:.2g}. {cure} would narrow it."
            )
            yield Finding("wide_interval", (), sentence)
        target = self._target
        if isinstance(target, float) and risk["value"] > _TARGET_RISK_SLACK * target:
            sentence = (
                f"The plan met the target of {target:g} on the sample it was searched on, but "
                f"fresh runs give {risk['value']:.3g}. More samples would bring the two together."
            )
            yield Finding("missed_target", (), sentence)
