"""Grades and price lists, against brute force."""

import itertools
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import crejax
from benchmarks.limit_cases import CASES
from crejax import Cost, CrejaxWarning, Grades
from crejax._distributions.inputs import as_inputs, joint_of
from crejax._errors import InputError
from crejax._planning.costs.price_list import read_prices
from crejax._planning.search.integer_program import _quiet_milp

KEY = jax.random.key(0)
WEIGHTS = np.array([3, 2.5, 2, 1.5, 1, 0])
INPUTS = dict.fromkeys("abcdef", stats.norm(0, 1))
ROOM = 7.0

_rng = np.random.default_rng(3)
SCALES = np.cumprod(np.insert(_rng.uniform(0.55, 0.85, (6, 4)), 0, 1, axis=1), axis=1)
PRICES = np.cumsum(np.insert(_rng.integers(2, 20, (6, 4)), 0, 0, axis=1), axis=1)
GRADES = {
    name: Grades(dict(zip(*offer, strict=True)))
    for name, *offer in zip(INPUTS, SCALES, PRICES, strict=True)
}
EVERY = range(6), np.array(list(itertools.product(range(5), repeat=6)))
STDS = np.linalg.norm(WEIGHTS * SCALES[EVERY], axis=1)
COSTS = PRICES[EVERY].sum(axis=1)


def linear(x):
    return np.asarray(x) @ WEIGHTS


def planned(cost, inputs=INPUTS, model=linear, **options):
    return crejax.plan(model, inputs, cost, key=KEY, samples=8192, **options)


@pytest.mark.parametrize("limits", [None, (None, ROOM)])
def test_few_combinations_give_the_brute_force_optimum(limits):
    result = planned(GRADES, budget=70, limits=limits)
    best = np.lexsort((COSTS, np.where(COSTS > 70, np.inf, STDS)))[0]
    assert result.scale.tolist() == SCALES[EVERY][best].tolist()
    assert "best of all 15,625 combinations" in str(result)

    target = 1e-3 if limits else 0.5
    max_std = ROOM / -special.ndtri(target) if limits else target * STDS[0]
    result = planned(GRADES, target=target, limits=limits)
    assert result.spend.sum() == COSTS[max_std >= STDS].min()


def test_many_combinations_come_within_the_gap_that_is_stated(monkeypatch):
    monkeypatch.setattr("crejax._planning.search.grades._MAX_ENUMERATED", 10)
    result = planned(GRADES, target=1e-3, limits=(None, ROOM))
    facts = result.to_dict()["grade_search"]
    least = COSTS[ROOM / -special.ndtri(1e-3) >= STDS].min()
    assert not facts["exact"] and facts["gap"] < 0.05
    assert (1 - facts["gap"]) * result.spend.sum() <= least <= result.spend.sum()
    assert "too many to try" in str(result)


def test_the_solver_cannot_write_to_standard_output(monkeypatch, capfd):
    monkeypatch.setattr(optimize, "milp", lambda objective: os.write(1, objective))
    assert _quiet_milp(b"chatter") == 7
    os.write(1, b"result")
    assert capfd.readouterr().out == "result"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="calls the POSIX C library")
def test_what_the_solver_leaves_in_the_buffer_of_c_does_not_reach_a_pipe():
    program = """
import ctypes
from scipy import optimize
from crejax._planning.search.integer_program import _quiet_milp
printf = ctypes.CDLL(None).printf
optimize.milp = printf
printf(b"before ")
_quiet_milp(b"chatter ")
printf(b"after")
"""
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    run = subprocess.run([sys.executable, "-c", program], env=buffered, capture_output=True)
    assert run.stdout == b"before after"


def test_many_grades_of_bounded_parts_stop_short_of_the_worst_case(monkeypatch):
    monkeypatch.setattr("crejax._planning.search.grades._MAX_ENUMERATED", 10)
    case = CASES["stack of 4 uniforms, two-sided"]
    costs = dict(zip(case.inputs, GRADES.values(), strict=False))
    result = planned(costs, case.inputs, case.model, target=1e-4, limits=case.limits)
    every = [(range(4), list(grades)) for grades in itertools.product(range(5), repeat=4)]
    least = min(PRICES[choice].sum() for choice in every if case.failure(SCALES[choice]) <= 1e-4)
    assert least <= result.spend.sum() <= 1.1 * least


