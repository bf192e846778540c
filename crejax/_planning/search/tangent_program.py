"""A choice of grades as an integer program, on the planes that touch the goal at tried plans."""

import math
import os
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float64
from scipy import optimize

from crejax._planning.costs.cost import Price
from crejax._planning.costs.grades import GradedPrice
from crejax._planning.search.objective import Depths, Jacobian, Objective

Planes = tuple[Jacobian, Float64[np.ndarray, " planes"]]  # slopes by squared scale, and offsets

_RUNGS = np.linspace(0, 1, 25) ** 2
_DEEPEST_RUNG = 5.0
_STEP = 1e-5
_SAMPLING_ERROR = 0.7  # of a variance, times the root of the samples
_SOLVER = {"node_limit": 2000, "mip_rel_gap": 1e-4}
_MUTING = threading.Lock()


class TangentProgram:
    """Outer approximation. In a linear model the goal's `as_variance` is a plane in the squared
    scales, and under several limits it lies above all its tangents; elsewhere they only guide.

    A variable is a grade, or a rung on a ladder of depths for a continuous input, which may stand
    between rungs. The last one is the figure, where a budget is to lower it.
    """

    def __init__(
        self, objective: Objective, prices: Sequence[Price | GradedPrice], budget: float | None
    ) -> None:
        self._objective, self._prices, self._budget = objective, prices, budget
        self._goal = objective.goal
        self._plans: list[Depths] = []
        self._slopes: list[Jacobian] = []

    def learn(self, plans: Sequence[Depths]) -> None:
        for plan in plans:
            scores = self._objective.scores(plan)
            by_depth = self._steepness(scores)[:, None] * self._objective.tangent(plan)
            self._plans.append(plan)
            self._slopes.append(by_depth / (-2 * np.exp(-2 * plan)))

    def never_hurts(self, tolerance: float) -> Bool[np.ndarray, " free"]:
        """The inputs whose tightening raised no score at any of the plans."""
        slopes = np.concatenate(self._slopes)
        return (slopes >= -tolerance * np.abs(slopes).max(axis=1, keepdims=True)).all(axis=0)

    def proposal(self, best: Depths, cap: float) -> Depths | None:
        """New grades that promise to beat `best` for at most `cap`, if there are any."""
        witnesses = [best, self._plans[-1]]
        found = self._solved(best, cap, self._every_plane(witnesses), self._plans)[0]
        if found is None:
            return self._solved(best, cap, self._mean_plane(best, [best]), self._plans)[0]
        return found

    def gap(self, best: Depths, cap: float) -> float:
        """The share of its cost, or its figure, by which other grades might beat `best`.

        The plane is first lowered by the most that it overstates at any of the plans, and by what
        sampling may have added.
        """
        slopes, offsets = self._mean_plane(best, [best, *self._near(best)])
        slack = _SAMPLING_ERROR / math.sqrt(self._goal.samples)
        offsets = offsets - slack * self._goal.as_variance(self._objective.scores(best))
        bound = self._solved(best, cap, (slopes, offsets), [best])[1]
        if self._budget is None:
            return 1 - bound
        scores = self._objective.scores(best)
        drop = (1 - bound) * self._goal.as_variance(scores) / self._steepness(scores)
        return -math.expm1(-max(float(drop[0]), 0.0))

    def _steepness(self, scores: np.ndarray) -> np.ndarray:
        return (self._goal.as_variance(scores + _STEP) - self._goal.as_variance(scores)) / _STEP

    def _solved(
        self,
        best: Depths,
        cap: float,
        planes: Planes,
        barred: Sequence[Depths],
    ) -> tuple[Depths | None, float]:
        """The optimum, and a bound on its cost or its variance as a share of that of `best`."""
        if cap <= 0:
            return None, 1.0
        ladders = [_ladder(price, cap) for price in self._prices]
        owner = np.repeat(np.arange(len(ladders)), [len(one) for one in ladders])
        depths = np.concatenate(ladders)
        costs = np.array(
            [self._prices[i].spend(one) for i, ladder in enumerate(ladders) for one in ladder]
        )
        costs = np.minimum(costs / min(cap, costs.sum() or 1.0), 2.0)
        whole = np.array([isinstance(price, GradedPrice) for price in self._prices])[owner]

        by_target = self._budget is None
        allowed = np.array([self._goal.level if by_target else self._objective(best)])
        slopes, offsets = planes
        unit = self._goal.as_variance(allowed)[0]
        heights = slopes[:, owner] * np.exp(-2 * depths) / unit
        tried = np.array([whole & (depths == plan[owner]) for plan in barred], float)

        def rows(matrix: np.ndarray, low: float, high: object, last: float = 0) -> object:
            matrix = np.column_stack([matrix, np.full(len(matrix), last)])
            return optimize.LinearConstraint(matrix, low, high)  # pyright: ignore[reportArgumentType]

        result = _quiet_milp(
            np.append(costs, 0) if by_target else np.append(0 * costs, 1),
            integrality=np.append(whole, False),
            bounds=optimize.Bounds(0, 1),
            constraints=[
                rows(owner == np.arange(len(ladders))[:, None], 1, 1),
                rows(costs[None], 0, 1),
                rows(heights, -np.inf, -offsets / unit, -1),
                rows(tried, 0, tried.sum(axis=1) - 1),
            ],
            options=dict(_SOLVER),
        )
        if result.x is None:  # proved impossible, or else not settled within the solver's limit
            return None, 1.0 if result.status == 2 else 0.0
        chosen = np.where(whole, result.x[:-1].round(), result.x[:-1])
        squares = np.bincount(owner, chosen * np.exp(-2 * depths))
        return -np.log(np.clip(squares, 1e-300, 1)) / 2, min(max(result.mip_dual_bound, 0.0), 1.0)

    def _every_plane(self, witnesses: Sequence[Depths]) -> Planes:
        """Each through its own plan, or lower, so that it lies above none of the `witnesses`."""
        pairs = zip(self._slopes, self._plans, strict=True)
        offsets = [self._offsets(slopes, [plan, *witnesses]) for slopes, plan in pairs]
        return np.concatenate(self._slopes), np.concatenate(offsets)

    def _mean_plane(self, best: Depths, witnesses: Sequence[Depths]) -> Planes:
        """Many noisy planes cut off good plans between them, and their mean does not."""
        near = {plan.tobytes() for plan in self._near(best)}
        pairs = zip(self._slopes, self._plans, strict=True)
        slopes = np.mean([one for one, plan in pairs if plan.tobytes() in near] or self._slopes, 0)
        return slopes, self._offsets(slopes, witnesses)

    def _near(self, best: Depths) -> list[Depths]:
        return [one for one in self._plans if abs(self._objective(one) - self._objective(best)) < 1]

    def _offsets(self, slopes: Jacobian, witnesses: Sequence[Depths]) -> np.ndarray:
        variances = [self._goal.as_variance(self._objective.scores(one)) for one in witnesses]
        return (variances - np.exp(-2 * np.array(witnesses)) @ slopes.T).min(axis=0)


def _ladder(price: Price | GradedPrice, cap: float) -> Float64[np.ndarray, " rungs"]:
    if isinstance(price, GradedPrice):
        return price.depths
    return _RUNGS * min(price.depth_for(cap), _DEEPEST_RUNG)


def _quiet_milp(objective: np.ndarray, **problem: Any) -> optimize.OptimizeResult:
    """HiGHS 1.12 now and then prints a debugging line from C, which would spoil `--json`."""
    with _MUTING, ExitStack() as stack:
        with suppress(OSError):  # there may be no standard output
            stack.callback(os.close, kept := os.dup(1))
            stack.callback(os.dup2, kept, 1)
            os.dup2(stack.enter_context(Path(os.devnull).open("wb")).fileno(), 1)
        return optimize.milp(objective, **problem)
