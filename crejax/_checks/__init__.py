"""What is odd about a table. A check is a function from `Rows` to a list of `Finding`."""

from crejax._checks import dependence, extremes, failures
from crejax._checks.rows import Rows
from crejax._errors import Finding

CHECKS = (failures.check, extremes.check, lambda rows: rows.repeats.findings, dependence.check)


def check_rows(rows: Rows) -> list[Finding]:
    return [finding for check in CHECKS for finding in check(rows)]
