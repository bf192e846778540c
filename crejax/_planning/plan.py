"""How much to tighten each input, what that costs and what it buys."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._distributions.corners import CornersLike
from crejax._distributions.inputs import InputsLike, with_corners
from crejax._distributions.restating import floor_findings
from crejax._errors import Finding, InputError, warn_all
from crejax._files import expanded
from crejax._planning.choosing.loop import Outcome, choose_runs
from crejax._planning.choosing.questions import NextRuns, PlanQuestion
from crejax._planning.choosing.sources import Source, open_source, runs_allowed
from crejax._planning.confidence import Measured, confidence_record, confident
from crejax._planning.costs.cost import Price
from crejax._planning.costs.offer import AnyCost, Offer
from crejax._planning.costs.price_list import read_prices
from crejax._planning.evaluators import corners_for, evaluator_of, model_inputs, varying_at_corners
from crejax._planning.evaluators.base import InputSpace, PlanEvaluator
from crejax._planning.evaluators.fitted import FittedEvaluator
from crejax._planning.goals.goal import Request
from crejax._planning.goals.least_failure import LeastFailure
from crejax._planning.off_centre import off_centre
from crejax._planning.problem import Problem
from crejax._planning.result import Plan
from crejax._planning.search.grades import GradeSearch
from crejax._planning.search.objective import Solution
from crejax._planning.verification import Verification
from crejax._records.plan import PlanRecord, PlanSettings, Round, format_for
from crejax._records.tail import Tail
from crejax._running.evaluator import Model
from crejax._running.limits import LimitsLike
from crejax._running.simulator import Simulator
from crejax._surrogate.surrogate import Surrogate
from crejax._version import __version__

_MIN_SHARE_SPENT = 0.99  # An optimiser may stop this short of a budget, which needs no warning.
_NOISY_MODEL = Finding(
    "noisy_model",
    (),
    "The model gives different outputs for the same inputs. Its noise blurs the search, so a "
    "better plan may exist. Make the noise a locked input to avoid that.",
)


def plan(
    model: Model | Simulator | Sequence[Surrogate],
    inputs: InputsLike | None = None,
    cost: AnyCost | Mapping[str, AnyCost] | None = None,
    *,
    budget: float | None = None,
    target: float | Mapping[str, float] | None = None,
    key: PRNGKeyArray,
    limits: LimitsLike | None = None,
    move: Mapping[str, tuple[float, float]] | None = None,
    runs: int | None = None,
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
    confidence: float | None = None,
    keep_family: bool = False,
    corners: CornersLike | None = None,
) -> Plan:
    """Find the best tightening that `budget` can buy, or the cheapest that reaches `target`.

    A plan lowers the output's CRE or, given `limits`, the probability of breaking any of them. It
    tightens an input by a scale s in (0, 1], so that x becomes mean + s * (x - mean), and it keeps
    the correlations. Discrete inputs and categories are left as they are.

    The search is local, from several starts, so a model with many local optima may have a better
    plan. The gain is measured on fresh runs that the search has not seen.

    Args:
        model: A function from an (n, d) array to (n,) or (n, outputs), with NaN for a failed run;
            a `Simulator`; or a `Surrogate`, or a list with one for each output.
        inputs: Distributions by name, in the order of the model's columns, or an inputs file.
            A surrogate uses its table's by default.
        cost: A `Cost`, `Grades` or a function, or a dict of them by input. A function K takes one
            relative uncertainty u and rises as u falls; the scale s then costs K(s * u) - K(u).
            An input that has no cost gets `Cost()`.
        budget: The most that may be spent. With several outputs, it lowers their mean share of
            the CRE left.
        target: Instead of a budget, the share of today's CRE to get down to, for every output or
            by name. With `limits`, it is the probability of failure to get down to.
        key: A JAX random key. The same key gives the same plan.
        limits: The allowed range of the output, as (low, high) with None for no bound, or a dict
            of them by output.
        move: By input, the range (low, high) in which its mean may be set, at no cost. It needs
            `limits`. The plan takes the smallest move that does the job. A tolerance in percent
            follows its nominal value, and any other spread stays.
        runs: The most runs to spend, counting those in a `Simulator`'s store. crejax chooses
            them in batches, plans on a surrogate of them, and stops once the plan is settled. The
            default is 100 for a `Simulator`, and no limit for a function.
        prices: A price list, as a path, a frame or a dict of columns: input, grade, price, and the
            grade's scale or its keys of an inputs file, such as tolerance, mean or error_factor.
            A blank keeps today's value. An input with no row and no `cost` is not tightened.
        distributions: The known distributions of some or all of a surrogate's inputs, as for
            `analyze`.
        locked: Inputs that cannot be tightened. They may still be in `move`.
        floor: The smallest scale allowed, for all inputs or by name.
        magnitude: A size that replaces the mean in the relative uncertainty, for all inputs or by
            name. An input whose mean is near zero needs one.
        tail: "upper", or "lower" for the CRE of an output whose low values are the danger.
        samples: The model runs in each step of the search: by default 16,384, or 4,096 on a
            surrogate or with `runs`, and 1,024 if that has many outputs. The fresh sample is four
            times as large.
        frontier: Whether to plan also for budgets from zero to three times this one.
        named: Whether the model takes `{name: array}`. It may then return such a dict too.
        output_names: By default the model's own, or y, or y1, y2 and so on.
        confidence: The chance, from 0.5 to 0.999, with which the plan must meet its `target`, given
            the errors of a surrogate and of the sample. Without it, a plan on a surrogate meets
            the target on average, and says what 95% would cost.
        keep_family: Whether a lognormal, gamma, Weibull or beta input stays one when it is scaled
            or moved, with the same bounds. The scale is then that of its standard deviation.
        corners: By input, the values at which a part must work, such as {"T": [0, 25, 70]}. It
            fails if it breaks a limit at any combination of them. Those inputs are never changed.
            For a surrogate, a name alone takes the values of its column. By default they are the
            [corners] of the inputs' file.

    Returns:
        A `Plan`, with each input's scale, shift and spend, and the CRE before and after.

    Raises:
        ValueError: If an argument is unusable, or if no plan can reach the target, or not with
            that confidence.

    Example:
        Only `a` matters here, so halving the CRE means halving the spread of `a`.

        >>> import crejax, jax
        >>> from scipy import stats
        >>> inputs = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
        >>> plan = crejax.plan(
        ...     lambda x: x[:, 0], inputs, target=0.5, key=jax.random.key(0), samples=256
        ... )
        >>> plan.scale.round(2).tolist()
        [0.5, 1.0]
    """
    corners = corners_for(corners, limits, inputs, distributions)
    request = Request(budget, target, limits, tail, samples, frontier, move, confidence, corners)
    request = request.checked()
    price_list = None if prices is None else read_prices(prices)
    offer = Offer(cost, locked, floor, magnitude, price_list, keep_family)
    paths = [arg for arg in (inputs, distributions, prices) if isinstance(arg, str | os.PathLike)]
    if allowed := runs_allowed(model, runs):
        space = InputSpace(varying_at_corners(model_inputs(inputs, distributions), request.corners))
        store = model.store if isinstance(model, Simulator) else None
        space.origin = space.origin.including(map(expanded, filter(None, [*paths, store])))
        question = PlanQuestion(space, request, offer)
        with open_source(model, space.inputs, named, output_names) as source:
            result = plan_by_runs(source, question, allowed, key)
    else:
        evaluator = evaluator_of(model, inputs, named, output_names, distributions=distributions)
        evaluator.origin = evaluator.origin.including(map(expanded, paths))
        result = make_plan(evaluator, request, offer, key)
    warn_all(result.warnings)
    return result


def plan_by_runs(
    source: Source,
    question: PlanQuestion,
    runs: int,
    key: PRNGKeyArray,
    on_round: Callable[[Round], None] = lambda _: None,
) -> Plan:
    """Choose up to `runs` runs for the plan, and then make it on the last fit to them."""
    outcome = choose_runs(source, question, runs, key, on_round)
    request = question.request
    result = make_plan(outcome.evaluator, request, question.offer, key, outcome, question.solution)
    if outcome.history[-1]["runs"] < outcome.runs:  # The plan took the place of the last round.
        on_round(result.to_dict()["chosen_runs"]["history"][-1])  # pyright: ignore[reportTypedDictNotRequiredAccess]
    return result


def make_plan(
    evaluator: PlanEvaluator,
    request: Request,
    offer: Offer,
    key: PRNGKeyArray,
    outcome: Outcome | None = None,
    earlier: Solution | None = None,
) -> Plan:
    """Price the inputs, search, verify the best plan on fresh runs, and record it."""
    problem = Problem(evaluator, request, offer, key)
    solution = problem.planner.best(request.budget, earlier)
    if request.target is not None and not problem.objective.meets(solution.plan):
        error = _out_of_reach(problem, solution, request.target)
        if outcome is None:
            raise error
        raise InputError(
            f"{error} This rests on {outcome.runs:,} runs, and more might show otherwise."
        )
    return verified_plan(problem, solution, key, outcome)


def verified_plan(
    problem: Problem, solution: Solution, key: PRNGKeyArray, outcome: Outcome | None = None
) -> Plan:
    """Measure a solution on fresh runs, and record it with its warnings."""
    evaluator = problem.evaluator
    request = problem.request
    goal = problem.goal
    objective = problem.objective
    planner = problem.planner
    measured = Measured.of(problem, solution)
    if request.confidence is not None:
        measured = confident(problem, measured, request.confidence)
    solution, (fields, figure, findings, _) = measured
    spent = planner.search.cost(solution.plan)
    budget = spent if request.budget is None else request.budget

    fresh = goal.verification
    adjustment = objective.adjustment(*solution)
    importance, *ends = _importance(evaluator, fresh, request.tail, fields)
    if isinstance(planner.search, GradeSearch):
        fields["grade_search"] = planner.search.facts.copy()
    frontier = planner.frontier(budget, solution, figure) if request.frontier else None
    if request.frontier:  # The frontier left the rows at another plan.
        objective.move = solution.move
        objective.focus(solution.plan)
    if alternatives := planner.alternatives(solution, request.budget):
        fields["alternatives"] = alternatives
    if advice := off_centre(problem, solution, figure):
        findings.insert(0, advice)

    cres = dict(zip(evaluator.output_names, fresh.cres.tolist(), strict=True))
    findings += [*evaluator.findings(request.tail, cres), *problem.findings]
    if objective.noisy:
        findings.append(_NOISY_MODEL)
    continuous = any(isinstance(price, Price) for price in problem.prices)
    # Grades seldom add up to a budget, so what they leave over needs no warning.
    if continuous and spent < _MIN_SHARE_SPENT * budget:
        findings.append(_unspent(spent, budget, goal.description))

    if outcome is not None:
        estimate = fields.get("failure_after") or fields.get("mean_cre_left", fields["cre_left"])
        fields["chosen_runs"], notices = outcome.concluded(estimate, spent)
        findings = [*notices, *findings]

    if request.confidence or (evaluator.is_fitted and request.target is not None):
        fields["confidence"] = confidence_record(problem, measured)

    if "limits" in fields:
        fields["by_yield"] = request.by_yield or any(t.toleranced for t in problem.inputs.values())
    left_without = planner.left_without(solution, figure)

    log_tightenings = np.zeros(len(problem.inputs))
    log_tightenings[problem.free] = solution.plan
    replaced = {}
    for i, (name, terms) in enumerate(problem.inputs.items()):
        marginal = evaluator.marginals[i]
        if i in adjustment.maps:
            replaced[name] = terms.after(marginal, log_tightenings[i], adjustment.shift[i])
    findings += floor_findings(evaluator.marginals, adjustment.scale, replaced)
    has_replacements = any(terms.replacements for terms in problem.inputs.values())
    optimiser = "SLSQP" if objective.has_gradient else "COBYQA"
    record = PlanRecord(
        format=format_for(fields, has_moves=bool(request.move), has_replacements=has_replacements),
        output=evaluator.output_names[0] if evaluator.has_names else None,
        tail=request.tail,
        budget=budget,
        target=dict(request.target) if isinstance(request.target, Mapping) else request.target,
        spent=spent,
        **fields,
        inputs={
            name: terms.record(
                evaluator.marginals[i],
                float(log_tightenings[i]),
                float(adjustment.shift[i]),
                importance[i],
            )
            for i, (name, terms) in enumerate(problem.inputs.items())
        },
        frontier=frontier,
        **evaluator.table_fields(),
        settings=PlanSettings(
            version=__version__,
            key=np.asarray(jax.random.key_data(key)).tolist(),
            samples=goal.samples,
            fresh_samples=len(fresh.x),
            optimiser=optimiser if continuous and budget > 0 else None,
            model_runs=evaluator.runs if outcome is None else fields["chosen_runs"]["used"],
            keep_family=problem.keep_family,
        ),
        warnings=[finding.sentence for finding in findings],
    )
    for (name, entry), interval in zip(record["inputs"].items(), np.transpose(ends), strict=True):
        entry["left_without"] = left_without.get(name)
        entry["importance_interval"] = interval.tolist() if np.isfinite(interval).all() else None
    next_runs = None
    if isinstance(evaluator, FittedEvaluator):
        limits = goal.limits if isinstance(goal, LeastFailure) else {}
        seed = int(problem.rng.integers(2**31))
        next_runs = NextRuns(evaluator, limits, adjustment, seed)
    inputs = with_corners(evaluator.stated_inputs(), evaluator.corners.as_given())
    return Plan(record, inputs, evaluator.origin, next_runs, replaced)


def _importance(
    evaluator: PlanEvaluator, fresh: Verification, tail: Tail, fields: dict[str, Any]
) -> Float64[np.ndarray, "3 d"]:
    """Today's first-order indices and their intervals, averaged over the outputs.

    Each output's indices go into `fields`.
    """
    by_output = evaluator.importance(fresh.x, fresh.before, tail, fresh.rng)
    outputs = fields.get("outputs", {}).values()
    for output, values in zip(outputs, by_output[0].tolist(), strict=False):
        output["importance"] = {
            name: value if np.isfinite(value) else None
            for name, value in zip(evaluator.names, values, strict=True)
        }
    return by_output[:, fresh.cres > 0].mean(axis=1)


def _out_of_reach(
    problem: Problem, best: Solution, target: float | Mapping[str, float]
) -> InputError:
    objective = problem.objective
    at_best = problem.goal.out_of_reach(objective.scores(*best), objective.adjustment(*best))
    wider = ", a wider range to move in" if problem.request.move else ""
    cure = (
        f"Give a target above that, or offer more: a tighter grade{wider}, a lower floor or an "
        "unlocked input."
    )
    advice = off_centre(problem, best, None)
    return InputError(
        f"The target {target if isinstance(target, Mapping) else format(target, 'g')} cannot be "
        f"reached: whatever is spent, {at_best}. {advice.sentence if advice else cure}"
    )


def _unspent(spent: float, budget: float, figure: str) -> Finding:
    sentence = (
        f"Only {spent:.4g} of the budget of {budget:.4g} is spent: every input is locked, at "
        f"its floor, or would not lower {figure} any further."
    )
    return Finding("unspent", (), sentence)
