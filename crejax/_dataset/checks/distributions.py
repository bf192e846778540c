"""Whether the rows follow the distributions that were given for them, and cover them."""

import math
from typing import NamedTuple

import numpy as np

from crejax._dataset.dataset import Dataset
from crejax._dataset.declared import codes_of
from crejax._distributions.inputs import joint_of
from crejax._errors import Finding, listed

_FALSE_ALARMS = 1e-3
_PLAIN = 0.05  # a distance between distribution functions, or a share left uncovered
_MOST = 0.5


class Mismatch(NamedTuple):
    """The inputs whose rows disagree with their stated distributions."""

    strays: dict[str, float]  # the largest distance between the two distribution functions
    uncovered: dict[str, float]  # the probability that lies outside the range of the rows

    @property
    def mostly_uncovered(self) -> bool:
        return max(self.uncovered.values(), default=0) > _MOST


def mismatch_of(rows: Dataset) -> Mismatch:
    if rows.distributions is None or rows.sampled:
        return Mismatch({}, {})
    once, names = rows.values[rows.subsamples(1)[0]], list(rows.inputs)
    n, tests = len(once), len(rows.distributions) / _FALSE_ALARMS
    strays, uncovered = {}, {}
    for law in joint_of(rows.distributions).marginals:
        values = np.sort(once[:, names.index(law.name)])
        typical = np.sort(
            codes_of(law, rows.inputs[law.name], law.quantile((np.arange(4096) + 0.5) / 4096))
        )
        # Compared just above each value, so that a rounded 0.3 is the law's 0.3.
        at = np.unique(np.r_[values[:: max(n // 2000, 1)], typical]) + 1e-6 * np.ptp(typical)
        distance = np.abs(
            np.searchsorted(values, at) / n - np.searchsorted(typical, at) / 4096
        ).max()
        if distance > max(math.sqrt(math.log(2 * tests) / (2 * n)), _PLAIN):  # Massart's bound
            strays[law.name] = distance
        margin = 1e-6 * np.ptp(typical)
        outside = np.mean((typical < values[0] - margin) | (typical > values[-1] + margin))
        if outside > max(1.3 * math.log(tests) / n, _PLAIN):
            uncovered[law.name] = outside
    return Mismatch(strays, uncovered)


def check(rows: Dataset) -> list[Finding]:
    mismatch = mismatch_of(rows)
    strays, uncovered = mismatch
    findings = []
    if strays:
        sentence = (
            "The rows do not follow the distribution given for "
            f"{listed([repr(one) for one in strays])}. Check its parameters and unit. A surrogate "
            "answers for the distribution, and bins for the rows."
        )
        findings.append(Finding("strays", tuple(strays), sentence))
    if uncovered:
        shares = listed([f"{share:.0%} of that of {name!r}" for name, share in uncovered.items()])
        sentence = (
            f"The rows leave much of the distributions uncovered: {shares} lies outside their "
            "range, where a surrogate can only guess. Add runs there with crejax sample --extend."
        )
        kind = "mostly uncovered" if mismatch.mostly_uncovered else "uncovered"
        findings.append(Finding(kind, tuple(uncovered), sentence))
    return findings
