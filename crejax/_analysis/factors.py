"""Which indices the rows can support: inputs, groups and pairs, each with its grid."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from crejax._analysis.options import AnalysisOptions
from crejax._errors import InputError
from crejax._kernels.cells import Grid
from crejax._measures.decomposition import Decomposition
from crejax._measures.estimators.debiased import rows_for_grid
from crejax._reading.selection.select import resolve

ROWS_FOR_PAIRS = rows_for_grid(5, 2)
_COARSEST_GRID = 4
_SOUND_GRID = 10
_FEWEST_TO_A_LABEL = 8
_MOST_PAIRS = 5_000
_MOST_PAIR_ROWS = 1e8  # rows times pairs times outputs; about ten seconds with intervals

Factors = Mapping[str, tuple[int, ...]]


def factors_of(names: Sequence[str], groups: Mapping[str, Iterable[str]] | None) -> Factors:
    """The columns of each input or group. A group stands where its first member stood."""
    group_of: dict[str, str] = {}
    for group, members in (groups or {}).items():
        members = [members] if isinstance(members, str) else list(members)
        if not members or not str(group).strip():
            raise InputError(f"The group {group!r} needs a name and at least one input: NAME=a,b.")
        for member in members:
            try:
                member = resolve(member, names)
            except InputError as error:
                raise InputError(f"The group {group!r} has an unknown input. {error}") from None
            if member in group_of:
                raise InputError(
                    f"The groups overlap: {member!r} is in {group_of[member]!r} and again in "
                    f"{group!r}. Put each input in one group only."
                )
            group_of[member] = str(group)
    if clashes := [name for name in names if name in group_of.values() and name not in group_of]:
        raise InputError(f"The group {clashes[0]!r} has the name of another input. Rename it.")
    factors: dict[str, tuple[int, ...]] = {}
    for column, name in enumerate(names):
        factor = group_of.get(name, name)
        factors[factor] = (*factors.get(factor, ()), column)
    return factors


class Layout(NamedTuple):
    """`names` are those of the factors in `decomposition`; the others get no number."""

    names: list[str]
    decomposition: Decomposition
    grids: list[Grid]
    constant: set[str]
    warnings: list[str]


class _GridLimits(NamedTuple):
    """What decides how fine a grid can be."""

    x: Float[np.ndarray, "n d"]
    labels: Mapping[int, int]  # the number of categories of each column that has them
    settings: AnalysisOptions

    def grid(self, columns: tuple[int, ...]) -> Grid:
        return Grid(columns, self.settings.estimator._binning(len(self.x), len(columns)))

    def holds(self, columns: tuple[int, ...]) -> bool:
        """Whether the grid is fine enough to mean something, yet leaves rows in its cells."""
        try:
            bins = self.grid(columns).binning.bins
        except InputError:
            return False
        if len(columns) > 1 and bins < _COARSEST_GRID and self.merges_values(columns, bins):
            return False
        cells = math.prod(self.labels.get(column, bins) for column in columns)
        return cells <= (0.9 if len(columns) == 1 else 0.5) * len(self.x)

    def merges_values(self, columns: tuple[int, ...], bins: int) -> bool:
        return any(c not in self.labels and len(np.unique(self.x[:, c])) > bins for c in columns)


def lay_out(
    factors: Factors, support: _GridLimits, outputs: int, every_row: np.ndarray | None = None
) -> Layout:
    """`every_row` is the whole table, if the support is only a part of it."""
    x = support.x if every_row is None else every_row
    varies = x.min(axis=0) < x.max(axis=0)
    constant = [name for name, columns in factors.items() if not varies[list(columns)].any()]
    warnings = []
    kept: dict[str, tuple[int, ...]] = {}
    for name, columns in factors.items():
        columns = tuple(column for column in columns if varies[column]) or columns[:1]
        if support.holds(columns):
            kept[name] = columns
        warnings += _factor_warnings(name, columns, support)
    if not kept:
        raise InputError(" ".join(["No index can be estimated.", *warnings]))

    sets = list(kept.values())
    varying = [i for i, name in enumerate(kept) if name not in constant]
    wanted, why = _wants_pairs(math.comb(len(varying), 2), support, outputs)
    candidates = list(combinations(varying, 2)) if wanted else []
    forced = support.settings.order == 2
    pairs = [
        (i, j)
        for i, j in candidates
        if (forced and len(sets[i] + sets[j]) == 2) or support.holds(sets[i] + sets[j])
    ]
    if len(pairs) < len(candidates):
        why.append(
            "Too few rows for the grids of some pairs, which are left in the remainder: "
            f"{len(candidates) - len(pairs):,} of {len(candidates):,}."
        )
    decomposition = Decomposition(tuple(sets), tuple(pairs))
    grids = [support.grid(columns) for columns in decomposition.sets]
    return Layout(list(kept), decomposition, grids, set(constant), warnings + why)


def lay_out_freely(factors: Factors, x: Float[np.ndarray, "n d"], pairs: bool) -> Layout:
    """For a surrogate, which needs no grids."""
    varies = x.min(axis=0) < x.max(axis=0)
    varying = [i for i, columns in enumerate(factors.values()) if varies[list(columns)].any()]
    decomposition = Decomposition(tuple(factors.values()), tuple(combinations(varying, 2)) * pairs)
    constant = {name for i, name in enumerate(factors) if i not in varying}
    return Layout(list(factors), decomposition, [], constant, [])


def _input_warnings(name: str, column: int, support: _GridLimits) -> list[str]:
    if not support.holds((column,)):
        return [f"{name!r} gets no index: it has about as many bins or labels as there are rows."]
    if _FEWEST_TO_A_LABEL * support.labels.get(column, 0) > len(support.x):
        return [
            f"The index of {name!r} and its interval are unreliable: it has fewer than "
            f"{_FEWEST_TO_A_LABEL} rows to a label. Merge some labels, or add runs."
        ]
    caution = support.settings.estimator._caution(support.grid((column,)).binning.bins)
    return [caution] if caution else []


def _factor_warnings(name: str, columns: tuple[int, ...], support: _GridLimits) -> list[str]:
    if len(columns) == 1:
        return _input_warnings(name, columns[0], support)
    if not support.holds(columns):
        labelled = math.prod(support.labels.get(column, _COARSEST_GRID) for column in columns)
        needed = max(rows_for_grid(_COARSEST_GRID, len(columns)), 2 * labelled)
        advice = f"about {needed:,} rows" if needed > len(support.x) else "more rows"
        return [
            f"The group {name!r} gets no index: too few rows to support a grid over "
            f"{len(columns)} inputs. Use a smaller group, or {advice}."
        ]
    bins = support.grid(columns).binning.bins
    if bins < _SOUND_GRID and support.merges_values(columns, bins):
        return [
            f"The index of the group {name!r} reads low: the rows support a grid of only {bins} "
            "bins an input. Go by its interval."
        ]
    return []


def _wants_pairs(count: int, support: _GridLimits, outputs: int) -> tuple[bool, list[str]]:
    order, estimator, rows = support.settings.order, support.settings.estimator, len(support.x)
    if order == 1 or count == 0:
        return False, []
    if order is None and rows < ROWS_FOR_PAIRS:
        return False, []  # the warning about a small table says so
    if order is None and (
        count > _MOST_PAIRS or count * len(support.x) * outputs > _MOST_PAIR_ROWS
    ):
        return False, [f"The {count:,} pairs would take long and are left out. Use --order 2."]
    sound = estimator._rows_for_pairs()
    if rows < sound:
        return True, [
            f"Too few rows for pairs to be more than rough: they need about {sound:,}. "
            "Go by their intervals."
        ]
    return True, []
