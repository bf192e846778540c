"""The JSON of an analysis. Fields may be added within a format; none is removed or changed.

None stands for a number that is undefined or was not asked for.
"""

import math
from typing import Literal, NotRequired, SupportsFloat, TypedDict

FORMAT = 1


class Interval(TypedDict):
    value: float | None
    low: float | None
    high: float | None


class FirstOrder(Interval):
    """An input, or a group of inputs treated as one."""

    stderr: float | None
    significant: bool | None
    p_value: float | None
    threshold: float | None  # the index that shuffling exceeds with probability 1 - level
    first_share: float | None  # how often it ranks first among the replicates


class Pair(Interval):
    inputs: list[str]


class Slices(TypedDict):
    """The output's distribution, in its own unit and sign, within slices of one input."""

    kind: Literal["number", "category", "date"]
    at: list[float | str]  # each slice's median (ISO text for dates), or its label
    quantiles: list[list[float]]  # of each slice, at `Given.levels`


class Given(TypedDict):
    levels: list[float]
    overall: list[float]
    inputs: dict[str, Slices]  # the most important inputs first; not all of a very wide table


class Stage(TypedDict):
    """The first-order indices of a random part of the rows. Each stage holds the one before."""

    rows: int
    first: dict[str, Interval]


class Disagreement(TypedDict):
    """CRE importance puts the first input clearly above the second; `measure` does the opposite."""

    measure: str
    inputs: list[str]


class OutputRecord(TypedDict):
    rows: int
    dropped: int
    cre: float | None
    cre_low: float | None
    cre_high: float | None
    first: dict[str, FirstOrder]  # in the order of the table's columns
    pairs: list[Pair]  # largest first
    remainder: float | None
    remainder_low: float | None
    remainder_high: float | None
    ranking: list[str]  # largest index first, without those that have none
    ties: list[list[str]]  # neighbours in the ranking that cannot be told apart
    rows_needed: int | None  # for every first-order interval to reach `Settings.half_width`
    replicates: int  # 0 without intervals
    shuffles: int  # 0 without significance
    given: Given | None
    convergence: NotRequired[list[Stage]]
    measures: NotRequired[dict[str, dict[str, float | None]]]  # by measure, then by input
    disagreements: NotRequired[list[Disagreement]]
    total: NotRequired[dict[str, float | None]]  # CRE total effects, from a model


class Sizes(TypedDict):
    """How uncertain one column is."""

    variance: float | None
    differential_entropy: float | None
    cre: float | None
    relative: float | None  # CRE / |mean|; None for a mean at or near zero


class ModelFacts(TypedDict):
    runs: int
    sampling: str
    samples: int


class Settings(TypedDict):
    """What is needed to repeat a run."""

    version: str
    estimator: str
    tail: Literal["upper", "lower"]
    seed: int
    level: float
    half_width: float
    groups: dict[str, list[str]]


class AnalysisRecord(TypedDict):
    """`Analysis.to_dict()`, and what `crejax analyze --json` prints."""

    format: int
    rows: int  # used for at least one output
    dropped: int
    outputs: dict[str, OutputRecord]
    warnings: list[str]
    settings: Settings
    sizes: NotRequired[dict[str, Sizes]]
    model: NotRequired[ModelFacts]


def finite(value: SupportsFloat) -> float | None:
    """A number as strict JSON can hold it."""
    return float(value) if math.isfinite(value) else None
