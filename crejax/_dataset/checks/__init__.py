"""What is odd about a table. A check is a function from `Rows` to a list of `Finding`."""

from crejax._dataset.checks import dependence, distributions, extremes, failures, limits, structure
from crejax._dataset.dataset import Dataset
from crejax._errors import Finding

CHECKS = (failures, extremes, structure, dependence, distributions, limits)


def check_rows(rows: Dataset) -> list[Finding]:
    return [finding for module in CHECKS for finding in module.check(rows)]
