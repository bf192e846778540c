"""The probability of breaking limits under a plan, by importance sampling."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float64, Int
from scipy.special import ndtri, softmax

from crejax._designs.sampling import unit_points
from crejax._distributions.copula import probabilities_of
from crejax._errors import Finding
from crejax._planning.evaluators.at_corners import SURVEYED_ROWS, AtCorners, Ends
from crejax._planning.evaluators.base import Adjustment, Design, InputSpace, Outputs, PlanEvaluator
from crejax._planning.goals.causes import between_corners, driver_shares, worst_corners
from crejax._planning.goals.importance_sampling import (
    MIN_PROBABILITY,
    Event,
    Mixture,
    NormalScores,
    Weights,
    blend,
    defensive_mixture,
    effective_size,
    find_event,
)
from crejax._planning.goals.possible_scores import PossibleScores
from crejax._planning.verification import jackknife_margins
from crejax._planning.weighted_rows import SCRAMBLES
from crejax._records.plan import Risk
from crejax._running.limits import Limit

# The constants trade runs against accuracy. benchmarks/limits.py checks them on exact cases.
_ROWS_PER_LEVEL = 2048  # The runs in one level of the cross-entropy method.
_FITTED_ROWS_PER_LEVEL = 1024  # A fitted model is slow, and has few separate ways of failing.
_MAX_EVENTS = 8  # More sides than this, as along a time series, are followed in groups.
_MIN_EVENT_SHARE = 0.15  # Of the likeliest event's rows, so that a rare side is measured too.
_SAME_PLAN = 0.01  # Scales this close, relatively, fail in the same place and share a proposal.
# The proposal mixes the one fitted to the present plan, the defensive one, and earlier plans'.
_PRESENT_SHARE = 0.75
_DEFENSIVE_SHARE = 0.1
_EARLIER_SHARE = 0.15
_EARLIER_PLANS = 3
_STEP_WIDTH = 0.3  # In units of an event's excess. Smoothing then adds about 7% in any tail.
_STEP_CLEARANCE = 8  # The median run's smoothed step stays below exp(-8) of the probability.
# A nearly exact process claims about 1%, and is then off by a few. benchmarks/choosing.py shows it.
_MIN_FITTED_MARGIN = 0.04
# Beyond random rows, all the possible models may share a bias as large as the held-out error. In a
# tail, a bias of one standard deviation changes the log risk by about 3, and 95% takes twice that.
_MARGIN_PER_ERROR = 6.0
_MAX_BIAS_MARGIN = 0.2  # A larger error is mostly noise, or shows in the possible models' spread.
_DRAWS = 200  # Posterior draws. Five then lie beyond each end of a 95% interval.
_MIN_DRAWS_BEYOND = 2
_SCRAMBLES_FOR_VARIANTS = 4
_PROBED_ROWS = 64  # The parts that are tried between the corners.
_MAX_LOG_MARGIN = 50  # Keeps the factor of a hopelessly wide interval finite.


class Sides(NamedTuple):
    """The ends of all the limits.

    Attributes:
        columns: The column of the judged model's outputs that each end bounds.
        ends: The bounds themselves.
        directions: -1 for a low end and 1 for a high one, over today's standard deviation.
    """

    columns: Int[np.ndarray, " sides"]
    ends: Float64[np.ndarray, " sides"]
    directions: Float64[np.ndarray, " sides"]

    def margins(self, y: Outputs) -> Float64[np.ndarray, "n sides"]:
        """How many standard deviations each run is beyond each end. NaN counts as far inside."""
        return np.fmax((y[:, self.columns] - self.ends) * self.directions, -1e100)


class Risks(NamedTuple):
    """The probabilities of any failure, of breaking each limit, and of a run that returns NaN."""

    overall: Risk
    limits: list[Risk]
    failed_run: Risk
    possible: PossibleScores  # The possible values of the logarithm of `overall`.
    drivers: list[dict[str, float]]  # by limit
    worst_corners: list[dict[str, float | str]]  # by limit; empty without corners


class FailureSampler:
    """Fits a proposal to each side of each limit, so that even a rare one is measured.

    A run that returns NaN is a failure. The `evaluator` is the one that `judged` gives, and `today`
    holds unweighted runs of it.
    `rows_at` turns uniform numbers into rows, if those are not to be today's inputs. A high
    `confidence` takes more possible models, so that some lie beyond that share of them.
    """

    def __init__(
        self,
        evaluator: PlanEvaluator,
        limits: Mapping[str, Limit],
        today: Outputs,
        rng: np.random.Generator,
        rows_at: Callable[[InputSpace, Design], Design] | None = None,
        confidence: float | None = None,
    ) -> None:
        self._rows_at = rows_at or (lambda evaluator, u: evaluator.rows_at(u))
        self._evaluator = evaluator
        self._limit_state = evaluator.limit_state(limits)
        self._limits = limits
        self._ends = ends = Ends.of(limits)
        self._rng = rng
        self._draws = max(_DRAWS, round(_MIN_DRAWS_BEYOND / (1 - (confidence or 0))))
        sides = np.arange(len(ends.outputs))
        columns = sides if isinstance(evaluator, AtCorners) else ends.outputs
        stds = np.nanstd(today, axis=0)[columns]
        self.sides = Sides(columns, ends.values, ends.signs / np.where(stds > 0, stds, 1.0))
        self._median_distance = np.abs(np.median(self.sides.margins(today), axis=0))
        # An event is a group of sides. The group with none stands for the runs that return NaN.
        self._groups = np.array_split(sides, min(len(sides), _MAX_EVENTS))
        if np.isnan(today).any():
            self._groups.append(np.arange(0))
        self._defensive = defensive_mixture(evaluator.dimensions)
        self._events = [Event(self._defensive, 1.0, 0.0)] * len(self._groups)
        self._proposals: list[tuple[Adjustment, Mixture]] = []  # By plan, with the latest last.

    def adapt(self, adjustment: Adjustment) -> None:
        """From now on, sample where the `adjustment` fails, and a little where earlier ones did."""
        if self._proposals and _are_alike(adjustment, self._proposals[-1][0]):
            return
        self._survey(adjustment, self._defensive)
        rows = _FITTED_ROWS_PER_LEVEL if self._evaluator.is_fitted else _ROWS_PER_LEVEL
        self._events = [
            find_event(partial(self._margin, adjustment, group), old.mixture, rows, self._rng)
            for group, old in zip(self._groups, self._events, strict=True)
        ]
        likeliest = max(event.probability for event in self._events)
        proposal = blend(
            (max(math.sqrt(event.probability / likeliest), _MIN_EVENT_SHARE), event.mixture)
            for event in self._events
        )
        self._proposals = [*self._proposals[-_EARLIER_PLANS:], (adjustment, proposal)]
        self._survey(adjustment, proposal)

    @property
    def step_widths(self) -> Float64[np.ndarray, " sides"]:
        """How wide a smoothed step at each side may be, without reaching the bulk of the runs."""
        widths = np.empty(len(self._median_distance))
        for group, event in zip(self._groups, self._events, strict=True):
            widest = self._median_distance[group] / (_STEP_CLEARANCE - math.log(event.probability))
            widths[group] = np.minimum(_STEP_WIDTH * event.excess, widest)
        return np.maximum(widths, 1e-12)

    def event_shares(
        self, y: Outputs, steps: Float64[np.ndarray, "n sides"]
    ) -> Float64[np.ndarray, "n events"]:
        """Divide each row among the events by the softmax of its `steps`. The last is a NaN run."""
        starts = [group[0] for group in self._groups if len(group)]
        is_nan = np.isnan(y).any(axis=1, keepdims=True)
        return np.hstack([np.add.reduceat(softmax(steps, axis=1), starts, 1) * ~is_nan, is_nan])

    def rows(self, count: int, *, paired: bool = False) -> tuple[Design, Weights]:
        """New rows of today's inputs, and their importance weights.

        `paired` rows are antithetic in all directions but the one towards their failure. That
        cancels the sampling noise in a weak input's apparent gain, which a search would pay for.
        """
        z, weights = self._sample(count, paired=paired)
        return self._rows_at(self._evaluator, probabilities_of(z)), weights

    def failing_rows(self, adjustment: Adjustment, count: int) -> tuple[Design, Weights]:
        """New rows after the `adjustment`, each at the corner where it is nearest to failing."""
        x, weights = self.rows(count)
        x = adjustment.applied(x, self._evaluator.means)
        if isinstance(model := self._evaluator, AtCorners):
            nearest = (self.sides.margins(model.outputs(x)) / self.step_widths).argmax(axis=1)
            x = model.at_worst(x, nearest)
        return x, weights

    def probability(self, adjustment: Adjustment, count: int) -> float:
        """The probability of any failure after the `adjustment`, from `count` new rows."""
        z, weights = self._sample(count)
        return float(weights @ self._failures(self._evaluator, z, adjustment)[:, 0])

    def effective_share(self, adjustment: Adjustment, count: int) -> float:
        """The effective sample size of the failures among `count` new rows, as a share of those."""
        z, weights = self._sample(count)
        return effective_size(weights[self._failures(self._evaluator, z, adjustment)[:, 0]]) / count

    def difference(self, first: Adjustment, second: Adjustment, count: int) -> float:
        """How much likelier a failure is after `first` than after `second`, on common rows."""
        x, weights = self.rows(count)
        outputs = [self._evaluator.outputs_after(x, each) for each in (first, second)]
        failures = [self._failures_in(y)[:, 0] for y in outputs]
        return float(weights @ failures[0] - weights @ failures[1])

    def risks(self, adjustment: Adjustment, count: int) -> Risks:
        """Every probability after the `adjustment`, from `count` new rows.

        Intervals come from the spread of the logarithm over the scrambles. A fitted model adds
        that over its possible models, and over the distributions that are estimated from its table.
        """
        self.adapt(adjustment)
        scrambles = [self._sample(count // SCRAMBLES) for _ in range(SCRAMBLES)]
        z, weights = map(np.concatenate, zip(*scrambles, strict=True))
        y = self._outputs(self._evaluator, z, adjustment)
        terms = weights[:, None] * self._failures_in(y) / SCRAMBLES
        by_scramble = terms.reshape(SCRAMBLES, -1, terms.shape[1]).sum(axis=1)
        values = by_scramble.sum(axis=0)
        floor = np.maximum(values / 100, 1e-300)  # An estimate with no failure needs a logarithm.
        margins = jackknife_margins(np.log(np.maximum(values - by_scramble, floor)))
        # Variants share their rows, so the sampling error cancels and a few scrambles are enough.
        some = slice(len(z) * _SCRAMBLES_FOR_VARIANTS // SCRAMBLES)
        rows = z[some], weights[some] / _SCRAMBLES_FOR_VARIANTS
        best = (
            by_scramble[:_SCRAMBLES_FOR_VARIANTS].sum(axis=0) * SCRAMBLES / _SCRAMBLES_FOR_VARIANTS
        )
        by_model = self._risks_of_models(*rows, adjustment)
        scores = np.log(values[:1] + 1e-300)
        other_margin = margins[0]  # The upper margin from all sources but the possible models.
        # Where no row fails, the upper bound is the probability of the rarest level that was
        # reached, or the possible models' upper quantile if that is larger.
        bounds = self._rarest_levels()
        if len(by_model):
            correction = values[0] / best[0] if best[0] else 1.0
            scores = np.log(correction * by_model[:, 0] + 1e-300)
            of_bias = _MARGIN_PER_ERROR * self._evaluator.extrapolated_error()
            least = np.clip(of_bias, _MIN_FITTED_MARGIN, _MAX_BIAS_MARGIN)
            other_margin = np.hypot(other_margin, least)
            ends = np.quantile(by_model, [0.025, 0.975], axis=0)
            changes = np.log(ends + 1e-300) - np.log(best + 1e-300)
            margins = np.hypot(margins, np.maximum([-changes[0], changes[1]], least))
            bounds = np.maximum(bounds, ends[1])
        if (variants := self._evaluator.variants()).halves:

            def change(variant: PlanEvaluator) -> np.ndarray:
                risks = rows[1] @ self._failures(variant, rows[0], adjustment)
                ratios = np.maximum(risks, floor) / np.maximum(best, floor)
                # A variant may lose all the rows that fail. Its logarithm is then as low as the
                # floor lets it be, which is no reason to raise the upper end. So for that end, a
                # fall counts linearly.
                return np.array([np.log(ratios), np.where(ratios < 1, ratios - 1, np.log(ratios))])

            of_inputs = variants.margins(change)
            margins = np.hypot(margins, [of_inputs[0, 0], of_inputs[1, 1]])
            other_margin = np.hypot(other_margin, of_inputs[1, 1, 0])
        below, above = np.broadcast_to(margins, (2, len(values)))
        lows = values * np.exp(-np.minimum(below, _MAX_LOG_MARGIN))
        highs = np.where(values > 0, values * np.exp(np.minimum(above, _MAX_LOG_MARGIN)), bounds)
        overall, *limits, failed_run = (
            Risk(value=value, low=low, high=high, ppm=1e6 * value)
            for value, low, high in np.minimum([values, lows, highs], 1).T.tolist()
        )
        possible = PossibleScores(scores[:, None], np.minimum([other_margin], _MAX_LOG_MARGIN))
        is_broken = self.sides.margins(y) > 0
        drivers = driver_shares(self._evaluator, z, weights, is_broken, self._ends)
        corners = []
        if isinstance(self._evaluator, AtCorners):
            x = self._rows_after(rows[0], adjustment)
            corners = worst_corners(self._evaluator, x, rows[1], self._ends)
        return Risks(overall, limits, failed_run, possible, drivers, corners)

    def corner_findings(self, evaluator: PlanEvaluator, adjustment: Adjustment) -> list[Finding]:
        """Warnings about what lies between the corners of the plain `evaluator`."""
        if not isinstance(self._evaluator, AtCorners):
            return []
        z = self._rng.standard_normal((_PROBED_ROWS, evaluator.dimensions))
        typical = self._rows_after(z, adjustment)
        failing = self._rows_after(self._sample(_PROBED_ROWS)[0], adjustment)
        by_output = {
            finding.columns: finding
            for x in (typical, failing)
            for finding in between_corners(evaluator, self._evaluator, self._limits, x)
        }
        return list(by_output.values())

    def _survey(self, adjustment: Adjustment, mixture: Mixture) -> None:
        """Update the corners that `AtCorners` runs, from a sample of this proposal."""
        if isinstance(model := self._evaluator, AtCorners):
            z, _ = mixture.sample(self._rng.standard_normal((SURVEYED_ROWS, model.dimensions)))
            model.survey(self._rows_after(z, adjustment))

    def _rows_after(self, z: NormalScores, adjustment: Adjustment) -> Design:
        evaluator = self._evaluator
        return adjustment.applied(self._rows_at(evaluator, probabilities_of(z)), evaluator.means)

    def _risks_of_models(
        self, z: NormalScores, weights: Weights, adjustment: Adjustment
    ) -> Float64[np.ndarray, "models limits+2"]:
        """The failure probabilities under each posterior draw. Empty if the model is not fitted."""
        x = self._rows_after(z, adjustment)
        draws = self._evaluator.possible_outputs(
            x, weights, lambda y: 1.0 * self._failures_in(y), self._draws
        )
        return np.array([weights @ self._failures_in(y) for y in draws])

    def _rarest_levels(self) -> Float64[np.ndarray, " limits+2"]:
        """The probability of the rarest level that each event reached, in the order of `Risks`."""
        levels = np.zeros(len(self._limits) + 2)
        for group, event in zip(self._groups, self._events, strict=True):
            columns = 1 + self._ends.outputs[group] if len(group) else [-1]
            levels[np.unique([0, *columns])] += event.probability
        return np.maximum(levels, MIN_PROBABILITY)

    def _sample(self, count: int, *, paired: bool = False) -> tuple[NormalScores, Weights]:
        *earlier, present = (mixture for _, mixture in self._proposals)
        parts = [(_PRESENT_SHARE, present), (_DEFENSIVE_SHARE, self._defensive)]
        parts += [(_EARLIER_SHARE / len(earlier), mixture) for mixture in earlier]
        key = jax.random.key(self._rng.integers(2**31))
        normals = ndtri(unit_points(count // (1 + paired), self._evaluator.dimensions, key=key))
        if paired:
            normals = np.repeat(normals, 2, axis=0)
            normals[1::2, 1:] *= -1  # `Mixture.sample` lays the first axis towards the failure.
        return blend(parts).sample(normals)

    def _margin(self, adjustment: Adjustment, group: np.ndarray, z: NormalScores) -> Weights:
        """The limit-state function of one event, which is above zero where the event happens."""
        if not len(group):
            y = self._outputs(self._evaluator, z, adjustment)
            return np.where(np.isnan(y).any(axis=1), 0.5, -0.5)
        needed = self._limit_state.only_for(self.sides.columns[group].tolist())
        y = self._outputs(needed, z, adjustment)
        return self.sides.margins(y)[:, group].max(axis=1)

    def _failures(
        self, evaluator: PlanEvaluator, z: NormalScores, adjustment: Adjustment
    ) -> Bool[np.ndarray, "n limits+2"]:
        """Which rows fail in each way, in the order of `Risks`."""
        return self._failures_in(self._outputs(evaluator, z, adjustment))

    def _failures_in(self, y: Outputs) -> Bool[np.ndarray, "n limits+2"]:
        failures = np.zeros((len(y), len(self._limits) + 2), bool, order="F")
        for column, (output, end, sign) in zip(
            self.sides.columns, zip(*self._ends, strict=True), strict=True
        ):
            failures[:, 1 + output] |= y[:, column] > end if sign > 0 else y[:, column] < end
        failures[:, -1] = np.isnan(y).any(axis=1)
        failures[:, 0] = failures.any(axis=1)
        return failures

    def _outputs(
        self, evaluator: PlanEvaluator, z: NormalScores, adjustment: Adjustment
    ) -> Outputs:
        return evaluator.outputs_after(self._rows_at(evaluator, probabilities_of(z)), adjustment)


def _are_alike(first: Adjustment, second: Adjustment) -> bool:
    same_scales = np.allclose(first.scale, second.scale, rtol=_SAME_PLAN, atol=0)
    return same_scales and np.array_equal(first.shift, second.shift)
