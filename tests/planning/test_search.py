"""The search alone, against closed forms and brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from crejax import Cost, plan
from crejax._errors import InputError
from crejax._planning.costs.offer import Offer
from crejax._planning.evaluators import evaluator_of
from crejax._planning.goals.goal import Request
from crejax._planning.goals.least_cre import LeastCre
from crejax._planning.search.continuous import Search
from crejax._planning.search.objective import Objective

MEANS = np.array([10.0, 40.0, 12.0, 10.0])
WEIGHTS = np.array([3.0, 2.0, 1.0, 0.0])
INPUTS = {name: stats.norm(mean, 1) for name, mean in zip("abcd", MEANS, strict=True)}
PAPER = Cost()


def linear(x):
    return x @ WEIGHTS


def numpy_only(model):
    return lambda x: np.asarray(model(np.asarray(x)))


def problem(model, cost=PAPER, floor=0.0, samples=2048, target=None):
    evaluator = evaluator_of(model, INPUTS)
    inputs, _ = Offer(cost, (), floor, None).priced(evaluator.marginals, evaluator.rigid)
    goal = LeastCre(Request(target=target, samples=samples), evaluator, jax.random.key(0))
    return Objective(goal, evaluator, np.arange(4)), [terms.price for terms in inputs.values()]


def search_of(objective, prices):
    return Search(objective, prices, np.random.default_rng(0))


def search_for(model, **options):
    return search_of(*problem(model, **options))


def linear_share(scale):
    return np.linalg.norm(WEIGHTS * scale) / np.linalg.norm(WEIGHTS)


def linear_optimum(budget):
    """Lagrange: w²s² = price * k * s^-0.2 wherever s < 1, with spend = k * (s^-0.2 - 1)."""
    k = 100 * (0.1 * MEANS / 0.9031972856) ** 0.2

    def scale(price):
        return np.minimum(1, (price * k / np.maximum(WEIGHTS**2, 1e-300)) ** (1 / 2.2))

    price = optimize.brentq(lambda p: k @ (scale(p) ** -0.2 - 1) - budget, 1e-20, 1, xtol=1e-30)
    return linear_share(scale(price))


@pytest.mark.parametrize(("model", "by_gradient"), [(linear, True), (numpy_only(linear), False)])
def test_linear_gaussian_optimum(model, by_gradient):
    objective, prices = problem(model)
    search = search_of(objective, prices)
    assert objective.has_gradient == by_gradient
    for budget in (0.01, 5, 30, 200):
        log_tightenings = search.within(budget)
        assert linear_share(np.exp(-log_tightenings)) == pytest.approx(
            linear_optimum(budget), rel=1e-3
        )
        assert 0.999 * budget < search.spends(log_tightenings).sum() <= budget
        assert log_tightenings[3] == 0


def test_target_costs_the_budget_that_reaches_it():
    for model in (linear, numpy_only(linear)):
        search = search_for(model, target=linear_optimum(30))
        assert search.spends(search.reaching()).sum() == pytest.approx(30, rel=0.01)
    assert not search_for(linear, target=1.0).reaching().any()


def test_floors_hold_and_bound_the_target():
    search = search_for(linear, floor=0.5)
    assert np.exp(-search.within(1e6)) == pytest.approx([0.5, 0.5, 0.5, 1])
    with pytest.raises(InputError, match=r"cannot be reached.* 0\.5 of today's CRE"):
        plan(linear, INPUTS, target=0.4, floor=0.5, key=jax.random.key(0), samples=2048)


def test_an_input_that_is_better_left_wide_is_left_wide():
    def peaked(x):  # b matters most where a is at its mean
        return jnp.exp(-4 * (x[:, 0] - 10) ** 2) * (x[:, 1] - 40)

    search = search_for(peaked, floor={"b": 0.5})
    assert np.exp(-search.within(500)) == pytest.approx([1, 0.5, 1, 1])
    search = search_for(peaked, floor={"b": 0.5}, target=0.6)
    assert np.exp(-search.reaching()) == pytest.approx([1, 0.6, 1, 1], abs=1e-3)


def test_cost_with_a_steep_start_has_several_optima_and_the_best_is_found():
    def entry_fee(u):
        return 10 * np.sqrt(max(0.0, np.log(0.9031972856 / 9.99 / u)))

    objective, prices = problem(linear, cost={"a": entry_fee, "b": Cost(base=20), "c": entry_fee})
    search = search_of(objective, prices)
    splits = np.random.default_rng(1).dirichlet([0.3] * 3, 400)
    for budget in (4, 12):
        tried = [
            [
                price.affordable(budget * share)
                for price, share in zip(prices, (*split, 0), strict=True)
            ]
            for split in splits
        ]
        best_tried = min(
            linear_share(np.exp(-np.array(log_tightenings))) for log_tightenings in tried
        )
        assert linear_share(np.exp(-search.within(budget))) <= 1.002 * best_tried


@pytest.mark.parametrize(
    "blind",
    [
        lambda x: jnp.round(8 * x[:, 0]) * 3 / 8 + x[:, 1:] @ WEIGHTS[1:],
        lambda x: jax.lax.while_loop(lambda y: y.max() > 1e9, lambda y: y / 2, linear(x)),
    ],
    ids=["rounding", "while loop"],
)
def test_a_missing_or_misleading_gradient_is_not_used(blind):
    objective, prices = problem(blind)
    search = search_of(objective, prices)
    assert not objective.has_gradient
    assert linear_share(np.exp(-search.within(30))) == pytest.approx(linear_optimum(30), rel=5e-3)


def test_making_runs_fail_is_no_gain():
    def fails_near_the_mean(x):
        x = np.asarray(x)
        return np.where(abs(x[:, 0] - 10) < 0.1, np.nan, x[:, 0])

    scale = np.exp(-search_for(fails_near_the_mean).within(1000))[0]
    assert 2 * stats.norm.sf(0.1 / scale) > 0.4
