"""`crejax analyze`: what it prints and writes, its errors, and its compilation cache."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

PUBLIC = Path(__file__).parents[3] / "shared" / "data"
needs_public_files = pytest.mark.skipif(not PUBLIC.is_dir(), reason="no public sample files")
NAMES = ["<script>x</script>", "[bold]a", r"$\frac$", "=1+1"]
UNIT_UNIFORM = "{ distribution = 'uniform', low = 0, high = 1 }"
GROUPED_INPUTS = f"""format = 3
[inputs]
a = {UNIT_UNIFORM}
b = {UNIT_UNIFORM}
c = {UNIT_UNIFORM}
[groups]
g = ["a", "b"]
"""


def write_runs(path, names, rows=1000):
    x = np.random.default_rng(0).normal(size=(rows, 4))
    table = np.column_stack([x, x @ [1, 4, 2, 0]])
    np.savetxt(path, table, delimiter=",", header=",".join([*names, "stress"]), comments="")
    return path


@pytest.fixture
def runs(tmp_path):
    return write_runs(tmp_path / "runs.csv", "abcd")


def test_the_table_ranks_inputs_and_says_what_the_top_figure_means(command, runs):
    code, out, err = command("analyze", runs, "--output", "stress")
    assert (code, err) == (0, "")
    assert [line.split()[0] for line in out.splitlines()[3:7]] == ["b", "c", "a", "d"]
    for part in ("95% interval", "█", "b & c", "Remainder", "Knowing b exactly would remove"):
        assert part in out


@pytest.mark.slow
def test_json_is_strict_and_repeats_byte_for_byte(command, runs):
    first, second = (command("analyze", runs, "--output", "stress", "--json") for _ in range(2))
    assert first == second
    record = json.loads(first.out, parse_constant=pytest.fail)
    assert (record["format"], record["rows"], record["dropped"]) == (1, 1000, 0)
    entry = record["outputs"]["stress"]["first"]["b"]
    assert entry["low"] < 1 - (5 / 21) ** 0.5 < entry["high"] and entry["significant"] is True


def test_names_stay_text(command, tmp_path):
    path = write_runs(tmp_path / "odd.csv", NAMES)
    table = tmp_path / "table.csv"
    out = command("analyze", path, "--output", "stress", "--csv", table).out
    assert all(name in out for name in NAMES)
    with table.open(encoding="utf-8-sig") as file:
        exported = {row["input"] for row in csv.DictReader(file) if row["term"] == "first"}
    assert exported == {*NAMES[:3], "'=1+1"}


def test_groups_and_switches(command, runs):
    flags = ["--group", "pair=b, c", "--no-intervals", "--order", "1", "--json"]
    record = json.loads(command("analyze", runs, "--output", "stress", *flags).out)
    stress = record["outputs"]["stress"]
    assert stress["ranking"][0] == "pair" and stress["pairs"] == []
    assert stress["first"]["a"]["low"] is None


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("groups.txt", "a,0,1,g\nb,0,1,g\nc,0,1,c\n"),
        ("groups.toml", GROUPED_INPUTS),
    ],
)
def test_the_groups_in_a_file_of_distributions_are_used(command, tmp_path, name, text):
    x = np.random.default_rng(0).random((200, 3))
    table = tmp_path / "grouped.csv"
    np.savetxt(table, np.c_[x, x[:, 0] + x[:, 1]], delimiter=",", header="a,b,c,y", comments="")
    (tmp_path / name).write_text(text)
    flags = ["--distributions", tmp_path / name, "--no-intervals", "--order", "1", "--json"]
    record = json.loads(command("analyze", table, "--output", "y", *flags).out)
    assert record["outputs"]["y"]["ranking"] == ["g", "c"]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (None, [], "runs.csv"),
        ("a,yield\n" + "1,2\n3,4\n" * 5, ["--output", "yeild"], "Did you mean 'yield'"),
        ("a,y\n" + "1,low\n2,high\n3,mid\n" * 5, [], "holds text"),
        ("a,y\n", [], "empty"),
        ("a,y\n1.5,2\n2.5,3\n", [], "Too few rows"),
        ("a,y\n" + "1.5,2\n2.5,2\n" * 5, [], "is constant"),
        ("a,y\n" + "1.5,2\n2.5,3\n" * 5, ["--level", "95"], "between 0 and 1"),
        ("a,y\n" + "1.5,2\n2.5,3\n" * 5, ["--group", "a"], "NAME=a,b"),
        ("a,y\n" + "1.5,2\n2.5,3\n" * 5, ["--csv", "runs.csv"], "is an input file"),
    ],
)
def test_bad_input_gets_one_message(command, tmp_path, monkeypatch, text, flags, message):
    monkeypatch.chdir(tmp_path)
    if text is not None:
        Path("runs.csv").write_text(text)
    output = [] if "--output" in flags else ["--output", "y"]
    code, out, err = command("analyze", "runs.csv", *output, *flags)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "crejax", "analyze", "--help"]
    process = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in process.stderr.splitlines()}
    assert "typer" in imported and not imported & {"jax", "numpy", "polars", "scipy"}


@pytest.mark.skipif(sys.platform != "linux", reason="sets the cache folder in the Linux way")
@pytest.mark.slow
def test_a_damaged_or_unusable_cache_changes_nothing(runs, tmp_path):
    def run(cache):
        env = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
        env |= {"XDG_CACHE_HOME": str(cache), "PYTHONIOENCODING": "ascii"}
        arguments = [sys.executable, "-m", "crejax", "analyze", runs, "--output", "stress"]
        process = subprocess.run(
            [*arguments, "--no-intervals", "--no-surrogate", "--order=1"],
            env=env,
            capture_output=True,
        )
        assert (process.returncode, process.stderr) == (0, b"")
        return process.stdout

    expected = run(tmp_path / "cache")
    entries = list((tmp_path / "cache").rglob("*-cache"))
    assert entries and b"####" in expected
    assert run(tmp_path / "cache") == expected
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert run(tmp_path / "cache") == expected
    assert not any(entry.exists() for entry in entries)
    assert run(runs / "below a file") == expected


def analyze_public(command, name, *flags):
    """The first-order indices of a public sample file, and its warnings as one text."""
    record = json.loads(command("analyze", PUBLIC / name, *flags, "--json").out)
    [output] = record["outputs"].values()
    indices = {name: entry["value"] for name, entry in output["first"].items()}
    return indices, " ".join(record["warnings"])


@needs_public_files
@pytest.mark.parametrize(
    ("estimator", "expected", "tolerance"),
    [
        ("debiased", [0.0376, 0.3417, 0.2472, 0.1269], 5e-5),
        ("plugin", [0.038755, 0.314477, 0.249982, 0.129053], 5e-7),
    ],
)
def test_a_simdec_file(command, estimator, expected, tolerance):
    indices, _ = analyze_public(
        command, "simdec_stress.csv", "--output=delta_sig", "--estimator", estimator
    )
    assert list(indices.values()) == pytest.approx(expected, abs=tolerance)


@needs_public_files
def test_a_dakota_file(command):
    indices, messages = analyze_public(command, "dakota_truss.out", "--output", "Node_3_Disp_2")
    assert (indices["P"], indices["E"]) == pytest.approx((0.40, 0.14), abs=0.01)
    assert "'Node_2_Disp_2' looks like another output" in messages and "interface" not in indices


@needs_public_files
def test_salib_files(command):
    others = ["--output-file", PUBLIC / "salib_model_output.txt"]
    others += ["--params", PUBLIC / "salib_params.txt"]
    indices, messages = analyze_public(command, "salib_model_input.txt", *others)
    assert list(indices) == ["x1", "x2", "x3"] and "Morris design" in messages
