"""Designs whose rows differ in one input at a time: Saltelli's, Morris's and plain sweeps.

In the first two, each input follows a pattern of its own within a block of rows. So the pattern
also tells the design's inputs from the other columns.
"""

import math

import numpy as np
from jaxtyping import Bool, Int, UInt64

from crejax._dataset.designs.design import (
    Clusters,
    Design,
    Points,
    SaltelliRows,
    Support,
    first_rows,
)
from crejax._dataset.designs.extra_columns import with_extra_columns
from crejax._dataset.stats import FALSE_ALARM_RATE

_MAX_INPUTS_PER_BLOCK = 500  # Every size of block up to this is tried, so it bounds the time.
_SCREENED_BLOCKS = 16  # The first few blocks reject most tables cheaply.
# A block has three rows or more, and an input takes at most two values in it. So a column with a
# larger share of distinct values is no input of these designs.
_MAX_DISTINCT_SHARE = 0.7
_DISCRETE_TIE_PROBABILITY = 0.1  # A column with this many ties often keeps its value in a step.
_MIN_EXCESS_OVER_CHANCE = 5  # Discrete columns give some neighbouring rows by chance alone.
_MIN_SWAPPED_VALUES = 8  # Rare switches can fit the pattern of a block a few times by chance.
# In a shorter table, sparse columns may look like sweeps, by never being nonzero together.
_MIN_ROWS_FOR_ANY_SWEEPS = 40
_MIN_TRAJECTORIES = 3
# The inputs of a Morris design change about equally often: within this ratio of their median.
_MAX_CHANGE_RATIO = 1.5
_MIN_WHOLE_SHARE = 1 / 3  # The least share of the rows that must lie in complete trajectories.


def saltelli(points: Points) -> Design | None:
    """A Saltelli design in SALib's order, block by block, or as matrices A, B, AB1, AB2, ..."""
    n, d = points.x.shape
    for groups in range(min(d, _MAX_INPUTS_PER_BLOCK), 1, -1):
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
                    base = sorted(j for columns in blocks.swapped for j in columns)
                    return with_extra_columns(_saltelli_design(clusters, blocks), points, base)
    return None


def _saltelli_rows(
    points: Points, a: np.ndarray, b: np.ndarray, mixed: np.ndarray
) -> SaltelliRows | None:
    """The `SaltelliRows` for these row numbers, or None if the values do not fit them.

    An input is `b` in exactly one matrix of `mixed`, and `a` in the others.
    """
    x = points.x
    swapped = []
    for blocks in (slice(_SCREENED_BLOCKS), slice(None)):
        is_a, is_b = (
            np.array([(x[rows] == x[side[blocks]]).all(axis=0) for rows in mixed[:, blocks]])
            for side in (a, b)
        )
        fits = (is_a | is_b).all(axis=0) & (np.sum(~is_a, axis=0) == 1)
        is_never_swapped = is_a.all(axis=0) & ~is_b.all(axis=0)
        swapped = [tuple(np.flatnonzero(fits & ~kept).tolist()) for kept in is_a]
        if blocks.stop and np.sum((is_a | is_b).all(axis=0)) >= len(mixed):
            continue  # A rare switch may not have changed yet.
        if not all(swapped) or is_never_swapped.any():
            return None
    inputs = x[:, [j for columns in swapped for j in columns]]
    return SaltelliRows(a, b, mixed, swapped) if _are_alike(inputs[a], inputs[b]) else None


