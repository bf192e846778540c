import gzip
import json

import pandas as pd
import pytest

RUNS = [
    {"a": 0.5, "motor": {"mass": 2, "kind": "dc"}, "ok": True, "y": [1.5, 2.5]},
    {"a": 0.7, "motor": None, "ok": False, "y": None, "seed": 2**62 + 1},
]
LINES = "".join(json.dumps(run) + "\n" for run in RUNS)
FORMS = {
    "lines": LINES,
    "lines from Windows": LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
    "comments": "# exported runs\n" + LINES + "// done\n",
    "packed": gzip.compress(LINES.encode("utf-8-sig")),
    "a list": json.dumps(RUNS, indent=2),
    "beside settings": json.dumps({"solver": {"version": 3}, "runs": RUNS}),
    "columns": json.dumps({key: [run.get(key) for run in RUNS] for key in RUNS[1]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_columns(form, read, cells):
    assert {name: cells(column) for name, column in read(FORMS[form]).columns.items()} == {
        "a": [0.5, 0.7],
        "motor.mass": [2, None],
        "motor.kind": ["dc", None],
        "ok": ["True", "False"],
        "y1": [1.5, None],
        "y2": [2.5, None],
        "seed": [None, 2**62 + 1],
    }


@pytest.mark.parametrize("labels", [[0, 1], ["r1", "r2", "r3", "r4"]])
@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_every_layout_of_pandas(orient, labels, read, cells):
    columns = {name: [i + j / 8 for i in range(len(labels))] for j, name in enumerate("aby")}
    table = read(pd.DataFrame(columns, labels).to_json(orient=orient))
    assert {name: cells(table.columns[name]) for name in columns} == columns
