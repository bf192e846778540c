"""The JSON of an analysis. Fields may be added within a format; none is removed or changed.

None stands for a number that is undefined or was not asked for.
"""

import math
from typing import Literal, NotRequired, SupportsFloat, TypedDict

from crejax._records.fitted import ModelKind

FORMAT = 1

Verdict = Literal["effect", "negligible", "undetermined"]
# An index that is not significant is negligible only if its interval ends at or below this.
MAX_NEGLIGIBLE_INDEX = 0.05


class Interval(TypedDict):
    """An estimate, with the ends of its confidence interval."""

    value: float | None
    low: float | None
    high: float | None


class FirstOrder(Interval):
    """The first-order index of an input, or of a group of inputs treated as one."""

    stderr: float | None
    significant: bool | None
    verdict: NotRequired[Verdict | None]  # read it with `verdict_of`
    p_value: float | None
    threshold: float | None  # the index needed for significance in the permutation test
    first_share: float | None  # how often it ranks first among the replicates


class Pair(Interval):
    """The interaction index of two inputs."""

    inputs: list[str]


class Slices(TypedDict):
    """The output's distribution, in its own unit and sign, within slices of one input."""

    kind: Literal["number", "category", "date"]
    at: list[float | str]  # each slice's median (ISO text for dates), or its label
    quantiles: list[list[float]]  # of each slice, at `ConditionalQuantiles.levels`


class ConditionalQuantiles(TypedDict):
    """The quantiles of the output, conditional on each input in turn."""

    levels: list[float]  # the probabilities at which quantiles are taken
    overall: list[float]  # the quantiles of all rows
    inputs: dict[str, Slices]  # most important first; a wide table keeps only the leading ones


class Stage(TypedDict):
    """The first-order indices of a random subset of the rows, which contains the previous one."""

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
    """The output's histogram, split by the states (such as low or high) of the leading inputs."""

    inputs: list[str]
    states: list[list[str]]  # for each part, the state of each input
    edges: list[float]  # the outermost bins hold the tails beyond them too
    shares: list[list[float]]  # the share of all rows in each part and bin


class Failure(TypedDict):
    """How often an output breaks its limit. Its indices are then those of that event."""

    limit: str
    rows: int
    out_of: NotRequired[int]  # the rows that were counted: the random ones, if others were chosen
    probability: float
    low: NotRequired[float | None]  # None if the rows are no sample
    high: NotRequired[float | None]


class OutputRecord(TypedDict):
    """Everything that an analysis found for one output."""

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
    rows_needed: int | None  # to narrow every first-order interval to the settings' half_width
    replicates: int  # of the resampling; 0 without intervals
    shuffles: int  # permutations in the significance test; 0 without the test
    given: ConditionalQuantiles | None
    convergence: NotRequired[list[Stage]]
    measures: NotRequired[dict[str, dict[str, float | None]]]  # by measure, then by input
    disagreements: NotRequired[list[Disagreement]]
    skewed: NotRequired[bool]  # whether bins were used on a skewed output, which biases them
    method: NotRequired[str]  # "bins", "surrogate", "model", or the name of another method
    surrogate_r2: NotRequired[float | None]  # on held-out rows
    fitted_model: NotRequired[ModelKind]
    basis_components: NotRequired[int]  # if the output shares a surrogate with others
    held_out: NotRequired[HeldOut]
    design: NotRequired[str]
    assumptions: NotRequired[str]  # what the indices take for granted
    no_answer: NotRequired[str]  # why the design supports no ranking
    failure: NotRequired[Failure]
    states: NotRequired[States]
    total: NotRequired[dict[str, float | None]]  # CRE total effects, by input
    total_low: NotRequired[dict[str, float | None]]
    total_high: NotRequired[dict[str, float | None]]
    scatter: NotRequired[float | None]  # the noise: the total of an input with no effect
    shapley: NotRequired[dict[str, Interval]]  # by input or group
    unexplained: NotRequired[float | None]  # 1 less the sum of the Shapley shares


class Sizes(TypedDict):
    """How uncertain one column is."""

    variance: float | None
    differential_entropy: float | None
    cre: float | None
    relative: float | None  # CRE / |mean|; None for a mean at or near zero


class ModelFacts(TypedDict):
    """How `analyze_model` ran the model."""

    runs: int
    sampling: str
    samples: int
    shapley_runs: NotRequired[int]  # included in `runs`
    shapley_orders: NotRequired[int]  # how many orders were sampled; absent if all were used


class AnalysisSettings(TypedDict):
    """What is needed to repeat a run."""

    version: str
    estimator: str
    tail: Literal["upper", "lower"]
    seed: int
    level: float
    half_width: float
    groups: dict[str, list[str]]
    distributions: NotRequired[list[str]]  # the inputs whose distributions were stated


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


def verdict_of(entry: FirstOrder) -> Verdict | None:
    """The entry's verdict, worked out if it has none yet. None if the input was not tested."""
    if "verdict" in entry:
        return entry["verdict"]
    if entry["significant"] is None:
        return None
    if entry["significant"]:
        return "effect"
    is_small = entry["high"] is not None and entry["high"] <= MAX_NEGLIGIBLE_INDEX
    return "negligible" if is_small else "undetermined"


def finite(value: SupportsFloat) -> float | None:
    """The value as a float, or None if it is NaN or infinite, which strict JSON cannot hold."""
    return float(value) if math.isfinite(value) else None
