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


def mat73(variables):
    """Version 7.3, where a dict is a struct, and structs and cells are as `savemat` takes them."""

    def write(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for key, field in value.items():
                write(node, key, field)
            kind = "struct"
        elif isinstance(value, str):
            node = group.create_dataset(name, data=np.uint16(list(map(ord, value)))[:, None])
            kind = "char"
        elif np.asarray(value).dtype.names:
            node = group.create_group(name)
            for key in value.dtype.names:
                node[key] = references(value[key])
            kind = "struct"
        elif np.asarray(value).dtype == object:
            node = group.create_dataset(name, data=references(value))
            kind = "cell"
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T)
            kind = "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    def references(array):
        stored = np.atleast_2d(array).T
        targets = [write(refs, str(len(refs)), cell).ref for cell in stored.flat]
        return np.array(targets, h5py.ref_dtype).reshape(stored.shape)

    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")
        for name, value in variables.items():
            write(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(512) + buffer.getvalue()[512:]


INPUTS = [{"X": x, "alloy": alloy} for x, alloy in zip(X, ALLOY, strict=True)]
NESTED = structs({"given": INPUTS, "y": Y})
CELLS = np.array([{"given": given, "y": y} for given, y in zip(INPUTS, Y, strict=True)])
STRUCTS = {
    "a matrix of structs": structs({"X": X, "alloy": ALLOY, "y": Y}).reshape(5, 4, order="F"),
    "nested structs": NESTED,
    "a matrix of nested structs": NESTED.reshape(5, 4, order="F"),
    "cells of structs": CELLS,
    "a matrix of cells of structs": CELLS.reshape(5, 4, order="F"),
}
FORMS = {
    **{form: mat({"runs": runs}) for form, runs in STRUCTS.items()},
    **{f"{form} in 7.3": mat73({"runs": runs}) for form, runs in STRUCTS.items()},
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


@pytest.mark.parametrize("save", [mat, mat73])
def test_a_failed_run_among_nested_structs_and_a_matrix_of_cells(save, read, cells):
    runs = structs({"a": [1.0, 2.0, 3.0], "out": [{"y": 0.5}, np.empty(0), {"y": 2.5}]})
    table = read(save({"runs": runs, "c": np.array([[1.0, "u"], [2.0, "v"], [3.0, "w"]], object)}))
    assert cells(table.columns["y"]) == [0.5, None, 2.5]
    assert cells(table.columns["c2"]) == ["u", "v", "w"]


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
