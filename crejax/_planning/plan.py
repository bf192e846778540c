"""How much to tighten each input, what that costs and what it buys."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._designs.sampling import generator
from crejax._distributions.inputs import InputsLike
from crejax._errors import Finding, InputError, warn_all
from crejax._files import expanded
from crejax._planning.costs.cost import Price
from crejax._planning.costs.offer import AnyCost, Offer
from crejax._planning.costs.price_list import read_prices
from crejax._planning.evaluator import PlanEvaluator
from crejax._planning.goals import goal_for
from crejax._planning.goals.goal import Goal, Request
from crejax._planning.result import Plan
from crejax._planning.search.grades import GradeSearch
from crejax._planning.search.objective import Depths, Objective
from crejax._planning.search.rounds import AnySearch, best_plan, frontier_of, search_for
from crejax._planning.surrogate_evaluator import evaluator_of
from crejax._records.plan import PlanRecord, PlanSettings, format_for
from crejax._records.tail import Tail
from crejax._running.evaluator import Model
from crejax._running.limits import LimitsLike
from crejax._surrogate.surrogate import Surrogate
from crejax._version import __version__


def plan(
    model: Model | Sequence[Surrogate],
    inputs: InputsLike | None = None,
    cost: AnyCost | Mapping[str, AnyCost] | None = None,
    *,
    budget: float | None = None,
    target: float | Mapping[str, float] | None = None,
    key: PRNGKeyArray,
    limits: LimitsLike | None = None,
    prices: Any = None,
    distributions: InputsLike | None = None,
    locked: Iterable[str] = (),
    floor: float | Mapping[str, float] = 0.0,
    magnitude: float | Mapping[str, float] | None = None,
    tail: Tail = "upper",
    samples: int | None = None,
    frontier: bool = False,
    named: bool = False,
    output_names: str | Iterable[str] | None = None,
) -> Plan:
    """The best that `budget` can buy, or the cheapest way down to `target`.

    What is lowered is the output's CRE or, given `limits`, the probability of breaking any of
    them. An input is tightened by a scale s in (0, 1]: x becomes mean + s * (x - mean), and
    correlations stay. The search is local, from several starts, so on a model with many valleys a
    better plan may exist. The gain is measured on fresh runs. Discrete inputs and categories are
    left as they are.

    Args:
        model: A function from an (n, d) array to (n,) or (n, outputs), with NaN for a failed run;
            or a `Surrogate`, or a list with one for each output.
        inputs: Distributions by name, in the order of the model's columns, or an inputs file.
            A surrogate has its table's by default.
        cost: `Grades`; or K, as a `Cost` or any function of one relative uncertainty u that rises
            as u falls, so that s costs K(s * u) - K(u); or a dict of them by name. An input that
            has none gets `Cost()`.
        budget: The most that may be spent. Of several outputs, it lowers the mean share of CRE.
        target: Instead, the share of today's CRE to get down to, for each output or by name; with
            limits, the probability of failure.
        key: A JAX random key.
        limits: (low, high) with None for no bound, or a dict of them by output.
        prices: A price list, as a path, a frame or a dict of columns: input, grade, scale or std,
            and price. An input that is not on it and has no `cost` is left as it is.
        distributions: The known ones of some or all of a surrogate's inputs, as for `analyze`.
        locked: Inputs that cannot be changed.
        floor: The smallest scale allowed, for all inputs or by name.
        magnitude: A size that stands for the mean in u, for all inputs or by name. An input whose
            mean is near zero needs one.
        tail: "lower" for the CRE of an output whose low values are the danger.
        samples: Model runs in each step of the search: 16,384, or 4,096 on the surrogate of a
            small table. The fresh sample is four times as large.
        frontier: Also plan for budgets from zero to three times this one.
        named: The model takes `{name: array}`, and may return one.
        output_names: By default the model's own, or y, or y1, y2 and so on.
    """
    request = Request(budget, target, limits, tail, samples, frontier).checked()
    offer = Offer(cost, locked, floor, magnitude, None if prices is None else read_prices(prices))
    evaluator = evaluator_of(model, inputs, named, output_names, distributions=distributions)
    files = [one for one in (inputs, distributions, prices) if isinstance(one, str | os.PathLike)]
    evaluator.origin = evaluator.origin.including(map(expanded, files))
    result = planned(evaluator, request, offer, key)
    warn_all(result.warnings)
    return result


def planned(evaluator: PlanEvaluator, request: Request, offer: Offer, key: PRNGKeyArray) -> Plan:
    """Price, search, verify, record."""
    rng = generator(key)
    inputs, price_findings = offer.priced(evaluator.marginals, evaluator.rigid)
    free = np.flatnonzero([not one.locked for one in inputs.values()])
    prices = [one.price for one in inputs.values() if one.price and not one.locked]

    goal = goal_for(request)(request, evaluator, key)
    search = search_for(Objective(goal, free), prices, rng)
    found = best_plan(search, request.budget)
    if request.target is not None and not search.objective.meets(found):
        raise _out_of_reach(search, found)
    spent = float(search.spends(found).sum())
    budget = spent if request.budget is None else request.budget

    scale, depths = search.objective.scales(found), np.zeros(len(inputs))
    depths[free] = found
    fields, left, goal_findings = goal.verify(scale)
    importance = _importance(goal, fields)
    frontier = frontier_of(search, budget, found, left) if request.frontier else None

    cres = dict(zip(evaluator.output_names, goal.verification.cres.tolist(), strict=True))
    findings = [*goal_findings, *evaluator.findings(request.tail, cres), *price_findings]
    each = zip(inputs.items(), evaluator.marginals, depths.tolist(), importance, strict=True)
    record = PlanRecord(
        format=format_for(fields),
        output=evaluator.output_names[0] if evaluator.has_names else None,
        tail=request.tail,
        budget=budget,
        target=dict(request.target) if isinstance(request.target, Mapping) else request.target,
        spent=spent,
        **fields,
        inputs={name: one.record(law, depth, index) for (name, one), law, depth, index in each},
        frontier=frontier,
        **evaluator.table_fields(),
        settings=_settings(search, budget, key),
        warnings=[one.sentence for one in (*findings, *_doubts(search, budget, spent))],
    )
    if isinstance(search, GradeSearch):
        record["grade_search"] = search.facts
    return Plan(record, evaluator.stated_inputs(), evaluator.origin)


def _out_of_reach(search: AnySearch, best: Depths) -> InputError:
    goal = search.objective.goal
    target = goal.request.target
    return InputError(
        f"The target {target if isinstance(target, Mapping) else format(target, 'g')} cannot be "
        f"reached: whatever is spent, {goal.out_of_reach(search.objective.scores(best))}. Give a "
        "target above that, or offer more: a tighter grade, a lower floor or an unlocked input."
    )


def _importance(goal: Goal, fields: dict[str, Any]) -> Float64[np.ndarray, " d"]:
    """The first-order indices today. Several outputs get their own, and the mean is returned."""
    evaluator, fresh = goal.evaluator, goal.verification
    each = evaluator.importance(fresh.x, fresh.sign * fresh.before, goal.request.tail)
    for output, values in zip(fields.get("outputs", {}).values(), each.tolist(), strict=False):
        output["importance"] = {
            name: value if np.isfinite(value) else None
            for name, value in zip(evaluator.names, values, strict=True)
        }
    return each[fresh.cres > 0].mean(axis=0)


def _settings(search: AnySearch, budget: float, key: PRNGKeyArray) -> PlanSettings:
    goal = search.objective.goal
    continuous = any(isinstance(price, Price) for price in search.prices)
    optimiser = "SLSQP" if search.objective.has_gradient else "COBYQA"
    return PlanSettings(
        version=__version__,
        key=np.asarray(jax.random.key_data(key)).tolist(),
        samples=goal.samples,
        fresh_samples=len(goal.verification.x),
        optimiser=optimiser if continuous and budget > 0 else None,
        model_runs=goal.evaluator.runs,
    )


def _doubts(search: AnySearch, budget: float, spent: float) -> Iterator[Finding]:
    if search.objective.noisy:
        sentence = (
            "The model gives different outputs for the same inputs. Its noise blurs the search, "
            "so a better plan may exist. Make the noise a locked input to avoid that."
        )
        yield Finding("noisy_model", (), sentence)
    # Grades seldom add up to a budget, and what they leave over needs no warning.
    if spent < 0.99 * budget and any(isinstance(price, Price) for price in search.prices):
        sentence = (
            f"Only {spent:.4g} of the budget of {budget:.4g} is spent: every input is locked, at "
            f"its floor, or would not lower {search.objective.goal.figure} any further."
        )
        yield Finding("unspent", (), sentence)