def _are_alike(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether the matrices A and B can be samples of one distribution, as the estimators assume.

    Two draws, each run under two treatments, have a block's pattern too. But A then always holds
    the first treatment.
    """
    n, d = a.shape
    if np.sum(a != b) < _MIN_SWAPPED_VALUES:
        return False
    # The two-sample form of the Dvoretzky-Kiefer-Wolfowitz inequality.
    max_distance = math.sqrt(math.log(2 * d / FALSE_ALARM_RATE) / n)
    for samples in np.sort(np.stack([a.T, b.T], axis=1)):
        in_a, in_b = (np.searchsorted(sample, samples, side="right") for sample in samples)
        if np.abs(in_a - in_b).max() > max_distance * n or not np.ptp(samples, axis=1).any():
            return False
    return True


def _saltelli_design(clusters: Clusters, blocks: SaltelliRows) -> Design:
    notice = (
        f"The rows are a Saltelli design of {len(np.unique(clusters)):,} blocks. Each block counts "
        "as one independent observation."
    )
    return Design("Saltelli", notice, clusters, support=Support.BIASES_BINS, saltelli=blocks)


def morris(points: Points) -> Design | None:
    """Three or more trajectories in their own order, along which each input changes once."""
    n, d = points.x.shape
    for length in range(min(d, _MAX_INPUTS_PER_BLOCK) + 1, 2, -1):
        if n % length or n < _MIN_TRAJECTORIES * length:
            continue
        paths = points.x.reshape(-1, length, d)
        if _stepping_columns(paths[:_SCREENED_BLOCKS]) and (base := _stepping_columns(paths)):
            return _morris_design(points, np.arange(n) // length, base)
    return None


def morris_with_gaps(points: Points) -> Design | None:
    """Morris's trajectories in their own order, of which some have lost rows."""
    n = len(points.x)
    if np.sum(points.levels[points.varying] <= _MAX_DISTINCT_SHARE * n) < 3:
        return None
    changes = points.x[1:] != points.x[:-1]
    counts = changes.sum(axis=0)
    ratios = counts / np.median(counts[points.varying])
    is_input = (ratios > 1 / _MAX_CHANGE_RATIO) & (ratios < _MAX_CHANGE_RATIO)
    length = int(is_input.sum()) + 1
    clusters = np.r_[0, np.cumsum(changes[:, is_input].sum(axis=1) != 1)]
    is_whole = (np.bincount(clusters) == length)[clusters]
    if length < 4 or is_whole.mean() < _MIN_WHOLE_SHARE:
        return None
    paths = points.x[is_whole].reshape(-1, length, len(is_input))
    # By chance, a trajectory may start one step from the end of a broken one.
    is_sound = _changes_once(paths)[:, is_input].all(axis=1)
    if is_sound.sum() * length < _MIN_WHOLE_SHARE * n:
        return None
    base = _stepping_columns(paths[is_sound])
    return _morris_design(points, clusters, base) if base else None


def _changes_once(paths: np.ndarray) -> Bool[np.ndarray, "paths d"]:
    return np.sum(paths[:, 1:] != paths[:, :-1], axis=1) == 1


def _stepping_columns(paths: np.ndarray) -> list[int]:
    """The columns that change once along each path, if every step changes one and paths differ."""
    columns = np.flatnonzero(_changes_once(paths).all(axis=0))
    paths = paths[..., columns]
    if not (paths[:, 1:] != paths[:, :-1]).any(axis=2).all():
        return []
    return columns.tolist() if len(np.unique(paths, axis=0)) >= _MIN_TRAJECTORIES else []


def _morris_design(points: Points, clusters: Clusters, base: list[int]) -> Design | None:
    notice = (
        f"The rows are a Morris design of {clusters.max() + 1:,} trajectories. Each counts as one "
        "independent observation. The indices assume that each input takes only the design's "
        "levels."
    )
    design = Design("Morris", notice, clusters, admits_distributions=False)
    return with_extra_columns(design, points, base)


def sweeps(points: Points) -> Design | None:
    """One base case, from which each input is varied by itself in most of the rows."""
    n = len(points.x)
    varying = points.varying
    lengths = [n - points.counts[j].max() for j in varying]
    at_base = n - sum(lengths)
    # The 0/1 columns that encode one category look like sweeps, but have many more rows.
    one_hot = points.levels.max() == 2 and n > 2 * len(varying) + 1
    if len(varying) < 2 or not 0 <= at_base <= n / 2 or one_hot:
        return None
    # Planned sweeps share one run of the base case, or are equally long and have one each.
    is_planned = at_base <= 1 or (at_base <= len(varying) + 1 and np.ptp(lengths) <= 1)
    if n < _MIN_ROWS_FOR_ANY_SWEEPS and not is_planned:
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
    if len(varying) < 3 or points.levels.max() > _MAX_DISTINCT_SHARE * n:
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
    inputs = points.x[:, points.varying]
    if len(first) > 1 and _are_alike(inputs[a[first]], inputs[b[first]]):
        swapped = [(j,) for j in points.varying]
        blocks = SaltelliRows(a[first], b[first], neighbour_in[:, a[first]], swapped)
        return _saltelli_design(clusters, blocks)
    notice = (
        "Repeated input rows: many differ in one input only, as in a Morris or radial design. They "
        f"form {clusters.max() + 1:,} clusters, and each counts as one independent observation."
    )
    return Design("one at a time in blocks", notice, clusters)
