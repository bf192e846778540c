"""How a plan for a fault tree is shown, from its saved file."""

import json
from pathlib import Path

import pytest

from crejax import Plan
from tests.present.pictures import assert_readable, bars, words

SAVED = Path(__file__).parents[1] / "saved" / "plan_format_4.json"


@pytest.fixture
def record():
    return json.loads(SAVED.read_text(encoding="utf-8"))


def lines_of(result):
    return [" ".join(line.split()) for line in str(result).splitlines() if line]


def test_a_plan_opens_with_its_purchases_by_error_factor(record):
    lines = lines_of(Plan.load(SAVED))
    without = record["inputs"]["quench"]["left_without"]
    assert lines[1] == "input today after unit grade price without it"
    assert lines[2].startswith("quench mean 0.004, EF 10 mean 0.001, EF 6 second valve 160")
    assert lines[2].endswith(f" {float(f'{1e6 * without:.3g}'):,.0f} ppm")
    [unchanged] = [line for line in lines if line.startswith("Unchanged: ")]
    idle = [name for name, entry in record["inputs"].items() if not entry["spend"]]
    assert len(idle) > 3 and all(name in unchanged for name in idle)
    assert "runaway mean 5th percentile median 95th percentile" in lines
    assert not any(word in " ".join(lines) for word in ("±", "yield", "Cpk", "same moves"))


def test_a_yield_that_was_asked_for_is_shown(record):
    text = str(Plan(record | {"by_yield": True}))
    assert "  yield  " in text and "Cpk after" in text


def test_a_skewed_output_has_a_logarithmic_axis_with_its_percentiles(record):
    record["limits"]["runaway"]["low"] = 0.0
    ax = Plan(record).plot("distribution")
    assert ax.get_xscale() == "log"
    assert ax.get_xlim()[0] / record["distribution"]["edges"][0] == pytest.approx(1)
    spreads = [record["distribution"][when] for when in ("before", "after")]
    expected = {s["mean"] for s in spreads} | {s["quantiles"][i] for s in spreads for i in (4, 6)}
    assert {line.get_xdata()[0] for line in ax.lines if line.get_marker() != "None"} == expected
    assert_readable(ax)


def test_unchanged_inputs_share_a_bar(record):
    ax = Plan(record).plot()
    bought = [name for name, entry in record["inputs"].items() if entry["spend"]]
    assert set(bars(ax)) == {*bought, f"{len(record['inputs']) - len(bought)} others"}
    assert "second valve, mean 0.001, EF 6, costs 160" in words(ax)
    assert_readable(ax)


def test_many_idle_inputs_are_counted(record):
    idle = record["inputs"]["sensor"] | {"importance": 0.001}
    record["inputs"] |= {f"x{i}": idle for i in range(40)}
    lines = lines_of(Plan(record))
    assert any(line.startswith("Unchanged: ") and line.endswith(" more.") for line in lines)
    assert "x39" not in " ".join(lines)
    assert "Not listed: 40 with an importance under 0.01." in lines


def test_importance_is_shown_with_its_interval(record):
    for entry in record["inputs"].values():
        entry["importance_interval"] = None
    assert "importance_low" not in Plan(record).to_frame().columns
    record["inputs"]["relief"] |= {"importance": 0.4, "importance_interval": [0.35, 0.5]}
    result = Plan(record)
    assert "relief 0.400 0.350 to 0.500 80" in lines_of(result)
    assert result.to_frame()["importance_high"].drop_nulls().to_list() == [0.5]
    [interval] = result.plot("cost").collections
    assert interval.get_segments()[0].tolist() == [[80, 0.35], [80, 0.5]]


def test_the_report_lists_grades_by_their_keys_and_keeps_names_as_text(record, tmp_path):
    record["inputs"]["quench"]["grade"] = "<b>$x$"
    Plan(record).report(tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "Spend 300 to bring the probability of failure to" in page
    assert "mean 0.0002, EF 8 at 260 (bursting disc)" in page
    assert page.count("&lt;b&gt;$x$") == 2 and "<b>$x$" not in page
    assert "yield" not in page and "Cpk" not in page
