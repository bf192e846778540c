"""First-order, pair, total and Shapley indices, as sums of any method's closed indices."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float64

from crejax._inference.bounds import decomposed_bounds, quantile_for
from crejax._inference.estimates import Bounds, LinearMap
from crejax._methods.method import (
    ClosedIndices,
    Factors,
    Layout,
    Method,
    Purpose,
    Query,
    TotalEffects,
    normal_null,
)
from crejax._methods.shapley import MAX_FACTORS_ENUMERATED, shapley_weights

# Normal draws that stand for replicates. They give the chance of ranking first to about 2%.
_NORMAL_REPLICATES = 500


class Decomposed(NamedTuple):
    """One output's results, in the order of `layout.decomposition`.

    Attributes:
        layout: The factors and pairs.
        estimate: The CRE, the factors' indices, the pairs' indices and the remainder.
        bounds: Their intervals; None without intervals.
        replicates: The factors' indices on complementary half-samples; None without intervals.
        null: What the factors would read without an effect; None without significance.
        closed: The method's own answer.
    """

    layout: Layout
    estimate: Float64[np.ndarray, " results"]
    bounds: Bounds | None
    replicates: Float64[np.ndarray, "2 splits factors"] | None
    null: Float64[np.ndarray, "draws factors"] | None
    closed: ClosedIndices


def decompose(method: Method, output: str) -> Decomposed:
    """The first-order and pair indices, and the remainder."""
    options = method.options
    layout = method.layout()
    decomposition = layout.decomposition
    at_factors = decomposition.at_factors
    tested = len(layout.names) if options.wants_significance else 0
    closed = method.closed_indices(output, Query(decomposition.sets, tested=tested))
    estimate = decomposition.of_closed(closed.estimates.value)
    if not closed.degrees_of_freedom:
        return Decomposed(layout, estimate, None, None, closed.null, closed)

    quantile = quantile_for(options.level, closed.degrees_of_freedom)
    bounds = decomposed_bounds(decomposition, closed.estimates, quantile)
    null = closed.null
    if tested and null is None:
        null = normal_null(bounds.stderr[at_factors], closed.degrees_of_freedom, options.level)
    if not options.intervals:
        return Decomposed(layout, estimate, None, None, null, closed)
    if closed.replicates is not None:
        replicates = closed.replicates[..., at_factors] if closed.replicates.size else None
    else:
        rng = np.random.default_rng(options.seed)
        errors = closed.estimates.errors[:, at_factors]
        draws = rng.normal(size=(_NORMAL_REPLICATES, len(errors))) @ errors
        draws += closed.estimates.resolution * rng.normal(size=draws.shape)
        replicates = estimate[at_factors] + np.stack([draws, -draws])
    return Decomposed(layout, estimate, bounds, replicates, null, closed)


def total_effects(method: Method, output: str, factors: Factors) -> TotalEffects:
    """A factor's total effect is 1 less the closed index of all the other inputs."""
    x = method.dataset.x
    every = tuple(range(x.shape[1]))
    sets = [tuple(j for j in every if j not in columns) for columns in factors.values()]
    has_noise = method.fit_summary(output) is not None
    if has_noise:
        sets.append(every)
    closed = method.closed_indices(output, Query(tuple(sets), Purpose.TOTALS))
    bounds = _bounds(closed, lambda values: 1 - values[..., 1:], method.options.level)
    varies = np.array([np.ptp(x[:, columns], axis=0).any() for columns in factors.values()])
    value, low, high = (varies * end[: len(factors)] for end in bounds[:3])
    sobol = None if closed.sobol is None else 1 - closed.sobol[: len(factors)]
    noise = bounds.estimate[-1] if has_noise else None
    return TotalEffects(list(factors), value, low, high, sobol, noise)


def shapley_shares(method: Method, output: str, factors: Factors) -> Bounds:
    """Over every order of the factors if they are few, and else over batches of random orders."""
    rng = np.random.default_rng(0)
    level = method.options.level
    batches, orders = method.shapley_sampling(len(factors))

    def of_batch(batch: int | None) -> Bounds:
        sets, weights = shapley_weights(list(factors.values()), orders, rng)
        closed = method.closed_indices(output, Query(tuple(sets), Purpose.SHARES, batch=batch))
        return _bounds(closed, lambda values: values[..., 1:] @ weights, level)

    if len(factors) <= MAX_FACTORS_ENUMERATED:
        return of_batch(None)
    first, *others = (of_batch(batch) for batch in range(batches))
    values = np.array([bounds.estimate for bounds in (first, *others)])
    value = values.mean(axis=0)
    of_orders = values.std(axis=0, ddof=1) / batches**0.5
    margin = quantile_for(level, batches - 1) * of_orders
    # The first batch brings the errors that all batches share, such as those of the rows.
    low = value - np.hypot(first.estimate - first.low, margin)
    high = value + np.hypot(first.high - first.estimate, margin)
    return Bounds(value, low, high, np.hypot(first.stderr, of_orders))


def _bounds(closed: ClosedIndices, linear: LinearMap, level: float) -> Bounds:
    """The ends are NaN if the method gave no errors."""
    if closed.degrees_of_freedom:
        return closed.estimates.bounds(linear, quantile_for(level, closed.degrees_of_freedom))
    estimate = linear(closed.estimates.value)
    undefined = np.full_like(estimate, np.nan)
    return Bounds(estimate, undefined, undefined, undefined)
