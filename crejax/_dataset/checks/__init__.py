"""Warnings about a dataset. Each module's `check` takes a `Dataset` and returns its findings."""

from crejax._dataset.checks import dependence, distributions, extremes, failures, limits, structure
from crejax._dataset.dataset import Dataset
from crejax._errors import Finding

CHECKS = (failures, extremes, structure, dependence, distributions, limits)


def check_dataset(dataset: Dataset) -> list[Finding]:
    """The findings of all the checks."""
    return [finding for module in CHECKS for finding in module.check(dataset)]
