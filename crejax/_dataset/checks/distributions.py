"""Whether the rows follow the distributions that were stated for them, and cover their range."""

import math
from typing import NamedTuple

import numpy as np

from crejax._dataset.dataset import Dataset
from crejax._dataset.declared import codes_of
from crejax._dataset.stats import FALSE_ALARM_RATE
from crejax._distributions.inputs import joint_of
from crejax._errors import Finding, listed

# A smaller difference in probability hardly moves an index, though many rows make it significant.
_MIN_MISMATCH = 0.05
_MAX_UNCOVERED = 0.5  # Beyond this, a surrogate would extrapolate more often than not.
_QUANTILE_COUNT = 4096  # These stand for a distribution, with an error far below `_MIN_MISMATCH`.
_ROWS_COMPARED = 2000  # The distance is also taken at about this many rows, for the same accuracy.


class Mismatch(NamedTuple):
    """The inputs whose rows disagree with their stated distributions.

    Attributes:
        distances: The Kolmogorov-Smirnov distance of each input that fails that test.
        uncovered: The probability outside the range of the rows, where it is too large.
    """

    distances: dict[str, float]
    uncovered: dict[str, float]

    @property
    def mostly_uncovered(self) -> bool:
        return max(self.uncovered.values(), default=0) > _MAX_UNCOVERED


def mismatch_of(dataset: Dataset) -> Mismatch:
    """Compare each stated marginal distribution with the random rows of its column."""
    mismatch = Mismatch({}, {})
    dataset = dataset.random_sample
    if dataset.distributions is None or dataset.sampled or not len(dataset):
        return mismatch
    sample = dataset.values[dataset.independent_rows]
    n = len(sample)
    level = FALSE_ALARM_RATE / len(dataset.distributions)
    # The Dvoretzky-Kiefer-Wolfowitz inequality, with Massart's constant.
    max_distance = max(math.sqrt(math.log(2 / level) / (2 * n)), _MIN_MISMATCH)
    # A sample leaves a probability p uncovered at one end with a chance of about exp(-n p). The
    # factor 1.3 allows for the other end.
    max_outside = max(-1.3 * math.log(level) / n, _MIN_MISMATCH)
    probabilities = (np.arange(_QUANTILE_COUNT) + 0.5) / _QUANTILE_COUNT
    for marginal in joint_of(dataset.distributions).marginals:
        name = marginal.name
        observed = np.sort(sample[:, dataset.names.index(name)])
        stated = np.sort(codes_of(marginal, dataset.inputs[name], marginal.quantile(probabilities)))
        margin = 1e-6 * np.ptp(stated)  # So that a rounded 0.3 equals the distribution's 0.3.
        grid = np.unique(np.r_[observed[:: max(n // _ROWS_COMPARED, 1)], stated]) + margin
        gaps = np.searchsorted(observed, grid) / n - np.searchsorted(stated, grid) / len(stated)
        if (distance := np.abs(gaps).max()) > max_distance:
            mismatch.distances[name] = distance
        outside = np.mean((stated < observed[0] - margin) | (stated > observed[-1] + margin))
        if outside > max_outside:
            mismatch.uncovered[name] = outside
    return mismatch


def check(dataset: Dataset) -> list[Finding]:
    """Warn about inputs whose rows do not follow their distributions, or do not cover them."""
    mismatch = mismatch_of(dataset)
    findings = []
    # A grid's levels are not meant as a sample, and the design's notice says how they are used.
    on_grid = {dataset.names[j] for j in dataset.design.between_levels}
    if mismatched := tuple(name for name in mismatch.distances if name not in on_grid):
        sentence = (
            "The rows do not follow the distribution given for "
            f"{listed([repr(name) for name in mismatched])}. Check its parameters and "
            "units. Results from a surrogate describe the given distribution; results from bins "
            "describe the rows."
        )
        findings.append(Finding("distribution mismatch", mismatched, sentence))
    if mismatch.uncovered:
        shares = [f"{share:.0%} for {name!r}" for name, share in mismatch.uncovered.items()]
        sentence = (
            "The rows leave part of the given distributions uncovered. The probability outside "
            f"the range of the rows is {listed(shares)}, and a surrogate has to extrapolate there. "
            "Add runs with crejax sample --extend."
        )
        kind = "mostly uncovered" if mismatch.mostly_uncovered else "uncovered"
        findings.append(Finding(kind, tuple(mismatch.uncovered), sentence))
    return findings
