"""The JSON of a plan. Fields may be added within a format; none is removed or changed."""

from typing import Literal, TypedDict

from crejax._records.tail import Tail

FORMAT = 1


class Estimate(TypedDict):
    """A figure from the fresh sample, with its 95% interval."""

    value: float
    low: float
    high: float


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
    importance: float | None  # the first-order index today
    relative_uncertainty: float | None  # u today
    cost: float | None  # the paper's K(u); negative where u is above the reference
    cost_to_halve: float | None  # K(u / 2) - K(u); None if the floor is above a half
    locked: Literal["asked", "category", "discrete", "constant"] | None  # why it cannot change
    floor: float
    magnitude: float | None  # what stood for the mean in u, if it was given
    cost_curve: CostCurve | None  # None for the user's own function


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


class Frontier(TypedDict):
    """The share of today's CRE that each budget leaves. Every list follows `budgets`."""

    budgets: list[float]  # rising from 0; the plan's own budget is among them
    best: list[float]
    spend: dict[str, list[float]]  # how the best plan divides each budget
    single: dict[str, list[float]]  # everything on one input, for the five that do best


class Settings(TypedDict):
    """With the fields of each input, what is needed to repeat a run."""

    version: str
    key: list[int]  # jax.random.key_data; `--seed N` is [0, N]
    samples: int  # in each step of the search
    fresh_samples: int
    optimiser: Literal["SLSQP", "COBYQA"] | None  # with gradients, without, or nothing to search
    model_runs: int


class PlanRecord(Change):
    """`Plan.to_dict()`, and what `crejax plan --json` prints."""

    format: int
    output: str | None  # None for a model, whose output has no name
    tail: Tail
    budget: float  # as given, or what the target needs
    target: float | None
    spent: float
    inputs: dict[str, PlannedInput]
    frontier: Frontier | None
    surrogate_r2: float | None  # this and the next two are None unless planned from a table
    rows: int | None
    dropped: int | None
    settings: Settings
    warnings: list[str]


class WhatIfRecord(Change):
    """`what_if(...).to_dict()`."""

    format: int
    tail: Tail
    scale: dict[str, float]
    fix: dict[str, float | str]
    warnings: list[str]
