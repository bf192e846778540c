"""What a design means for the analysis, and the view of the inputs in which one is looked for.

A cluster is a set of rows that are not independent of each other, such as the time steps of one
run. Different clusters are independent.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt64

Clusters = Int[np.ndarray, " n"]  # The number of each row's cluster.

MAX_GRID_LEVELS = 19  # More levels may be a sample, even if each occurs equally often.
# The median log ratio of neighbouring gaps is 1.1 in a random sample and about 0.6 in a Latin
# hypercube. On a linear, logarithmic or Gauss grid it is near 0.
_MAX_GRID_ROUGHNESS = 0.3


class SaltelliRows(NamedTuple):
    """The row numbers of the matrices A, B and AB of a Saltelli design.

    A row of `mixed[k]` equals its row of `a`, except that the columns `swapped[k]` come from `b`.
    """

    a: Int[np.ndarray, " blocks"]
    b: Int[np.ndarray, " blocks"]
    mixed: Int[np.ndarray, "groups blocks"]
    swapped: list[tuple[int, ...]]


class Support(Enum):
    """How well a design supports the estimators."""

    SOUND = auto()  # Bins may take the rows, or one row of each cluster, as a random sample.
    BIASES_BINS = auto()  # Bins are biased, but the bias cancels in a surrogate's correction.
    SURROGATE_ONLY = auto()  # Bins are too wrong even to correct a surrogate.
    NO_RANKING = auto()  # No method can rank the inputs.


@dataclass(frozen=True)
class Design:
    """How the rows were chosen. The default is independent random rows.

    Attributes:
        name: The design's name, for the record and for messages only.
        notice: What to tell the user about it.
        clusters: Each row's cluster, or None if the rows are independent.
        within: The columns that vary as freely within a cluster as between clusters.
        support: Which estimators can be trusted on it.
        saltelli: The rows of a Saltelli design's matrices.
        levels_are_exact: Whether the levels are the distribution itself, as in a factorial design,
            and not a sample of it.
        repeats_inputs: Whether a cluster's rows share the inputs that are not `within`.
        admits_distributions: Whether stated distributions can be used. They cannot if the rows
            say nothing about the values between a few levels.
        between_levels: The columns of a grid whose stated distributions reach between or beyond
            its levels. A surrogate has to guess there, and held-out rows do not test its guess.
        derived: The columns that are functions of the design's inputs, each with its arguments.
        logged: The columns that are no part of the design, and do not follow from it either.
        tied: The columns of a grid whose levels do not all occur with another column's.
        drifts: Whether the inputs close in along the rows, which makes them all look important.
        autocorrelation_time: How many serially correlated rows are worth one independent row.
    """

    name: str = "random"
    notice: str | None = None
    clusters: Clusters | None = None
    within: tuple[int, ...] = ()
    support: Support = Support.SOUND
    saltelli: SaltelliRows | None = None
    levels_are_exact: bool = False
    repeats_inputs: bool = False
    admits_distributions: bool = True
    between_levels: tuple[int, ...] = ()
    derived: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    logged: tuple[int, ...] = ()
    tied: tuple[int, ...] = ()
    drifts: bool = False
    autocorrelation_time: float | None = None

    @property
    def is_census(self) -> bool:
        """Whether the rows are a whole grid whose columns depend on each other.

        A surrogate cannot be used on such a grid, but its rows are the exact distribution.
        """
        return self.levels_are_exact and bool(self.derived or self.tied)

    def of_rows(self, kept: Bool[np.ndarray, " n"]) -> "Design":
        """The design of the `kept` rows. A Saltelli block that loses a row is left out whole."""
        clusters = None if self.clusters is None else numbered(self.clusters[kept])
        blocks = self.saltelli
        if blocks is not None:
            new_number = np.cumsum(kept) - 1
            whole = kept[blocks.a] & kept[blocks.b] & kept[blocks.mixed].all(axis=0)
            a, b, mixed = (new_number[m[..., whole]] for m in (blocks.a, blocks.b, blocks.mixed))
            blocks = SaltelliRows(a, b, mixed, blocks.swapped) if whole.sum() > 1 else None
        return replace(self, clusters=clusters, saltelli=blocks)


@dataclass(frozen=True, eq=False)
class Points:
    """The inputs of a table, with the summaries that several finders need.

    Attributes:
        x: The inputs' values.
        names: The inputs' names.
        categories: The numbers of the columns that hold codes of labels.
        identifiers: The columns that were left out of the inputs as run numbers and the like.
        outputs: The outputs, only to see whether the table is sorted by one.
    """

    x: Float[np.ndarray, "n d"]
    names: Sequence[str]
    categories: Iterable[int] = ()
    identifiers: Mapping[str, np.ndarray] = field(default_factory=dict)
    outputs: Sequence[np.ndarray] = ()

    def only(self, columns: list[int]) -> "Points":
        """The same points with only these columns `varying`, so that the finders ignore others."""
        points = replace(self)
        constant = np.array([len(self.x)])
        vars(points)["counts"] = [  # Share the cached counts, which cost a sort each.
            counts if j in columns else constant for j, counts in enumerate(self.counts)
        ]
        return points

    @cached_property
    def counts(self) -> list[Int[np.ndarray, " values"]]:
        """For each column, how often each of its values occurs."""
        return [np.unique(column, return_counts=True)[1] for column in self.x.T]

    @cached_property
    def levels(self) -> Int[np.ndarray, " d"]:
        """For each column, the number of distinct values."""
        return np.array([len(counts) for counts in self.counts])

    @cached_property
    def varying(self) -> list[int]:
        """The numbers of the columns that are not constant."""
        return np.flatnonzero(self.levels > 1).tolist()

    @cached_property
    def tie_probability(self) -> Float[np.ndarray, " d"]:
        """For each column, the probability that two random rows have the same value in it."""
        pairs = max(math.comb(len(self.x), 2), 1)
        return np.array([(counts * (counts - 1.0)).sum() / 2 / pairs for counts in self.counts])

    def looks_drawn(self, column: int) -> bool:
        """Whether the column has many values, spaced irregularly like a random sample's."""
        if self.levels[column] <= MAX_GRID_LEVELS:
            return False
        gaps = np.diff(np.unique(self.x[:, column]).astype(np.float64))
        return bool(np.median(np.abs(np.diff(np.log(gaps)))) > _MAX_GRID_ROUGHNESS)

    def hashes(self, columns: Iterable[int]) -> UInt64[np.ndarray, " n"]:
        """A hash of each row's values in these columns.

        It is the sum of a hash for each column, so a column can be added or taken away cheaply.
        The multipliers are those of SplitMix64.
        """
        total = np.zeros(len(self.x), np.uint64)
        for j in columns:
            word = (self.x[:, j].astype(np.float64) + 0.0).view(np.uint64)  # -0.0 + 0.0 is 0.0.
            word = word + np.uint64(0x9E3779B97F4A7C15 * (int(j) + 1) % 2**64)
            for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
                word = (word ^ word >> np.uint64(31)) * np.uint64(factor)
            total += word ^ word >> np.uint64(31)
        return total


