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


class HeldOut(TypedDict):
    """Some rows' outputs, and what the surrogate predicted for them without having seen them."""

    actual: list[float]
    predicted: list[float]


class States(TypedDict):
    """The output's histogram, divided by the states of the leading inputs."""

    inputs: list[str]
    states: list[list[str]]  # for each part, the state of each input
    edges: list[float]  # the outermost bins hold the tails beyond them too
    shares: list[list[float]]  # of all rows, for each part and bin


class Failure(TypedDict):
    """The indices of an output with a limit are those of breaking it."""

    limit: str
    rows: int
    probability: float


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
    method: NotRequired[Literal["bins", "surrogate"]]
    surrogate_r2: NotRequired[float | None]  # on held-out rows
    held_out: NotRequired[HeldOut]
    design: NotRequired[str]
    no_answer: NotRequired[str]  # why the design supports no ranking
    failure: NotRequired[Failure]
    states: NotRequired[States]
    total: NotRequired[dict[str, float | None]]  # CRE total effects, by input
    total_low: NotRequired[dict[str, float | None]]
    total_high: NotRequired[dict[str, float | None]]
    scatter: NotRequired[float | None]  # by a surrogate: the total of an input without effect
    shapley: NotRequired[dict[str, Interval]]  # by input or group
    unexplained: NotRequired[float | None]  # 1 less the sum of the Shapley shares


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
    shapley_runs: NotRequired[int]  # among `runs`
    shapley_orders: NotRequired[int]  # how many were sampled, if not all were taken


class AnalysisSettings(TypedDict):
    """What is needed to repeat a run."""

    version: str
    estimator: str
    tail: Literal["upper", "lower"]
    seed: int
    level: float
    half_width: float
    groups: dict[str, list[str]]
    distributions: NotRequired[list[str]]  # the inputs whose distributions were known


class AnalysisRecord(TypedDict):
    """`Analysis.to_dict()`, and what `crejax analyze --json` prints."""

    format: int
    rows: int  # used for at least one output
    dropped: int
    outputs: dict[str, OutputRecord]
    warnings: list[str]
    settings: AnalysisSettings
    sizes: NotRequired[dict[str, Sizes]]
    model: NotRequired[ModelFacts]


def finite(value: SupportsFloat) -> float | None:
    """A number as strict JSON can hold it."""
    return float(value) if math.isfinite(value) else None
