"""The JSON of a plan. Fields may be added within a format; none is removed or changed."""

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

from crejax._records.fitted import ModelKind
from crejax._records.tail import Tail

FORMAT = 5
QUOTED_CONFIDENCE = 0.95
RANGE_PROBABILITY = 0.95  # the probability inside an input's reported range
RANGE_ENDS = ((1 - RANGE_PROBABILITY) / 2, (1 + RANGE_PROBABILITY) / 2)

# A distribution of a named family, by the keys of an inputs file.
InputTable = dict[str, float | str]


def format_for(fields: Mapping[str, object], *, has_moves: bool, has_replacements: bool) -> int:
    """The lowest format that holds a plan with these fields, so that older releases can read it.

    Limits and several outputs change the meaning of `target` and `frontier`, which takes format 2.
    A plan that may move means takes format 3, since its scales alone would be wrong advice.
    One that may give an input a new distribution takes format 4, for the same reason. Corners
    change what a failure is, and take format 5.
    """
    if "corners" in fields:
        return 5
    if has_replacements:
        return 4
    if has_moves:
        return 3
    return 2 if "limits" in fields or "outputs" in fields else 1


class Estimate(TypedDict):
    """An estimate with its 95% interval, from a sample that the search did not use."""

    value: float
    low: float
    high: float


class Risk(Estimate):
    """A probability of failure."""

    ppm: float  # its value in parts per million


class PlannedLimit(TypedDict):
    """One output's limit, and the probability of breaking it. A run can break several."""

    low: float | None
    high: float | None
    before: Risk
    after: Risk
    cpk_before: NotRequired[float | None]  # by the percentile method; None for a constant output
    cpk_after: NotRequired[float | None]
    share_before: NotRequired[float | None]  # of all failures, those that break this limit
    share_after: NotRequired[float | None]
    drivers_before: NotRequired[dict[str, float]]  # the leading inputs' shares in those failures
    drivers_after: NotRequired[dict[str, float]]
    worst_corner_before: NotRequired[dict[str, float | str]]  # these two come with corners
    worst_corner: NotRequired[dict[str, float | str]]


class LimitFields(TypedDict, total=False):
    """The fields that come with limits. The earliest files lack the yields."""

    failure_before: Risk  # the probability of breaking any limit
    failure_after: Risk
    yield_before: float  # the probability of breaking none
    yield_after: float
    limits: dict[str, PlannedLimit]
    corners: dict[str, list[float | str]]  # a failure at any combination of these counts
    by_yield: bool  # whether a yield was asked for, or any input is toleranced; true if missing


class Grade(TypedDict):
    """An entry of a price list: a scale of an input's spread, and its price."""

    scale: float
    price: float
    name: str | None
    distribution: NotRequired[InputTable]  # where the grade is more than a scale


class GradeFacts(TypedDict):
    """How good a choice of grades is known to be."""

    combinations: int
    exact: bool  # whether every one was tried or ruled out
    gap: float  # if not, the estimated share by which another choice could do better


class Alternative(TypedDict):
    """One of the next best choices of grades, with the plan's own moves."""

    spent: float
    left: float  # the probability of failure or, without limits, the share of the CRE left
    grades: dict[str, Grade]  # of the inputs in which it differs from the plan


class PlannedTolerance(TypedDict):
    """An input as a drawing would state it."""

    nominal: float  # the mean, unless the input was given by a tolerance
    lower: float  # the signed deviations of the band's ends, in the input's unit
    upper: float
    shape: Literal["normal", "uniform", "triangular", "other"]
    sigmas: float  # the standard deviations in half the band
    percent: bool  # whether it was given in percent, and so follows the nominal
    prefixed: bool  # whether the nominal was written with an SI prefix
    low: NotRequired[float]  # the values outside which parts are screened out
    high: NotRequired[float]


class CostCurve(TypedDict):
    """The arguments of a `Cost`."""

    base: float
    reference: float
    exponent: float
    measure: Literal["cre", "variance"]


