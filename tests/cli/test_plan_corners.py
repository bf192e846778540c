"""Corners from the command line: in a study, and in a table of parts at several temperatures."""

import json
import re
import runpy
import shutil
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import crejax

EXAMPLE = Path(__file__).parents[2] / "examples" / "relay"
RUN = ["run", "relay/study.toml", "--out", "runs.csv", "--prices", "relay/prices.csv"]
SCREEN = 30  # lines


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLE, "relay")


def relay_risk(inputs):
    """By plain Monte Carlo at all six corners."""
    parts = crejax.sample(inputs, 1_000_000, key=jax.random.key(0), sampling="random")
    parts |= {"supply": np.c_[[11, 15] * 3], "temperature": np.c_[[-40, 25, 85] * 2]}
    drive, heat = runpy.run_path("relay/relay.py")["relay"](**parts).values()
    return ((drive < 1) | (heat > 1.12)).any(axis=0).mean()


@pytest.mark.slow
def test_the_relay_from_its_study_to_a_study_that_confirms_the_plan(command):
    outcome = command(*RUN, "-n", 30, "--yield", "99.9%", "--save-inputs", "after.toml")
    assert outcome.code == 0, outcome.err
    assert len(outcome.out.splitlines()) <= SCREEN
    text = " ".join(outcome.out.split())
    assert "supply=11, temperature=85 for drive; supply=15, temperature=-40 for heat" in text
    rounds = re.findall(r"^After (\d+) runs: spend \S+, which leaves a risk", outcome.err, re.M)
    assert rounds == ["15", "21", "27", "30"]
    assert len(Path("runs.csv").read_text().splitlines()) == 1 + 30
    stated = re.search(r"goes from (\S+) .*? to ([\d,.]+) \(", text)
    risks = [float(each.replace(",", "")) / 1e6 for each in stated.groups()]
    assert risks == pytest.approx([relay_risk("relay/study.toml"), relay_risk("after.toml")], 0.2)
    assert risks[1] < 1e-3

    before = tomllib.loads(Path("relay/study.toml").read_text(encoding="utf-8"))
    after = tomllib.loads(Path("after.toml").read_text(encoding="utf-8"))
    assert (after["corners"], after["outputs"]) == (before["corners"], before["outputs"])
    outcome = command("run", "after.toml", "--out", "check.csv", "-n", 3)
    assert "3 succeeded" in outcome.out, outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--yield 99% --corners temperatur=0,70", "Did you mean 'temperature'"),
        ("--yield 99% --corners supply=", "is empty"),
        ("--yield 99% --corners supply=11,high", "'high'"),
        ("--yield 99% --corners coil", "no table to take them from"),
        ("--yield 99% --corners supply=11 --corners supply=15", "twice"),
        ("--budget 1 --output heat --corners supply=11,15", "Corners need limits"),
    ],
)
def test_bad_corners_cost_no_run(command, flags, message):
    outcome = command(*RUN, *flags.split())
    assert outcome.code == 2 and message in outcome.err
    assert not Path("runs.csv.runs/000001").exists()


@pytest.mark.slow
def test_a_table_whose_parts_repeat_at_several_temperatures(command):
    parts = np.repeat(np.random.default_rng(0).normal(10, 1, (40, 2)), 3, axis=0)
    temperatures = np.tile([-40, 25, 125], 40)
    y = parts.sum(axis=1) + 0.02 * temperatures
    rows = np.column_stack([temperatures, parts, y])
    np.savetxt("parts.csv", rows, delimiter=",", header="temp,a,b,y", comments="")
    normal = '{distribution = "normal", mean = 10, std = 1}'
    Path("parts.toml").write_text(f"format = 3\n[inputs]\na = {normal}\nb = {normal}")
    shares = f"{100 * np.mean(y < 23):.3g}% of the rows.* only {100 * np.mean(y[2::3] < 23):.4g}%"
    table = ["parts.csv", "--limit", "y<23", "--distributions", "parts.toml"]
    assert re.search(f"{shares}.*--corners temp", command("analyze", *table, "--no-intervals").err)
    plan = ["plan", *table, "--budget", 0, "--magnitude", 10]
    assert "--corners temp" in command(*plan).err

    record = json.loads(command(*plan, "--corners", "temp", "--json").out)
    assert record["corners"] == {"temp": [-40, 25, 125]}
    assert record["yield_before"] == pytest.approx(stats.norm.cdf(0.5 / 2**0.5), abs=0.01)
    assert not re.search("--corners|a few values", " ".join(record["warnings"]))
