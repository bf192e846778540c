"""A choice of grades as an integer program, on the planes that touch the goal at tried plans."""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float64
from scipy import optimize

from crejax._planning.costs.cost import Price
from crejax._planning.costs.grades import GradedPrice, ReplacementPrice
from crejax._planning.search.objective import LogTightenings, Objective

Gradients = Float64[np.ndarray, "planes features"]
Planes = tuple[Gradients, Float64[np.ndarray, " planes"]]  # With their offsets.

# A continuous input is interpolated between knots, which are densest near today's tolerance.
_KNOTS = np.linspace(0, 1, 25) ** 2
_MAX_KNOT = 5.0  # At this log tightening, under 0.005% of the input's variance is left.
_SCORE_STEP = 1e-5  # For the derivative of `as_variance` by differences.
_HARMLESS_GRADIENT = 0.01  # A smaller share of the steepest gradient may be sampling noise.
# The allowance for a variance's relative sampling error, times the root of the samples.
# benchmarks/limits.py prints the resulting gaps beside the true ones.
_VARIANCE_SAMPLING_ERROR = 0.7
_SOLVER_OPTIONS = {"node_limit": 2000, "mip_rel_gap": 1e-4}  # Nodes, unlike seconds, reproduce.
_INFEASIBLE = 2  # The status of scipy.optimize.milp.
_STDOUT_LOCK = threading.Lock()


class TangentProgram:
    """Proposes grades by outer approximation of the goal's `as_variance`.

    In a linear model that is a plane in the squared scales, and under several limits it lies above
    all its tangents. In other models the tangents are only a guide. A grade that is more than a
    scale has an indicator in place of a squared scale, whose gradient is found by trying it.

    There is a binary variable for each grade, and a continuous one for each knot of a continuous
    input. The last variable is the variance as a share of what is allowed, which a budget lowers.
    """

    def __init__(
        self, objective: Objective, prices: Sequence[Price | GradedPrice], budget: float | None
    ) -> None:
        self._objective = objective
        self._prices = prices
        self._for_target = budget is None
        self._plans: list[LogTightenings] = []
        self._gradients: list[Gradients] = []
        sizes = [_features(price, np.zeros(1)).shape[1] for price in prices]
        self._input_of_feature = np.repeat(np.arange(len(prices)), sizes)

    def add_tangents(self, plans: Sequence[LogTightenings]) -> None:
        for plan in plans:
            by_log = self._variance_by_score(plan)[:, None] * self._objective.tangent(plan)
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
        """The variance of each plan by the latest tangent."""
        gradients = self._gradients[-1]
        offsets = self._offsets(gradients, self._plans[-1:])
        return (offsets + self._features(plans) @ gradients.T).max(axis=1)

    def no_worse(self, i: int) -> Bool[np.ndarray, "grades grades"]:
        """Whether a change of input i from grade a to a later b raised no score at any plan."""
        price = self._prices[i]
        assert isinstance(price, GradedPrice)
        gradients = np.concatenate(self._gradients)
        noise = _HARMLESS_GRADIENT * np.abs(gradients).max(axis=1)
        heights = self._heights(gradients, i, price.log_tightenings)
        features = _features(price, price.log_tightenings)
        steps = np.abs(features[None] - features[:, None]).max(axis=2)
        rises = heights[:, None, :] - heights[:, :, None]
        return np.triu((rises <= noise[:, None, None] * steps).all(axis=0), 1)

    def proposal(self, best: LogTightenings, cap: float) -> LogTightenings | None:
        """New grades that promise to beat `best` for at most `cap`, if there are any."""
        plan, _ = self._solved(best, cap, self._every_plane([best, self._plans[-1]]), self._plans)
        if plan is None:
            plan, _ = self._solved(best, cap, self._mean_plane(best, [best]), self._plans)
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
        score_drop = (1 - bound) * self._variance(best) / self._variance_by_score(best)
        return -math.expm1(-max(float(score_drop[0]), 0.0))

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

    def _variance(self, plan: LogTightenings, score_step: float = 0.0) -> np.ndarray:
        return self._objective.as_variance(self._objective.scores(plan) + score_step)

    def _variance_by_score(self, plan: LogTightenings) -> np.ndarray:
        return (self._variance(plan, _SCORE_STEP) - self._variance(plan)) / _SCORE_STEP

    def _solved(
        self, best: LogTightenings, cap: float, planes: Planes, barred: Sequence[LogTightenings]
    ) -> tuple[LogTightenings | None, float]:
        """The optimum without the `barred` grades, and a lower bound on its cost or variance.

        The bound is a share of the cost or variance of `best`.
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

        allowed_score = self._objective.level if self._for_target else self._objective(best)
        allowed = self._objective.as_variance(np.array([allowed_score]))[0]
        gradients, offsets = planes
        heights = (
            np.hstack([self._heights(gradients, *each) for each in enumerate(by_input)]) / allowed
        )
        tried = np.array([is_grade & (options == plan[input_of]) for plan in barred], float)

        def constraint(matrix: np.ndarray, low: float, high: object, last: float = 0) -> object:
            matrix = np.column_stack([matrix, np.full(len(matrix), last)])
            return optimize.LinearConstraint(matrix, low, high)  # pyright: ignore[reportArgumentType]

        result = _quiet_milp(
            np.append(costs, 0) if self._for_target else np.append(np.zeros_like(costs), 1),
            integrality=np.append(is_grade, False),
            bounds=optimize.Bounds(0, 1),
            constraints=[
                constraint(input_of == np.arange(len(by_input))[:, None], 1, 1),  # one option each
                constraint(costs[None], 0, 1),  # within the cap
                constraint(heights, -np.inf, -offsets / allowed, -1),  # above every plane
                constraint(tried, 0, tried.sum(axis=1) - 1),  # unlike every barred plan
            ],
            options=dict(_SOLVER_OPTIONS),
        )
        if result.x is None:  # It is proved impossible, or not settled within the node limit.
            return None, 1.0 if result.status == _INFEASIBLE else 0.0
        chosen = np.where(is_grade, result.x[:-1].round(), result.x[:-1])
        squares = np.bincount(input_of, chosen * np.exp(-2 * options))
        return -np.log(np.clip(squares, 1e-300, 1)) / 2, min(max(result.mip_dual_bound, 0.0), 1.0)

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


def _quiet_milp(objective: np.ndarray, **problem: Any) -> optimize.OptimizeResult:
    """HiGHS 1.12 now and then prints a debugging line from C, which would spoil `--json`."""
    with _STDOUT_LOCK, ExitStack() as stack:
        with suppress(OSError):  # There may be no standard output.
            _flush_c_streams()  # What was printed before is the user's, and must get out.
            stdout = os.dup(1)
            stack.callback(os.close, stdout)
            stack.callback(os.dup2, stdout, 1)
            stack.callback(_flush_c_streams)  # Callbacks run in reverse, so this one is first.
            os.dup2(stack.enter_context(Path(os.devnull).open("wb")).fileno(), 1)
        return optimize.milp(objective, **problem)


def _flush_c_streams() -> None:
    """C buffers what it prints to a pipe or file, until exit if need be."""
    with suppress(OSError, AttributeError):  # The C library may not be found.
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
