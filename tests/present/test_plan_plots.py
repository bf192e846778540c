import re
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from tests.present.pictures import assert_readable, bars, curve, words
from tests.present.records import HOSTILE, LONG, plan

pytestmark = pytest.mark.filterwarnings("error")


def test_the_plan_shows_each_scale_and_its_price():
    ax = plan(list("abc")).plot()
    assert bars(ax) == {"a": (0, 0.5), "b": (0, 1), "c": (0, 1)}
    assert [note.get_text() for note in ax.texts] == ["50%, costs 20", "unchanged", "locked"]


def test_importance_stands_against_the_cost_of_halving():
    ax = plan(list("abc")).plot("cost")
    points = {note.get_text(): note.xy for note in ax.texts}
    assert points == {"a": pytest.approx((20, 0.396)), "b": pytest.approx((23, 0.236))}
    assert "1 without" in ax.get_xlabel()


def test_the_frontier_lies_beside_single_inputs():
    ax = plan(list("abc")).plot("frontier")
    assert np.array_equal(curve(ax, "best plan"), [[0, 20, 60], [1, 0.7, 0.4]])
    assert np.array_equal(curve(ax, "this plan"), [[20], [0.7]])
    assert np.array_equal(curve(ax, "all on b"), [[0, 20, 60], [1, 0.8, 0.75]])


@pytest.mark.parametrize("kind", ["plan", "cost", "frontier", "distribution"])
def test_every_plot_is_readable_and_shows_names_as_typed(kind):
    ax = plan([*HOSTILE[1:5], *LONG, *(f"x{i}" for i in range(40))], output=r"$\frac$").plot(kind)
    assert_readable(ax)
    assert any(r"$\frac$" in text for text in words(ax))


def test_what_was_not_computed_is_refused_and_left_out_of_the_report(tmp_path):
    idle = plan(["a"], frontier=False, spend=0.0)
    with pytest.raises(ValueError, match="frontier=True"):
        idle.plot("frontier")
    with pytest.raises(ValueError, match="cost of halving"):
        idle.plot("cost")
    idle.report(tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "leaves every input as it is" in page
    assert page.count("<figure>") == 2


@pytest.fixture
def beam():
    return crejax.Plan.load(Path(__file__).parents[1] / "saved" / "plan_format_2.json")


def test_limits_stand_on_the_histogram_and_risk_on_the_frontier(beam):
    ax = beam.plot("distribution", output="deflection")
    assert [24, 24] in [list(line.get_xdata()) for line in ax.lines]
    assert ax.get_xlim()[1] > 24
    assert_readable(ax)
    ax = beam.plot("frontier")
    assert ax.get_yscale() == "log"
    assert np.array_equal(curve(ax, "this plan"), [[98], [beam.failure_after]])
    assert_readable(ax)
    assert_readable(beam.plot())
    with pytest.raises(ValueError, match="Did you mean 'stress'"):
        beam.plot("distribution", output="stres")


def test_the_report_leads_with_what_to_buy(beam, tmp_path):
    beam.report(tmp_path / "plan.html")
    conclusion = (tmp_path / "plan.html").read_text(encoding="utf-8").split("</section>")[0]
    assert "Spend 98 to reach a yield of 99.9165%" in conclusion
    cells = re.findall(r"<td[^>]*>(.*?)</td>", conclusion)
    assert cells[:6] == ["load", "load limiter", "80", "0.500", "240", "120"]


def test_halving_a_uniform_input_empties_the_outer_quarters():
    inputs = {"a": stats.uniform(0, 4)}
    key = jax.random.key(0)
    result = crejax.what_if(lambda x: x[:, 0], inputs, scale={"a": 0.5}, key=key, samples=4096)
    today, after = (patch.get_data() for patch in result.plot().patches)
    outer = np.abs((today.edges[1:] + today.edges[:-1]) / 2 - 2) > 1.05
    assert today.values[outer].sum() == pytest.approx(0.475, abs=0.02)
    assert after.values[outer].sum() == 0
