"""Solving an integer program that takes one option of each input."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int
from scipy import optimize

Totals = Float64[np.ndarray, "amounts choices"]

_BEAM_WIDTH = 1024  # With 40 inputs, benchmarks/circuit.py finds no gain from a wider beam.
_MAX_NODES = 2000  # Branch and bound stops by nodes, since a time limit would not be reproducible.
_INFEASIBLE = 2  # The status of SciPy's solvers.
_SOLVER_TOLERANCE = 1e-6  # Of the reduced costs.
_STDOUT_LOCK = threading.Lock()


class IntegerProgram(NamedTuple):
    """Minimise `objective @ x` for x >= 0, with `rows @ x <= ends`.

    The options come first in x, and each input's add up to 1. Continuous variables follow.

    Attributes:
        input_of: The input that each option belongs to.
        is_grade: Whether an option must be taken whole, or can be blended with its input's others.
        amounts: What each option adds to some totals, the first of which is the cost.
        values_of: The objective from those totals, or infinity where they break a row. It never
            falls as a total rises.
    """

    objective: Float64[np.ndarray, " variables"]
    rows: Float64[np.ndarray, "rows variables"]
    ends: Float64[np.ndarray, " rows"]
    input_of: Int[np.ndarray, " options"]
    is_grade: Bool[np.ndarray, " options"]
    amounts: Float64[np.ndarray, "amounts options"]
    values_of: Callable[[Totals], Float64[np.ndarray, " choices"]]

    def solved(self, gap: float) -> tuple[Float64[np.ndarray, " options"] | None, float]:
        """The options of a solution whose objective is at most 1, and a bound on the least.

        Branch and bound stops within the share `gap` of that bound. It takes seconds for dozens of
        inputs, so a beam search replaces it where every option is a grade.
        """
        count = len(self.input_of)
        others = len(self.objective) - count
        one_each = self.input_of == np.arange(self.input_of[-1] + 1)[:, None]
        one_each = np.pad(1.0 * one_each, [(0, 0), (0, others)])
        if self.is_grade.all():
            relaxed = optimize.linprog(
                self.objective, self.rows, self.ends, one_each, np.ones(len(one_each))
            )
            if relaxed.status == _INFEASIBLE or (relaxed.success and relaxed.fun > 1):
                return None, 1.0
            if relaxed.success:
                return self._beam_search(relaxed.fun, relaxed.lower.marginals[:count])
        result = _quiet_milp(
            self.objective,
            integrality=np.pad(self.is_grade, (0, others)),
            constraints=[
                optimize.LinearConstraint(one_each, 1, 1),
                optimize.LinearConstraint(self.rows, ub=self.ends),  # pyright: ignore[reportArgumentType]
            ],
            options={"node_limit": _MAX_NODES, "mip_rel_gap": gap},
        )
        if result.x is None:  # It is proved impossible, or not settled within the node limit.
            return None, 1.0 if result.status == _INFEASIBLE else 0.0
        chosen = np.where(self.is_grade, result.x[:count].round(), result.x[:count])
        return chosen if result.fun <= 1 else None, min(max(result.mip_dual_bound, 0.0), 1.0)

    def _beam_search(
        self, relaxed: float, reduced_costs: Float64[np.ndarray, " options"]
    ) -> tuple[Float64[np.ndarray, " options"] | None, float]:
        """Choose input by input, the dearest first, and keep the most promising partial choices.

        A partial choice has two lower bounds: the `relaxed` optimum plus its reduced costs, and its
        value if each further input added the least that it can to every total.
        """
        by_input = np.split(
            np.arange(len(self.input_of)), np.flatnonzero(np.diff(self.input_of)) + 1
        )
        by_input.sort(key=lambda options: -np.ptp(self.amounts[0, options]))
        least = [self.amounts[:, options].min(axis=1, keepdims=True) for options in by_input]
        totals = np.sum(least, axis=0)
        by_relaxation = np.array([relaxed])
        values = self.values_of(totals)
        bound = 1.0
        steps = []
        for options, floor in zip(by_input, least, strict=True):
            added = self.amounts[:, options] - floor
            totals = (totals[:, None, :] + added[:, :, None]).reshape(len(totals), -1)
            earlier = len(by_relaxation)
            by_relaxation = (np.maximum(reduced_costs[options], 0)[:, None] + by_relaxation).ravel()
            values = self.values_of(totals)
            bounds = np.maximum(by_relaxation, values)
            kept = np.flatnonzero(bounds <= 1 + _SOLVER_TOLERANCE)
            if not len(kept):
                return None, bound
            if len(kept) > _BEAM_WIDTH:
                kept = kept[np.argpartition(bounds[kept], _BEAM_WIDTH)]
                bound = min(bound, float(bounds[kept[_BEAM_WIDTH]]))
                kept = kept[:_BEAM_WIDTH]
            totals = totals.take(kept, axis=1)
            by_relaxation = by_relaxation[kept]
            values = values[kept]
            steps.append((kept % earlier, options[kept // earlier]))
        if values.min() > 1:
            return None, bound
        chosen = np.zeros(len(self.input_of))
        at = values.argmin()
        for parents, taken in reversed(steps):
            chosen[taken[at]] = 1
            at = parents[at]
        return chosen, min(bound, float(values.min()))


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
