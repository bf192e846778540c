import math

import pytest
from scipy import stats

from crejax import Cost
from crejax._errors import InputError
from crejax._planning.costs.offer import Offer
from crejax._planning.evaluators import evaluator_of
from crejax._planning.goals.goal import Request
from crejax._planning.goals.least_cre import LeastCre

PAPER = Cost()


def offered(distribution, cost=PAPER, locked=(), floor=0.0, magnitude=None):
    evaluator = evaluator_of(abs, {"a": distribution, "b": stats.norm(20, 1)})
    return Offer(cost, locked, floor, magnitude).priced(evaluator.marginals, evaluator.rigid)


def priced(distribution, **options):
    return offered(distribution, **options)[0]


@pytest.mark.parametrize(
    ("distribution", "options", "uncertainty"),
    [
        (stats.uniform(8, 4), {}, 0.1),
        (stats.uniform(-12, 4), {}, 0.1),
        (stats.expon(scale=1e-30), {}, 1.0),
        (stats.norm(10, 2), {"cost": Cost(measure="variance")}, 0.2),
        (stats.uniform(-2, 4), {"magnitude": {"a": 50}}, 0.02),
    ],
)
def test_relative_uncertainty(distribution, options, uncertainty):
    price = priced(distribution, **options)["a"].price
    assert price.uncertainty == pytest.approx(uncertainty, rel=1e-4)


def test_own_cost_may_take_only_scalars_and_overflow():
    price = priced(stats.uniform(8, 4), cost={"a": lambda u: math.exp(0.1 / u)})["a"].price
    assert price.affordable(math.e**2 - math.e) == pytest.approx(math.log(2), rel=1e-4)


def test_a_cost_need_rise_only_down_to_the_floor():
    def levels_off(u):
        return 1 / max(u, 0.02)

    assert priced(stats.uniform(8, 4), cost={"a": levels_off}, floor=0.25)["a"].price
    with pytest.raises(InputError, match="'a' is not increasing"):
        priced(stats.uniform(8, 4), cost={"a": levels_off})


def test_locked_inputs_need_no_price():
    for distribution in (stats.norm(), stats.cauchy()):
        assert priced(distribution, locked="a")["a"][:2] == (None, "asked")


def warnings_for(distribution):
    return [finding.sentence for finding in offered(distribution)[1]]


def test_counts_and_uncertainties_above_the_reference_are_pointed_out():
    assert "'a'" in warnings_for(stats.poisson(3))[0]
    assert "reference for 'a' (1 against 0.1)" in warnings_for(stats.expon())[0]
    assert warnings_for(stats.norm(20, 1)) == []
    assert warnings_for(stats.uniform(8, 4.001)) == []  # not "0.1 against 0.1"


@pytest.mark.parametrize(
    ("distribution", "options", "message"),
    [
        (stats.norm(1e-3, 1), {}, "'a' has a mean near zero"),
        (stats.cauchy(10), {}, "'a' has tails so heavy"),
        (stats.expon(), {"cost": lambda u: u}, "not increasing"),
        (stats.expon(), {"cost": lambda u: 1.0}, "not increasing"),
        (stats.expon(), {"cost": lambda u: math.nan}, "not increasing"),
        (stats.expon(), {"cost": lambda u: "dear"}, "cost of 'a' failed"),
        (stats.expon(), {"cost": [PAPER, PAPER]}, "dict of them"),
        (stats.expon(), {"cost": {"A": PAPER}}, "Did you mean 'a'"),
        (stats.expon(), {"locked": ["c"]}, "locked names 'c'"),
        (stats.expon(), {"locked": ["a"], "floor": {"b": 1}}, "all are locked"),
        (stats.expon(), {"floor": 1.5}, "scale from 0 to 1"),
        (stats.expon(), {"magnitude": 0}, "size above 0"),
    ],
)
def test_bad_terms(distribution, options, message):
    with pytest.raises(InputError, match=message):
        priced(distribution, **options)


@pytest.mark.parametrize(
    ("budget", "target", "tail", "message"),
    [
        (None, None, "upper", "a budget or a target"),
        (1, 0.5, "upper", "not both"),
        (-1, None, "upper", "negative"),
        (math.nan, None, "upper", "finite number"),
        (1e308, None, "upper", "at most"),
        (None, 0, "upper", "above 0"),
        (None, 60, "upper", "at most 1"),
        (1, None, "left", "'upper' or 'lower'"),
    ],
)
def test_bad_goal(budget, target, tail, message):
    with pytest.raises(InputError, match=message):
        LeastCre.outputs_for(Request(budget, target, tail=tail).checked(), ["y"])
