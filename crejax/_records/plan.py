"""The JSON of a plan. Fields may be added within a format; none is removed or changed."""

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

from crejax._records.tail import Tail

FORMAT = 2
CENTRAL = 0.95  # the probability that an input's range holds


def format_for(fields: Mapping[str, object]) -> int:
    """Limits and several outputs change what `target` and `frontier` mean; other plans stay 1."""
    return FORMAT if "limits" in fields or "outputs" in fields else 1


class Estimate(TypedDict):
    """A figure from the fresh sample, with its 95% interval."""

    value: float
    low: float
    high: float


class Risk(Estimate):
    """A probability."""

    ppm: float  # its value in parts per million


class PlannedLimit(TypedDict):
    """One output's limit, and the probability of breaking it. A run can break several."""

    low: float | None
    high: float | None
    before: Risk
    after: Risk


class Grade(TypedDict):
    scale: float
    price: float
    name: str | None


class GradeFacts(TypedDict):
    """How good a choice of grades is known to be."""

    combinations: int
    exact: bool  # whether every one was tried or ruled out
    gap: float  # if not, the estimated share of its cost, or its figure, that another might save


class CostCurve(TypedDict):
    """The arguments of a `Cost`."""

    base: float
    reference: float
    exponent: float
    measure: Literal["cre", "variance"]


class PlannedInput(TypedDict):
    """One input. Its prices are None if it is locked and has no relative uncertainty."""

    scale: float  # its spread after the plan over its spread today
    spend: float
    # These six are missing from the earliest files, and the last five are None for a category.
    grade: NotRequired[str | None]  # the name of the one that is chosen
    mean: NotRequired[float | None]
    std_before: NotRequired[float | None]
    std_after: NotRequired[float | None]
    range_before: NotRequired[list[float] | None]  # the ends of the central 95%
    range_after: NotRequired[list[float] | None]
    importance: float | None  # the first-order index today
    relative_uncertainty: float | None  # u today
    cost: float | None  # the paper's K(u); negative where u is above the reference
    cost_to_halve: float | None  # K(u / 2) - K(u); None if the floor is above a half
    locked: Literal["asked", "unpriced", "category", "discrete", "constant"] | None  # and why
    floor: float
    magnitude: float | None  # what stood for the mean in u, if it was given
    cost_curve: CostCurve | None  # None for the user's own function, and for grades
    grades: NotRequired[list[Grade] | None]  # today's, and those that the floor allows


class Spread(TypedDict):
    """The output's distribution, in its own unit and sign whatever the tail."""

    mean: float
    quantiles: list[float]  # at `Distribution.levels`
    shares: list[float]  # of all runs, in each bin; far tails lie outside the edges


class Distribution(TypedDict):
    """The output today and after the change, on common bins."""

    levels: list[float]
    edges: list[float]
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
    importance: dict[str, float | None]


class Frontier(TypedDict):
    """What each budget leaves: the share of CRE or the risk. Every list follows `budgets`."""

    budgets: list[float]  # rising from 0; the plan's own budget is among them
    best: list[float]
    spend: dict[str, list[float]]  # how the best plan divides each budget
    single: dict[str, list[float]]  # everything on one input, for the best five; none with limits


class PlanSettings(TypedDict):
    """With the fields of each input, what is needed to repeat a run."""

    version: str
    key: list[int]  # jax.random.key_data; `--seed N` is [0, N]
    samples: int  # in each step of the search
    fresh_samples: int
    optimiser: Literal["SLSQP", "COBYQA"] | None  # with gradients, without, or nothing to search
    model_runs: int


class PlanRecord(Change):
    """`Plan.to_dict()`, and what `crejax plan --json` prints. Its `Change` is of output 1."""

    format: int
    output: str | None  # None for a model, whose output has no name
    tail: Tail
    budget: float  # as given, or what the target needs
    target: float | dict[str, float] | None
    spent: float
    inputs: dict[str, PlannedInput]
    failure_before: NotRequired[Risk]  # with limits: of breaking any
    failure_after: NotRequired[Risk]
    limits: NotRequired[dict[str, PlannedLimit]]
    outputs: NotRequired[dict[str, PlannedOutput]]  # with several outputs
    mean_cre_left: NotRequired[Estimate]
    grade_search: NotRequired[GradeFacts]  # with grades
    frontier: Frontier | None
    surrogate_r2: float | None  # this and the next two are None unless planned from a table
    rows: int | None
    dropped: int | None
    settings: PlanSettings
    warnings: list[str]


class WhatIfRecord(Change):
    """`what_if(...).to_dict()`."""

    format: int
    tail: Tail
    scale: dict[str, float]
    fix: dict[str, float | str]
    learn: dict[str, float | str | None]  # None where the value is not yet known
    warnings: list[str]
