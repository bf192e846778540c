import numpy as np
import pandas as pd
import pytest

from crejax._reading.load import table_from_arrays
from crejax._reading.selection.select import select

RNG = np.random.default_rng(0)
OFFSET = RNG.normal([50, 20, 300, 400], [1, 1, 10, 4], (80, 4))
CENTRED = RNG.normal([0, 0, 0, 100], 1, (80, 4))


def selected(rows):
    selection = select(table_from_arrays(rows[:, :-1], rows[:, -1]), None)
    return selection.outputs["y"].values.tolist(), " ".join(selection.notices)


@pytest.mark.parametrize(
    ("runs", "at", "row"),
    [
        (OFFSET, 0, [0, 0, 0, 0]),
        (OFFSET, 0, [1, 2, 3, 4]),
        (OFFSET, 40, [-999, -999, -999, -999]),
        (CENTRED, 0, [0, 0, 0, 0]),
        (CENTRED, 40, [0, 0, 0, 0]),
        (OFFSET, 80, OFFSET.std(axis=0)),
        (RNG.integers([60, 200, 900], [90, 250, 999], (80, 3)), 0, [0, 0, 0]),
    ],
)
def test_a_row_that_is_no_run_is_left_out(runs, at, row):
    y, notices = selected(np.insert(runs, at, row, axis=0))
    assert y == runs[:, -1].tolist() and f"Row {at + 1} of the data is left out" in notices


def test_a_far_row_of_fractions_among_the_runs_is_only_named():
    y, notices = selected(np.insert(OFFSET, 40, OFFSET[0] * 1000.1, axis=0))
    assert len(y) == 81 and "Row 41 of the data is far" in notices


@pytest.mark.parametrize("row", [[50, 20, 300, 400], [50.5, 20.1, 301.7, 9000]])
def test_a_nominal_run_and_an_extreme_output_are_runs(row):
    assert selected(np.insert(OFFSET, 0, row, axis=0))[1] == ""


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: np.exp(2 * rng.normal(size=(n, 1)) + rng.normal(size=(n, 3)) / 2),
        lambda rng, n: rng.standard_cauchy((n, 3)).round(1),
        lambda rng, n: rng.normal(size=(n, 4)) / np.sqrt(rng.chisquare(5, (n, 1))),
        lambda rng, n: np.c_[rng.integers(4, size=(n, 2)) / 2, rng.pareto(1, n).round()],
    ],
)
def test_long_tails_lose_no_row(draw):
    rng = np.random.default_rng(0)
    assert not any("left out" in selected(draw(rng, n))[1] for n in (30, 100, 1000) * 30)


def test_the_summary_that_pandas_describes(read):
    runs = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "y"])
    table = read(pd.concat([runs, runs.describe()]).to_csv())
    assert table.columns["y"].values.tolist() == runs["y"].tolist()
    assert "and 7 more, as a summary" in table.notices[0]
