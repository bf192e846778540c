import numpy as np
import pandas as pd

from crejax._reading.load import load_table
from crejax._reading.selection.select import select

X = np.random.default_rng(0).normal(size=(20, 2))
Y = X.sum(axis=1)


def test_npz_with_blocks_of_inputs_and_outputs(tmp_path):
    np.savez_compressed(tmp_path / "runs.npz", X=X, Y=Y, seed=3)
    table = load_table(tmp_path / "runs.npz")
    assert (list(table.columns), table.outputs) == (["X1", "X2", "Y"], ("Y",))
    assert "'seed'" in table.notices[0]


def test_a_structured_npy_has_names(tmp_path):
    np.save(tmp_path / "runs.npy", pd.DataFrame({"a": X[:, 0], "y": Y}).to_records())
    assert list(select(load_table(tmp_path / "runs.npy"), "y").inputs) == ["a"]
