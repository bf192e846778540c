import numpy as np
import pandas as pd
import pytest

from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select

RNG = np.random.default_rng(0)
RATE, LOSS, SECONDS = RNG.random((3, 120))
SPANS = pd.to_timedelta(SECONDS, "s")
STAMPS = pd.Timestamp("2025-03-01") + pd.to_timedelta(SECONDS.cumsum(), "s")
EXPORTS = {
    "params_rate": {
        "number": range(120),
        "values_1": SECONDS,
        "datetime_start": STAMPS,
        "duration": SPANS,
        "state": "COMPLETE",
    },
    "config/rate": {"accuracy": 1 - LOSS, "time_total_s": SECONDS, "pid": 7, "done": True},
    "param_rate": {"mean_fit_time": SECONDS, "rank_test_score": LOSS.argsort()},
    "rate": {"tid": range(120), "book_time": STAMPS, "elapsed": SPANS, "status": "ok"},
    "state": {"timestamp": 1_700_000_000 + SECONDS, "Wall time [s]": SECONDS},
}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("in_file", [False, True])
def test_what_a_tool_records_about_a_run_is_left_out_by_name(name, in_file, read):
    frame = pd.DataFrame({**EXPORTS[name], name: RATE, "loss": LOSS})
    runs = read(frame.to_csv(index=False)) if in_file else load_table(frame)
    selection = select(runs, "loss")
    assert list(selection.inputs) == [name]
    assert all(repr(recorded) in " ".join(selection.notices) for recorded in EXPORTS[name])
    last = list(EXPORTS[name])[-1]
    assert list(select(runs, "loss", keep=last).inputs) == [last, name]


def test_a_duration_can_be_the_output(read):
    frame = pd.DataFrame({"params_rate": RATE, "duration": SPANS.round("us")})
    duration = select(read(frame.to_csv(index=False)), "duration").outputs["duration"]
    np.testing.assert_allclose(duration.values, SECONDS, atol=1e-6)


def test_rows_marked_as_chosen_in_any_table_are_set_apart(tmp_path):
    rows = [f"{k * 0.37 % 1:.3f},{k * 0.61 % 1:.3f},{'1' if k >= 97 else ''}" for k in range(100)]
    (tmp_path / "runs.csv").write_text("\n".join(["a,y,crejax_chosen", *rows]))
    table = load_table(tmp_path / "runs.csv", ReadOptions())
    sample = select(table, "y")
    assert list(sample.inputs) == ["a"] and len(sample.inputs["a"].values) == 97
    assert "3 of the 100 runs were chosen" in " ".join(sample.notices)
    assert select(table, "y", with_chosen=True).chosen.tolist() == [False] * 97 + [True] * 3
