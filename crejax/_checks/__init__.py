"""What is odd about a table. A check is a function from `Rows` to a list of `Finding`."""

from crejax._checks import dependence, extremes, failures, laws, limits, structure
from crejax._checks.rows import Rows
from crejax._errors import Finding

CHECKS = (failures, extremes, structure, dependence, laws, limits)


def check_rows(rows: Rows) -> list[Finding]:
    return [finding for module in CHECKS for finding in module.check(rows)]
