"""Warnings about a dataset. Each module's `check` takes a `Dataset` and returns its findings."""

from crejax._dataset.checks import (
    angles,
    dependence,
    distributions,
    extremes,
    failures,
    limits,
    structure,
)
from crejax._dataset.dataset import Dataset
from crejax._errors import Finding
from crejax._measures.arguments import MIN_ROWS

CHECKS = (failures, extremes, angles, structure, dependence, distributions, limits)


def check_dataset(dataset: Dataset) -> list[Finding]:
    """The findings of all the checks, which look only at the rows that were drawn at random."""
    drawn = dataset.random_sample
    if dataset.chosen is not None and len(drawn) < MIN_ROWS:
        return []
    return [finding for module in CHECKS for finding in module.check(drawn)]
