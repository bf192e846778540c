"""`crejax plan` agrees with the library, and refuses bad flags early."""

import json
import sys

import jax
import numpy as np
import pytest

import crejax
from crejax._cli.app import main

ODD_NAME = "[bold]b=\x1b[2J"


@pytest.fixture
def plan(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("crejax._planning.evaluators.fitted.FittedEvaluator.samples", 1024)
    a, b, c, d, noise = np.random.default_rng(0).normal(size=(5, 10_000))
    rows = np.column_stack([10 + a, 10 + b, c, 10 + d, 3 * a + 2 * b + c + noise])
    np.savetxt("runs.csv", rows, "%.6f", ",", header=f"a,{ODD_NAME},c,d,y", comments="")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["crejax", "plan", "runs.csv", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_command_gives_what_the_library_gives(plan):
    flags = "--output y --budget 30 --seed 3 --tail lower --json --lock d --magnitude c=10"
    flags += " --cost-base a=50 --cost-base 80 --cost-exponent 0.3 --cost-measure variance"
    code, out, err = plan(*flags.split(), "--floor", f"{ODD_NAME}=0.8")
    assert (code, err) == (0, "")
    record = json.loads(out)

    key = jax.random.key(3)
    surrogate = crejax.Surrogate.fit("runs.csv", "y", key=key)
    bases = dict.fromkeys(surrogate.inputs, 80) | {"a": 50}
    cost = {
        name: crejax.Cost(base, exponent=0.3, measure="variance") for name, base in bases.items()
    }
    terms = {"locked": ["d"], "magnitude": {"c": 10}, "floor": {ODD_NAME: 0.8}, "tail": "lower"}
    library = crejax.plan(
        surrogate, surrogate.inputs, cost, budget=30, key=key, samples=1024, **terms
    )
    assert record == library.to_dict()

    assert record["surrogate_r2"] == pytest.approx(14 / 15, abs=0.01)
    remaining = np.linalg.norm([*(library.scale * [3, 2, 1, 0]), 1]) / np.sqrt(15)
    assert record["cre_after"] / record["cre_before"] == pytest.approx(remaining, abs=0.02)
    assert "[bold]b=\\x1b[2J" in str(library) and "\x1b" not in str(library) + library._repr_html_()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output y", "a budget or a target"),
        ("--output y --budget -1", "negative"),
        ("--output y --budget 1", "'c' has a mean near zero"),
        ("--output y --output d --target e=0.5", "--target takes one of the outputs"),
        ("--output y --budget 1 --cost-exponent -0.2", "increasing"),
        ("--output y --budget 1 --floor a=half", "--floor was given 'a=half'"),
        ("--output y --budget 1 --lock y", "--lock takes one of the inputs"),
    ],
)
def test_bad_flags_are_refused_before_any_fit(plan, monkeypatch, flags, message):
    monkeypatch.delattr("crejax._planning.plan_table.with_fit_checked")
    code, out, err = plan(*flags.split())
    assert (code, out) == (2, "")
    assert message in err