def numbered(values: np.ndarray) -> Clusters:
    """The values replaced by numbers from 0 without gaps, in the same order."""
    return np.unique(values, return_inverse=True)[1].ravel()


def first_rows(clusters: Clusters) -> Int[np.ndarray, " clusters"]:
    """The number of the first row of each cluster."""
    return np.unique(clusters, return_index=True)[1]


def positions_within(clusters: Clusters) -> Int[np.ndarray, " n"]:
    """For each row, how many rows of its cluster come before it."""
    order = np.argsort(clusters, kind="stable")
    positions = np.empty_like(order)
    positions[order] = np.arange(len(clusters)) - np.searchsorted(clusters[order], clusters[order])
    return positions


def cluster_subsamples(
    clusters: Clusters, y: np.ndarray, most: int
) -> Int[np.ndarray, "subsamples clusters"]:
    """The row numbers of subsamples that each have one random row of every cluster.

    The rows of one subsample are independent. Together the subsamples hold every row, or `most`
    rows of each cluster; a small cluster's rows are reused. Sorting by `y` first keeps the choice
    from depending on the order of the rows.
    """
    by_value = np.lexsort((y, clusters))
    shuffled = by_value[np.lexsort((np.random.default_rng(0).random(len(y)), clusters[by_value]))]
    sizes = np.bincount(clusters)
    sizes = sizes[sizes > 0]
    positions = np.arange(min(sizes.max(), most))[:, None]
    return shuffled[np.cumsum(sizes) - sizes + positions % sizes]
