"""What is said of a record, in text, plots, exports and the report."""

import pytest

from tests.present.pictures import assert_readable, bars, words
from tests.present.records import LONG, analysis, falling, output


def printed(outputs):
    return " ".join(repr(analysis(outputs)).split())


def three_verdicts():
    """As saved before there were verdicts: `wide` and `small` are both not significant."""
    record = output({"big": 0.4, "wide": 0.009, "small": 0.0}, pairs={})
    record["first"]["wide"]["high"] = 0.41
    return record


def test_a_wide_interval_is_never_called_no_effect():
    text = printed({"y": three_verdicts()})
    assert "0.410 undetermined small 0.000 -0.020 to 0.020 no effect above 0.020" in text
    assert "Undetermined, with an index of up to 0.410: wide." in text
    assert "No effect above 0.020 by itself: small." in text
    result = analysis({"y": three_verdicts()})
    assert result.to_frame()["verdict"].to_list() == ["effect", "undetermined", "negligible"]
    assert {"undetermined", "no effect above 0.020"} <= set(words(result.plot()))


def test_the_fullest_legend_fits_beside_long_names():
    record = three_verdicts() | {"total": {"big": 0.6}}
    record["first"][LONG[0]] = record["first"]["big"]
    assert_readable(analysis({"y": record}).plot())


@pytest.mark.parametrize(
    ("half_width", "opening", "line"),
    [(0.3, "do not show which input drives y", "undetermined"), (0.05, "No single", "none above")],
)
def test_without_any_significant_input(half_width, opening, line):
    record = output({"a": 0.0, "b": -0.01}, half_width=half_width)
    assert opening in printed({"y": record})
    assert printed(dict.fromkeys("pqrstuv", record)).count(line) == 7


def test_an_input_that_acts_through_others_is_not_dismissed():
    record = three_verdicts() | {"total": {"small": 0.6}, "total_low": {"small": 0.5}}
    text = printed({"y": record})
    assert "alone, no effect above 0.020" in text and "with other inputs: small." in text
    record = output({"a": 0.0, "b": 0.0}, pairs={("a", "b"): 0.9})
    assert "with other inputs: a and b." in printed({"y": record})


def test_a_tie_is_not_printed_as_a_clear_lead():
    record = output({"a": 0.3, "b": 0.28}) | {"ties": [["a", "b"]]}
    record["first"]["a"]["first_share"] = 0.99
    record["first"]["b"]["first_share"] = 0.01
    text = printed({"y": record})
    assert "99%" not in text and text.count(" tied ") == 2


@pytest.mark.parametrize(("noise", "is_named"), [(0.001, True), (0.2, False), (None, False)])
def test_a_remainder_without_noise_is_called_interactions(noise, is_named):
    pairs = {("a", "b"): 0.1, ("a", "c"): 0.05, ("b", "c"): 0.05}
    record = output({"a": 0.2, "b": 0.2, "c": 0.1}, pairs=pairs) | {"scatter": noise}
    assert ("whatever the inputs do not explain" not in printed({"y": record})) == is_named
    drawn = bars(analysis({"y": record}).plot("shares", top=2))
    last = {"smaller terms": 0.3, "higher-order interactions": 0.3}
    expected = {"a": 0.2, "b": 0.2} | (last if is_named else {"everything else": 0.6})
    assert {name: width for name, (_, width) in drawn.items()} == pytest.approx(expected)


def test_many_outputs_say_which_method_served_each():
    own = output(falling("ab")) | {"method": "surrogate", "surrogate_r2": 0.9, "assumptions": "So."}
    shared = own | {"basis_components": 4, "surrogate_r2": 0.99}
    text = printed({f"t{i}": shared for i in range(8)} | {"p": own, "q": output(falling("ab"))})
    assert "8 outputs come from a surrogate that the outputs share through 4 principal" in text
    assert "p 4,000 2.5 own surrogate" in text and "q 4,000 2.5 bins" in text
    assert text.count("So.") == 1


def test_the_report_has_its_assumptions_first_and_lesser_figures_last(tmp_path):
    record = output({"a": 0.4, "b": 0.2}) | {"assumptions": "Taken for granted."}
    analysis({"y": record}, warnings=["Mind the gap."]).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    parts = ["Taken for granted.", "Figure 2.", "<table>", "Mind the gap.", "Figure 3.", "Seed"]
    positions = [page.index(part) for part in parts]
    assert positions == sorted(positions) and page.count(parts[0]) == 1
