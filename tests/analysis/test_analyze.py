import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crejax
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")

X = np.random.default_rng(0).normal(size=(2000, 3))
Y = X @ [3, 2, 1]
DATA = {"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "y": Y}
by_bins = partial(crejax.analyze, surrogate=False)


@pytest.fixture(scope="module")
def analysis():
    return by_bins(DATA, "y")


def output(*arguments, **options):
    return by_bins(*arguments, **options).to_dict()["outputs"]["y"]


def values(record):
    return [entry["value"] for entry in record["first"].values()]


def test_the_indices_are_the_estimators_in_float64(analysis):
    first, pair = oracle.indices(X, Y, crejax.Debiased())
    explained = analysis.to_dict()["outputs"]["y"]
    assert values(explained) == pytest.approx(first, abs=1e-10)
    assert explained["pairs"][0]["inputs"] == ["a", "b"]
    assert explained["pairs"][0]["value"] == pytest.approx(pair[0, 1], abs=1e-10)


def test_every_kind_of_table_gives_the_same_result(analysis, tmp_path):
    pl.DataFrame(DATA).write_csv(tmp_path / "runs.csv")
    frame = pd.DataFrame(DATA)
    for result in (
        by_bins(frame, ["y"]),
        by_bins(frame[["a", "b", "c"]], frame["y"]),
        by_bins(pl.DataFrame(DATA), np.array(["y"])),
        by_bins(tmp_path / "runs.csv", "y"),
        by_bins(X, Y, names=["a", "b", "c"]),
        by_bins(X.tolist(), Y.tolist(), names=["a", "b", "c"]),
    ):
        assert result.to_dict() == analysis.to_dict()


@settings(max_examples=10)
@given(st.integers(0, 2**31), st.sampled_from([0, 1e9]), st.integers(-40, 40))
def test_row_order_transforms_and_offsets_change_nothing(analysis, seed, offset, power):
    rows = np.random.default_rng(seed).permutation(len(Y))
    moved = output(np.exp(X[rows]) + offset, (Y[rows] + offset) * 10.0**power)
    assert values(moved) == pytest.approx(values(analysis.to_dict()["outputs"]["y"]), abs=1e-6)


def test_the_seed_moves_intervals_but_not_indices(analysis):
    before, after = analysis.to_dict()["outputs"]["y"], output(DATA, "y", seed=1)
    assert values(before) == values(after)
    assert before["first"]["a"]["low"] != after["first"]["a"]["low"]


def test_intervals_can_be_turned_off():
    result = by_bins(DATA, "y", intervals=False)
    entry = result.to_dict()["outputs"]["y"]["first"]["a"]
    assert [key for key, value in entry.items() if value is not None] == ["value"]
    assert "interval" not in repr(result)


def test_a_group_is_one_factor():
    record = by_bins(DATA, "y", groups={"load": ["a", "C"]}).to_dict()
    explained = record["outputs"]["y"]
    closed = [
        oracle.closed_index(X, Y, entry, crejax.Debiased()) for entry in ([0, 2], [1], [0, 1, 2])
    ]
    assert list(explained["first"]) == ["load", "b"] and record["settings"]["groups"] == {
        "load": ["a", "c"]
    }
    assert values(explained) == pytest.approx(closed[:2], abs=1e-10)
    assert explained["remainder"] == pytest.approx(1 - closed[2], abs=1e-10)


def test_a_group_too_large_for_the_rows_gets_no_number_unless_its_levels_are_few():
    x = np.random.default_rng(1).normal(size=(1000, 11))
    x[:, 5:10] = x[:, 5:10] > 0
    groups = {"wide": [f"x{i}" for i in range(1, 6)], "switches": [f"x{i}" for i in range(6, 11)]}
    result = by_bins(x, x[:, 5:10].sum(axis=1), groups=groups, intervals=False)
    explained = result.to_dict()["outputs"]["y"]
    assert values(explained)[:2] == [None, pytest.approx(1)] and explained["remainder"] is None
    assert any(
        "'wide' gets no index" in entry and "11,586 rows" in entry for entry in result.warnings
    )
    assert "n/a" in repr(result)


def test_convergence_and_the_rows_needed():
    rows = np.argsort(Y[:200])  # a sorted file must not bias the smaller stages
    explained = output(X[rows], Y[rows], convergence=True, half_width=0.025, order=1)
    stages = explained["convergence"]
    assert [stage["rows"] for stage in stages] == [25, 50, 100, 200]
    assert stages[-1]["first"]["x1"]["value"] == explained["first"]["x1"]["value"]
    assert all(
        entry["first"]["x1"]["low"] < 0.402 < entry["first"]["x1"]["high"] for entry in stages[1:]
    )
    # Scaled to the 2,000 rows, the estimate should match the widths that they really give.
    widest = max(entry["high"] - entry["low"] for entry in output(DATA, "y")["first"].values()) / 2
    assert 0.7 < explained["rows_needed"] / (2000 * (widest / 0.025) ** 2) < 2.5


@pytest.mark.slow
def test_comparison_and_sizes():
    # The variance goes by the rare, large term; the other measures go by the common one.
    rare = X[:, 0] > 2.2
    data = DATA | {"y": 50 * rare + X[:, 1], "c": 5 + X[:, 2]}
    result = by_bins(data, "y", compare=True, sizes=True)
    record = result.to_dict()
    explained = record["outputs"]["y"]
    assert explained["ranking"][:2] == ["a", "b"]
    assert {"measure": "pawn", "inputs": ["a", "b"]} in explained["disagreements"]
    assert "sobol" not in [entry["measure"] for entry in explained["disagreements"]]
    assert "ranks a above b, but" in repr(result)
    normal = {"variance": 1, "differential_entropy": 1.419, "cre": 0.903, "relative": 0.903 / 5}
    assert record["sizes"]["c"] == pytest.approx(normal, rel=0.08)
    assert record["sizes"]["a"]["relative"] is None


def test_saving_and_loading(analysis, tmp_path):
    analysis.save(tmp_path / "result.json")
    loaded = crejax.Analysis.load(tmp_path / "result.json")
    assert loaded.to_dict() == analysis.to_dict() and repr(loaded) == repr(analysis)


def test_format_1_still_opens_whole():
    path = Path(__file__).parents[1] / "saved" / "analysis_format_1.json"
    loaded = crejax.Analysis.load(path)
    assert loaded.to_dict() == json.loads(path.read_text())
    assert "Knowing k0" in repr(loaded)
    assert loaded.to_frame()["input"].to_list() == ["k0", "e_c", "P", "C_u"]


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 99}', "Upgrade"), ('{"format": 1}', "not a saved"), ('{"for', "not whole JSON")],
)
def test_a_file_that_is_no_result(text, message, tmp_path):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        crejax.Analysis.load(tmp_path / "result.json")


