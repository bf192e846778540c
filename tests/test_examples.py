"""The scripts in examples/ run, and give the values that theory predicts."""

import json
import os
import runpy
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from tests.analysis.results import normal_sum_shares, values

EXAMPLES = Path(__file__).parents[1] / "examples"


def printed_table(script, capsys):
    """The columns of the table that a script prints."""
    runpy.run_path(str(EXAMPLES / script))
    return np.loadtxt(capsys.readouterr().out.splitlines()[1:]).T


@pytest.mark.slow
def test_batch(capsys):
    weights, estimates, _ = printed_table("batch.py", capsys)
    assert estimates == pytest.approx(1 - (1 + weights**2) ** -0.5, abs=0.015)


@pytest.mark.slow
def test_intervals(capsys):
    _, estimates, low, high = printed_table("intervals.py", capsys)
    assert estimates == pytest.approx([0.453, 0.2091, 0.0665, 0], abs=0.04)
    assert (low < estimates).all() and (estimates < high).all() and (high - low < 0.1).all()


@pytest.mark.slow
def test_two_processes_on_loopback_equal_one_device():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    env = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}

    def start(devices, *flags):
        command = [sys.executable, EXAMPLES / "many_hosts.py", *flags]
        settings = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
        settings["JAX_ENABLE_COMPILATION_CACHE"] = "false"
        return subprocess.Popen(command, env=env | settings, stdout=subprocess.PIPE, text=True)

    distributed = ["--coordinator", address, "--processes", "2", "--rank"]
    processes = [start(2, *distributed, "0"), start(2, *distributed, "1"), start(1)]
    try:
        outputs = [process.communicate(timeout=240)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0, 0]
    shared, alone = (
        json.loads(outputs[i][outputs[i].index('{"devices') :].splitlines()[0]) for i in (0, 2)
    )
    assert (shared["devices"], alone["devices"]) == (4, 1)
    for end in ("low", "high"):
        np.testing.assert_allclose(shared[end], alone[end], atol=2e-6)


@pytest.mark.slow
def test_epidemic():
    result = runpy.run_path(str(EXAMPLES / "epidemic.py"))["analysis"]()
    steps = list(result.to_dict()["outputs"].values())
    assert steps[0]["first"]["first_cases"]["value"] == pytest.approx(1, abs=0.01)
    assert steps[0]["cre"] == pytest.approx(0.9032 * 20**0.5, rel=0.1)  # of a Poisson count
    assert set(steps[5]["ranking"][:2]) == {"reproduction", "days_infectious"}  # the growth rate
    assert abs(steps[5]["first"]["reduction"]["value"]) < 0.01  # it acts from day 40


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
@pytest.mark.slow
def test_posterior():
    example = runpy.run_path(str(EXAMPLES / "posterior.py"))
    shares = example["analysis"]().to_dict()["outputs"]["forecast"]["shapley"]
    # Under such wide priors the posterior is normal, with the covariance of least squares.
    design = np.c_[np.ones(25), example["TEMPERATURES"]]
    covariance = np.diag([0, 0, 0.5**2])
    covariance[:2, :2] = example["NOISE"] ** 2 * np.linalg.inv(design.T @ design)
    truth = normal_sum_shares(np.array([1, example["FORECAST_AT"], 0.5]), covariance)
    assert values(shares) == pytest.approx(truth, abs=0.03)


@pytest.mark.slow
def test_beam_from_its_study_to_a_report(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = EXAMPLES / "beam" / "study.toml"
    outcome = command(
        *("run", study, "-n", 60, "--out", "runs.csv", "--yield", "99.9%"),
        *("--prices", study.with_name("prices.csv")),
        *("--report", "beam.html", "--save-inputs", "tightened.toml"),
    )
    assert outcome.code == 0, outcome.err
    assert "load limiter" in Path("beam.html").read_text(encoding="utf-8")
    runs = crejax.sample("tightened.toml", 500_000, key=jax.random.key(0), sampling="random")
    outputs = runpy.run_path(str(study.with_name("beam.py")))["beam"](**runs)
    assert 3e-4 < np.mean((outputs["stress"] > 300) | (outputs["deflection"] > 24)) < 1.2e-3


@pytest.mark.slow
def test_fault_tree_from_its_events_to_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "fault_tree" / "runaway.py"), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    [today] = [row for row in rows if row[:1] == ["today"]]
    # The events are independent, so the mean is the tree's value at their means.
    assert float(today[1]) == pytest.approx(0.0165 * 4.15e-3 * 1e-3, rel=0.1)
    assert "mean 0.001, EF 15" in Path("runaway.html").read_text(encoding="utf-8")


