"""Designs whose rows differ in one input at a time: Saltelli's, Morris's and plain sweeps."""

import math

import numpy as np
from jaxtyping import Int, UInt64

from crejax._dataset.designs.design import (
    Clusters,
    Design,
    Points,
    SaltelliRows,
    Support,
    first_rows,
)

_MAX_INPUTS_PER_BLOCK = 500  # Every size of block up to this is tried, so it bounds the time.
# A block has three rows or more, and an input takes at most two values in it. So a column with a
# larger share of distinct values rules these designs out at once.
MAX_DISTINCT_SHARE = 0.7
_DISCRETE_TIE_PROBABILITY = 0.1  # A column with this many ties often keeps its value in a step.
_MIN_EXCESS_OVER_CHANCE = 5  # Discrete columns give some neighbouring rows by chance alone.


def saltelli(points: Points) -> Design | None:
    """A Saltelli design in SALib's order, block by block, or as matrices A, B, AB1, AB2, ..."""
    n = len(points.x)
    if points.levels.max() > MAX_DISTINCT_SHARE * n:
        return None
    for groups in range(min(len(points.varying), _MAX_INPUTS_PER_BLOCK), 1, -1):
        for size in (groups + 2, 2 * groups + 2):  # Without and with the rows for second order.
            if n % size or n <= size:
                continue
            # Each layout has a column for each block, and the rows of A first.
            interleaved = np.arange(n).reshape(-1, size).T
            stacked = np.arange(n).reshape(size, -1)
            for layout, b_at, mixed_at in ((interleaved, -1, 1), (stacked, 1, 2)):
                mixed = layout[mixed_at : mixed_at + groups]
                if blocks := _saltelli_rows(points, layout[0], layout[b_at], mixed):
                    clusters = np.empty(n, int)
                    clusters[layout] = np.arange(n // size)
                    return _saltelli_design(clusters, blocks)
    return None


def _saltelli_rows(
    points: Points, a: np.ndarray, b: np.ndarray, mixed: np.ndarray
) -> SaltelliRows | None:
    """These row numbers as Saltelli's matrices, if the values bear that out.

    Each matrix of `mixed` must be `a` with some columns from `b`, and each varying column must be
    swapped in exactly one of them.
    """
    x = points.x
    swapped = []
    for blocks in (slice(16), slice(None)):  # The first few blocks reject most tables cheaply.
        swapped = []
        for matrix in mixed[:, blocks]:
            changed = (x[matrix] != x[a[blocks]]).any(axis=0)
            if (x[matrix] != x[b[blocks]])[:, changed].any():
                return None
            swapped.append(tuple(np.flatnonzero(changed).tolist()))
    if all(swapped) and sorted(j for columns in swapped for j in columns) == points.varying:
        return SaltelliRows(a, b, mixed, swapped)
    return None


def _saltelli_design(clusters: Clusters, blocks: SaltelliRows) -> Design:
    notice = (
        f"The rows are a Saltelli design of {len(np.unique(clusters)):,} blocks. Each block counts "
        "as one independent observation."
    )
    return Design("Saltelli", notice, clusters, support=Support.BIASES_BINS, saltelli=blocks)


def morris(points: Points) -> Design | None:
    """Three or more trajectories in their own order, along which each input changes once."""
    n, d = points.x.shape
    if points.levels.max() > MAX_DISTINCT_SHARE * n:
        return None
    for length in range(min(len(points.varying), _MAX_INPUTS_PER_BLOCK) + 1, 2, -1):
        if n % length or n < 3 * length:
            continue
        paths = points.x.reshape(-1, length, d)
        # The first few paths reject most tables cheaply.
        if _are_trajectories(paths[:4], points.varying) and _are_trajectories(
            paths, points.varying
        ):
            notice = (
                f"The rows are a Morris design of {len(paths):,} trajectories. Each counts as one "
                "independent observation. The indices assume that each input takes only the "
                "design's levels."
            )
            return Design("Morris", notice, np.arange(n) // length, admits_distributions=False)
    return None


def _are_trajectories(paths: np.ndarray, varying: list[int]) -> bool:
    """Whether each input changes exactly once along each path, and every step changes one."""
    changes = paths[:, 1:] != paths[:, :-1]
    return bool((changes.sum(axis=1)[:, varying] == 1).all() and changes.any(axis=2).all())


def sweeps(points: Points) -> Design | None:
    """One base case, from which each input is varied by itself in most of the rows."""
    n = len(points.x)
    varying = points.varying
    off_base = sum(n - points.counts[j].max() for j in varying)
    # The 0/1 columns that encode one category look like sweeps, but have many more rows.
    one_hot = points.levels.max() == 2 and n > 2 * len(varying) + 1
    if len(varying) < 2 or not n / 2 <= off_base <= n or one_hot:
        return None
    base = [np.unique(points.x[:, j])[points.counts[j].argmax()] for j in varying]
    if (points.x[:, varying] != base).sum(axis=1).max() > 1:
        return None
    notice = (
        "The rows vary one input at a time around one base case. That does not show how the "
        "inputs act together, so they cannot be ranked. Run a design from crejax sample instead."
    )
    return Design("one at a time", notice, support=Support.NO_RANKING)


def shuffled_blocks(points: Points) -> Design | None:
    """Detect a Saltelli-like design in shuffled rows, by more neighbours than chance explains.

    Two rows are neighbours in an input if they differ in that input alone.
    """
    n = len(points.x)
    varying = points.varying
    if len(varying) < 3 or points.levels.max() > MAX_DISTINCT_SHARE * n:
        return None
    hashes = points.hashes(varying)
    discrete = points.tie_probability >= _DISCRETE_TIE_PROBABILITY
    # A Saltelli design has n / (d + 2) blocks, each with one pair of neighbours in each input. Ask
    # for an eighth of that, which allows for lost rows, and a few more for small tables.
    min_pairs = 5 + n / (8 * (len(varying) + 2))
    neighbours = []
    for j in varying:
        other_columns = hashes - points.hashes([j])
        order = np.argsort(other_columns)
        at = np.flatnonzero((np.diff(other_columns[order]) == 0) & (np.diff(hashes[order]) != 0))
        neighbours.append(np.stack([order[at], order[at + 1]]))
        by_chance = math.comb(n, 2) * np.prod(np.delete(points.tie_probability, j))
        # A discrete column may lack neighbours, unless there is no other kind to judge by.
        must_have_pairs = not discrete[j] or discrete.all()
        if must_have_pairs and len(at) < max(min_pairs, _MIN_EXCESS_OVER_CHANCE * by_chance):
            return None
    return _design_of_neighbours(points, hashes, neighbours)


def _design_of_neighbours(
    points: Points, hashes: UInt64[np.ndarray, " n"], neighbours: list[Int[np.ndarray, "2 _"]]
) -> Design:
    """Join neighbours into clusters. They are Saltelli's blocks if they have rows A and B."""
    from scipy.sparse import coo_array, csgraph

    n = len(hashes)
    neighbour_in = np.full((len(neighbours), n), -1)  # By input and row; -1 means none.
    for neighbour, pairs in zip(neighbour_in, neighbours, strict=True):
        neighbour[pairs[0]] = pairs[1]
        neighbour[pairs[1]] = pairs[0]

    # A row A has a neighbour in every input. Its row B is made of the values that those change to.
    a = np.flatnonzero((neighbour_in >= 0).all(axis=0))
    b_hashes = sum(points.hashes([j])[neighbour_in[k, a]] for k, j in enumerate(points.varying))
    order = np.argsort(hashes)
    b = order[np.minimum(np.searchsorted(hashes[order], b_hashes), n - 1)]
    a, b = np.stack([a, b])[:, hashes[b] == b_hashes]

    edges = np.concatenate([*neighbours, [a, b]], axis=1)
    graph = coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(n, n))
    clusters = csgraph.connected_components(graph, directed=False)[1]
    first = first_rows(clusters[a])
    if len(first) > 1:
        swapped = [(j,) for j in points.varying]
        blocks = SaltelliRows(a[first], b[first], neighbour_in[:, a[first]], swapped)
        return _saltelli_design(clusters, blocks)
    notice = (
        "Repeated input rows: many differ in one input only, as in a Morris or radial design. They "
        f"form {clusters.max() + 1:,} clusters, and each counts as one independent observation."
    )
    return Design("one at a time in blocks", notice, clusters)
