"""How much to tighten each input, what that costs and what it buys."""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxtyping import PRNGKeyArray

from crejax._errors import warn_all
from crejax._models.running import Model
from crejax._models.sampling import check_count, generator
from crejax._planning.cost import Cost
from crejax._planning.from_surrogate import simulator_of, surrogate_warnings, table_facts
from crejax._planning.offer import Goal, Offer, checked_goal
from crejax._planning.planner import make_plan
from crejax._planning.prices import CostFunction
from crejax._planning.result import Plan
from crejax._planning.verification import FEWEST_SAMPLES, SAMPLES
from crejax._reading.selection.select import Selection
from crejax._records.plan import PlanRecord
from crejax._surrogate.surrogate import fit_surrogate
from crejax._surrogate.training_rows import training_rows
from crejax._version import __version__

_PAPER_COST = Cost()


def plan(
    model: Model,
    inputs: Mapping[str, Any],
    cost: CostFunction | Mapping[str, CostFunction] = _PAPER_COST,
    *,
    budget: float | None = None,
    target: float | None = None,
    key: PRNGKeyArray,
    locked: Iterable[str] = (),
    floor: float | Mapping[str, float] = 0.0,
    magnitude: float | Mapping[str, float] | None = None,
    tail: str = "upper",
    samples: int = SAMPLES,
    frontier: bool = False,
) -> Plan:
    """The least output CRE that `budget` can buy, or the cheapest way down to `target`.

    An input is tightened by a scale s in (0, 1]: x becomes mean + s * (x - mean), for a price of
    K(s * u) - K(u), where u is its relative uncertainty. The search is local, from several
    starts, so on a model with many valleys a better plan may exist. The gain is measured on a
    fresh sample. Discrete inputs and categories are left as they are.

    Args:
        model: A function from an (n, d) array to n outputs, or a `Surrogate`. NaN is a failed run.
        inputs: Independent distributions by name, in the order of the model's columns.
        cost: K, as a `Cost` or any function of one u that rises as u falls; or a dict of them by
            name, in which case the others get `Cost()`.
        budget: The most that may be spent.
        target: Instead of a budget, the share of today's CRE to get down to.
        key: A JAX random key.
        locked: Inputs that cannot be changed.
        floor: The smallest scale allowed, for all inputs or by name.
        magnitude: A size that stands for the mean in u, for all inputs or by name. An input whose
            mean is near zero needs one.
        tail: "lower" where low outputs are the danger.
        samples: Model runs in each step of the search. The fresh sample is four times as large.
        frontier: Also plan for budgets from zero to three times this one.
    """
    goal = checked_goal(budget, target, tail)
    check_count("samples", samples, least=FEWEST_SAMPLES)
    offer = Offer(cost, locked, floor, magnitude)
    record = _plan_record(model, inputs, goal, offer, samples, frontier, key)
    warn_all(record["warnings"])
    return Plan(record)


def plan_table(
    selection: Selection, goal: Goal, offer: Offer, *, frontier: bool, key: PRNGKeyArray
) -> PlanRecord:
    """`Surrogate.fit` and then `plan`, both with `key`, objecting to `offer` before the fit."""
    rng = generator(key)
    rows = training_rows(selection, rng)
    offer.terms(*rows.inputs.describe(rows.inputs.columns))
    surrogate = fit_surrogate(rows, rng)
    return _plan_record(surrogate, surrogate.inputs, goal, offer, SAMPLES, frontier, key)


def _plan_record(
    model: Model,
    inputs: Mapping[str, Any],
    goal: Goal,
    offer: Offer,
    samples: int,
    frontier: bool,
    key: PRNGKeyArray,
) -> PlanRecord:
    simulator = simulator_of(model, inputs)
    terms = offer.terms(simulator.marginals, simulator.rigid)
    record = make_plan(
        simulator,
        terms,
        goal,
        samples=int(samples),
        frontier=frontier,
        key=key,
        version=__version__,
    )
    record.update(**table_facts(model))
    record["warnings"][:0] = surrogate_warnings(model, inputs, goal.tail, record["cre_before"])
    return record
