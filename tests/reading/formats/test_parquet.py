import numpy as np
import polars as pl

from crejax._reading.load import load_table

X = np.random.default_rng(0).normal(size=(20, 2))


def test_parquet_keeps_types_and_is_known_by_its_content(tmp_path, cells):
    frame = pl.DataFrame(
        {"a": X[:2, 0].astype(np.float32), "k": ["u", None], "y": [2**60 + 1, None]}
    )
    frame.write_parquet(tmp_path / "runs[1].dat")
    columns = load_table(tmp_path / "runs[1].dat").columns
    assert {name: cells(one) for name, one in columns.items()} == frame.to_dict(as_series=False)
    assert columns["a"].values.dtype == np.float32