class PlannedInput(TypedDict):
    """What the plan does to one input.

    A locked input has no costs but those of its grades.
    """

    scale: float  # its spread after the plan, divided by its spread today, at today's nominal
    spend: float
    # These five are missing from earlier files.
    shift: NotRequired[float]  # how far its mean is moved
    move: NotRequired[list[float] | None]  # the range in which its mean may be set
    unit: NotRequired[str | None]
    tolerance_before: NotRequired[PlannedTolerance | None]  # None if it is discrete or has no std
    tolerance_after: NotRequired[PlannedTolerance | None]
    # These four are missing from earlier files.
    distribution_before: NotRequired[InputTable | None]  # None for an input of no named family
    distribution_after: NotRequired[InputTable | None]
    toleranced: NotRequired[bool]  # whether it, or a grade of it, was given by a tolerance
    # The probability of failure, or else the share of the CRE left, if all of the plan but this
    # input's grade or scale were carried out. None if it has neither.
    left_without: NotRequired[float | None]
    # These six are missing from the earliest files, and the last five are None for a category.
    grade: NotRequired[str | None]  # the name of the one that is chosen
    mean: NotRequired[float | None]
    std_before: NotRequired[float | None]
    std_after: NotRequired[float | None]
    range_before: NotRequired[list[float] | None]  # the ends of the central 95%
    range_after: NotRequired[list[float] | None]
    importance: float | None  # the first-order index today
    importance_interval: NotRequired[list[float] | None]  # the ends of its 95% interval
    relative_uncertainty: float | None  # today's; the paper's u
    cost: float | None  # the paper's K(u); negative where u is above the reference
    cost_to_halve: float | None  # K(u / 2) - K(u); None if the floor is above a half
    locked: Literal["asked", "unpriced", "category", "discrete", "constant", "corner"] | None
    floor: float  # the smallest scale that is allowed
    magnitude: float | None  # what replaces the mean in u, if it was given
    cost_curve: CostCurve | None  # None for the user's own function, and for grades
    grades: NotRequired[list[Grade] | None]  # today's, and those that the floor allows


class Spread(TypedDict):
    """The output's distribution, in its own unit and sign whatever the tail."""

    mean: float
    quantiles: list[float]  # at `Distribution.levels`
    shares: list[float]  # the share of all runs in each bin; far tails lie outside the edges


class Distribution(TypedDict):
    """The output today and after the change, on common bins."""

    levels: list[float]
    edges: list[float]
    logarithmic: NotRequired[bool]  # whether the edges rise by equal factors, for a skewed output
    before: Spread
    after: Spread


class Change(TypedDict):
    """What changing the inputs does to the output."""

    cre_before: float
    cre_after: float
    cre_left: Estimate  # cre_after / cre_before
    mean_shift: Estimate  # the mean after less the mean before
    distribution: Distribution


class PlannedOutput(Change):
    """The change in one of several outputs, and each input's first-order index for it."""

    importance: dict[str, float | None]


class Frontier(TypedDict):
    """The share of CRE, or the risk, that each budget leaves. Lists have an entry a budget."""

    budgets: list[float]  # rising from 0; the plan's own budget is among them
    best: list[float]
    spend: dict[str, list[float]]  # how the best plan divides each budget
    single: dict[str, list[float]]  # all spent on one input, for the best five; empty with limits


class Round(Estimate):
    """The risk or, without limits, the share of the CRE left, as one fit to the runs gave it."""

    runs: int
    spent: float  # by that fit's own plan


class ChosenRuns(TypedDict):
    """How an answer was reached from runs that crejax chose."""

    allowed: int
    used: int  # with those that were stored before, and those that failed
    settled: bool  # whether the interval is narrow, and the last two fits agree
    history: list[Round]


class Confidence(TypedDict):
    """The probability that the plan meets its target, given the errors of fit and sample."""

    asked: float | None
    chance: float
    # If none was asked for: about what 95% would cost; None if no plan was found that has it.
    quoted_cost: NotRequired[float | None]


class PlanSettings(TypedDict):
    """What is needed to repeat a run, besides the fields of each input."""

    version: str
    key: list[int]  # jax.random.key_data; `--seed N` is [0, N]
    samples: int  # in each step of the search
    fresh_samples: int
    optimiser: Literal["SLSQP", "COBYQA"] | None  # None if no continuous search was needed
    model_runs: int
    keep_family: NotRequired[bool]


class PlanRecord(Change, LimitFields):
    """`Plan.to_dict()`, and what `crejax plan --json` prints.

    The fields that it inherits from `Change` describe the first output.
    """

    format: int
    output: str | None  # None for a model, whose output has no name
    tail: Tail
    budget: float  # as given, or what the target needs
    target: float | dict[str, float] | None
    spent: float
    inputs: dict[str, PlannedInput]
    outputs: NotRequired[dict[str, PlannedOutput]]  # with several outputs
    mean_cre_left: NotRequired[Estimate]
    grade_search: NotRequired[GradeFacts]  # with grades
    alternatives: NotRequired[list[Alternative]]  # with grades only, the best first
    chosen_runs: NotRequired[ChosenRuns]  # with `runs` or a simulator
    confidence: NotRequired[Confidence]  # with a target, if asked for or planned on a surrogate
    fitted_models: NotRequired[list[ModelKind]]  # on a surrogate
    unseen_share: NotRequired[float]  # on random rows: of today's cases, what they may all miss
    frontier: Frontier | None
    surrogate_r2: float | None  # this and the next two are None unless planned on a surrogate
    rows: int | None
    dropped: int | None
    settings: PlanSettings
    warnings: list[str]


class WhatIfRecord(Change, LimitFields):
    """`what_if(...).to_dict()`."""

    format: int
    tail: Tail
    scale: dict[str, float]
    shift: dict[str, float]
    keep_family: bool
    fix: dict[str, float | str]
    learn: dict[str, float | str | None]  # None where the value is not yet known
    chosen_runs: NotRequired[ChosenRuns]
    warnings: list[str]
