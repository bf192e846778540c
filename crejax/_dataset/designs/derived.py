"""A design with further columns that are computed from its inputs, such as an area."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crejax._dataset.designs import factorials, one_at_a_time
from crejax._dataset.designs.design import Design, Points, first_rows, numbered

_MAX_COLUMNS = 60  # Each column costs a few sorts of the rows.
_MAX_RESIDUAL = 0.01  # Of a sum or a product, in standard deviations. It allows for rounding.
_BACKFITTING_ROUNDS = 10  # One is exact on a grid, and other designs converge fast.
_MAX_GRID_LEVELS = 19  # An input with more, which fixes others, more likely stands for scenarios.
_MIN_SCENARIOS = 10  # Of so many scenarios, two inputs that were sampled are not in one order.
_MAX_DERIVED = 6  # Each number of derived columns up to this is tried, so it bounds the time.
_MAX_ROWS_COMPARED = 5000  # Ample to see which columns change most often.


def with_derived_columns(points: Points) -> Design | None:
    """A Saltelli, Morris or full factorial design in some columns, which determine the rest."""
    n = len(points.x)
    repeating = points.levels[points.varying] <= one_at_a_time.MAX_DISTINCT_SHARE * n
    if not 2 < len(points.varying) <= _MAX_COLUMNS or repeating.sum() < 2:
        return None
    for base in _stepping_columns(points):
        inputs = points.only(base)
        design = one_at_a_time.saltelli(inputs) or one_at_a_time.morris(inputs)
        if design and (derived := _determined(points, base)):
            return replace(design, derived=derived)
    for base in _crossed_columns(points):
        design = factorials.factorial(points.only(base))
        if design and design.name == "full factorial" and (derived := _determined(points, base)):
            return replace(design, derived=derived)
    return None


def _determined(points: Points, base: list[int]) -> dict[int, tuple[int, ...]]:
    """The varying columns outside `base` with their arguments, if they are all functions of it."""
    derived = {}
    for column in (j for j in points.varying if j not in base):
        arguments = base
        if not _is_function(points, column, base):
            return {}
        for j in base:
            fewer = [k for k in arguments if k != j]
            if _is_function(points, column, fewer):
                arguments = fewer
        if arguments == base and not _is_sum_or_product(points, column, base):
            return {}  # Any column is a function of all the inputs, if no row repeats them.
        if len(arguments) == 1 and _are_scenarios(points, column, arguments[0]):
            return {}
        derived[column] = tuple(arguments)
    return derived


def _is_function(points: Points, column: int, arguments: list[int]) -> bool:
    hashes = points.hashes(arguments)
    return len(np.unique(hashes)) == len(np.unique(hashes + points.hashes([column])))


def _is_sum_or_product(points: Points, column: int, arguments: list[int]) -> bool:
    """Whether the column is a sum or a product of one function of each argument."""
    if 2 * np.sum(points.levels[arguments] - 1) > len(points.x):
        return False  # So many free values would fit much of any column.
    values = points.x[:, column].astype(np.float64)
    codes = [numbered(points.x[:, j]) for j in arguments]
    for target in (values, np.log(values)) if values.min() > 0 else (values,):
        residuals = target
        for levels in codes * _BACKFITTING_ROUNDS:
            residuals = residuals - (np.bincount(levels, residuals) / np.bincount(levels))[levels]
        if residuals.std() < _MAX_RESIDUAL * target.std():
            return True
    return False


def _are_scenarios(points: Points, column: int, argument: int) -> bool:
    """Whether both columns look sampled for each scenario, which also makes one fix the other."""
    levels = points.levels[argument]
    first = first_rows(numbered(points.x[:, argument]))
    steps = np.diff(points.x[first, column])
    if steps.min() >= 0 or steps.max() <= 0:
        return False
    is_as_fine = points.levels[column] > one_at_a_time.MAX_DISTINCT_SHARE * levels
    return bool(levels > _MAX_GRID_LEVELS or (levels >= _MIN_SCENARIOS and is_as_fine))


def _stepping_columns(points: Points) -> Iterator[list[int]]:
    """The columns without those that change most often from row to row, for each number of them.

    Where the inputs vary one at a time, a derived column changes with each of its arguments.
    """
    x = points.x[:_MAX_ROWS_COMPARED, points.varying]
    order = np.argsort(-np.sum(x[1:] != x[:-1], axis=0), kind="stable")
    for count in range(1, min(_MAX_DERIVED, len(order) - 2) + 1):
        yield [points.varying[k] for k in np.sort(order[count:])]


def _crossed_columns(points: Points) -> Iterator[list[int]]:
    """Sets of columns in which every combination of levels might occur equally often."""
    balanced = [j for j in points.varying if not np.ptp(points.counts[j])]
    balanced = [j for j in balanced if points.levels[j] <= len(points.x) / 2]
    # What is derived from one input has fewer levels than it, and from several mostly more.
    for direction in (-1, 1):
        base: list[int] = []
        for j in sorted(balanced, key=lambda j: direction * points.levels[j]):
            if factorials.is_balanced(points, [*base, j]):
                base.append(j)
        if len(base) > 1:
            yield sorted(base)
