"""What a design means for the analysis, and the view of the inputs in which one is looked for."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt64

Numbers = Int[np.ndarray, " n"]


class SaltelliRows(NamedTuple):
    """Row numbers. A row of `mixed[k]` is that of `a`, with the columns `swapped[k]` from `b`."""

    a: Int[np.ndarray, " blocks"]
    b: Int[np.ndarray, " blocks"]
    mixed: Int[np.ndarray, "groups blocks"]
    swapped: list[tuple[int, ...]]


class Support(Enum):
    """How well a design supports the estimators."""

    SOUND = auto()  # bins may take the rows, or one row of each cluster, as a random sample
    BIASES_BINS = auto()  # bins are biased, but the bias cancels in a surrogate's correction
    SURROGATE_ONLY = auto()  # bins are too wrong even to correct a surrogate
    NO_RANKING = auto()  # no method can rank the inputs


@dataclass(frozen=True)
class Design:
    """By default, independent random rows."""

    name: str = "random"  # for the record and for messages only
    notice: str | None = None
    clusters: Numbers | None = None  # rows with the same number are one draw
    within: tuple[int, ...] = ()  # the columns that are drawn anew within a unit
    support: Support = Support.SOUND
    saltelli: SaltelliRows | None = None
    levels_are_exact: bool = False  # a factorial's levels are the distribution, not a sample of it
    repeats_inputs: bool = False  # a cluster's rows share the inputs that are not `within`
    admits_distributions: bool = True  # False if the rows say nothing between their few levels

    def of_rows(self, kept: Bool[np.ndarray, " n"]) -> "Design":
        """For the `kept` rows, with units numbered from 0 without gaps."""
        units = None if self.clusters is None else numbered(self.clusters[kept])
        blocks, place = self.saltelli, np.cumsum(kept) - 1
        if blocks is not None:
            whole = kept[blocks.a] & kept[blocks.b] & kept[blocks.mixed].all(axis=0)
            a, b, mixed = (place[part[..., whole]] for part in blocks[:3])
            blocks = SaltelliRows(a, b, mixed, blocks.swapped) if whole.sum() > 1 else None
        return replace(self, clusters=units, saltelli=blocks)


@dataclass(frozen=True, eq=False)
class Points:
    """The inputs of a table, and the columns that were left out as its identifiers."""

    x: Float[np.ndarray, "n d"]
    names: Sequence[str]
    categories: Iterable[int] = ()
    identifiers: Mapping[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def counts(self) -> list[Int[np.ndarray, " values"]]:
        """For each column, how often each of its values occurs."""
        return [np.unique(column, return_counts=True)[1] for column in self.x.T]

    @cached_property
    def levels(self) -> Int[np.ndarray, " d"]:
        return np.array([len(one) for one in self.counts])

    @cached_property
    def varying(self) -> list[int]:
        return np.flatnonzero(self.levels > 1).tolist()

    @cached_property
    def chance(self) -> Float[np.ndarray, " d"]:
        """For each column, the share of the pairs of rows that agree in it."""
        pairs = max(math.comb(len(self.x), 2), 1)
        return np.array([(one * (one - 1.0)).sum() / 2 / pairs for one in self.counts])

    def hashes(self, columns: Iterable[int]) -> UInt64[np.ndarray, " n"]:
        """Of each row's values in these columns. Those of disjoint sets of columns add up."""
        total = np.zeros(len(self.x), np.uint64)
        for j in columns:
            word = (self.x[:, j].astype(np.float64) + 0.0).view(np.uint64)  # removes -0.0
            word = word + np.uint64(0x9E3779B97F4A7C15 * (int(j) + 1) % 2**64)
            for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
                word = (word ^ word >> np.uint64(31)) * np.uint64(factor)
            total += word ^ word >> np.uint64(31)
        return total


def numbered(values: np.ndarray) -> Numbers:
    return np.unique(values, return_inverse=True)[1].ravel()


def positions_within(units: Numbers) -> Numbers:
    """How many rows of its unit come before each row."""
    order = np.argsort(units, kind="stable")
    turn = np.empty_like(order)
    turn[order] = np.arange(len(units)) - np.searchsorted(units[order], units[order])
    return turn


def cluster_subsamples(units: Numbers, y: np.ndarray, most: int) -> Int[np.ndarray, "layers units"]:
    """Tables of one random row from each unit, so that each is a plain sample.

    Between them they hold every row, or `most` of each unit. `y` keeps the choice from depending
    on the order of the rows.
    """
    by_value = np.lexsort((y, units))
    rows = by_value[np.lexsort((np.random.default_rng(0).random(len(y)), units[by_value]))]
    sizes = np.bincount(units)
    sizes = sizes[sizes > 0]
    turns = np.arange(min(sizes.max(), most))[:, None]
    return rows[np.cumsum(sizes) - sizes + turns % sizes]
