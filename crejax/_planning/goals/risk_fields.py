"""What a record says about limits: the risk, the yield and each output's capability."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from crejax._planning.evaluators.base import Outputs, Runs
from crejax._planning.goals.failure_probability import Risks
from crejax._records.plan import LimitFields, PlannedLimit
from crejax._running.limits import Limit

# The median, and the quantiles that stand for 3 standard deviations on each side of a normal.
_CAPABILITY_LEVELS = ndtr([-3.0, 0.0, 3.0])


def risk_fields(
    limits: Mapping[str, Limit], before: Risks, after: Risks, y_before: Outputs, y_after: Outputs
) -> LimitFields:
    """The `y` are unweighted runs of the limited outputs."""
    return LimitFields(
        failure_before=before.overall,
        failure_after=after.overall,
        yield_before=1 - before.overall["value"],
        yield_after=1 - after.overall["value"],
        limits={
            name: PlannedLimit(
                low=limit.low,
                high=limit.high,
                before=before.limits[i],
                after=after.limits[i],
                cpk_before=cpk(limit, y_before[:, i]),
                cpk_after=cpk(limit, y_after[:, i]),
            )
            for i, (name, limit) in enumerate(limits.items())
        },
    )


def cpk(limit: Limit, y: Runs) -> float | None:
    """Cpk by the percentile method, which assumes no normality.

    It is None if the output is constant, or has no spread on the side where it breaks the limit.
    """
    lowest, median, highest = np.nanquantile(y, _CAPABILITY_LEVELS)
    sides = [(limit.low, lowest), (limit.high, highest)]
    ratios = [
        (end - median) / (quantile - median)
        for end, quantile in sides
        if end is not None and quantile != median
    ]
    is_outside = limit.broken_by(np.array([median]))[0]
    return float(min(ratios)) if ratios and is_outside == (min(ratios) < 0) else None
