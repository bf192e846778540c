"""Columns beside a design: computed from its inputs, as an area is, or logged, as a run time is."""

import re
from dataclasses import replace

import numpy as np
from jaxtyping import UInt64

from crejax._dataset.designs.design import Design, Points, first_rows, numbered
from crejax._reading.selection.identifiers import words_of

MAX_EXTRA_COLUMNS = 6  # Each costs several sorts of the rows. More are likely to be outputs.
_MIN_ROWS = 24  # With fewer, some of a table's columns can follow a design by chance.
_MAX_DISTINCT_SHARE = 0.9  # If its arguments repeat less, a column may follow them by chance.
_MAX_RESIDUAL = 0.01  # A sum or product's misfit in standard deviations, to allow for rounding.
_BACKFITTING_ROUNDS = 10  # One round is exact on a grid, and other designs converge fast.
_LOGGED_NAME = re.compile(
    r"\b(sec(ond)?s?|(run|wall|cpu)?time|duration|elapsed|cpu|mem(ory)?|host(name)?|node|worker"
    r"|iter(ation)?s)\b"
)


def named_as_inputs(points: Points) -> list[int]:
    """The varying columns without those whose names suggest a record of the run."""
    words = [" ".join(words_of(name)) for name in points.names]
    return [j for j in points.varying if not _LOGGED_NAME.search(words[j])]


def with_extra_columns(design: Design, points: Points, base: list[int]) -> Design | None:
    """The design of the `base` columns, with each other column as derived or as logged.

    A column that is constant within the design's clusters, as a scenario is, stays an input.
    """
    extra = [j for j in points.varying if j not in base]
    if extra and len(points.x) < _MIN_ROWS:
        return None
    if design.clusters is not None:
        first = first_rows(design.clusters)[design.clusters]
        extra = [j for j in extra if (points.x[:, j] != points.x[first, j]).any()]
    tried = extra if len(extra) <= MAX_EXTRA_COLUMNS else []
    derived = {j: arguments for j in tried if (arguments := _arguments(points, j, base))}
    logged = tuple(j for j in extra if j not in derived)
    return replace(design, derived={**design.derived, **derived}, logged=logged)


def is_function(points: Points, column: int, arguments: list[int]) -> bool:
    return _determines(points.hashes(arguments), points.hashes([column]))


def _determines(arguments: UInt64[np.ndarray, " n"], values: UInt64[np.ndarray, " n"]) -> bool:
    return len(np.unique(arguments)) == len(np.unique(arguments + values))


def _arguments(points: Points, column: int, base: list[int]) -> tuple[int, ...]:
    """The columns of `base` from which this one is computed, or none if it is not."""
    values = points.hashes([column])
    whole = points.hashes(base)
    if not _determines(whole, values):
        return ()
    arguments = []
    needed = whole
    for j in base:
        if _determines(fewer := needed - points.hashes([j]), values):
            needed = fewer
        else:
            arguments.append(j)
    # Any column is a function of inputs that tell nearly all the rows apart.
    is_trivial = len(np.unique(needed)) > _MAX_DISTINCT_SHARE * len(np.unique(whole))
    if is_trivial and not _is_sum_or_product(points, column, arguments):
        return ()
    return tuple(arguments)


def _is_sum_or_product(points: Points, column: int, arguments: list[int]) -> bool:
    """Whether the column is a sum or a product of one function of each argument."""
    if 2 * np.sum(points.levels[arguments] - 1) > len(points.x):
        return False  # A model with this many parameters would fit much of any column.
    values = points.x[:, column].astype(np.float64)
    codes = [numbered(points.x[:, j]) for j in arguments]
    for target in (values, np.log(values)) if values.min() > 0 else (values,):
        residuals = target
        for levels in codes * _BACKFITTING_ROUNDS:
            residuals = residuals - (np.bincount(levels, residuals) / np.bincount(levels))[levels]
        if residuals.std() < _MAX_RESIDUAL * target.std():
            return True
    return False
