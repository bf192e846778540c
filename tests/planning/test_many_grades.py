"""The search among too many combinations of grades to try, against exact least costs."""

import itertools

import jax
import numpy as np
import pytest

import crejax
from benchmarks.stack_cases import Stack
from crejax._planning.search.integer_program import IntegerProgram
from crejax._present.plan_text import brief_blocks
from crejax._present.text import as_text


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
