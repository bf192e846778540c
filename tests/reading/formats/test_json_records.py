import gzip
import json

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
