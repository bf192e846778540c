"""Designs whose rows differ in one input at a time: Saltelli's, Morris's and plain sweeps."""

import math

import numpy as np
from jaxtyping import Int

from crejax._dataset.designs.design import Design, Points, SaltelliRows, Support

_MOST_GROUPS = 500


def saltelli(points: Points) -> Design | None:
    """In the order that SALib writes, block by block, or as stacked matrices A, B, AB1, AB2..."""
    n, d = len(points.x), len(points.varying)
    if points.levels.max() > 0.7 * n:
        return None
    for groups in range(min(d, _MOST_GROUPS), 1, -1):
        for size in (size for size in (groups + 2, 2 * groups + 2) if n % size == 0 and n > size):
            rows, stacked = np.arange(n).reshape(-1, size).T, np.arange(n).reshape(size, -1)
            for layout, b, first in ((rows, -1, 1), (stacked, 1, 2)):
                a, mixed = layout[0], layout[first : first + groups]
                if _swapped(points, a[:16], layout[b, :16], mixed[:, :16], hasty=True) and (
                    swapped := _swapped(points, a, layout[b], mixed)
                ):
                    units = np.empty(n, int)
                    units[layout] = np.arange(n // size)
                    return _saltelli(units, SaltelliRows(a, layout[b], mixed, swapped))
    return None


def _swapped(
    points: Points, a: np.ndarray, b: np.ndarray, mixed: np.ndarray, *, hasty: bool = False
) -> list[tuple[int, ...]] | None:
    """The columns that each of `mixed` takes from `b`, if the rest is `a` and none is left over."""
    x, swapped = points.x, []
    for rows in mixed:
        changed = (x[rows] != x[a]).any(axis=0)
        if (x[rows] != x[b])[:, changed].any():
            return None
        swapped.append(tuple(np.flatnonzero(changed).tolist()))
    once_each = all(swapped) and sorted(j for one in swapped for j in one) == points.varying
    return swapped if hasty or once_each else None


def _saltelli(units: Int[np.ndarray, " n"], rows: SaltelliRows) -> Design:
    notice = (
        f"The rows are a Saltelli design of {len(np.unique(units)):,} blocks. Each block counts "
        "as one draw."
    )
    return Design("Saltelli", notice, units, support=Support.BIASES_BINS, saltelli=rows)


def morris(points: Points) -> Design | None:
    """Trajectories, along which each input changes once."""
    n, x = len(points.x), points.x
    for steps in range(min(len(points.varying), _MOST_GROUPS), 1, -1):
        if n % (steps + 1) or n < 3 * (steps + 1) or points.levels.max() > 0.7 * n:
            continue
        paths = x.reshape(-1, steps + 1, x.shape[1])
        if all(_is_trajectory(some, points.varying) for some in (paths[:4], paths)):
            notice = (
                f"Repeated input rows: this is a Morris design of {len(paths):,} trajectories. "
                "Each counts as one draw, and the indices are for inputs that take only the "
                "design's levels."
            )
            return Design("Morris", notice, np.arange(n) // (steps + 1), admits_distributions=False)
    return None


def _is_trajectory(paths: np.ndarray, varying: list[int]) -> bool:
    changes = paths[:, 1:] != paths[:, :-1]
    return bool((changes.sum(axis=1)[:, varying] == 1).all() and changes.any(axis=2).all())


def sweeps(points: Points) -> Design | None:
    """One base case, from which each input is varied by itself."""
    n, varying = len(points.x), points.varying
    away = [n - points.counts[j].max() for j in varying]
    indicators = points.levels.max() == 2 and n > 2 * len(varying) + 1  # of one category
    if len(varying) < 2 or sum(away) > n or indicators:
        return None
    base = [np.unique(points.x[:, j])[points.counts[j].argmax()] for j in varying]
    if (points.x[:, varying] != base).sum(axis=1).max() > 1 or sum(away) < n / 2:
        return None
    notice = (
        "The rows vary one input at a time about one base case. That shows nothing of how the "
        "inputs act together, so it supports no ranking. Run a design from crejax sample."
    )
    return Design("one at a time", notice, support=Support.NO_RANKING)


def in_any_order(points: Points) -> Design | None:
    """Rows that differ in one input more often than chance explains, wherever they stand."""
    n, varying = len(points.x), points.varying
    if len(varying) < 3 or points.levels.max() > 0.7 * n:
        return None
    whole, partners = points.hashes(varying), []
    for j in varying:
        rest = whole - points.hashes([j])
        order = np.argsort(rest)
        near = np.flatnonzero((np.diff(rest[order]) == 0) & (np.diff(whole[order]) != 0))
        by_chance = math.comb(n, 2) * np.prod(np.delete(points.chance, j))
        partners.append(np.stack([order[near], order[near + 1]]))
        # A count or a switch often stays as it was.
        telling = points.chance[j] < 0.1 or points.chance.min() >= 0.1
        if telling and len(near) < max(5 + n / (8 * len(varying) + 16), 5 * by_chance):
            return None
    return _joined(points, whole, partners)


def _joined(points: Points, whole: np.ndarray, partners: list[np.ndarray]) -> Design:
    """The blocks that the pairs of rows make, as Saltelli's if each has a row B."""
    from scipy.sparse import coo_array, csgraph

    def blocks(links: np.ndarray) -> np.ndarray:
        graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(whole),) * 2)
        return csgraph.connected_components(graph, directed=False)[1]

    links, partner = np.concatenate(partners, axis=1), np.full((len(partners), len(whole)), -1)
    for row, (one, other) in zip(partner, partners, strict=True):
        row[one], row[other] = other, one
    a = np.flatnonzero((partner >= 0).all(axis=0))
    wanted = sum(points.hashes([j])[row[a]] for j, row in zip(points.varying, partner, strict=True))
    order = np.argsort(whole)
    b = order[np.minimum(np.searchsorted(whole[order], wanted), len(whole) - 1)]
    a, b = (rows[whole[b] == wanted] for rows in (a, b))
    units = blocks(np.concatenate([links, [a, b]], axis=1))
    first = np.unique(units[a], return_index=True)[1]
    if len(first) > 1:
        swapped = [(j,) for j in points.varying]
        return _saltelli(units, SaltelliRows(a[first], b[first], partner[:, a[first]], swapped))
    notice = (
        "Repeated input rows: many differ in one input only, as in a Morris or radial design. "
        f"Each of the {units.max() + 1:,} sets of such rows counts as one draw."
    )
    return Design("one at a time in blocks", notice, units)
