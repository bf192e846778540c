"""A choice of grades as an integer program, on the planes that touch the goal at tried plans."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float64

from crejax._planning.costs.cost import Price
from crejax._planning.costs.grades import GradedPrice, ReplacementPrice
from crejax._planning.search.integer_program import IntegerProgram, Totals
from crejax._planning.search.objective import LogTightenings, Objective

Gradients = Float64[np.ndarray, "planes features"]
Planes = tuple[Gradients, Float64[np.ndarray, " planes"]]  # With their offsets.
Lines = tuple[Float64[np.ndarray, "terms knots"], Float64[np.ndarray, "terms knots"]]

# A continuous input is interpolated between knots, which are densest near today's tolerance.
_KNOTS = np.linspace(0, 1, 25) ** 2
_MAX_KNOT = 5.0  # At this log tightening, under 0.005% of the input's variance is left.
# A term of a risk lies above its tangents at these shares of the allowed risk. Those that crowd
# around its own value at a plan make the program exact for small changes.
_RISK_KNOTS = np.geomspace(1e-4, 1, 14)
_NEAR_KNOTS = np.array([0.7, 0.85, 1, 1.2, 1.4])
_SAME_GRADIENT = 0.3  # The share by which a risk may change before its gradient is taken again.
_SCORE_STEP = 1e-5  # For the derivative of `as_variance` by differences.
_HARMLESS_GRADIENT = 0.01  # A smaller share of the steepest gradient may be sampling noise.
# The allowance for a variance's relative sampling error, times the root of the samples.
# benchmarks/limits.py prints the resulting gaps beside the true ones.
_VARIANCE_SAMPLING_ERROR = 0.7
# The solver stops this near its bound, since closing the last of a gap takes nearly all its time.
_SOLVER_GAP = 0.002
_RISK_SOLVER_GAP = 0.02  # A risk changes some seven times as fast as a cost or a variance.
_ROUNDING = 1e-9  # Prices that add up to a budget may exceed it by this share.


class TangentProgram:
    """Proposes grades by outer approximation of the goal's `as_variance`.

    In a linear model each term of the goal is then a plane in the squared scales. In other models
    the tangents are only a guide. A grade that is more than a scale has an indicator in place of a
    squared scale, whose gradient is found by trying it.

    There is a binary variable for each grade, and a continuous one for each knot of a continuous
    input. Then come the terms' variances, and their risks if those add. The last variable is the
    figure as a share of what is allowed, which a budget lowers.
    """

    def __init__(
        self, objective: Objective, prices: Sequence[Price | GradedPrice], budget: float | None
    ) -> None:
        self._objective = objective
        self._prices = prices
        self._for_target = budget is None
        self._plans: list[LogTightenings] = []
        self._gradients: list[Gradients] = []
        self._differentiated: LogTightenings | None = None
        sizes = [_features(price, np.zeros(1)).shape[1] for price in prices]
        self._input_of_feature = np.repeat(np.arange(len(prices)), sizes)

    def add_tangents(self, plans: Sequence[LogTightenings]) -> None:
        for plan in plans:
            if self._is_near_a_tangent(plan):
                self._plans.append(plan)
                self._gradients.append(self._gradients[-1])
                continue
            self._differentiated = plan
            by_term = self._variance_by_term(self._objective.terms(plan))
            by_log = by_term[:, None] * self._objective.tangent(plan)
            by_square = by_log / (-2 * np.exp(-2 * plan))
            columns = [
                self._rises(plan, i, price)
                if isinstance(price, ReplacementPrice)
                else by_square[:, i]
                for i, price in enumerate(self._prices)
            ]
            self._plans.append(plan)
            self._gradients.append(np.column_stack(columns))

    def predicted(self, plans: Float64[np.ndarray, "plans free"]) -> Float64[np.ndarray, " plans"]:
        """Each plan's largest variance or its risk, by the latest tangent."""
        gradients = self._gradients[-1]
        offsets = self._offsets(gradients, self._plans[-1:])
        variances = offsets + self._features(plans) @ gradients.T
        if not self._objective.smoothed:
            return variances.max(axis=1)
        latest = self._plans[-1]
        return _risks(variances.T, self._risk_tangents(latest, self._objective(latest)))

    def no_worse(self, i: int) -> Bool[np.ndarray, "grades grades"]:
        """Whether a change of input i from grade a to a later b raised no score at any plan."""
        price = self._prices[i]
        assert isinstance(price, GradedPrice)
        gradients = np.concatenate(self._gradients)
        if self._objective.smoothed:  # Only the sum matters, and a rare term is mostly noise.
            gradients = np.array(list(map(self._gradient_of_risk, self._plans, self._gradients)))
        noise = _HARMLESS_GRADIENT * np.abs(gradients).max(axis=1)
        heights = self._heights(gradients, i, price.log_tightenings)
        features = _features(price, price.log_tightenings)
        steps = np.abs(features[None] - features[:, None]).max(axis=2)
        rises = heights[:, None, :] - heights[:, :, None]
        return np.triu((rises <= noise[:, None, None] * steps).all(axis=0), 1)

    def proposal(
        self, best: LogTightenings, cap: float, margin: float = 0.0
    ) -> LogTightenings | None:
        """New grades that promise to beat `best` for at most `cap`, if there are any.

        They are to meet any target with this `margin` in their score.
        """
        planes = self._every_plane([best, self._plans[-1]])
        plan, _ = self._solved(best, cap, planes, self._plans, margin)
        if plan is None and len(self._plans) > 1:
            plan, _ = self._solved(best, cap, self._mean_plane(best, [best]), self._plans, margin)
        return plan

    def gap(self, best: LogTightenings, cap: float) -> float:
        """The share of its cost, or of its figure, by which other grades might beat `best`.

        The plane is first lowered by the most that it overstates at any nearby plan, and by what
        sampling may have added.
        """
        gradients, offsets = self._mean_plane(best, [best, *self._near(best)])
        slack = _VARIANCE_SAMPLING_ERROR / math.sqrt(self._objective.samples)
        offsets = offsets - slack * self._variance(best)
        _, bound = self._solved(best, cap, (gradients, offsets), [best])
        if self._for_target:
            return 1 - bound
        return 1 - (bound if self._objective.smoothed else math.sqrt(bound))

    def _is_near_a_tangent(self, plan: LogTightenings) -> bool:
        """Whether every term of a risk is about as it was where the latest gradient was taken."""
        objective = self._objective
        if self._differentiated is None or not objective.smoothed:
            return False
        change = np.exp(objective.terms(plan)) - np.exp(objective.terms(self._differentiated))
        return bool(np.abs(change).sum() < _SAME_GRADIENT * math.exp(objective(plan)))

    def _rises(self, plan: LogTightenings, i: int, price: GradedPrice) -> Gradients:
        """How far each grade of input i raises the variance of `plan`."""
        is_changed = np.arange(len(plan)) == i
        others = [np.where(is_changed, grade, plan) for grade in price.log_tightenings]
        return np.transpose([self._variance(other) - self._variance(plan) for other in others])

    def _features(self, plans: Float64[np.ndarray, "n free"]) -> Float64[np.ndarray, "n features"]:
        return np.hstack([_features(*each) for each in zip(self._prices, plans.T, strict=True)])

    def _heights(
        self, gradients: Gradients, i: int, options: Float64[np.ndarray, " options"]
    ) -> Float64[np.ndarray, "planes options"]:
        """What each option of input i adds to each plane."""
        return gradients[:, self._input_of_feature == i] @ _features(self._prices[i], options).T

    def _variance(self, plan: LogTightenings) -> np.ndarray:
        return self._objective.as_variance(self._objective.terms(plan))

    def _variance_by_term(self, terms: np.ndarray) -> np.ndarray:
        as_variance = self._objective.as_variance
        return (as_variance(terms + _SCORE_STEP) - as_variance(terms)) / _SCORE_STEP

    def _gradient_of_risk(self, plan: LogTightenings, gradients: Gradients) -> np.ndarray:
        terms = self._objective.terms(plan)
        return np.exp(terms) / self._variance_by_term(terms) @ gradients

    def _risk_tangents(self, plan: LogTightenings, allowed: float) -> Lines:
        """The slopes and intercepts of lines below each term's share of the `allowed` score."""
        own = np.exp(self._objective.terms(plan) - allowed)[:, None] * _NEAR_KNOTS
        shares = np.hstack([np.tile(_RISK_KNOTS, (len(own), 1)), np.clip(own, _RISK_KNOTS[0], 1)])
        terms = allowed + np.log(shares)
        slopes = shares / self._variance_by_term(terms)
        return slopes, shares - slopes * self._objective.as_variance(terms)

    def _solved(
        self,
        best: LogTightenings,
        cap: float,
        planes: Planes,
        barred: Sequence[LogTightenings],
        margin: float = 0.0,
    ) -> tuple[LogTightenings | None, float]:
        """The optimum without the `barred` grades, and a lower bound on its cost or figure.

        The bound is a share of the cost of `best`, or of its variance or risk.
        """
        if cap <= 0:
            return None, 1.0
        by_input = [_options(price, cap) for price in self._prices]
        options = np.concatenate(by_input)
        input_of = np.repeat(np.arange(len(by_input)), list(map(len, by_input)))
        costs = np.array(
            [self._prices[i].spend(options[j]) for j, i in enumerate(input_of.tolist())]
        )
        costs = np.minimum(costs / min(cap, costs.sum() or 1.0), 2.0)  # Over 1 is unaffordable.
        is_grade = np.array([isinstance(price, GradedPrice) for price in self._prices])[input_of]

        allowed_score = (
            self._objective.level - margin if self._for_target else self._objective(best)
        )
        allowed = self._objective.as_variance(np.array([allowed_score]))[0]
        gradients, offsets = planes
        heights = (
            np.hstack([self._heights(gradients, *each) for each in enumerate(by_input)]) / allowed
        )
        tried = np.array([is_grade & (options == plan[input_of]) for plan in barred], float)
        terms = len(self._variance(best))
        lines = self._risk_tangents(best, allowed_score) if self._objective.smoothed else None

        def values_of(totals: Totals) -> np.ndarray:
            [cost], on_planes, in_common = np.split(totals, [1, 1 + len(heights)])
            variances = (on_planes + offsets[:, None]).reshape(-1, terms, len(cost)).max(axis=0)
            figures = _risks(variances, lines) if lines else variances.max(axis=0) / allowed
            lowered, bounded = (cost, figures) if self._for_target else (figures, cost)
            is_new = (in_common < len(by_input)).all(axis=0)
            return np.where(is_new & (bounded <= 1 + _ROUNDING), lowered, np.inf)

        figure_rows, figure_ends = _figure_rows(terms, lines, allowed)
        size = len(options) + figure_rows.shape[1]

        def widened(matrix: np.ndarray, start: int = 0) -> np.ndarray:
            return np.pad(matrix, [(0, 0), (start, size - start - matrix.shape[1])])

        cost_and_figure = (widened(costs[None]), np.eye(size)[-1:])
        lowered, bounded = cost_and_figure if self._for_target else cost_and_figure[::-1]
        variances = np.tile(np.eye(terms), (len(heights) // terms, 1))
        rows, ends = zip(
            (bounded, [1.0]),
            (widened(np.hstack([heights, -variances])), -offsets / allowed),  # above every plane
            (widened(figure_rows, len(options)), figure_ends),
            (widened(tried), tried.sum(axis=1) - 1),  # unlike every barred plan
            strict=True,
        )
        amounts = np.vstack([costs, allowed * heights, tried])
        program = IntegerProgram(
            lowered[0], np.vstack(rows), np.hstack(ends), input_of, is_grade, amounts, values_of
        )
        by_risk = self._objective.smoothed and not self._for_target
        chosen, bound = program.solved(_RISK_SOLVER_GAP if by_risk else _SOLVER_GAP)
        if chosen is None:
            return None, bound
        squares = np.bincount(input_of, chosen * np.exp(-2 * options))
        return -np.log(np.clip(squares, 1e-300, 1)) / 2, bound

    def _every_plane(self, anchors: Sequence[LogTightenings]) -> Planes:
        """Each tangent, lowered where it would overstate the variance at one of the `anchors`."""
        pairs = zip(self._gradients, self._plans, strict=True)
        offsets = [self._offsets(gradients, [plan, *anchors]) for gradients, plan in pairs]
        return np.concatenate(self._gradients), np.concatenate(offsets)

    def _mean_plane(self, best: LogTightenings, anchors: Sequence[LogTightenings]) -> Planes:
        """The mean tangent near `best`. Many noisy planes cut off good plans, and this does not."""
        near = {plan.tobytes() for plan in self._near(best)}
        pairs = zip(self._gradients, self._plans, strict=True)
        nearby = [gradients for gradients, plan in pairs if plan.tobytes() in near]
        mean = np.mean(nearby or self._gradients, axis=0)
        return mean, self._offsets(mean, anchors)

    def _near(self, best: LogTightenings) -> list[LogTightenings]:
        """The tried plans whose figure is within a factor e of that of `best`."""
        score = self._objective(best)
        return [plan for plan in self._plans if abs(self._objective(plan) - score) < 1]

    def _offsets(self, gradients: Gradients, anchors: Sequence[LogTightenings]) -> np.ndarray:
        """The highest offsets at which the planes overstate the variance at none of `anchors`."""
        variances = [self._variance(plan) for plan in anchors]
        return (variances - self._features(np.array(anchors)) @ gradients.T).min(axis=0)


def _risks(variances: Float64[np.ndarray, "terms n"], lines: Lines) -> Float64[np.ndarray, " n"]:
    risks = np.zeros(variances.shape[1])
    for variance, slopes, intercepts in zip(variances, *lines, strict=True):
        # The lines that are zero or less for every plan are most of them, for a rare term.
        is_above = slopes * variance.max() + intercepts > 0
        heights = slopes[is_above, None] * variance + intercepts[is_above, None]
        risks += heights.max(axis=0, initial=0)
    return risks


def _figure_rows(
    terms: int, lines: Lines | None, unit: float
) -> tuple[Float64[np.ndarray, "rows variables"], Float64[np.ndarray, " rows"]]:
    """Inequalities that keep the last variable above the largest variance, or else the risk."""
    identity = np.eye(terms)
    if lines is None:
        return np.column_stack([identity, -np.ones(terms)]), np.zeros(terms)
    slopes, intercepts = lines
    term = np.repeat(identity, slopes.shape[1], axis=0)
    rows = np.column_stack([unit * slopes.reshape(-1, 1) * term, -term, np.zeros(len(term))])
    total = np.append(np.repeat([0, 1], terms), -1)
    return np.vstack([rows, total]), np.append(-intercepts, 0)


def _features(
    price: Price | GradedPrice, log_tightenings: Float64[np.ndarray, " n"]
) -> Float64[np.ndarray, "n features"]:
    """What the planes are linear in: the squared scale, or an indicator for each grade."""
    if isinstance(price, ReplacementPrice):
        return np.eye(len(price.grades))[list(map(price.index_of, log_tightenings))]
    return np.exp(-2 * log_tightenings)[:, None]


def _options(price: Price | GradedPrice, cap: float) -> Float64[np.ndarray, " options"]:
    """The log tightenings of an input's grades, or of its knots."""
    if isinstance(price, GradedPrice):
        return price.log_tightenings
    return _KNOTS * min(price.affordable(cap), _MAX_KNOT)