def filter_equations(parts):
    """The resonance in Hz and the peak gain of a multiple-feedback low-pass filter."""
    r1, r2, r3, c1, c2 = (parts[name] for name in ("R1", "R2", "R3", "C1", "C2"))
    omega = (r2 * r3 * c1 * c2) ** -0.5
    quality = omega * c1 / (1 / r1 + 1 / r2 + 1 / r3)
    peak = r2 / r1 * quality / np.sqrt(1 - 1 / (4 * quality**2))
    return {"resonance": omega / (2 * np.pi), "peak": peak}


@pytest.mark.skipif(shutil.which("ccx") is None, reason="CalculiX is not installed")
def test_the_cantilever_in_calculix_agrees_with_beam_theory(command, tmp_path):
    table = tmp_path / "runs.csv"
    assert command("run", EXAMPLES / "cantilever/study.toml", "-n", 8, "--out", table).code == 0
    runs = np.genfromtxt(table, delimiter=",", names=True)
    rigidity = runs["modulus"] * runs["width"] * runs["height"] ** 3 / 12
    bending = runs["load"] * runs["length"] ** 3 / (3 * rigidity)
    # Shear adds about 0.1%.
    assert runs["deflection"] == pytest.approx(bending, rel=0.002)


@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
def test_the_filter_in_ngspice_agrees_with_its_equations(command, tmp_path):
    table = tmp_path / "runs.csv"
    outcome = command("run", EXAMPLES / "filter" / "study.toml", "-n", 20, "--out", table)
    assert (outcome.code, outcome.err) == (0, "")
    runs = np.genfromtxt(table, delimiter=",", names=True)
    assert runs["C1"].std() == pytest.approx(68e-9 * 0.1 / 3, rel=0.2)
    for name, expected in filter_equations(runs).items():
        assert runs[name] == pytest.approx(expected, rel=1e-5)


@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
@pytest.mark.slow
def test_the_filter_from_its_study_to_a_report(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = EXAMPLES / "filter" / "study.toml"
    outcome = command(
        *("run", study, "--out", "runs.csv", "--yield", "99.9%"),
        *("--prices", study.with_name("prices.csv")),
        *("--json", "--report", "filter.html", "--save-inputs", "tightened.toml"),
    )
    assert outcome.code == 0, outcome.err
    record = json.loads(outcome.out)
    assert len(Path("runs.csv").read_text().splitlines()) - 1 == record["rows"] <= 100
    assert "The plan has settled" in Path("filter.html").read_text(encoding="utf-8")
    for inputs, field in ((study, "failure_before"), ("tightened.toml", "failure_after")):
        parts = crejax.sample(inputs, 2_000_000, key=jax.random.key(0), sampling="random")
        resonance, peak = filter_equations(parts).values()
        risk = np.mean((resonance < 960) | (resonance > 1050) | (peak < 2.68) | (peak > 2.98))
        assert record[field]["value"] == pytest.approx(risk, rel=0.12)
    assert record["yield_after"] >= 0.999


def test_the_bearing_table_holds_runs_of_the_bearing_model():
    table = np.genfromtxt(EXAMPLES / "bearing.csv", delimiter=",", names=True)
    case = crejax.cases.bearing
    assert table.dtype.names == (*case.inputs, case.output)
    assert len(table) == 10_000
    x = np.column_stack([table[name] for name in case.inputs])
    assert table[case.output] == pytest.approx(case.model(x), rel=1e-6)
    for name, distribution in case.inputs.items():
        assert stats.kstest(table[name], distribution.cdf).statistic < 0.02


@pytest.mark.slow
def test_the_intervals_of_an_ensemble_hold_the_simulators_indices(capsys):
    amplitude = runpy.run_path(str(EXAMPLES / "embed_in_jax.py"))["amplitude"]
    lines = capsys.readouterr().out.splitlines()[1:]
    estimates, low, high = np.loadtxt(lines, usecols=(1, 2, 3)).T

    def cre(y):
        survival = np.arange(y.shape[-1] - 1, 0, -1) / y.shape[-1]
        return np.diff(np.sort(y)) @ (-survival * np.log(survival))

    axis = (np.arange(60) + 0.5) / 30 - 1
    grid = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)
    y = np.asarray(amplitude(grid.reshape(-1, 3))).reshape(grid.shape[:3])
    left = [cre(np.moveaxis(y, j, 0).reshape(len(axis), -1)).mean() for j in range(3)]
    truth = 1 - np.array(left) / cre(y.ravel())
    assert estimates == pytest.approx(truth, abs=0.02)
    assert (low < truth).all() and (truth < high).all() and (high - low < 0.08).all()


@pytest.mark.slow
def test_gradient_descent_finds_the_blend_of_least_cre():
    example = runpy.run_path(str(EXAMPLES / "tune_by_gradient.py"))
    # The best shares are inversely proportional to the variances, 1 and 4.
    assert example["share"] == pytest.approx(0.8, abs=0.003)
    assert example["cre"] == pytest.approx(0.9031972856 * 0.8**0.5, rel=0.003)
