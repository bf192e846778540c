"""The script that reproduces the paper agrees with the published and the true values."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow

COMMAND = Path(__file__).parents[1] / "examples" / "reproduce_paper.py"
INDEX_TABLES = ["Table 2", "Table 4", "Table 6"]


@pytest.fixture(scope="module")
def reproduction(tmp_path_factory):
    """What the command prints, and the folder of its figures."""
    out = tmp_path_factory.mktemp("paper")
    # Nearly all of its time goes on compiling.
    environment = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    command = [sys.executable, COMMAND, "--quick", "--out", out]
    process = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert process.returncode == 0, process.stderr
    return process.stdout, out


@pytest.fixture(scope="module")
def tables(reproduction):
    """The cells of each printed table, by the start of its title and a row's first two cells."""
    by_title = {}
    for section in reproduction[0].split("### ")[1:]:
        lines = [line.strip("|").split("|") for line in section.splitlines() if line[:1] == "|"]
        rows = [[cell.strip() for cell in line] for line in lines[2:]]
        by_title[section.split(":")[0]] = {(row[0], row[1]): row[2:] for row in rows}
    return by_title


def numbers(table, measure, *sources):
    return [np.array(table[measure, source], float) for source in sources]


@pytest.mark.parametrize("title", INDEX_TABLES)
def test_kappa_and_sobol_indices(tables, title):
    plug_in = "reproduced, PlugIn" + (", exchanged" if title == "Table 6" else "")
    checks = [
        ("kappa", plug_in, "published", 0.015),
        ("kappa", "reproduced, default", "true", 0.005),
        ("S", "reproduced", "true", 0.01),
        ("total S", "reproduced", "true", 0.01),
    ]
    for measure, *sources, tolerance in checks:
        reproduced, expected = numbers(tables[title], measure, *sources)
        assert reproduced == pytest.approx(expected, abs=tolerance), (measure, sources)


@pytest.mark.parametrize("title", INDEX_TABLES)
@pytest.mark.parametrize("measure", ["delta", "eta"])
def test_delta_and_eta_rank_as_published(tables, title, measure):
    reproduced, published = numbers(tables[title], measure, "reproduced", "published")
    assert np.array_equal(np.argsort(reproduced), np.argsort(published))


@pytest.mark.parametrize(
    ("title", "measure", "tolerance"),
    [
        ("Table 7", "variance", {"rel": 0.03}),
        ("Table 7", "cre", {"rel": 0.03}),
        ("Table 7", "differential entropy", {"abs": 0.03}),
        ("Table 8", "relative", {"rel": 0.02}),
        ("Table 8", "cost", {"rel": 0.02, "abs": 0.05}),
    ],
)
def test_sizes_and_costs(tables, title, measure, tolerance):
    reproduced, published = numbers(tables[title], measure, "reproduced", "published")
    assert reproduced == pytest.approx(published, **tolerance)


def test_appendices_with_one_input_or_none(tables):
    rows = [
        cells
        for (appendix, label), cells in tables["Appendices A to E"].items()
        if appendix[0] in "ABD" and label != "default"
    ]
    assert len(rows) == 5
    for published, reproduced, *_ in rows:
        assert float(reproduced) == pytest.approx(float(published), abs=0.025)


def test_figures_are_saved(reproduction):
    assert len(list(reproduction[1].glob("*.png"))) == 6
