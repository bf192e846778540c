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

Choices = Float64[np.ndarray, "choices options"]  # Each row has a 1 at every option that it takes.

_SHORTLIST = 8192  # With 40 inputs, these choices nearly always settle the program.
_MAX_NODES = 2000  # Of branch and bound. Nodes, unlike seconds, reproduce.
_INFEASIBLE = 2  # The status of SciPy's solvers.
_STDOUT_LOCK = threading.Lock()


class IntegerProgram(NamedTuple):
    """Minimise `objective @ x` for x >= 0, with `rows @ x <= ends`.

    The options come first in x, and each input's add up to 1. Continuous variables follow.

    Attributes:
        input_of: The input that each option belongs to.
        is_grade: Whether an option must be taken whole, or can be blended with its input's others.
        values_of: The objective of choices of whole options, or infinity where they break a row.
    """

    objective: Float64[np.ndarray, " variables"]
    rows: Float64[np.ndarray, "rows variables"]
    ends: Float64[np.ndarray, " rows"]
    input_of: Int[np.ndarray, " options"]
    is_grade: Bool[np.ndarray, " options"]
    values_of: Callable[[Choices], Float64[np.ndarray, " choices"]]

    def solved(self, gap: float) -> tuple[Float64[np.ndarray, " options"] | None, float]:
        """The options of a solution whose objective is at most 1, and a bound on the least.

        The solution is within the share `gap` of that bound. Branch and bound takes seconds for
        dozens of inputs, so it is used only where a shortlist from the relaxation proves nothing.
        """
        count = len(self.input_of)
        others = len(self.objective) - count
        one_each = self.input_of == np.arange(self.input_of[-1] + 1)[:, None]
        one_each = np.pad(1.0 * one_each, [(0, 0), (0, others)])
        relaxed = optimize.linprog(
            self.objective, self.rows, self.ends, one_each, np.ones(len(one_each))
        )
        if relaxed.status == _INFEASIBLE or (relaxed.success and relaxed.fun > 1):
            return None, 1.0
        if relaxed.success and self.is_grade.all():
            # No choice can beat the relaxation plus the reduced costs of its options.
            choices, excess = _shortlist(relaxed.lower.marginals[:count], self.input_of)
            values = self.values_of(choices)
            least = min(values.min(), 1.0)
            bound = min(least, relaxed.fun + excess)
            if least - bound <= gap * least:
                return choices[values.argmin()] if values.min() <= 1 else None, bound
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


def _shortlist(
    costs: Float64[np.ndarray, " options"], input_of: Int[np.ndarray, " options"]
) -> tuple[Choices, float]:
    """The choices whose `costs` add up to the least, and a bound on the sum of any other."""
    sums = np.zeros(1)
    excess = np.inf
    steps = []
    for options in np.split(np.arange(len(costs)), np.flatnonzero(np.diff(input_of)) + 1):
        sums = (sums[:, None] + np.maximum(costs[options], 0)).ravel()
        kept = np.arange(len(sums))
        if len(sums) > _SHORTLIST:
            order = np.argpartition(sums, _SHORTLIST)
            kept = order[:_SHORTLIST]
            excess = min(excess, float(sums[order[_SHORTLIST]]))
        sums = sums[kept]
        steps.append((kept // len(options), options[kept % len(options)]))
    choices = np.zeros((len(sums), len(costs)))
    at = np.arange(len(sums))
    for earlier, option in reversed(steps):
        choices[np.arange(len(sums)), option[at]] = 1
        at = earlier[at]
    return choices, excess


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
