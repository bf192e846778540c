"""Columns from data in memory: arrays, lists, series and data frames."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from math import prod
from typing import Any

import numpy as np

from crejax._errors import InputError
from crejax._reading.options import ReadOptions
from crejax._reading.table import Column, Named, check_distinct, check_size, numbered
from crejax._reading.values.arrays import array_column, object_column, unusable_column
from crejax._reading.values.columns import category_column, missing_words, number_label, tidy_name
from crejax._reading.values.numbers import MAX_EXACT_INTEGER


def named_columns(data: Any, options: ReadOptions, origin: str) -> Named | None:
    """The columns of data that carries column names, or None for a bare array or list."""
    if isinstance(data, Mapping):
        groups = (split_columns(values, name_of(key), options) for key, values in data.items())
        pairs = list(chain.from_iterable(groups))
    elif isinstance(data, np.ndarray) and data.dtype.names:
        groups = (split_columns(data[key], key, options) for key in data.dtype.names)
        pairs = list(chain.from_iterable(groups))
    elif isinstance(data, list | tuple) and data and all(isinstance(r, Mapping) for r in data):
        keys = dict.fromkeys(key for row in data for key in row)
        return named_columns({k: [row.get(k) for row in data] for k in keys}, options, origin)
    elif _is_array(data):
        return None
    else:
        pairs = _frame_columns(data, options, origin)
    return pairs and [
        (name, column) if name else (f"column {position}", replace(column, unnamed=True))
        for position, (name, column) in enumerate(pairs, start=1)
    ]


def name_of(key: Any) -> str:
    """A key as a column name. The levels of a pandas MultiIndex are joined by spaces."""
    return tidy_name(" ".join(map(str, key)) if isinstance(key, tuple) else str(key))


def _is_array(data: Any) -> bool:
    jax = sys.modules.get("jax")
    return isinstance(data, (np.ndarray, list, tuple, range, *([jax.Array] if jax else [])))


def split_columns(data: Any, stem: str, options: ReadOptions) -> Named:
    """One column named `stem`, or numbered columns for an array with more axes."""
    if not _is_array(data) and (column := _series_column(data, options)) is not None:
        return [(stem, column)]
    array = _to_array(data, stem)
    if array.ndim == 1:
        return [(stem, array_column(array, options))]
    width = prod(array.shape[1:])
    check_size(len(array), width, repr(stem))
    columns = [array_column(values, options) for values in array.reshape(len(array), width).T]
    return list(zip(numbered(stem, width), columns, strict=True))


def _to_array(data: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(data) if isinstance(data, np.matrix) else np.asanyarray(data)
        if isinstance(data, list | tuple) and _may_have_coerced(array):
            array = np.array(data, dtype=object)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name!r} cannot be made into an array: {str(error).splitlines()[0]} "
            "Give concrete values, with the same number in every row."
        ) from error
    if array.ndim == 0:
        raise InputError(
            f"{name!r} is a single {type(data).__name__}, not a column. Give one value per run."
        )
    return array


def _may_have_coerced(array: np.ndarray) -> bool:
    """NumPy turns a list's numbers into text beside text, and rounds large integers to floats."""
    if array.dtype == np.float64:
        return bool((np.abs(array[np.isfinite(array)]) > MAX_EXACT_INTEGER).any())
    return array.dtype.kind in "US"


def _frame_columns(data: Any, options: ReadOptions, origin: str) -> Named | None:
    """The columns of a frame or of a named series; None for anything else."""
    import narwhals as nw

    if (pandas := sys.modules.get("pandas")) and isinstance(data, pandas.DataFrame):
        check_distinct([name_of(key) for key in data.columns], origin)
    if (arrow := sys.modules.get("pyarrow")) and isinstance(data, arrow.Table | arrow.RecordBatch):
        check_distinct(data.column_names, origin)
        data = arrow.table(data)
    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.Series):
        named = isinstance(frame.name, str) and frame.name
        return split_columns(frame, name_of(frame.name), options) if named else None
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    check_size(*frame.shape, origin)
    return [
        split_columns(series, name_of(series.name), options)[0] for series in frame.iter_columns()
    ]


def _series_column(data: Any, options: ReadOptions) -> Column | None:
    """The column of a pandas, polars or Arrow series; None for anything else."""
    import narwhals as nw

    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.Index | pandas.api.extensions.ExtensionArray):
        data = pandas.Series(data)
    series = nw.from_native(data, pass_through=True, allow_series=True)
    if not isinstance(series, nw.Series):
        return None
    series = series.alias("values")  # polars takes a name such as * or ^a.*$ for a pattern
    dtype = series.dtype
    if dtype.is_nested():
        return unusable_column(len(series), type(dtype).__name__.lower())
    if dtype in (nw.Categorical, nw.Enum):
        return _declared_categories(series, options)
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    fits_numpy = dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)
    if not (fits_numpy or dtype.is_float() or dtype in (nw.Boolean, nw.Datetime, nw.Duration)):
        return object_column(series.to_list(), options)
    absent = np.asarray(series.is_null().to_numpy(), bool)
    if not absent.any():
        return array_column(series.to_numpy(), options)
    # With its nulls, an integer column would come out as floats and lose digits.
    present = series.drop_nulls().to_numpy()
    values = np.zeros(len(series), present.dtype)
    values[~absent] = present
    return array_column(values, options, absent)


def _declared_categories(series: Any, options: ReadOptions) -> Column:
    """A series of categorical type stays categorical, even if it looks like numbers or NA."""
    code_of: dict[Any, int] = {}
    absent = np.asarray(series.is_null().to_numpy(), bool)
    codes = np.full(len(series), -1)
    codes[~absent] = [code_of.setdefault(v, len(code_of)) for v in series.drop_nulls().to_list()]
    labels = [level if isinstance(level, str) else number_label(level) for level in code_of]
    words = {number_label(word) for word in missing_words(options)}
    return category_column(
        codes, [None if label.casefold() in words else label for label in labels]
    )
