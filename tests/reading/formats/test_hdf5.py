import io
import sys

import h5py
import numpy as np
import pytest

from crejax._errors import InputError
from crejax._reading.load import load_table
from crejax._reading.selection.select import select

X = np.random.default_rng(0).normal(size=(20, 2))


def hdf5(datasets, **attributes):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        for path, values in datasets.items():
            file[path] = values
        file.attrs.update(attributes)
    return buffer.getvalue()


def test_datasets_in_groups_beside_a_mesh(read, cells):
    alloy = ["Stahl", "Grauguß"] * 10
    table = read(hdf5({"in/X": X, "in/alloy": alloy, "out/y": X[:, 0], "mesh": np.ones((99, 3))}))
    assert (list(table.columns), table.outputs) == (["X1", "X2", "alloy", "y"], ("y",))
    assert (cells(table.columns["X2"]), cells(table.columns["alloy"])) == (list(X[:, 1]), alloy)
    assert "Skipped 'mesh'" in table.notices[0]


def test_fields_are_columns_and_member_chooses(read):
    records = np.rec.fromarrays(X.T, names="a,y")
    assert list(read(hdf5({"runs": records})).columns) == ["a", "y"]
    twice = hdf5({"old/a": X[:, 0], "new/a": X[:, 1]})
    assert list(read(twice).columns) == ["new/a", "old/a"]
    np.testing.assert_array_equal(read(twice, member="/new").columns["a"].values, X[:, 1])


def test_what_cannot_be_read_says_why(read, monkeypatch):
    with pytest.raises(InputError, match="pandas.read_hdf"):
        read(hdf5({"block0_values": X}, pandas_type="frame"))
    with pytest.raises(InputError, match="not a whole HDF5 file"):
        read(hdf5({"X": X})[:900])
    with pytest.raises(InputError, match="'a' has 19 rows and 'y' has 20"):
        read(hdf5({"a": X[1:, 0], "y": X[:, 1]}))
    with h5py.File(huge := io.BytesIO(), "w") as file:
        file.create_dataset("X", (10**8, 10), float, chunks=True)
    with pytest.raises(InputError, match="more than 4,000,000,000 bytes"):
        read(huge.getvalue())
    content = hdf5({"X": X})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r'needs h5py.*pip install "\.\[netcdf\]"'):
        read(content)


def test_links_are_followed_within_the_file_and_read_once(read, cells):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file["raw/a"] = X[:, 0]
        file["raw/out/y"] = X[:, 1]
        file["study/a"] = file["raw/a"]
        file["study/results"] = h5py.SoftLink("/raw/out")
        file["study/b"] = h5py.ExternalLink("other.h5", "/b")
        file["study/c"] = h5py.SoftLink("/nowhere")
    for member in (None, "study"):
        table = read(buffer.getvalue(), member=member)
        assert list(map(cells, table.columns.values())) == X.T.tolist()
        assert "Skipped 'study/b' and 'study/c'" in table.notices[0]
    assert "'study/a' as 'raw/a'" in read(buffer.getvalue()).notices[1]


def test_attributes_fill_values_and_enums(read, cells):
    alloy = h5py.enum_dtype({"iron": 7, "zinc": 2}, "u1")
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file["packed"] = np.int16([4, -1, 200])
        file["packed"].attrs.update(scale_factor=0.5, add_offset=10, missing_value=-1, valid_max=99)
        file["coded"] = np.float32([1e20, 1, 2])
        file["coded"].attrs["missing_value"] = 1e20
        file.create_dataset("filled", (3,), int, fillvalue=-9)[:2] = 0
        file.create_dataset("stopped", (3,), float, chunks=(1,))[0] = 5
        file["alloy"] = np.array([7, 2, 7], alloy)
        file["runs"] = np.array([(2, 1), (2, 2), (7, 3)], [("coat", alloy), ("n", int)])
    table = read(buffer.getvalue())
    assert {name: cells(column) for name, column in table.columns.items()} == {
        "packed": [12, None, None],
        "coded": [None, 1, 2],
        "filled": [0, 0, None],
        "stopped": [5, 0, 0],
        "alloy": ["iron", "zinc", "iron"],
        "coat": ["zinc", "zinc", "iron"],
        "n": [1, 2, 3],
    }
    for words in ("fill value, -9", "valid range", "Parts of 'stopped'"):
        assert words in " ".join(table.notices)


def test_dimension_scales_name_the_columns(tmp_path):
    x = np.random.default_rng(0).random((30, 3))
    with h5py.File(tmp_path / "dakota.h5", "w") as file:

        def labelled(path, values, *scales):
            dataset = file.create_dataset(path, data=values)
            for axis, name, scale in scales:
                if (scale_path := f"_scales/{path.split('/')[0]}/{name}") not in file:
                    file[scale_path] = scale
                dataset.dims[axis].attach_scale(file[scale_path])

        for root in ("interfaces", "models"):
            runs = (0, "evaluation_ids", np.arange(1, 31))
            types = (1, "types", [b"NORMAL"] * 2)
            variables = (1, "variables", [b"width", b"v [m/s]"])
            responses = (1, "responses", [b"stress"])
            labelled(f"{root}/variables/continuous", x[:, :2], runs, types, variables)
            labelled(f"{root}/responses/functions", x[:, 2:], runs, responses)
            labelled(f"{root}/responses/gradients", np.ones((30, 1, 2)), runs, responses)
            labelled(f"{root}/properties/active_set", np.ones((30, 1), int), runs, responses)
    selection = select(load_table(tmp_path / "dakota.h5"), None)
    columns = selection.inputs | selection.outputs
    assert (list(selection.inputs), list(selection.outputs)) == (["width", "v [m/s]"], ["stress"])
    np.testing.assert_array_equal(np.transpose([c.values for c in columns.values()]), x)


def test_a_labelled_matrix_with_a_column_for_each_run(tmp_path):
    x = np.random.default_rng(0).random((3, 30))
    with h5py.File(tmp_path / "wide.h5", "w") as file:
        file["names"] = [b"a", b"b", b"y"]
        file.create_dataset("table", data=x).dims[0].attach_scale(file["names"])
    columns = load_table(tmp_path / "wide.h5").columns
    assert list(columns) == ["a", "b", "y"]
    np.testing.assert_array_equal([column.values for column in columns.values()], x)
