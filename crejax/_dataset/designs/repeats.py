"""Runs that repeat: exactly, or while a policy, a time step or a seed varies.

The repeats of one run are a cluster. Inputs with few levels also repeat by chance, and dependent
ones do so together, so repeated values alone do not make clusters.
"""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from crejax._dataset.designs.design import Clusters, Design, Points, Support, first_rows, numbered
from crejax._dataset.designs.sequences import low_discrepancy
from crejax._dataset.stats import min_ranks
from crejax._errors import listed

_MIN_CLUSTERS = 10  # Fewer are more likely the levels of an ordinary input.
_MAX_CLUSTERS_PER_ROW = 0.95  # With more, too few rows repeat to affect the intervals.
_MIN_REPEATS = 6  # Rounded columns can repeat together in fewer rows by chance.
_MAX_COLUMNS_TRIED = 24  # Each costs a sort, so this bounds the time on a wide table.
_MAX_ROWS_COMPARED = 4000  # Ample to tell columns that always agree from those that do not.
_MIN_EQUAL_SIZE_SHARE = 0.8  # Planned repeats come in equal numbers; chance repeats do not.
_MIN_PARTNER_AGREEMENT = 0.3  # Low, since a rounded column can merge several clusters.
_MIN_CLUSTER_AGREEMENT = 0.9  # Just below 1, since even two columns can tie by chance.
_MAX_IMBALANCE = 0.02  # A policy's levels are equally common, but for a few lost rows.
_MIN_LEVELS_PER_CLUSTER = 0.7  # A column sampled for each cluster, allowing for rounding.
_SAME_QUANTITY_CORRELATION = 0.9  # Columns this alike may be one quantity on two scales.
_MIN_WITHIN_VARIANCE = 0.8  # As a share of the whole. It is near 1 if clusters do not matter.


def repeated_runs(points: Points) -> Design | None:
    """Clusters of rows that share several inputs, or share an identifier and some input."""
    n = len(points.x)
    max_clusters = min(_MAX_CLUSTERS_PER_ROW * n, n - _MIN_REPEATS)
    for columns in _candidate_columns(points):
        clusters = numbered(points.hashes(columns))
        if not _MIN_CLUSTERS <= clusters.max() + 1 <= max_clusters:
            continue
        if _repeat_evenly(points, clusters, columns) or _look_sampled(points, clusters, columns):
            return _clustered_design(points, clusters)
    for name, values in points.identifiers.items():
        clusters = numbered(values)
        plausible = _MIN_CLUSTERS <= clusters.max() + 1 <= n / 2
        if plausible and not _varies_within(points, clusters)[points.varying].all():
            return by_column(points, name, values)
    return None


def by_column(points: Points, name: str, values: np.ndarray) -> Design | None:
    """The design whose clusters are the rows with equal `values`, or None if none repeats."""
    clusters = numbered(values)
    if clusters.max() + 1 == len(clusters):
        return None
    return _clustered_design(points, clusters, f" (told apart by {name!r})")


def _candidate_columns(points: Points) -> Iterator[list[int]]:
    """Sets of columns that may have been sampled once for each cluster."""
    x = points.x
    levels = points.levels
    repeating = [j for j in points.varying if levels[j] <= _MAX_CLUSTERS_PER_ROW * len(x)]
    repeating.sort(key=lambda j: -levels[j])
    # A column with many values almost identifies the cluster. A second column separates the
    # clusters that rounding has merged. The candidates are the columns that agree when both do.
    for j in [j for j in repeating if levels[j] >= _MIN_CLUSTERS][:_MAX_COLUMNS_TRIED]:
        last = min(_MAX_ROWS_COMPARED, len(x) - 1)
        lowest = x[x[:, j] <= np.partition(x[:, j], last)[last]]  # This keeps clusters whole.
        agreement = _agreement(lowest, [j], points.tie_probability)
        if partners := [k for k in repeating if k != j and agreement[k] > _MIN_PARTNER_AGREEMENT]:
            agreement = _agreement(lowest, [j, partners[0]], points.tie_probability)
            if shared := [k for k in repeating if agreement[k] > _MIN_CLUSTER_AGREEMENT]:
                yield shared
    # If every column has few values, take them all. Then leave out the balanced ones, together
    # and one by one, since those may be a policy or a time step that varies within a cluster.
    coarse = [j for j in repeating if levels[j] <= len(x) / 2]
    counts = points.counts
    balanced = [j for j in coarse if np.ptp(counts[j]) <= _MAX_IMBALANCE * counts[j].max()]
    singly = [(j,) for j in balanced[:_MAX_COLUMNS_TRIED]]
    for left_out in dict.fromkeys([(), tuple(balanced), *singly]):
        columns = [j for j in coarse if j not in left_out]
        if len(columns) > 1 or any(map(points.looks_drawn, columns)):
            yield columns


