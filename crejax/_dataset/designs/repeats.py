"""Draws that repeat: wholly, or while a policy, a time step or a seed varies within them."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool

from crejax._dataset.designs.design import Design, Numbers, Points, Support, numbered
from crejax._dataset.designs.sequences import even_sequence
from crejax._errors import listed

_FEWEST_UNITS = 10
_MOST_TRIED = 24
_ROWS_TRIED = 4000


def repeated_draws(points: Points) -> Design | None:
    """Few levels repeat by chance, and dependent ones do so together. Neither makes a unit."""
    for columns in _candidates(points):
        units = numbered(points.hashes(columns))
        sizes = np.bincount(units)
        if not _FEWEST_UNITS <= len(sizes) <= 0.95 * len(units):
            continue
        usual = np.bincount(sizes).argmax()
        sparse = 2 * len(sizes) <= math.prod(points.levels[columns].tolist())
        if (usual > 1 and np.mean(sizes == usual) > 0.8 and sparse) or _are_draws(
            points, units, columns
        ):
            return _design(points, units)
    for name, values in points.identifiers.items():
        units = numbered(values)
        many = _FEWEST_UNITS <= units.max() + 1 <= len(units) / 2
        if many and not _changes(points, units)[points.varying].all():
            return by_column(points, name, values)
    return None


def by_column(points: Points, name: str, values: np.ndarray) -> Design | None:
    units = numbered(values)
    return _design(points, units, f" of {name!r}") if units.max() + 1 < len(units) else None


def _candidates(points: Points) -> Iterator[list[int]]:
    """Sets of columns that may have been drawn once for each unit."""
    x, levels = points.x, points.levels
    repeating = sorted(
        (j for j in points.varying if levels[j] <= 0.95 * len(x)), key=lambda j: -levels[j]
    )
    if len(repeating) < 2:
        return
    # A column with many values nearly names the unit. A second settles what rounding has merged.
    for j in [j for j in repeating if levels[j] >= _FEWEST_UNITS][:_MOST_TRIED]:
        edge = min(_ROWS_TRIED, len(x) - 1)
        some = x[x[:, j] <= np.partition(x[:, j], edge)[edge]]
        following = _following(some, [j], points.chance)
        partners = [k for k in repeating if k != j and following[k] > 0.3]
        if partners:
            following = _following(some, [j, partners[0]], points.chance)
            yield [k for k in repeating if following[k] > 0.9]
    # With few values in every column, take away those that may vary within a unit.
    coarse = [j for j in repeating if levels[j] <= len(x) / 2]
    balanced = [j for j in coarse if np.ptp(points.counts[j]) <= 0.02 * points.counts[j].max()]
    for away in dict.fromkeys([(), tuple(balanced), *((j,) for j in balanced[:_MOST_TRIED])]):
        if len(rest := [j for j in coarse if j not in away]) > 1:
            yield rest


def _following(x: np.ndarray, columns: list[int], chance: np.ndarray) -> np.ndarray:
    """How far each column agrees where these do: 0 by chance, and 1 always."""
    order = np.lexsort(x[:, columns].T)
    same = x[order[1:]] == x[order[:-1]]
    same = same[same[:, columns].all(axis=1)]
    if len(same) < 3:
        return np.zeros_like(chance)
    return (same.mean(axis=0) - chance) / np.maximum(1 - chance, 1e-12)


def _are_draws(points: Points, units: Numbers, columns: list[int]) -> bool:
    """Two columns that differ from unit to unit, and are not one quantity on two scales."""
    telling = [j for j in columns if points.levels[j] >= 0.7 * (units.max() + 1)]
    if len(telling) < 2:
        return False
    once = points.x[np.unique(units, return_index=True)[1]][:, telling]
    return bool(np.abs(np.corrcoef(once.argsort(axis=0).argsort(axis=0).T)).min() < 0.9)


def _changes(points: Points, units: Numbers) -> Bool[np.ndarray, " d"]:
    first = np.unique(units, return_index=True)[1]
    return (points.x != points.x[first][units]).any(axis=0)


def _drawn_anew(column: np.ndarray, units: Numbers) -> bool:
    """Whether it varies about as much within a unit as among all rows, and does not only drift."""
    ranks, sizes = np.searchsorted(np.sort(column), column), np.bincount(units)
    apart = ranks - (np.bincount(units, ranks) / sizes)[units]
    return bool(np.sum(apart**2) / (len(units) - len(sizes)) > 0.8 * ranks.var())


def _design(points: Points, units: Numbers, of_column: str = "") -> Design:
    first, names = np.unique(units, return_index=True)[1], points.names
    changes = _changes(points, units)
    within, fixed = ([j for j in points.varying if changes[j] == side] for side in (True, False))
    count, rows = f"{len(first):,}", f"{len(units):,}"
    if not within:
        notice = f"Repeated input rows: only {count} of the {rows} rows differ."
    else:
        drawn = listed([repr(names[j]) for j in fixed])
        notice = (
            f"The {rows} rows are {count} runs or scenarios{of_column}, each repeated "
            f"{f'with the same {drawn} ' * bool(fixed)}for several values of "
            f"{listed([repr(names[j]) for j in within])}."
        )
    notice += f" The repeats of one count as one draw, so the intervals are those of {count}."
    coded = [place for place, j in enumerate(fixed) if j in points.categories]
    even = fixed and even_sequence(Points(points.x[first][:, fixed], [], coded))
    anew = tuple(j for j in within if _drawn_anew(points.x[:, j], units))
    return Design(
        "repeated draws",
        notice,
        units,
        anew,
        Support.BIASES_BINS if even else Support.SOUND,
        repeats_inputs=True,
    )
