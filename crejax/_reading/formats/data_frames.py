"""Columns from pandas, polars and the other data frames that narwhals knows."""

import sys
from typing import Any

import narwhals as nw
import numpy as np

from crejax._reading.formats.arrays import (
    Named,
    array_column,
    name_of,
    object_column,
    unusable_column,
)
from crejax._reading.options import ReadOptions
from crejax._reading.table import Column, check_distinct, check_size
from crejax._reading.values.columns import category_column, missing_words, number_label


def frame_columns(data: Any, options: ReadOptions, origin: str) -> Named | None:
    """The columns of a frame or of a named series; None for anything else."""
    if (pandas := sys.modules.get("pandas")) and isinstance(data, pandas.DataFrame):
        check_distinct([name_of(key) for key in data.columns], origin)
    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.Series):
        named = isinstance(frame.name, str) and frame.name
        return [(name_of(frame.name), _column(frame, options))] if named else None
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    check_size(*frame.shape, origin)
    return [(name_of(one.name), _column(one, options)) for one in frame.iter_columns()]


def series_column(data: Any, options: ReadOptions) -> Column | None:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.Index | pandas.api.extensions.ExtensionArray):
        data = pandas.Series(data)
    series = nw.from_native(data, pass_through=True, allow_series=True)
    return _column(series, options) if isinstance(series, nw.Series) else None


def _column(series: nw.Series[Any], options: ReadOptions) -> Column:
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


def _declared_categories(series: nw.Series[Any], options: ReadOptions) -> Column:
    """The user has said that these are labels, however much they look like numbers or NA."""
    code_of: dict[Any, int] = {}
    absent = np.asarray(series.is_null().to_numpy(), bool)
    codes = np.full(len(series), -1)
    codes[~absent] = [code_of.setdefault(v, len(code_of)) for v in series.drop_nulls().to_list()]
    labels = [level if isinstance(level, str) else number_label(level) for level in code_of]
    words = {number_label(word) for word in missing_words(options)}
    return category_column(codes, [None if one.casefold() in words else one for one in labels])