def _agreement(
    x: Float[np.ndarray, "n d"], columns: list[int], tie_probability: Float[np.ndarray, " d"]
) -> Float[np.ndarray, " d"]:
    """How often each column agrees between rows that agree in `columns`.

    It is scaled like Cohen's kappa: 0 means as often as by chance, and 1 means always.
    """
    order = np.lexsort(x[:, columns].T)
    same = x[order[1:]] == x[order[:-1]]
    same = same[same[:, columns].all(axis=1)]
    if len(same) < 3:  # One or two pairs of rows are no evidence.
        return np.zeros_like(tie_probability)
    return (same.mean(axis=0) - tie_probability) / np.maximum(1 - tie_probability, 1e-12)


def _repeat_evenly(points: Points, clusters: Clusters, columns: list[int]) -> bool:
    """Whether most clusters have one size, and use few of the possible combinations."""
    sizes = np.bincount(clusters)
    usual_size = np.bincount(sizes).argmax()
    # A single column is a candidate only if it looks like a random sample, so it counts as sparse.
    sparse = len(columns) == 1 or 2 * len(sizes) <= math.prod(points.levels[columns].tolist())
    return bool(usual_size > 1 and np.mean(sizes == usual_size) > _MIN_EQUAL_SIZE_SHARE and sparse)


def _look_sampled(points: Points, clusters: Clusters, columns: list[int]) -> bool:
    """Whether two of the columns differ from cluster to cluster, and are not one quantity."""
    min_levels = _MIN_LEVELS_PER_CLUSTER * (clusters.max() + 1)
    continuous = [j for j in columns if points.levels[j] >= min_levels]
    if len(continuous) < 2:
        return False
    ranks = points.x[first_rows(clusters)][:, continuous].argsort(axis=0).argsort(axis=0)
    return bool(np.abs(np.corrcoef(ranks.T)).min() < _SAME_QUANTITY_CORRELATION)


def _varies_within(points: Points, clusters: Clusters) -> Bool[np.ndarray, " d"]:
    """For each column, whether it changes within any cluster."""
    return (points.x != points.x[first_rows(clusters)][clusters]).any(axis=0)


def _varies_freely(column: np.ndarray, clusters: Clusters) -> bool:
    """Whether a column varies about as much within a cluster as overall, and not just drifts."""
    ranks = min_ranks(column)
    sizes = np.bincount(clusters)
    residuals = ranks - (np.bincount(clusters, ranks) / sizes)[clusters]
    within_variance = np.sum(residuals**2) / (len(clusters) - len(sizes))
    return bool(within_variance > _MIN_WITHIN_VARIANCE * ranks.var())


def _clustered_design(points: Points, clusters: Clusters, source: str = "") -> Design:
    """The design with these clusters. `source` tells the user which column gave them."""
    first = first_rows(clusters)
    varies = _varies_within(points, clusters)
    changing = [j for j in points.varying if varies[j]]
    shared = [j for j in points.varying if not varies[j]]
    notice = f"Repeated input rows: only {len(first):,} of the {len(clusters):,} rows differ."
    if changing:
        same = f"with the same {listed([repr(points.names[j]) for j in shared])} " if shared else ""
        notice = (
            f"The {len(clusters):,} rows are {len(first):,} runs or scenarios{source}, each "
            f"repeated {same}for several values of "
            f"{listed([repr(points.names[j]) for j in changing])}."
        )
    notice += (
        f" Repeats are not independent, so the intervals are those of {len(first):,} observations."
    )
    # The runs that are repeated may themselves come from a low-discrepancy sequence.
    categories = [k for k, j in enumerate(shared) if j in points.categories]
    is_sequence = shared and low_discrepancy(Points(points.x[first][:, shared], [], categories))
    support = Support.BIASES_BINS if is_sequence else Support.SOUND
    within = tuple(j for j in changing if _varies_freely(points.x[:, j], clusters))
    return Design("repeated draws", notice, clusters, within, support, repeats_inputs=True)
