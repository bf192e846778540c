import datetime

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from crejax import Analysis
from tests.present.pictures import assert_readable, bars, curve, words
from tests.present.records import HOSTILE, LONG, analysis, falling, output, over_time, slices

pytestmark = pytest.mark.filterwarnings("error")

KINDS = ["ranking", "shares", "pairs", "given", "convergence", "compare"]
VALUES = {"c": -0.03, "a": 0.4, "b": 0.15}
PAIRS = {("a", "b"): 0.2, ("c", "a"): -0.05, ("c", "b"): 0.01}


def small(**options):
    return analysis({"y": output(VALUES, pairs=PAIRS, **options)})


def test_the_ranking_has_the_largest_on_top_and_clips_nothing():
    ax = small().plot()
    assert [text.get_text() for text in ax.get_yticklabels()] == ["a", "b", "c"]
    assert ax.yaxis_inverted()
    assert bars(ax) == {name: (0, value) for name, value in VALUES.items()}
    spans = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    assert np.allclose(spans, [[0.38, 0.42], [0.13, 0.17], [-0.05, -0.01]])
    assert ax.get_xlim()[0] < -0.05
    assert {"95% interval", "no effect above 0.001", "-0.030"} <= set(words(ax))


def test_the_shares_follow_each_other_up_to_the_whole():
    expected = {
        "a": (0, 0.4),
        "b": (0.4, 0.15),
        "c": (0.55, -0.03),
        "a & b": (0.52, 0.2),
        "c & b": (0.72, 0.01),
        "c & a": (0.73, -0.05),
        "remainder": (0.68, 0.32),
    }
    drawn = bars(small().plot("shares"))
    assert list(drawn) == list(expected)
    assert np.allclose(list(drawn.values()), list(expected.values()))
    assert bars(small().plot("shares", top=2))["everything else"] == pytest.approx((0.6, 0.4))


def test_each_pair_lies_in_its_own_cell():
    ax = small().plot("pairs")
    columns, rows = ([t.get_text() for t in axis.get_ticklabels()] for axis in (ax.xaxis, ax.yaxis))
    grid = ax.collections[0].get_array()
    cells = {frozenset((rows[i], columns[j])): grid[i, j] for i, j in np.argwhere(~grid.mask)}
    only_noise = {frozenset("bc"): 0}
    assert cells == {frozenset(names): value for names, value in PAIRS.items()} | only_noise
    assert {"0.200", "-0.050", "(0.010)"} <= set(words(ax))


def test_inputs_that_matter_only_together_stay_in_a_cut_heat_map():
    result = analysis({"y": output(falling("abcdef"), pairs={("e", "f"): 0.5, ("a", "b"): 0.01})})
    assert {"e", "f", "0.500"} <= set(words(result.plot("pairs", top=2)))


def test_convergence_and_the_measures_show_the_records_numbers():
    rows, values = curve(small(extras=True).plot("convergence"), "b")
    assert list(rows) == [1000, 2000, 4000]
    assert np.allclose(values, [0.075, 0.1125, 0.15])
    assert {"PAWN", "0.40", "0.80", "-0.06"} <= set(words(small(extras=True).plot("compare")))


@pytest.mark.parametrize(
    ("kind", "at", "shown"),
    [
        ("category", ["steel", r"$\frac$", "_alloy"], ["steel", r"$\frac$", "_alloy"]),
        ("number", [0.0, 1.0], ["0", "1"]),
        ("number", [1.7e9, 1.7e9 + 1], ["1700000000", "1700000001"]),
        ("date", [f"{year}-01-01" for year in range(2020, 2025)], ["2021", "2023"]),
        ("date", ["2024-03-01T10:30"], ["2024-03-01T10:30"]),
        ("date", [f"{year}-12-31" for year in (2020, 2021, 2022, 2023, 9999)], ["9999-12-31"]),
    ],
)
def test_given_an_input_of_each_kind(kind, at, shown):
    record = output(VALUES)
    record["given"]["inputs"]["b"] = slices(kind, at)
    ax = analysis({"y": record}).plot("given", input="b")
    assert set(shown) <= set(words(ax))
    assert ax.get_ylim()[0] < -2 and ax.get_ylim()[1] > len(at) + 1


def test_given_takes_the_leading_input_by_default():
    ax = small().plot("given")
    assert ax.get_xlabel() == "a"
    assert np.array_equal(curve(ax, "median"), [[1, 2, 3, 5, 8], [0, 1, 2, 3, 4]])


def test_long_tails_get_logarithmic_axes():
    record = output(VALUES)
    conditional = record["given"]
    conditional["inputs"]["a"] = slices(at=[1e-2, 1e-1, 1, 10, 1e3])
    conditional["inputs"]["a"]["quantiles"] = np.exp(3 * np.array(slices()["quantiles"])).tolist()
    conditional["overall"] = np.exp(3 * np.array(conditional["overall"])).tolist()
    axes = [analysis({"y": record}).plot("given", input=name) for name in "ab"]
    assert [(ax.get_xscale(), ax.get_yscale()) for ax in axes] == [("log",) * 2, ("linear",) * 2]


