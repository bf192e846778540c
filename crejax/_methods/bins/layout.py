"""Which inputs, groups and pairs the rows can support with a grid of cells."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from crejax._errors import InputError
from crejax._kernels.cells import Grid
from crejax._measures.decomposition import Decomposition
from crejax._measures.estimators.binned import Binned
from crejax._measures.estimators.debiased import rows_for_grid
from crejax._methods.method import Factors, Layout

# By default, pairs need a grid of 5 by 5.
ROWS_FOR_PAIRS = rows_for_grid(5, 2)
# With fewer bins an axis than the first, a set's index means little. Below the second it reads low.
_MIN_BINS = 4
_UNBIASED_BINS = 10
# A label with fewer rows than a default cell makes the index and its interval unreliable.
_MIN_ROWS_PER_LABEL = 8
# Cells of one row tell nothing, so the cells may number only this share of the rows.
_MAX_CELLS_PER_ROW_OF_INPUT = 0.9
_MAX_CELLS_PER_ROW_OF_SET = 0.5
# Pairs are left out by default beyond this number, or beyond this product of rows, pairs and
# outputs. That is about ten seconds of work with intervals.
_MAX_PAIRS = 5_000
_MAX_PAIR_WORK = 1e8


class GridRule(NamedTuple):
    """How fine a grid these rows allow."""

    x: Float[np.ndarray, "n d"]
    labels: Mapping[int, int]  # the number of categories of each column that has them
    estimator: Binned
    is_census: bool = False  # whether the rows are the distribution itself, and not a sample

    def grid(self, columns: tuple[int, ...]) -> Grid:
        return Grid(columns, self.estimator._binning(len(self.x), len(columns)))

    def supports(self, columns: tuple[int, ...]) -> bool:
        """Whether the grid is fine enough to mean something, yet leaves rows in its cells."""
        try:
            bins = self.grid(columns).binning.bins
        except InputError:
            return False
        cells = math.prod(self.labels.get(column, bins) for column in columns)
        if len(columns) == 1:
            return cells <= _MAX_CELLS_PER_ROW_OF_INPUT * len(self.x)
        if bins < _MIN_BINS and self.merges_values(columns, bins):
            return False
        return cells <= _MAX_CELLS_PER_ROW_OF_SET * len(self.x)

    def merges_values(self, columns: tuple[int, ...], bins: int) -> bool:
        """Whether some column has more distinct values than bins."""
        return any(j not in self.labels and len(np.unique(self.x[:, j])) > bins for j in columns)


def lay_out(
    factors: Factors,
    rule: GridRule,
    order: int | None,
    tables: int,
    all_rows: Float[np.ndarray, "rows d"],
) -> Layout:
    """`rule` may hold a subsample of `all_rows`. The work is done for so many `tables`."""
    varies = all_rows.min(axis=0) < all_rows.max(axis=0)
    constant = {name for name, columns in factors.items() if not varies[list(columns)].any()}
    warnings = []
    kept: dict[str, tuple[int, ...]] = {}
    for name, columns in factors.items():
        columns = tuple(column for column in columns if varies[column]) or columns[:1]
        if rule.supports(columns):
            kept[name] = columns
        if len(columns) == 1:
            warnings += _input_warnings(name, columns[0], rule)
        else:
            warnings += _group_warnings(name, columns, rule)
    if not kept:
        raise InputError(" ".join(["No index can be estimated.", *warnings]))

    sets = list(kept.values())
    varying = [i for i, name in enumerate(kept) if name not in constant]
    wanted, remarks = _wants_pairs(math.comb(len(varying), 2), rule, order, tables)
    candidates = list(combinations(varying, 2)) if wanted else []
    pairs = [
        (i, j)
        for i, j in candidates
        if (order == 2 and len(sets[i] + sets[j]) == 2) or rule.supports(sets[i] + sets[j])
    ]
    if len(pairs) < len(candidates):
        remarks.append(
            "Too few rows for the grids of some pairs, which are left in the remainder: "
            f"{len(candidates) - len(pairs):,} of {len(candidates):,}."
        )
    decomposition = Decomposition(tuple(sets), tuple(pairs))
    return Layout(list(kept), decomposition, constant, warnings + remarks)


def _input_warnings(name: str, column: int, rule: GridRule) -> list[str]:
    if not rule.supports((column,)):
        return [f"{name!r} gets no index: it has about as many bins or labels as there are rows."]
    if not rule.is_census and _MIN_ROWS_PER_LABEL * rule.labels.get(column, 0) > len(rule.x):
        return [
            f"The index of {name!r} and its interval are unreliable: it has fewer than "
            f"{_MIN_ROWS_PER_LABEL} rows to a label. Merge some labels, or add runs."
        ]
    caution = rule.estimator._few_bins_warning(rule.grid((column,)).binning.bins)
    return [caution] if caution else []


def _group_warnings(name: str, columns: tuple[int, ...], rule: GridRule) -> list[str]:
    if not rule.supports(columns):
        cells = math.prod(rule.labels.get(column, _MIN_BINS) for column in columns)
        needed = max(rows_for_grid(_MIN_BINS, len(columns)), 2 * cells)
        advice = f"about {needed:,} rows" if needed > len(rule.x) else "more rows"
        return [
            f"The group {name!r} gets no index: too few rows to support a grid over "
            f"{len(columns)} inputs. Use a smaller group, or {advice}."
        ]
    bins = rule.grid(columns).binning.bins
    if bins < _UNBIASED_BINS and rule.merges_values(columns, bins):
        return [
            f"The index of the group {name!r} reads low: the rows support a grid of only {bins} "
            "bins an input. Go by its interval."
        ]
    return []


def _wants_pairs(
    count: int, rule: GridRule, order: int | None, tables: int
) -> tuple[bool, list[str]]:
    """Whether to compute the `count` pairs, and what to tell the user about that."""
    rows = len(rule.x)
    if order == 1 or count == 0:
        return False, []
    if order is None and rows < ROWS_FOR_PAIRS:
        return False, []  # the warning about a small table says so
    if order is None and (count > _MAX_PAIRS or count * rows * tables > _MAX_PAIR_WORK):
        return False, [f"The {count:,} pairs would take long and are left out. Use --order 2."]
    needed = rule.estimator._rows_for_pairs()
    if rows < needed:
        return True, [
            f"Too few rows for pairs to be more than rough: they need about {needed:,}. "
            "Go by their intervals."
        ]
    return True, []
