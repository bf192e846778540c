import datetime as dt
from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

from crejax._errors import InputError
from crejax._reading.load import load_table, table_from_arrays
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select

BIG = 2**62 + 1
DAY = 86_400 * 10**6
NOON_IN_OSLO = pd.to_datetime(["1970-01-02 12:00", None]).tz_localize("Europe/Oslo")
COLUMNS = {
    "list": (lambda: [1.5, None, np.nan, -np.inf, pd.NA], [1.5, None, None, None, None]),
    "large integers": (lambda: [BIG, None, 1], [BIG, None, 1]),
    "large integers beside nan": (lambda: [BIG, np.nan], [BIG, None]),
    "uint64": (lambda: np.array([2**64 - 1], np.uint64), [2**64 - 1]),
    "masked": (lambda: np.ma.array([1, 2], mask=[0, 1]), [1, None]),
    "jax": (lambda: jnp.array([1.5, jnp.nan], jnp.bfloat16), [1.5, None]),
    "jax scalars": (lambda: [jnp.float32(1.5), None], [1.5, None]),
    "bytes": (lambda: np.array([b"u", b"v"]), ["u", "v"]),
    "text and nan": (lambda: ["u", np.nan], ["u", None]),
    "booleans": (lambda: [True, None, False], ["True", None, "False"]),
    "datetime64": (lambda: np.array(["1970-01-02", "NaT"], "datetime64[D]"), [DAY, None]),
    "dates": (lambda: [dt.date(1970, 1, 2), pd.NaT], [DAY, None]),
    "decimals": (lambda: [Decimal("1.5"), Decimal("NaN")], [1.5, None]),
    "pandas Int64": (lambda: pd.Series([BIG, None], dtype="Int64"), [BIG, None]),
    "pandas Float32": (lambda: pd.Series([1.5, 2], dtype="Float32"), [1.5, 2]),
    "pandas boolean": (lambda: pd.Series([True, None], dtype="boolean"), ["True", None]),
    "pandas string": (lambda: pd.Series(["u", None], dtype="string"), ["u", None]),
    "pandas objects": (lambda: pd.Series(["n.a.", 1.5, 2]), [None, 1.5, 2]),
    "pandas category": (lambda: pd.Series([3, None, 1], dtype="category"), ["3", None, "1"]),
    "pandas Categorical": (lambda: pd.Categorical([3, 1]), ["3", "1"]),
    "pandas array": (lambda: pd.array([BIG, None]), [BIG, None]),
    "pandas zone": (lambda: pd.Series(NOON_IN_OSLO), [DAY + 11 * DAY // 24, None]),
    "pandas duration": (lambda: pd.Series(pd.to_timedelta(["90s", None])), [90, None]),
    "pandas sparse": (lambda: pd.Series([0, 1.5], dtype="Sparse[float]"), [0, 1.5]),
    "polars integers": (lambda: pl.Series([BIG, None]), [BIG, None]),
    "polars Int128": (lambda: pl.Series([BIG, None], dtype=pl.Int128), [BIG, None]),
    "polars decimal": (lambda: pl.Series([Decimal("1.25"), None]), [1.25, None]),
    "polars enum": (lambda: pl.Series(["NA"], dtype=pl.Enum(["EU", "NA"])), ["NA"]),
    "polars date": (lambda: pl.Series([dt.date(1970, 1, 2), None]), [DAY, None]),
    "polars time": (lambda: pl.Series([dt.time(0, 1), None]), [60, None]),
    "polars duration": (lambda: pl.Series([dt.timedelta(minutes=1), None]), [60, None]),
    "polars nulls": (lambda: pl.Series([None, None]), [None, None]),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_kinds_of_column(kind, cells):
    make, expected = COLUMNS[kind]
    assert cells(load_table({"a": make()}).columns["a"]) == expected


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pl.LazyFrame])
def test_kinds_of_table_with_missing_codes(make, cells):
    data = make({" a ": np.float32([-999.9, 1.5]), "k": ["u", "unknown"]})
    table = load_table(data, ReadOptions(missing=[-999.9, "Unknown"]))
    assert cells(table.columns["a"]) == [None, 1.5]
    assert cells(table.columns["k"]) == ["u", None]


def test_a_list_of_runs(cells):
    columns = load_table([{"a": 1, "y": 2}, {"a": 3}]).columns
    assert {name: cells(column) for name, column in columns.items()} == {
        "a": [1, 3],
        "y": [2, None],
    }


def test_names_need_not_be_text():
    frame = pd.DataFrame(np.eye(3), columns=[0, 1.5, ("T", "max")])
    selection = select(load_table(frame), 0, inputs=[("T", "max"), 1.5])
    assert (list(selection.inputs), list(selection.outputs)) == (["T max", "1.5"], ["0"])


@pytest.mark.parametrize(
    ("x", "y", "inputs", "outputs"),
    [
        (np.arange(9), np.ones(9), ["x1"], ["y"]),
        (jnp.ones((9, 2)), jnp.ones((9, 1)), ["x1", "x2"], ["y"]),
        ([[1, "u"], [2, "v"]], [[1, 2], [3, 4]], ["x1", "x2"], ["y1", "y2"]),
        (pd.DataFrame({"a": [1, 2]}), pd.Series([1, 2], name="stress"), ["a"], ["stress"]),
        (pl.Series([1, 2]), np.ones((2, 2, 2)), ["x1"], ["y1", "y2", "y3", "y4"]),
    ],
)
def test_default_names_of_arrays(x, y, inputs, outputs):
    selection = select(table_from_arrays(x, y), ())
    assert (list(selection.inputs), list(selection.outputs), selection.notices) == (
        inputs,
        outputs,
        [],
    )


def test_an_input_named_y_does_not_collide_with_the_default_output():
    selection = select(table_from_arrays(np.eye(3), np.ones(3), names=["x", "y", "z"]), ())
    assert (list(selection.inputs), list(selection.outputs)) == (["x", "y", "z"], ["output"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: load_table({"a": [1, 2], "y": [1]}), "'a' has 2 rows and 'y' has 1"),
        (lambda: load_table({}), "no columns"),
        (lambda: load_table({"a": []}), "no rows"),
        (lambda: load_table({"a": 3}), "not a column"),
        (lambda: load_table({1: [1], "1": [1]}), "same name, '1'"),
        (lambda: load_table(pd.DataFrame([[1, 2]], columns=["a", "a"])), "same name, 'a'"),
        (lambda: load_table(np.eye(3)), "no named columns"),
        (lambda: load_table(None), "no named columns"),
        (lambda: load_table({"a": [1]}, ReadOptions(output_file="y.txt")), "output_file"),
        (lambda: table_from_arrays(np.ones((2, 9)), np.ones(9)), "2 rows and y has 9.*transposing"),
        (lambda: table_from_arrays(np.ones((2, 2, 2)), [1, 2]), r"\(2, 2, 2\)"),
        (lambda: table_from_arrays([[1, 2], [3]], [1, 2]), "same number in every row"),
        (lambda: table_from_arrays(np.eye(2), [1, 2], names=["a"]), "2 columns, but 1 names"),
        (lambda: select(table_from_arrays([1j, 2j], [1, 2]), ()), "'x1' holds complex"),
    ],
)
def test_bad_data(call, message):
    with pytest.raises(InputError, match=message):
        call()
