"""From a simulator and checked terms to the record of a plan."""

import math
from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._errors import InputError
from crejax._measures.importance import indices
from crejax._models.sampling import generator
from crejax._planning.objective import Depths, Objective
from crejax._planning.offer import Goal, InputTerms, terms_warnings
from crejax._planning.search import Search
from crejax._planning.simulator import Simulator, Vector
from crejax._planning.verification import FreshSample
from crejax._progress import track
from crejax._records.plan import FORMAT, Frontier, PlanRecord, Settings
from crejax._records.tail import sign_of

_FRONTIER_MULTIPLES = (0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)
_SINGLE_CURVES = 5
_TARGET_SLACK = 0.005


def make_plan(
    simulator: Simulator,
    terms: Mapping[str, InputTerms],
    goal: Goal,
    *,
    samples: int,
    frontier: bool,
    key: PRNGKeyArray,
    version: str,
) -> PlanRecord:
    """Search on one design, then measure the plan on a fresh one."""
    budget, target, tail = goal
    sign = sign_of(tail)
    rng = generator(key)
    search_key, fresh_key = jax.random.split(key)
    fresh = FreshSample(simulator, 4 * samples, fresh_key, sign)
    free = np.flatnonzero([not term.locked for term in terms.values()])
    objective = Objective(simulator, simulator.design(samples, search_key), free, sign)
    if not objective.varies:
        raise InputError(
            f"The output is the same in all {samples:,} runs of the search, so its uncertainty "
            "lies in a rare event. Raise samples."
        )
    prices = [term.price for term in terms.values() if term.price and not term.locked]
    search = Search(objective, prices, rng)
    depths = search.within(budget or 0.0) if target is None else search.reaching(target)
    spent = float(search.spends(depths).sum())
    budget = spent if budget is None else budget

    scale = objective.scales(depths)
    spend = dict(zip((price.name for price in prices), search.spends(depths).tolist(), strict=True))
    change, _, warnings = fresh.compare(simulator.means, scale)
    importance = _importance(fresh, sign, terms)
    curves = _frontier(search, fresh, simulator.means, budget, depths) if frontier else None
    optimiser = None
    if budget > 0:
        optimiser = "SLSQP" if objective.has_gradient else "COBYQA"
    return PlanRecord(
        format=FORMAT,
        output=None,
        tail=tail,
        budget=budget,
        target=target,
        spent=spent,
        **change,
        inputs={
            name: term.record(float(scale[i]), spend.get(name, 0.0), float(importance[i]))
            for i, (name, term) in enumerate(terms.items())
        },
        frontier=curves,
        surrogate_r2=None,
        rows=None,
        dropped=None,
        settings=Settings(
            version=version,
            key=np.asarray(jax.random.key_data(key)).tolist(),
            samples=samples,
            fresh_samples=len(fresh.x),
            optimiser=optimiser,
            model_runs=simulator.runs,
        ),
        warnings=[
            *terms_warnings(terms),
            *warnings,
            *_outcome_warnings(simulator, budget, spent, target, change["cre_left"]["value"]),
        ],
    )


def _importance(fresh: FreshSample, sign: float, terms: Mapping[str, InputTerms]) -> Vector:
    good = np.isfinite(fresh.before)
    y = sign * (fresh.before[good] - np.median(fresh.before[good]))
    x = fresh.x[good, : len(terms)]
    labels = {
        i: int(x[:, i].max()) + 1
        for i, term in enumerate(terms.values())
        if term.locked == "category"
    }
    with jax.enable_x64(True):
        return np.asarray(indices(x, y / np.abs(y).max(), order=1, categories=labels).first)


def _frontier(
    search: Search, fresh: FreshSample, means: Vector, budget: float, plan: Depths
) -> Frontier:
    """Budgets up to three times the plan's; without one, up to three halvings of an input."""
    unit = budget or min(p.spend(min(math.log(2), p.deepest)) for p in search.prices)
    budgets = [unit * multiple for multiple in _FRONTIER_MULTIPLES]
    at_unit = search.singles(unit)
    leaders = np.argsort([search.objective(one) for one in at_unit], kind="stable")[:_SINGLE_CURVES]

    def share_left(depths: Depths) -> float:
        share = fresh.share_left(means, search.objective.scales(depths))
        return share if math.isfinite(share) else 1.0  # a plan under which every run fails

    plans: list[Depths] = []
    single: dict[str, list[float]] = {search.prices[i].name: [] for i in leaders}
    for amount in track(budgets, "Tracing the frontier"):
        known = [plan, *plans[-1:]]
        plans.append(plan if amount == budget else search.within(amount, known, quick=True))
        singles = search.singles(amount)
        for i in leaders:
            single[search.prices[i].name].append(share_left(singles[i]))
    spends = np.array([search.spends(one) for one in plans]).T.tolist()
    return Frontier(
        budgets=budgets,
        best=[share_left(one) for one in plans],
        spend={price.name: row for price, row in zip(search.prices, spends, strict=True)},
        single=single,
    )


def _outcome_warnings(
    simulator: Simulator, budget: float, spent: float, target: float | None, share_left: float
) -> list[str]:
    warnings = []
    if not simulator.repeatable:
        warnings.append(
            "The model gives different outputs for the same inputs. Its noise blurs the search, "
            "so a better plan may exist. Make the noise a locked input to avoid that."
        )
    if spent < 0.99 * budget:
        warnings.append(
            f"Only {spent:.4g} of the budget of {budget:.4g} is spent: every input is locked, at "
            "its floor, or would not lower the CRE any further."
        )
    if target is not None and share_left > target + _TARGET_SLACK:
        warnings.append(
            f"The plan met the target of {target:g} on the sample it was searched on, but leaves "
            f"{share_left:.3f} on the fresh one. More samples would bring the two together."
        )
    return warnings
