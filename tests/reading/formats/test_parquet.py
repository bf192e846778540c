import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from crejax._errors import InputError
from crejax._reading.load import load_table
from crejax._reading.selection.select import select

X = np.random.default_rng(0).normal(size=(20, 2))


def test_parquet_keeps_types_and_is_known_by_its_content(tmp_path, cells):
    frame = pl.DataFrame(
        {"a": X[:2, 0].astype(np.float32), "k": ["u", None], "y": [2**60 + 1, None]}
    )
    frame.write_parquet(tmp_path / "runs[1].dat")
    columns = load_table(tmp_path / "runs[1].dat").columns
    assert {name: cells(column) for name, column in columns.items()} == frame.to_dict(
        as_series=False
    )
    assert columns["a"].values.dtype == np.float32


@pytest.fixture(params=["file", "arrow", "batch"])
def stored(request, tmp_path):
    def store(table):
        pq.write_table(table, tmp_path / "runs.parquet")
        forms = {"file": tmp_path / "runs.parquet", "arrow": table, "batch": table.to_batches()[0]}
        return forms[request.param]

    return store


def test_names_are_never_taken_for_patterns(stored, cells):
    columns = {"*": [1, None], "^a.*$": ["u", None], "ab": [0.5, 1.5]}
    table = load_table(stored(pa.table(columns)))
    assert {name: cells(column) for name, column in table.columns.items()} == columns
    assert list(select(table, "*").outputs) == ["*"]


def test_duplicate_names_are_named(stored):
    with pytest.raises(InputError, match="have the same name, 'a'"):
        load_table(stored(pa.table([[1], [2], [3]], names=["a", "b", "a"])))


def test_a_saved_index_is_no_input(stored):
    frame = pd.concat([pd.DataFrame(X[:4], columns=["a", "y"])] * 5)
    assert list(select(load_table(stored(pa.Table.from_pandas(frame))), "y").inputs) == ["a"]
