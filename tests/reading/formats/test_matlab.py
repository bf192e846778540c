import io

import h5py
import numpy as np
import pytest
import scipy.io

from crejax._errors import InputError
from crejax._reading import source
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions

X = np.random.default_rng(0).normal(size=(20, 2))
Y = X.sum(axis=1)
ALLOY = np.array(["iron", "bronze"] * 10, object)
TRUTH = {"X1": X[:, 0].tolist(), "X2": X[:, 1].tolist(), "alloy": list(ALLOY), "y": Y.tolist()}
COLUMNS = {
    name: np.array(values, object if name == "alloy" else float) for name, values in TRUTH.items()
}


def mat(variables, **options):
    scipy.io.savemat(buffer := io.BytesIO(), variables, **options)
    return buffer.getvalue()


def structs(columns):
    return np.array(list(zip(*columns.values(), strict=True)), [(name, object) for name in columns])


FORMS = {
    "variables": mat({"X": X, "alloy": ALLOY, "y": Y}, oned_as="column", do_compression=True),
    "runs along the rows": mat({"X": X.T, "alloy": ALLOY.astype(str), "y": Y}),
    "a workspace": mat({"t": np.arange(90.0), "n": 20, "title": "beam", **COLUMNS}),
    "a struct of columns": mat({"study": {"in": {"X": X, "alloy": ALLOY}, "y": Y}}),
    "a struct for each run": mat({"runs": structs({"X": X, "alloy": ALLOY, "y": Y})}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_columns(form, read, cells):
    table = read(FORMS[form])
    assert {name: cells(column) for name, column in table.columns.items()} == TRUTH
    assert table.outputs == ("y",)
    assert bool(table.notices) == (form == "a workspace")


def test_an_empty_cell_is_a_failed_run(read, cells):
    table = read(mat({"runs": structs({"a": [1.0, 2.0, 3.0], "y": [0.5, np.empty(0), 2.5]})}))
    assert cells(table.columns["y"]) == [0.5, None, 2.5]


def test_member_chooses_a_struct(read):
    content = mat({"old": {"a": Y[:9], "y": Y[:9]}, "new": {"a": Y, "y": Y}})
    assert [read(content, member=name).rows for name in ("old", "new")] == [9, 20]


def test_version_7_3_is_stored_by_column(tmp_path, cells):
    path = tmp_path / "runs.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["X"] = X.T
        file["y"] = Y[None]
        file["T"] = np.ones((1, 6), np.uint32)
        file["T"].attrs["MATLAB_object_decode"] = 3
        for word in set(ALLOY):
            file[f"#refs#/{word}"] = np.frombuffer(word.encode("utf-16-le"), np.uint16)[:, None]
            file[f"#refs#/{word}"].attrs["MATLAB_class"] = np.bytes_("char")
        file["alloy"] = np.array([[file[f"#refs#/{word}"].ref for word in ALLOY]], h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    table = load_table(path)
    assert {name: cells(column) for name, column in table.columns.items()} == TRUTH
    assert "writetable" in table.notices[0]
    with pytest.raises(InputError, match="only MATLAB can decode.*writetable"):
        load_table(path, ReadOptions(member="T"))


def test_cut_and_oversized_files(read, monkeypatch):
    with pytest.raises(InputError, match="not a whole MATLAB file"):
        read(FORMS["variables"][:-20])
    monkeypatch.setattr(source, "MAX_STREAM_BYTES", 100_000)
    with pytest.raises(InputError, match="more than 100,000 bytes"):
        read(mat({"X": np.zeros((1000, 20))}, do_compression=True))
