"""How much to tighten each input, what that costs and what it buys."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._errors import Finding, warn_all
from crejax._measures.importance import indices
from crejax._models.running import Model
from crejax._models.sampling import generator
from crejax._planning.cost import Cost, CostFunction
from crejax._planning.goals import goal_for
from crejax._planning.goals.goal import Goal, Request, checked_request
from crejax._planning.objective import Depths, Objective
from crejax._planning.offer import Offer, PricedInput, offer_findings
from crejax._planning.result import Plan
from crejax._planning.search import Search
from crejax._planning.simulator import Vector, simulator_of, surrogate_findings
from crejax._planning.verification import SAMPLES, Verification
from crejax._progress import track
from crejax._reading.selection.select import Selection
from crejax._records.plan import FORMAT, Frontier, PlanRecord, Settings
from crejax._records.tail import Tail
from crejax._surrogate.surrogate import Surrogate, fit_surrogate
from crejax._surrogate.training_rows import training_rows
from crejax._version import __version__

_PAPER_COST = Cost()
_FRONTIER_MULTIPLES = (0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)
_SINGLE_CURVES = 5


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
    tail: Tail = "upper",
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
    request = checked_request(budget, target, tail, samples, frontier)
    record = _planned(model, inputs, request, Offer(cost, locked, floor, magnitude), key)
    warn_all(record["warnings"])
    return Plan(record)


def plan_table(table: Selection, request: Request, offer: Offer, key: PRNGKeyArray) -> PlanRecord:
    """`Surrogate.fit` and then `plan`, both with `key`, objecting to `offer` before the fit."""
    rng = generator(key)
    rows = training_rows(table, rng)
    offer.priced(*rows.inputs.describe(rows.inputs.columns))
    surrogate = fit_surrogate(rows, rng)
    return _planned(surrogate, surrogate.inputs, request, offer, key)


def _planned(
    model: Model, inputs: Mapping[str, Any], request: Request, offer: Offer, key: PRNGKeyArray
) -> PlanRecord:
    # Price
    rng, simulator = generator(key), simulator_of(model, inputs)
    priced = offer.priced(simulator.marginals, simulator.rigid)
    free = np.flatnonzero([not one.locked for one in priced.values()])
    prices = [one.price for one in priced.values() if one.price and not one.locked]
    # Search
    goal = goal_for(request)(request, simulator, key)
    search = Search(Objective(goal, free), prices, rng)
    budget, target = request.budget, request.target
    depths = search.within(budget or 0.0) if target is None else search.reaching(target)
    spent = float(search.spends(depths).sum())
    budget = spent if budget is None else budget
    # Verify
    scale = search.objective.scales(depths)
    change, findings = goal.verify(scale)
    importance = _importance(goal.verification, priced)
    frontier = _frontier(search, goal, budget, depths) if request.frontier else None
    # Record
    spend = dict(zip((price.name for price in prices), search.spends(depths).tolist(), strict=True))
    optimiser = None if budget == 0 else "SLSQP" if search.objective.has_gradient else "COBYQA"
    of_surrogate = surrogate_findings(model, inputs, request.tail, change["cre_before"])
    findings = [*of_surrogate, *offer_findings(priced), *findings, *_doubts(search, budget, spent)]
    return PlanRecord(
        format=FORMAT,
        output=model.output if isinstance(model, Surrogate) else None,
        tail=request.tail,
        budget=budget,
        target=target,
        spent=spent,
        **change,
        inputs={
            name: one.record(float(scale[i]), spend.get(name, 0.0), float(importance[i]))
            for i, (name, one) in enumerate(priced.items())
        },
        frontier=frontier,
        surrogate_r2=model.r2 if isinstance(model, Surrogate) else None,
        rows=model._facts.rows if isinstance(model, Surrogate) else None,
        dropped=model._facts.dropped if isinstance(model, Surrogate) else None,
        settings=Settings(
            version=__version__,
            key=np.asarray(jax.random.key_data(key)).tolist(),
            samples=request.samples,
            fresh_samples=len(goal.verification.x),
            optimiser=optimiser,
            model_runs=simulator.runs,
        ),
        warnings=[one.sentence for one in findings],
    )


def _importance(fresh: Verification, inputs: Mapping[str, PricedInput]) -> Vector:
    good = np.isfinite(fresh.before)
    y = fresh.sign * (fresh.before[good] - np.median(fresh.before[good]))
    x = fresh.x[good, : len(inputs)]
    labels = {
        i: int(x[:, i].max()) + 1
        for i, one in enumerate(inputs.values())
        if one.locked == "category"
    }
    with jax.enable_x64(True):
        return np.asarray(indices(x, y / np.abs(y).max(), order=1, categories=labels).first)


def _frontier(search: Search, goal: Goal, budget: float, plan: Depths) -> Frontier:
    """Budgets up to three times the plan's; without one, up to three halvings of an input."""
    unit = budget or min(p.spend(min(math.log(2), p.deepest)) for p in search.prices)
    budgets = [unit * multiple for multiple in _FRONTIER_MULTIPLES]
    at_unit = search.singles(unit)
    leaders = np.argsort([search.objective(one) for one in at_unit], kind="stable")[:_SINGLE_CURVES]

    def left(depths: Depths) -> float:
        return goal.left(search.objective.scales(depths))

    plans: list[Depths] = []
    single: dict[str, list[float]] = {search.prices[i].name: [] for i in leaders}
    for amount in track(budgets, "Tracing the frontier"):
        known = [plan, *plans[-1:]]
        plans.append(plan if amount == budget else search.within(amount, known, quick=True))
        singles = search.singles(amount)
        for i in leaders:
            single[search.prices[i].name].append(left(singles[i]))
    spends = np.array([search.spends(one) for one in plans]).T.tolist()
    return Frontier(
        budgets=budgets,
        best=[left(one) for one in plans],
        spend={price.name: row for price, row in zip(search.prices, spends, strict=True)},
        single=single,
    )


def _doubts(search: Search, budget: float, spent: float) -> Iterator[Finding]:
    if search.objective.noisy:
        sentence = (
            "The model gives different outputs for the same inputs. Its noise blurs the search, "
            "so a better plan may exist. Make the noise a locked input to avoid that."
        )
        yield Finding("noisy_model", (), sentence)
    if spent < 0.99 * budget:
        sentence = (
            f"Only {spent:.4g} of the budget of {budget:.4g} is spent: every input is locked, at "
            "its floor, or would not lower the CRE any further."
        )
        yield Finding("unspent", (), sentence)
