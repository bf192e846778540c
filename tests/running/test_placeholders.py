"""The table holds what the program got, and a format that hides an input is found out."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._running.external.runner import digest
from tests.running.scripts import ECHO, INPUTS, KEY, notices, sampled, script, starts

SHEET = {"a": stats.norm(0.002, 0.0001)}


def echo(text, **options):
    return crejax.Simulator(f"echo y = {text}", outputs={"y": r"y = +(\S+)"}, **options)


@pytest.mark.parametrize("text", ["{{a}}", "{{a:.5f}}", "{{a:8}}", "{{a}} {{a:.3e}}", "{{a:.3%}}"])
def test_the_table_holds_what_the_program_got(text):
    runs = sampled(echo(text), 4, SHEET)
    assert np.array_equal(runs.y, runs.x)
    assert runs.x[:, 0] == pytest.approx(crejax.sample(SHEET, 4, key=KEY)["a"], abs=5e-6)


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("{{a:8.3f}}", SHEET["a"]),
        ("{{a:.3f}}", stats.norm(0.0025, 0.0001)),
        ("{{a / 2:.3f}}", SHEET["a"]),
        ("{{a:8}}", stats.norm(1.7e9, 1)),
        ("{{a:.1e}}", stats.randint(1001, 1009)),
    ],
)
def test_a_format_that_hides_the_spread_is_refused_before_any_run(text, distribution):
    with pytest.raises(ValueError, match="hides the spread of a"):
        sampled(echo(text, store="runs.csv"), 4, {"a": distribution})
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "distribution", "notice"),
    [
        ("{{a:.4f}}", SHEET["a"], "coarsens a"),
        ("{{a:.0f}}", stats.lognorm(3), "coarsens a"),
        ("{{a}} title {{a:.3f}}", SHEET["a"], "hides the spread"),
        ("{{a}} {{a|2}}", SHEET["a"], "{{a|2}} in the command is left as it is"),
        ("{{a}}", stats.norm(1.7e9, 1e-3), ""),
        ("{{a:.6f}}", SHEET["a"], ""),
    ],
)
def test_notices_before_the_first_run(text, distribution, notice):
    found = notices(echo(text), 0, {"a": distribution})
    assert notice in found and bool(found) == bool(notice)


def test_a_run_fails_where_its_arithmetic_has_no_value():
    runs = sampled(echo("{{sqrt(b)}}"), 8)
    assert np.array_equal(np.isnan(runs.y[:, 0]), runs.x[:, 1] < 0)
    assert set(runs.failures.values()) == {"{{sqrt(b)}} has no finite value"}


def first_version_table(text):
    """A table with runs 1 to 3 and the folder of run 4, all with every digit, as 0.1.0 wrote."""
    simulator = script(text)
    sampled(script(ECHO), 6)
    script(text)
    header, first, *_ = Path("runs.csv").read_text().splitlines()
    design, fingerprint = first.split(",")[-3:-1]
    program = digest(("sh", "sim.sh"), [("sim.sh", Path("sim.sh").read_bytes())])
    x = np.column_stack(list(crejax.sample(INPUTS, 6, key=KEY).values())).tolist()
    ending = f"0,{design},{program}{fingerprint[8:]},1"
    lines = [f"{run},{a},{b},ok,{a},{ending}" for run, (a, b) in enumerate(x[:3], 1)]
    Path("runs.csv").write_text("\n".join([header, *lines, ""]))
    for run, (a, b) in enumerate(x, 1):
        receipt = {"format": 1, "simulator": program, "inputs": {"a": a, "b": b}, "failure": None}
        folder = Path(f"runs.csv.runs/{run:06d}")
        (folder / "crejax.json").write_text(json.dumps(receipt) * (run < 5))
        (folder / "crejax.stdout").unlink()
        if run < 5:
            (folder / "crejax.stdout").write_text(f"y = {a}")
    Path("starts").unlink()
    return simulator, x


def test_a_table_with_every_digit_goes_on():
    simulator, x = first_version_table("echo y = {{a}} {{b:.6f}}")
    runs = sampled(simulator, 6)
    assert runs.x[:4].tolist() == x[:4]
    assert np.array_equal(runs.y[:, 0], runs.x[:, 0])
    assert len(starts()) == 2


def test_runs_whose_arithmetic_was_not_filled_in_are_not_mixed_with_new_ones():
    simulator, _ = first_version_table("echo y = {{a}} {{b/2}}")
    with pytest.raises(ValueError, match="Start a new table"):
        sampled(simulator, 6)
