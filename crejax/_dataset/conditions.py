"""Tables in which each part is repeated under several conditions, such as temperatures."""

import shlex
from collections.abc import Mapping

import numpy as np

from crejax._dataset.dataset import Dataset
from crejax._distributions.corners import MAX_CORNERS
from crejax._errors import Finding, listed
from crejax._running.limits import Limit

_MIN_SHARE_COMPLETE = 0.8  # The share of part-condition pairs needed; some rows may be lost.


def condition_findings(dataset: Dataset, limits: Mapping[str, Limit]) -> list[Finding]:
    """Warn that a yield over such rows is not the share of parts that pass in all conditions."""
    clusters = dataset.design.clusters
    if not limits or clusters is None or not dataset.design.repeats_inputs:
        return []
    parts = clusters.max() + 1

    def is_condition(values: np.ndarray) -> bool:
        levels, codes = np.unique(values, return_inverse=True)
        pairs = len(np.unique(clusters * len(levels) + codes))
        is_crossed = pairs >= _MIN_SHARE_COMPLETE * parts * len(levels)
        return 1 < len(levels) <= MAX_CORNERS and is_crossed

    names = [dataset.names[j] for j in dataset.design.within if is_condition(dataset.x[:, j])]
    if not names:
        return []
    broken = np.any([limits[name].indicator(dataset.y(name)) != 0 for name in limits], axis=0)
    passing = np.mean(np.bincount(clusters, broken) == 0)
    flags = " ".join(f"--corners {shlex.quote(name)}" for name in names)
    sentence = (
        f"{100 * (1 - broken.mean()):.3g}% of the rows are within the limits, but only "
        f"{100 * passing:.4g}% of the {parts:,} parts or scenarios are at every value of "
        f"{listed(list(map(repr, names)))}. The other figures count rows. If a part must work at "
        f"all those values, plan with {flags}."
    )
    return [Finding("conditions", tuple(names), sentence)] if broken.any() else []
