"""A voltage divider, described, planned and reported in an engineer's own terms."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from crejax._distributions.inputs import joint_of
from crejax._errors import InputError
from crejax._planning.costs.price_list import read_prices
from crejax._present.plan_numbers import ppm, ppm_span, yield_text

STUDY = """format = 3
[inputs]
R1 = {nominal = "10k", tolerance = "5%", unit = "ohm"}
R2 = {nominal = "4.7k", tolerance = "5%", unit = "ohm"}
supply = {nominal = 10, tolerance = 0.06, unit = "V"}
[outputs.out]
low = 3.2
high = 3.4
"""
PRICES = "input,tolerance,price\nR*,5%,0.01\nR*,1%,0.03\nR*,0.10%,0.2\n"
PLAN = ["plan", "runs.csv", "--distributions", "study.toml", "--prices", "prices.csv"]


@pytest.fixture(autouse=True)
def divider(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    Path("prices.csv").write_text(PRICES)
    x = np.random.default_rng(0).normal([1e4, 4700, 10], [500 / 3, 235 / 3, 0.02], (60, 3))
    rows = np.column_stack([x, x[:, 2] * x[:, 1] / (x[:, 0] + x[:, 1])])
    np.savetxt("runs.csv", rows, delimiter=",", header="R1,R2,supply,out", comments="")


@pytest.mark.slow
def test_a_study_is_planned_with_no_number_converted(command):
    flags = "--yield 99.9% --move R2=4k:6k --lock supply --save-inputs after.toml --json"
    outcome = command(*PLAN, *flags.split())
    assert outcome.code == 0, outcome.err
    record = json.loads(outcome.out)
    assert (record["target"], record["spent"]) == (0.001, pytest.approx(0.04))
    assert [entry["grade"] for entry in record["inputs"].values()] == ["1%", "1%", None]
    r2 = 4700 + record["inputs"]["R2"]["shift"]
    ratio = r2 / (1e4 + r2)
    std = 10 * ratio * np.hypot(2**0.5 * (1 - ratio) * 0.01 / 3, 0.002)
    assert special.ndtr((3.2 - 10 * ratio) / std) == pytest.approx(1e-3, rel=0.2)
    assert re.search(r'nominal = "4\.7\d+k"\ntolerance = "1%"', Path("after.toml").read_text())
    assert not any("price list" in warning for warning in record["warnings"])

    outcome = command(*PLAN, "--limit", "3.4<out<3.7", "--yield", "0.999", "--move", "R2=4k:6k")
    assert "The move takes 'R2'" in outcome.err
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert lines[2] == "input today after unit grade price without it"
    assert "Unchanged: supply (no price)." in " ".join(lines)
    assert "A tolerance is taken as 3 standard dev" in " ".join(lines)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--yield 100%", "below 100%"),
        ("--yield nan", "below 100%"),
        ("--yield 99% --budget 1", "Leave out --target and --budget"),
        ("--yield 99% --output out", "--yield needs limits"),
        ("--target 99.9%", "use --yield"),
        ("--yield 99% --move R2=5k", "R1=9k:11k"),
        ("--yield 99% --move R2=5k:6k", "'R2'.*excludes today's mean of 4700"),
        ("--yield 99% --move R2=0:6k", "'R2'.*would vanish"),
        ("--budget 1 --output out --move R2=4k:6k", "move needs limits"),
    ],
)
def test_bad_flags_are_refused_before_any_fit(command, monkeypatch, flags, message):
    monkeypatch.delattr("crejax._planning.plan_table.with_fit_checked")
    outcome = command(*PLAN, *flags.split())
    assert outcome.code == 2 and re.search(message, outcome.err)


def offered(text):
    Path("prices.csv").write_text(text, encoding="utf-8")
    grades, findings = read_prices("prices.csv").grades(joint_of("study.toml").marginals)
    tables = {name: [tuple(each.values()) for each in grades[name].grades[1:]] for name in grades}
    return tables, " ".join(finding.sentence for finding in findings)


def test_price_lists_by_tolerance():
    tables, warnings = offered("input;tolerance;price\nR?;0,5%;2\nR2;0,5%;3\nsupply;±30m;1\n")
    assert tables == {
        "R1": [(0.1, 2, "0,5%")],
        "R2": [(0.1, 3, "0,5%")],
        "supply": [(0.5, 1, "±30m")],
    }
    assert not warnings
    assert offered("input,tolerance (%),price\nR1,1,2\n")[0] == {"R1": [(0.2, 2, "1%")]}
    assert "without a percent sign" in offered("input,tolerance,price\nR1,0.01,2\n")[1]
    with pytest.raises(InputError, match="'R1' in the price list.*negative"):
        offered("input,tolerance,price\nR1,-1%,2\n")


@pytest.mark.parametrize("names", [("10%", "1%"), ("0.10", "007"), ("1k", "4k7"), ("1:2", "1:10")])
def test_grade_names_stay_as_typed(names):
    tables, _ = offered("input,grade,scale,price\nR1,{},0.5,1\nR1,{},0.2,2\n".format(*names))
    assert tuple(name for *_, name in tables["R1"]) == names


def test_a_tiny_risk_has_no_exponent():
    assert (ppm(3.29e-14), ppm(1.234e-8), ppm(0.0304)) == ("under 0.001", "0.0123", "30,400")
    assert ppm_span({"low": 1e-15, "high": 1e-13}) == "0 to 0.001"


@pytest.mark.parametrize(
    ("value", "high", "text"),
    [
        (1.85e-4, 2e-4, "99.9815%"),
        (0, 0, "over 99.9999999%"),
        (0, 0.099, "over 90.1%"),
        (2e-6, 0.01234, "over 98.76%"),
        (0, 1, "over 0%"),
    ],
)
def test_a_yield_claims_no_more_than_its_interval(value, high, text):
    assert yield_text({"value": value, "low": 0, "high": high}) == text


def test_flags_keep_a_family_and_ask_for_a_yield(command):
    lognormal = '{distribution = "lognormal", mean = 10, error_factor = 1.5}'
    Path("life.toml").write_text(f"format = 3\n[inputs]\na = {lognormal}\nb = {lognormal}")
    x = np.random.default_rng(0).lognormal(2.27, 0.25, (60, 2))
    np.savetxt("life.csv", np.c_[x, x.sum(axis=1)], delimiter=",", header="a,b,y", comments="")
    flags = "--distributions life.toml --limit y<28 --yield 99% --lock b --keep-family --details"
    outcome = command("plan", "life.csv", *flags.split(), "--save-inputs", "after.toml")
    assert outcome.code == 0, outcome.err
    assert re.search(r"mean 10, EF 1\.5 +mean 10, EF 1\.[1-4]", outcome.out)
    assert "  yield  " in outcome.out and "Cpk after" in outcome.out
    assert "low" not in Path("after.toml").read_text()
