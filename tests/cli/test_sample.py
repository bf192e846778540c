"""`crejax sample`: the designs that it writes, and its errors."""

import csv
import functools
import io
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import crejax

INPUTS = Path(__file__).parents[1] / "saved" / "inputs_format_1.toml"


@pytest.fixture
def sample(command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return functools.partial(command, "sample")


def columns_of(text):
    header, *rows = csv.reader(io.StringIO(text))
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def test_the_design_is_the_librarys_to_the_last_digit(sample):
    code, out, _ = sample(INPUTS, "-n", 100, "--sampling", "lhs", "--seed", 7)
    expected = crejax.sample(crejax.load_inputs(INPUTS), 100, key=jax.random.key(7), sampling="lhs")
    columns = columns_of(out)
    assert code == 0
    assert list(columns) == list(expected)
    assert np.array_equal(np.array(list(columns.values()), float), list(expected.values()))
    assert set(columns["pumps"]) == {"1", "2", "4"}


def test_further_runs_fill_the_gaps_of_a_spreadsheets_table(sample):
    inputs = INPUTS.with_name("inputs_format_2.toml")
    first = sample(inputs, "-n", 40)[1]
    Path("runs.csv").write_text(first.replace(",", ";").replace(".", ","), encoding="utf-16")
    code, second, err = sample(inputs, "-n", 40, "--extend", "runs.csv")
    both = columns_of(first + second.split("\n", 1)[1])
    assert (code, err) == (0, "")
    strata = (stats.norm(10, 2).cdf(np.array(both["load"], float)) * 80).astype(int)
    assert sorted(strata) == list(range(80))
    assert both["wood"].count("oak") == pytest.approx(60, abs=3)
    assert {*both["wood"], *both["gravity"]} == {"oak", "pine", "9.81"}


def test_a_doubtful_parameter_file_gets_a_warning(sample):
    Path("in.txt").write_text("a,1,3,norm\n")
    code, out, err = sample("in.txt", "-n", 2)
    assert (code, len(out.split())) == (0, 3)
    assert err.startswith("Warning: The fourth field of 'a'")


def test_a_case_is_run_too(sample):
    assert sample("ishigami", "--samples", 50, "--out", "runs.csv")[:2] == (0, "")
    x1, x2, x3, y = np.loadtxt("runs.csv", delimiter=",", skiprows=1).T
    assert y == pytest.approx(np.sin(x1) + 5 * np.sin(x2) ** 2 + x3**4 * np.sin(x1))
    assert len(y) == 50


def test_a_salib_file_wins_over_a_case_of_its_name(sample):
    Path("bearing").write_text('"Δp, bar",2,3\nflow,0,1\n', encoding="utf-8")
    columns = columns_of(sample("bearing", "-n", 20)[1])
    assert list(columns) == ["Δp, bar", "flow"]
    assert all(2 < float(cell) < 3 for cell in columns["Δp, bar"])


@pytest.mark.parametrize(
    ("text", "arguments", "cause"),
    [
        ("", ["bering"], "'bearing'"),
        ("", ["."], "Cannot read"),
        ("", ["bearing", "-n", 0], "--samples"),
        ("", ["bearing", "--sampling", "grid"], "--sampling"),
        ("", ["bearing", "--out", "absent/runs.csv"], "folder"),
        ("flow 0 1", ["in.txt", "--out", "in.txt"], "input file"),
        ("flow 1 0", ["in.txt", "--out", "runs.csv"], "'flow'"),
        ("x1,x2\n0,0\n", ["ishigami", "--extend", "in.txt"], "no column 'x3'"),
        ("x1,x2,x3\n0,0,0\n0,9,0\n", ["ishigami", "--extend", "in.txt"], "Run 2 has 9"),
        ("x1,x2,x3\n0,0,0\n", ["ishigami", "--extend", "in.txt", "--out", "in.txt"], "input file"),
        ("", ["ishigami", "--decimal", "comma"], "--extend"),
        ("=1+1 0 1", ["in.txt"], "formula"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(sample, text, arguments, cause):
    Path("in.txt").write_text(text)
    code, out, err = sample(*arguments)
    assert (code, out) == (2, "")
    assert cause in " ".join(err.split())
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("in.txt", text)]
