import csv
import functools
import io
from pathlib import Path

import jax
import numpy as np
import pytest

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
        ("=1+1 0 1", ["in.txt"], "formula"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(sample, text, arguments, cause):
    Path("in.txt").write_text(text)
    code, out, err = sample(*arguments)
    assert (code, out) == (2, "")
    assert cause in " ".join(err.split())
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("in.txt", text)]
