"""The search among too many combinations of grades to try, against exact least costs."""

import itertools
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import crejax
from benchmarks.stack_cases import Stack
from crejax._planning.choosing.loop import _is_settled
from crejax._planning.costs.offer import Offer
from crejax._planning.evaluators import evaluator_of
from crejax._planning.goals.goal import Request
from crejax._planning.problem import Problem
from crejax._planning.search.integer_program import IntegerProgram
from crejax._present.plan_text import brief_blocks
from crejax._present.text import as_text
from crejax._records.plan import Round


@pytest.mark.slow
@pytest.mark.parametrize("floor", [2.5e-4, 6e-4])
def test_three_limits_near_the_risk_that_locked_inputs_leave(floor):
    stack = Stack.random(12, 0, floor)
    plan = crejax.plan(**stack.arguments(), target=1e-3, key=jax.random.key(0))
    assert plan.spend.sum() <= 1.02 * stack.least_cost(1e-3)
    assert stack.failure(plan.scale) < 1.03e-3

    record = plan.to_dict()
    for gap, phrase in ((0.02, "at most 2% lower"), (0.7, "a better one may exist")):
        record["grade_search"]["gap"] = gap
        assert phrase in " ".join(as_text(brief_blocks(record, frontier=False)).split())


def test_a_search_ends_no_dearer_than_earlier_grades_that_still_do(monkeypatch):
    arguments = Stack.random(8, 1).arguments()
    evaluator = evaluator_of(arguments["model"], arguments["inputs"])
    request = Request(target=1e-3, limits=arguments["limits"], samples=2048)
    offer = Offer(arguments["cost"], arguments["locked"], magnitude=1.0)
    problem = Problem(evaluator, request, offer, jax.random.key(0))
    planner = problem.planner
    earlier = planner.settled(None)
    dearest = np.array([price.tightest for price in problem.prices])
    assert planner.search.cost(earlier.plan) < planner.search.cost(dearest)
    monkeypatch.setattr(planner.search, "reaching", lambda *_, **__: dearest)
    assert planner.best(None, earlier).plan.tolist() == earlier.plan.tolist()


@pytest.mark.parametrize(
    ("has_target", "spent", "settled"),
    [(True, 10.2, True), (True, 10, False), (True, 11, False), (False, 10.2, False)],
)
def test_other_grades_at_about_the_same_price_settle_a_target(has_target, spent, settled):
    history = [
        Round(runs=50, spent=spent, value=5e-4, low=4.5e-4, high=5.5e-4),
        Round(runs=60, spent=10, value=9e-4, low=8.5e-4, high=9.5e-4),
    ]
    question = SimpleNamespace(limits={"y": (0, 1)}, has_target=has_target)
    assert _is_settled(history, question, 0, 1) == settled


@pytest.mark.parametrize("width", [1000, 2])
def test_a_beam_search_bounds_the_optimum_and_a_wide_one_finds_it(monkeypatch, width):
    monkeypatch.setattr("crejax._planning.search.integer_program._BEAM_WIDTH", width)
    rng = np.random.default_rng(0)
    costs = np.sort(rng.random((6, 3)), axis=1).ravel() / 6
    loads = -np.sort(-rng.random((2, 6, 3)), axis=2).reshape(2, -1)
    ends = np.full(2, 3.0)
    every = np.array(list(itertools.product(range(3), repeat=6))) + 3 * np.arange(6)
    least = costs[every].sum(axis=1)[(ends >= loads[:, every].sum(axis=2).T).all(axis=1)].min()

    def values_of(totals):
        return np.where((ends >= totals[1:].T).all(axis=1), totals[0], np.inf)

    options = np.repeat(np.arange(6), 3), np.ones(18, bool)
    program = IntegerProgram(costs, loads, ends, *options, np.vstack([costs, loads]), values_of)
    chosen, bound = program.solved(0)
    assert bound <= least + 1e-9
    if width > 2:
        assert (costs @ chosen, bound) == pytest.approx((least, least))