def test_two_hundred_steps_stand_where_their_names_say():
    times = np.arange(200)[::-1] ** 2 / 4
    ax = over_time([f"T_{time}s" for time in times]).plot("along")
    x, y = curve(ax, "a")
    assert np.array_equal(x, times[::-1])
    assert np.allclose(y, np.linspace(0, 0.8, 200))
    assert_readable(ax)


def test_positions_may_be_given_and_outputs_chosen():
    result = over_time(["T[1]", "T[2]", "T[3]", "start", "end"])
    assert list(curve(result.plot("along", output="T[*]"), "a")[0]) == [1, 2, 3]
    assert {"T[1]", "start", "end"} <= set(words(result.plot("along")))
    x, y = curve(result.plot("along", output=["end", "start"], positions=[9, 4]), "b")
    assert list(x) == [4, 9]
    assert list(y) == pytest.approx([0.6, 0.8])
    days = [datetime.date(2020 + year, 1, 1) for year in range(5)]
    assert "2022" in words(result.plot("along", positions=days))


def test_a_constant_step_leaves_a_gap():
    steps = [output({"a": value}) for value in (None, 0.5, None, 0.2, 0.1)]
    result = analysis({f"t{time}": step for time, step in enumerate(steps)})
    drawn = curve(result.plot("along"), "a")[1]
    assert np.array_equal(drawn, [np.nan, 0.5, np.nan, 0.2, 0.1], equal_nan=True)
    assert "t1" in result.plot().get_title("left")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "names", [list("abc"), [*LONG, *(f"x{i}" for i in range(44))]], ids=["3", "50"]
)
def test_every_plot_is_readable(kind, names):
    assert_readable(analysis({LONG[0]: output(falling(names), extras=True)}).plot(kind))


def test_five_hundred_inputs_are_cut_and_the_plot_says_so():
    ax = analysis({"y": output(falling([f"x{i}" for i in range(500)]))}).plot()
    assert len(bars(ax)) == 50
    assert "top 50 of 500" in ax.get_xlabel()


@pytest.mark.parametrize("kind", KINDS)
def test_names_are_drawn_as_typed_whatever_the_users_settings(kind):
    result = analysis({"$y$": output(falling(HOSTILE[:6]), extras=True)})
    with matplotlib.rc_context(
        {"text.parse_math": kind == "shares", "text.usetex": kind == "pairs"}
    ):
        drawn = words(result.plot(kind))
    assert set(HOSTILE[: 1 if kind == "given" else 6]) <= set(drawn)
    assert any("$y$" in text for text in drawn)


@pytest.mark.parametrize("kind", KINDS)
def test_nulls_are_drawn_as_absent(kind):
    record = output({"a": 0.0, "group": None, "b": 0.0}, half_width=None, extras=True)
    drawn = words(analysis({"constant": output({"a": None}), "y": record}).plot(kind))
    assert not any("nan" in text or "interval" in text for text in drawn)
    assert ("n/a" in drawn) == (kind in ("ranking", "compare"))


def test_plotting_on_given_axes_touches_nothing_else(tmp_path):
    small(extras=True).save(tmp_path / "saved.json")
    loaded = Analysis.load(tmp_path / "saved.json")
    settings = matplotlib.rcParams.copy()
    for kind, ax in zip(KINDS, Figure().subplots(2, 3).flat, strict=True):
        own = ax.text(0, 0, "mine", usetex=True, visible=False)
        assert loaded.plot(kind, ax=ax) is ax
        assert own.get_usetex()
    assert matplotlib.rcParams.copy() == settings
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("rankings", {}, "Did you mean 'ranking'"),
        ("convergence", {}, "convergence=True"),
        ("compare", {}, "compare=True"),
        ("pairs", {}, "order=2"),
        ("ranking", {"output": "yy"}, "Did you mean 'y'"),
        ("ranking", {"output": "flat"}, "no indices"),
        ("ranking", {"output": ["y", "flat"]}, "one name"),
        ("ranking", {"input": "a"}, "goes with plot..given"),
        ("ranking", {"top": 0}, "whole number"),
        ("ranking", {"ax": "left"}, "Axes"),
        ("given", {"top": 3}, "no meaning"),
        ("given", {"input": "aa"}, "Did you mean 'a'"),
        ("given", {"input": "load"}, "P and M"),
        ("given", {"input": "P"}, "slices of a only"),
        ("along", {"output": "y"}, "two or more"),
        ("along", {"output": "T_*"}, "no output"),
        *[
            ("along", {"positions": bad}, "2 finite numbers")
            for bad in ([1], [], [1, np.nan], ["a", "b"], [[1], [2, 3]], 5)
        ],
    ],
)
def test_a_refusal_names_the_cure_and_leaves_no_figure(kind, options, message):
    outputs = {"y": output({"a": 0.3, "load": None}), "flat": output({"a": None, "load": None})}
    with pytest.raises(ValueError, match=message):
        analysis(outputs, groups={"load": ["P", "M"]}).plot(kind, **options)
    assert pyplot.get_fignums() == []
