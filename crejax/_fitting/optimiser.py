"""A quasi-Newton minimiser whose loop evaluates the objective in one place.

A library's line search evaluates it in several, and XLA compiles a copy for each: with optax's
L-BFGS that was most of a first call's time. Being this small, the same steps also run on NumPy
arrays, so `analyze` and `Emulated` reach the same optimum.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from jaxtyping import Float

from crejax._fitting.control import while_loop
from crejax._fitting.likelihood import Objective
from crejax._kernels.platforms import AnyArray, namespace_of

# Armijo's condition: a step must gain this share of what the gradient promises.
_SUFFICIENT_GAIN = 1e-4
# No parameter moves further in one step. They are logarithms, so this is a factor of 20.
_MAX_MOVE = 3.0
# The search ends when the running mean of the gains in log-likelihood is below this. Differences
# so small do not change a prediction.
_SETTLED_GAIN = 0.01
# The weight of the latest gain in that mean, and where the mean starts.
_GAIN_WEIGHT = 0.4
_MAX_MEAN_GAIN = 1.0
# The search also ends when a step has had to be cut to this share, which rounding errors cause.
_MIN_STEP = 1e-3


class Optimum(NamedTuple):
    vector: Float[Any, " p"]
    value: Float[Any, ""]
    signal: Float[Any, ""]


class _State(NamedTuple):
    """The inverse Hessian is `learnt + scale * unexplored`, as in L-BFGS with a full memory."""

    evaluations: Any
    best: Optimum
    gradient: Float[Any, " p"]
    learnt: Float[Any, "p p"]
    unexplored: Float[Any, "p p"]
    scale: Float[Any, ""]
    step: Float[Any, ""]
    mean_gain: Float[Any, ""]


def minimise(
    objective: Objective,
    start: Float[AnyArray, " p"],
    max_evaluations: Any,
    trial_evaluations: Any,
    to_beat: Any,
) -> Optimum:
    """BFGS with backtracking. It gives up after `trial_evaluations` unless it is below `to_beat`.

    The value is infinite if the objective was never finite, or never evaluated.
    """
    return _descended(objective, _state_at(start), max_evaluations, trial_evaluations, to_beat).best


def minimise_each(
    objectives: Iterable[Objective], start: Float[AnyArray, " p"], max_evaluations: int
) -> Iterator[Optimum]:
    """Minimise several similar objectives by BFGS, one at a time as their optima are asked for.

    All begin at `start`. Each takes over the previous search's estimate of the inverse Hessian,
    since building that estimate takes most of a search's evaluations.
    """
    state = _state_at(start)
    for objective in objectives:
        end = _descended(objective, state, max_evaluations, max_evaluations, math.inf)
        state = state._replace(learnt=end.learnt, unexplored=end.unexplored)
        yield end.best


def _state_at(start: Float[AnyArray, " p"]) -> _State:
    xp = namespace_of(start)
    zero = xp.zeros((), start.dtype)
    identity = xp.eye(len(start), dtype=start.dtype)
    return _State(
        evaluations=zero,
        best=Optimum(start, zero + xp.inf, zero + 1),
        gradient=0 * start,
        learnt=0 * identity,
        unexplored=identity,
        scale=zero + 1,
        step=zero + 1,
        mean_gain=zero + _MAX_MEAN_GAIN,
    )


def _descended(
    objective: Objective, first: _State, max_evaluations: Any, trial_evaluations: Any, to_beat: Any
) -> _State:
    xp = namespace_of(first.gradient)
    identity = xp.eye(len(first.gradient), dtype=first.gradient.dtype)

    def goes_on(state: _State) -> Any:
        allowed = xp.where(state.best.value < to_beat, max_evaluations, trial_evaluations)
        is_moving = (state.mean_gain > _SETTLED_GAIN) & (state.step > _MIN_STEP)
        return (state.evaluations < xp.minimum(allowed, max_evaluations)) & is_moving

    def advance(state: _State) -> _State:
        # The first gradient is zero, so the first pass only evaluates the start.
        direction = -(state.learnt + state.scale * state.unexplored) @ state.gradient
        move = state.step * direction / xp.maximum(xp.abs(direction).max() / _MAX_MOVE, 1)
        (value, signal), gradient = objective(state.best.vector + move)
        gain = state.best.value - value
        is_finite = xp.isfinite(value + gradient.sum())
        accepted = is_finite & (gain > -_SUFFICIENT_GAIN * (move @ state.gradient))

        change = xp.where(accepted, gradient - state.gradient, 0)
        curvature = move @ change
        is_convex = curvature > 1e-12
        rho = xp.where(is_convex, 1 / xp.where(is_convex, curvature, 1), 0)
        projection = identity - rho * xp.outer(change, move)
        # A first step has length one. Where the loss is not convex, steps are made longer.
        unlearnt = xp.where(
            state.evaluations == 0, 1 / xp.sqrt(change @ change + 1), 2 * state.scale
        )
        scale = xp.where(is_convex, curvature / (change @ change + 1e-300), unlearnt)
        mean_gain = state.mean_gain + _GAIN_WEIGHT * (xp.minimum(gain, 1e3) - state.mean_gain)
        reached = state.best.vector + move, value, signal
        return _State(
            evaluations=state.evaluations + 1,
            best=Optimum(*map(lambda a, b: xp.where(accepted, a, b), reached, state.best)),
            gradient=state.gradient + change,
            learnt=projection.T @ state.learnt @ projection + rho * xp.outer(move, move),
            unexplored=projection.T @ state.unexplored @ projection,
            scale=xp.where(accepted, scale, state.scale),
            step=xp.where(accepted, 1.0, state.step / 3),
            mean_gain=xp.where(accepted, xp.minimum(mean_gain, _MAX_MEAN_GAIN), state.mean_gain),
        )

    return while_loop(goes_on, advance, first)
