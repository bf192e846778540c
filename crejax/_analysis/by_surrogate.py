"""The numbers of an output from its emulation: indices, totals and Shapley shares, with bounds."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np
from jaxtyping import Float64

from crejax._analysis.by_bins import Effort, Numbers
from crejax._analysis.factors import Layout
from crejax._analysis.options import AnalysisOptions
from crejax._inference.bounds import Bounds
from crejax._methods.shapley import MOST_ENUMERATED, shapley_weights
from crejax._methods.surrogate.emulation import SPLITS, Emulation, Estimates
from crejax._records.analysis import HeldOut, Interval, OutputRecord, finite

_RESOLUTION = 3e-4  # of a nested sample, however well two of them agree
# An index is about the square of an effect, so its noise would be less if there were none.
_NOISE_AT_ZERO = 0.75
# A smooth fit to a kink or step wiggles in every input, which raises totals by part of its misfit.
_WIGGLES = 0.15
_MOST_SPLITS = 100
_DRAWS = 500
_MOST_HELD_OUT = 400
_ORDERS, _BATCHES = 12, 4


def effort_for(settings: AnalysisOptions) -> Effort:
    splits = min(-(-settings.replicates // 2), _MOST_SPLITS) if settings.replicates else SPLITS
    return Effort(splits if settings.intervals else 0, 0, float(settings.level))


def surrogate_numbers(
    emulation: Emulation, layout: Layout, settings: AnalysisOptions
) -> tuple[Numbers, Estimates]:
    decomposition, effort = layout.decomposition, effort_for(settings)
    wanted = settings.intervals or settings.wants_significance
    effort = effort._replace(splits=effort.splits or SPLITS)
    found = emulation.estimates(
        decomposition.sets,
        corrected=True,
        seed=settings.seed if wanted else None,
        splits=effort.splits,
    )

    def decomposed(values: np.ndarray) -> np.ndarray:
        return decomposition.decompose(values[..., 0], values[..., 1:])

    if not wanted:
        return Numbers(decomposed(found.value), None, None, None), found
    floor = np.full(len(found.value) + 1, _RESOLUTION)
    floor[0] *= found.value[0]
    bounds, at = bounds_of(found, decomposed, effort.quantile, floor), decomposition.at_factors
    null = None
    if settings.wants_significance:
        null = null_draws(_NOISE_AT_ZERO * bounds.stderr[at], effort)
    if not settings.intervals:
        return Numbers(bounds.estimate, None, None, null), found
    rng, errors = np.random.default_rng(settings.seed), found.errors[:, at]
    draws = rng.normal(size=(_DRAWS, len(errors))) @ errors
    draws += _RESOLUTION * rng.normal(size=draws.shape)
    bounds.low[0] = max(bounds.low[0], 0)
    bounds.low[at], bounds.high[at] = within_reach(bounds.low[at], bounds.high[at])
    return Numbers(
        bounds.estimate, bounds, bounds.estimate[at] + np.stack([draws, -draws]), null
    ), found


def bounds_of(
    found: Estimates,
    linear: Callable[[np.ndarray], np.ndarray],
    quantile: float,
    floor: np.ndarray | float = _RESOLUTION,
) -> Bounds:
    """Of a linear map of the estimates. Each shift widens the interval on its own side only."""
    estimate = linear(found.value)
    errors, shifts = (
        linear(found.value + part) - estimate for part in (found.errors, found.shifts)
    )
    unit = np.maximum(floor, _RESOLUTION * np.abs(estimate))  # squares of a CRE could overflow
    stderr = unit * np.sqrt(np.sum((errors / unit) ** 2, axis=0) + (floor / unit) ** 2)
    low = estimate - quantile * stderr + np.minimum(shifts, 0).sum(axis=0)
    return Bounds(
        estimate, low, estimate + quantile * stderr + np.maximum(shifts, 0).sum(axis=0), stderr
    )


def null_draws(
    stderr: Float64[np.ndarray, " factors"], effort: Effort
) -> Float64[np.ndarray, "draws factors"]:
    """What an index of zero would read, given its standard error: these stand for shuffles."""
    normal = NormalDist()
    widening = effort.quantile / normal.inv_cdf((1 + effort.level) / 2)
    return widening * np.outer([normal.inv_cdf(k / 1000) for k in range(1, 1000)], stderr)


def within_reach(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A share neither passes 1 nor lies wholly below 0."""
    return np.minimum(low, 1), np.clip(high, 0, 1)


