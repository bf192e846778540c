import io
import sys

import h5py
import numpy as np
import pytest

from crejax._errors import InputError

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
