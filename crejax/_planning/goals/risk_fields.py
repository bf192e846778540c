"""What a record says about limits: the risk, the yield and each output's capability."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from crejax._distributions.corners import Corners
from crejax._distributions.custom import Quantiles
from crejax._distributions.marginals import Marginal
from crejax._errors import Finding, listed
from crejax._planning.evaluators.at_corners import Ends
from crejax._planning.evaluators.base import Outputs
from crejax._planning.goals.failure_probability import Risks
from crejax._records.plan import LimitFields, PlannedLimit
from crejax._running.limits import Limit

# The median, and the quantiles that stand for 3 standard deviations on each side of a normal.
_CAPABILITY_LEVELS = ndtr([-3.0, 0.0, 3.0])
# If a risk covers fewer of the listed quantiles than this, it depends mainly on where the list
# ends.
_MIN_VALUES_IN_TAIL = 5


def risk_fields(
    limits: Mapping[str, Limit],
    corners: Corners,
    before: Risks,
    after: Risks,
    y_before: Outputs,
    y_after: Outputs,
) -> LimitFields:
    """The record's fields on limits. The `y` are unweighted runs, with a column for each side."""
    outputs = Ends.of(limits).outputs
    fields = LimitFields(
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
                cpk_before=cpk(limit, y_before[:, outputs == i]),
                cpk_after=cpk(limit, y_after[:, outputs == i]),
                share_before=_share(before, i),
                share_after=_share(after, i),
                drivers_before=before.drivers[i],
                drivers_after=after.drivers[i],
            )
            for i, (name, limit) in enumerate(limits.items())
        },
    )
    if corners.columns:
        fields["corners"] = corners.as_given()
        for i, limit in enumerate(fields.get("limits", {}).values()):
            limit["worst_corner_before"] = before.worst_corners[i]
            limit["worst_corner"] = after.worst_corners[i]
    return fields


def _share(risks: Risks, i: int) -> float | None:
    overall = risks.overall["value"]
    return min(risks.limits[i]["value"] / overall, 1.0) if overall else None


def cut_tail_findings(marginals: Sequence[Marginal], risk: float) -> Iterator[Finding]:
    """Warn where a small `risk` may lie beyond the ends of an input that is given by quantiles."""
    ends = {}
    for marginal in marginals:
        if isinstance(given := marginal.distribution, Quantiles):
            outermost = max(given.probabilities[1], 1 - given.probabilities[-2])
            if risk < _MIN_VALUES_IN_TAIL * outermost:
                span = f"{given.values[0]:.6g} to {given.values[-1]:.6g}"
                ends[marginal.name] = f"{marginal.name!r} ({span})"
    if ends:
        sentence = (
            "An input that is given by quantiles has tails that end at its smallest and largest "
            f"values: {listed(list(ends.values()))}. If those are measurements, later ones will "
            "pass them, and the probability of failure may be far higher. Give a fitted "
            "distribution, such as a normal, lognormal or gumbel with their mean and std."
        )
        yield Finding("cut_tail", tuple(ends), sentence)


def cpk(limit: Limit, y: Outputs) -> float | None:
    """Cpk by the percentile method, which assumes no normality. `y` has a column for each side.

    It is None if the output is constant, or has no spread on the side where it breaks the limit.
    """
    lowest, median, highest = np.nanquantile(y, _CAPABILITY_LEVELS, axis=0)
    sides = [(limit.low, median[0], lowest[0]), (limit.high, median[-1], highest[-1])]
    ratios = [
        (end - middle) / (quantile - middle)
        for end, middle, quantile in sides
        if end is not None and quantile != middle
    ]
    is_outside = limit.broken_by(median).any()
    return float(min(ratios)) if ratios and is_outside == (min(ratios) < 0) else None