def add_fit(record: OutputRecord, emulation: Emulation) -> None:
    emulator, some = emulation.emulator, slice(_MOST_HELD_OUT)
    record["surrogate_r2"] = finite(emulator.r2)
    record["held_out"] = HeldOut(
        actual=emulator.actual[some].tolist(), predicted=emulator.predicted[some].tolist()
    )


def add_totals(
    record: OutputRecord, emulation: Emulation, settings: AnalysisOptions
) -> dict[str, float | None] | None:
    """Also gives Sobol's totals, if the inputs are independent."""
    rows = emulation.rows
    factors = {name: (j,) for j, name in enumerate(rows.inputs)} | (
        dict(rows.groups) if settings.shapley else {}
    )
    others = [tuple(j for j in range(len(rows.inputs)) if j not in one) for one in factors.values()]
    others.append(tuple(range(len(rows.inputs))))
    bounds, found = _bounded(emulation, others, lambda values: 1 - values[..., 1:], settings)
    emulator = emulation.emulator
    misfit = (max(1 - emulator.r2, 0) * (1 - emulator.fit.noise_share**2)) ** 0.5
    bounds = bounds._replace(low=bounds.low - _WIGGLES * misfit)
    constant = np.array([not np.ptp(rows.x[:, one], axis=0).any() for one in factors.values()])
    put_totals(
        record, list(factors), *(np.where(constant, 0 * end[:-1], end[:-1]) for end in bounds[:3])
    )
    record["scatter"] = finite(bounds.estimate[-1])
    if found.by_variance is None:
        return None
    return dict(zip(rows.inputs, map(finite, 1 - found.by_variance[1:]), strict=False))


def add_shares(record: OutputRecord, emulation: Emulation, settings: AnalysisOptions) -> None:
    factors, rng = emulation.rows.groups, np.random.default_rng(0)
    batches = []
    for _ in range(1 if len(factors) <= MOST_ENUMERATED else _BATCHES):
        sets, weights = shapley_weights(list(factors.values()), _ORDERS, rng)
        plain = settings if not batches else AnalysisOptions(intervals=False)
        batches.append(
            _bounded(emulation, sets, lambda values, w=weights: values[..., 1:] @ w, plain)[0]
        )
    values = np.array([one.estimate for one in batches])
    value, (first, low, high, _) = values.mean(axis=0), batches[0]
    # Student's quantile for four batches of orders.
    sampled = 3.2 * values.std(axis=0, ddof=1) / len(values) ** 0.5 if len(values) > 1 else 0
    put_shares(
        record,
        list(factors),
        value,
        value - np.hypot(first - low, sampled),
        value + np.hypot(high - first, sampled),
    )


def put_totals(
    record: OutputRecord, names: Sequence[str], value: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    low, high = within_reach(np.maximum(low, 0), high)
    for field, ends in (("total", value), ("total_low", low), ("total_high", high)):
        record[field] = dict(zip(names, map(finite, ends), strict=True))


def put_shares(
    record: OutputRecord, names: Sequence[str], value: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    ends = zip(names, value, *within_reach(low, high), strict=True)
    record["shapley"] = {
        name: Interval(value=finite(one), low=finite(least), high=finite(most))
        for name, one, least, most in ends
    }
    record["unexplained"] = finite(1 - value.sum())


def _bounded(
    emulation: Emulation,
    sets: Sequence[tuple[int, ...]],
    linear: Callable[[np.ndarray], np.ndarray],
    settings: AnalysisOptions,
) -> tuple[Bounds, Estimates]:
    """The bounds are NaN without intervals."""
    effort = effort_for(settings)
    splits = effort.splits if len(sets) < 64 else min(effort.splits, 6)
    found = emulation.estimates(
        sets, corrected=False, seed=settings.seed if splits else None, splits=splits
    )
    if not splits:
        return Bounds(value := linear(found.value), *[np.nan * value] * 3), found
    return bounds_of(found, linear, effort._replace(splits=splits).quantile), found