@pytest.mark.parametrize("few", [64, 1])
@pytest.mark.slow
def test_grades_mix_with_continuous_costs(monkeypatch, few):
    monkeypatch.setattr("crejax._planning.search.grades._MAX_ENUMERATED_MIXED", few)
    costs = {"a": GRADES["a"], "b": GRADES["b"], "c": Cost(30, 1, 1, "variance")}
    options = {"locked": ["d", "e", "f"], "magnitude": 1.0}
    result = planned(costs, budget=60, frontier=few == 1, **options)
    best = min(
        np.linalg.norm(WEIGHTS * [SCALES[0, i], SCALES[1, j], 1 / (1 + rest / 30), 1, 1, 1])
        for i, j in itertools.product(range(5), repeat=2)
        if (rest := 60 - PRICES[0, i] - PRICES[1, j]) >= 0
    )
    assert np.linalg.norm(WEIGHTS * result.scale) == pytest.approx(best, rel=1e-3)
    assert planned(costs, target=best / STDS[0] + 2e-4, **options).spend.sum() == pytest.approx(
        60, rel=0.01
    )


def test_a_grade_that_hurts_or_lies_below_the_floor_is_not_bought():
    def peaked(x):  # b matters most where a is at its mean
        return np.exp(-4 * np.asarray(x)[:, 0] ** 2) * np.asarray(x)[:, 1]

    result = planned(Grades({0.8: 1, 0.5: 2, 0.1: 3}), model=peaked, budget=99, floor={"b": 0.5})
    assert result.scale.tolist() == [1, 0.5, 1, 1, 1, 1]


def test_a_target_beyond_the_best_grades_gives_what_they_reach():
    with pytest.raises(InputError, match=r"cannot be reached.* 0\.5 of today's CRE"):
        planned(Grades({0.5: 1}), target=0.4)


@pytest.mark.parametrize(
    ("prices", "names", "message"),
    [
        ({}, None, "prices by scale"),
        ([0.5, 12], None, "prices by scale"),
        ({12: 0.5}, None, "at most 1"),
        ({0: 5}, None, "above 0"),
        ({0.5: -1}, None, "zero or more"),
        ({1: 3}, None, "zero for scale 1"),
        ({0.5: "dear"}, None, "finite number"),
        ({0.5: 1}, {0.4: "fine"}, "same scales"),
    ],
)
def test_bad_grades(prices, names, message):
    with pytest.raises(InputError, match=message):
        Grades(prices, names=names)


def grades_in(text, tmp_path):
    (tmp_path / "prices.csv").write_text(text, encoding="utf-8")
    inputs = as_inputs({"Load": stats.norm(10, 2), "gap": stats.norm(1, 0.1)})
    return read_prices(tmp_path / "prices.csv").grades(joint_of(inputs).marginals)


def test_a_price_list_as_a_buyer_keeps_it(tmp_path):
    grades, findings = grades_in(
        "Input;Grade name;Std. dev.;Scale;Price [EUR];Supplier\n"
        "load;rough;3,0;;4,00;x\n;usual;2,001;;10,00;x\n;fine;0,5;;1.040,00;y\n"
        "gap;7;;0,5;12,50;x\ngap;8;;0,5;11,50;y\n",
        tmp_path,
    )
    assert grades == {
        "Load": Grades({1: 0, 0.25: 1030}, names={1: "usual", 0.25: "fine"}),
        "gap": Grades({1: 0, 0.5: 11.5}, names={0.5: "8"}),
    }
    unused, looser = findings  # That today's grade is on the list is no cause for a warning.
    assert "does not use 'Supplier'" in unused.sentence
    assert "row 1 ('rough')" in looser.sentence


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("input,grade,price\ngap,A,3\n", "no column scale or std"),
        ("input,sd,sigma,price\ngap,1,1,3\n", "'sd' or 'sigma'"),
        ("input,scale,price\ngab,0.5,3\n", "Did you mean 'gap'"),
        ("input,scale,price\ngap,0.5,3\ngap,0.4,\n", "Row 2 .* no price"),
        ("input,scale,price\ngap,0.5,ask\ngap,0.4,call\n", "'price' is not all numbers"),
        ("input,scale,std,price\ngap,0.5,0.05,3\n", "not both"),
        ("input,scale,price\ngap,0,3\n", "above zero"),
    ],
)
def test_bad_price_lists(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        grades_in(text, tmp_path)


def test_an_input_without_a_price_is_left_alone():
    prices = {"input": ["b"], "grade": ["ground"], "std": [0.25], "price": [8]}
    with pytest.warns(CrejaxWarning, match="offers nothing for 'a', 'c'"):
        result = planned(None, prices=prices, budget=50)
    assert result.scale.tolist() == [1, 0.25, 1, 1, 1, 1]
    assert result.to_frame()["grade"].to_list() == [None, "ground", None, None, None, None]
    with pytest.raises(InputError, match="has a cost too"):
        planned({"b": Cost()}, prices=prices, budget=50)