def test_frames(analysis):
    assert analysis.to_frame()["input"].to_list() == ["a", "b", "c"]
    whole = analysis.to_frame(every_term=True, backend="pandas")
    assert whole[whole["term"] != "cre"]["value"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 1}, "between 0 and 1"),
        ({"replicates": 3}, "at least 10"),
        ({"tail": "left"}, "'upper' or 'lower'"),
        ({"seed": -1}, "seed must be"),
        ({"half_width": 0}, "half_width must"),
        ({"groups": {"g": ["a", "bb"]}}, "unknown input.*Did you mean 'b'"),
        ({"groups": {"g": ["a", "b"], "h": ["b", "c"]}}, "overlap: 'b'"),
        ({"groups": {"c": ["a", "b"]}}, "name of another input"),
        ({"groups": {"g": []}}, "at least one input"),
        ({"names": ["a"]}, "go with two arrays"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        by_bins(DATA, "y", **options)


def test_an_array_of_text_is_no_output():
    with pytest.raises(ValueError, match="holds text"):
        by_bins(X, np.array(["low", "mid", "high", "top"] * 500))


@pytest.mark.slow
def test_the_library_imports_little_and_changes_no_setting():
    script = """
import sys, jax, numpy as np
before = dict(jax.config.values)
import crejax
for name in crejax.__all__:
    getattr(crejax, name)
crejax.analyze(np.arange(20.0), np.arange(20.0) ** 2, intervals=False)
assert not {"polars", "matplotlib", "typer", "jinja2"} & set(sys.modules)
assert {name: jax.config.values[name] for name in before} == before
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)
