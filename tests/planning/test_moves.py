"""Plans that move means, against closed forms and a slow search on the true risk."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import special, stats

import crejax
from benchmarks.centring_cases import CASES, stack
from crejax import CrejaxWarning, Grades, Plan
from crejax._errors import InputError

KEY = jax.random.key(0)
# The sum is 20 with a standard deviation of 5.
PAIR = {"a": stats.norm(10, 4), "b": stats.norm(10, 3), "inert": stats.norm(10, 1)}


def total(x):
    return np.asarray(x)[:, :2].sum(axis=1)


def planned(case, **options):
    options = {"target": case.target, "move": case.move} | options
    return crejax.plan(
        case.model, case.inputs, case.costs, limits=case.limits, key=KEY, samples=4096, **options
    )


def quick(limits, inputs=PAIR, model=total, **options):
    options |= {"limits": limits, "key": KEY, "samples": 2048}
    return crejax.plan(model, inputs, crejax.Cost(reference=1), **options)


@pytest.mark.parametrize("name", list(CASES)[:4])
@pytest.mark.slow
def test_scales_and_moves_reach_the_least_cost(name):
    case = CASES[name]
    result = planned(case)
    assert result.spend.sum() == pytest.approx(case.least_cost(starts=3), rel=0.02)
    assert case.true_risk(result) == pytest.approx(case.target, rel=0.1)
    for input_name, (low, high) in case.move.items():
        assert low - 1e-9 <= result.inputs[input_name].mean() <= high + 1e-9


def test_a_free_move_is_the_shortest_that_meets_the_target():
    result = quick((None, 25), target=1e-3, move=dict.fromkeys(PAIR, (-50, 50)))
    needed = 25 + 5 * special.ndtri(1e-3) - 20
    assert result.spend.sum() == 0
    assert result.shift == pytest.approx([needed * 16 / 25, needed * 9 / 25, 0], rel=0.02, abs=1e-3)
    assert not quick((None, 40), target=1e-3, move={"a": (0, 20)}).shift.any()


def test_locked_inputs_move_a_mean_from_beyond_its_limits():
    with pytest.warns(CrejaxWarning, match="excludes the mean"):
        result = quick((100, 130), budget=0, locked=list(PAIR), move={"b": (0, 500)}, frontier=True)
    assert result.shift == pytest.approx([0, 95, 0], abs=0.1)
    assert result.failure_after == pytest.approx(2 * special.ndtr(-3), rel=0.05)
    assert result.to_dict()["limits"]["y"]["cpk_after"] == pytest.approx(1, abs=0.06)


@pytest.mark.slow
def test_a_skewed_output_is_centred_by_its_tails():
    load = stats.gumbel_r(10, 1)
    result = quick((7, 17), {"a": load}, lambda x: x[:, 0], budget=0, move={"a": (5, 15)})
    shifts = np.linspace(-3, 3, 6001)
    risks = load.cdf(7 - shifts) + load.sf(17 - shifts)
    assert np.interp(result.shift[0], shifts, risks) == pytest.approx(risks.min(), rel=0.03)


def test_a_percent_tolerance_follows_its_nominal_and_is_saved_so(tmp_path):
    (tmp_path / "in.toml").write_text('format = 3\ninputs.r = {nominal = "10k", tolerance = "6%"}')
    options = {"limits": (None, 9000), "target": 1e-3, "move": {"r": (5e3, 2e4)}, "key": KEY}
    with pytest.warns(CrejaxWarning, match="excludes the mean"):
        result = crejax.plan(lambda x: x[:, 0], tmp_path / "in.toml", samples=2048, **options)
    nominal = 9000 / (1 - 0.02 * special.ndtri(1e-3))
    assert 1e4 + result.shift[0] == pytest.approx(nominal, abs=5)
    assert result.inputs["r"].std() == pytest.approx(0.02 * nominal, rel=1e-3)
    assert "10k ±6%" in str(result) and "k ±6%" in str(result).split("10k ±6%")[1]
    result.save_inputs(tmp_path / "out.toml")
    assert 'tolerance = "6%"' in (tmp_path / "out.toml").read_text()
    result.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json").to_dict() == result.to_dict()


def test_format_3_opens():
    saved = Plan.load(Path(__file__).parents[1] / "saved" / "plan_format_3.json")
    assert saved.to_dict()["format"] == 3
    assert saved.shift == pytest.approx([0, 0.07, 0, 0, 0], abs=1e-3)
    assert "moved" in str(saved)


def test_an_off_centre_design_is_told_what_to_move_and_what_that_saves():
    case = stack({"b": (19, 21)})
    with pytest.warns(
        CrejaxWarning, match=r"'a' by -0\.0(69|7).*for 10\.[4-7], and save 16.*--move"
    ):
        assert not planned(case, move=None).shift.any()
    with pytest.raises(InputError, match=r"cannot be reached.*'a' by -0\.0(69|7).*move="):
        planned(case, move=None, floor=0.55)
    assert planned(case._replace(limits=(0.32, 0.68)), move=None).warnings == ()


def test_a_target_that_looks_like_a_yield_is_questioned():
    with pytest.warns(CrejaxWarning, match="--yield 99.9%"):
        quick((None, 30), target=0.999)


@pytest.mark.parametrize("most_enumerated", [20_000, 1])
def test_of_equally_dear_grades_the_safest_is_taken(monkeypatch, most_enumerated):
    monkeypatch.setattr("crejax._planning.search.grades._MAX_ENUMERATED", most_enumerated)
    weights = np.array([2.0, 2.2, 2.6, 2.4])
    inputs = dict.fromkeys("abcd", stats.norm())
    options = {"limits": (None, 13.5), "target": 1e-3, "key": KEY, "samples": 4096}
    result = crejax.plan(lambda x: np.asarray(x) @ weights, inputs, Grades({0.2: 0.1}), **options)
    assert result.scale.tolist() == [1, 1, 0.2, 1]
    others = result.to_dict()["alternatives"]
    assert [set(other["grades"]) - {"c"} for other in others] == [{"d"}, {"b"}, {"a"}]
    stds = np.sqrt(weights @ weights - 0.96 * weights[[3, 1, 0]] ** 2)
    assert [other["left"] for other in others] == pytest.approx(special.ndtr(-13.5 / stds), rel=0.1)


@pytest.mark.slow
def test_among_hundreds_of_equally_dear_choices_the_safest_is_found():
    weights = np.random.default_rng(0).permutation(np.linspace(1, 1.3, 12))
    inputs = dict.fromkeys("abcdefghijkl", stats.norm())
    # Many of the 792 choices of five grades meet the target, and none of four does.
    options = {"limits": (None, 9.4), "target": 1e-3, "key": KEY, "samples": 4096}
    result = crejax.plan(lambda x: np.asarray(x) @ weights, inputs, Grades({0.2: 1}), **options)
    squares = np.sort(weights**2)
    bought = int(result.spend.sum())
    least = squares.sum() - 0.96 * squares[-bought:].sum()
    assert bought == 5
    assert np.sum((weights * result.scale) ** 2) == pytest.approx(least, rel=0.015)


def test_what_if_a_mean_is_shifted():
    changes = {"shift": {"a": 3}, "scale": {"a": 0.5}, "fix": {"b": 11}}
    result = crejax.what_if(total, PAIR, limits=(5, 32), key=KEY, samples=8192, **changes)
    assert result.failure_before == pytest.approx(special.ndtr([-3, -2.4]).sum(), rel=0.03)
    assert result.failure_after == pytest.approx(special.ndtr(-4), rel=0.05)
    assert result.to_dict()["limits"]["y"]["cpk_after"] == pytest.approx(4 / 3, rel=0.03)
    assert "goes from 9,5" in str(result) and "yield" not in str(result)
    with pytest.raises(InputError, match="both shift and fix"):
        crejax.what_if(total, PAIR, shift={"a": 1}, fix={"a": 1}, key=KEY)


@pytest.mark.parametrize(
    ("limits", "move", "message"),
    [
        (None, {"a": (9, 11)}, "move needs limits"),
        ((0, 40), {"a": (-1, 1)}, "'a'.*excludes today's mean of 10.*not the distance"),
        ((0, 40), {"a": (11, 9)}, "'a'.*low end first"),
        ((0, 40), {"a": 3}, r"'a'.*\(low, high\)"),
        ((0, 40), {"a": (0, np.inf)}, "'a'.*finite"),
        ((0, 40), {"z": (9, 11)}, "'z', which is not an input"),
        ((0, 40), {"count": (1, 5)}, "'count' has no values in between"),
        ((0, 40), ["a"], "ranges by name"),
    ],
)
def test_bad_moves(limits, move, message):
    with pytest.raises(InputError, match=message):
        quick(limits, PAIR | {"count": stats.poisson(3)}, target=0.01, move=move)
