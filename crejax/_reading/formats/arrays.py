"""Columns from what a program already holds: arrays, lists, series and data frames."""

import datetime
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from math import nan, prod
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool

from crejax._errors import InputError
from crejax._reading.options import ReadOptions
from crejax._reading.table import Column, check_size, numbered
from crejax._reading.values.column_types import Cells, Context, interpret
from crejax._reading.values.columns import boolean_column, number_column, tidy_name

Named = list[tuple[str, Column]]


def named_columns(data: Any, options: ReadOptions, origin: str) -> Named | None:
    """The columns of anything that names its own, or None for a bare array or list."""
    if isinstance(data, Mapping):
        pairs = [one for key, v in data.items() for one in spread(v, name_of(key), options)]
    elif isinstance(data, np.ndarray) and data.dtype.names:
        pairs = [one for key in data.dtype.names for one in spread(data[key], key, options)]
    elif isinstance(data, list | tuple) and data and all(isinstance(r, Mapping) for r in data):
        keys = dict.fromkeys(key for row in data for key in row)
        return named_columns({k: [row.get(k) for row in data] for k in keys}, options, origin)
    elif _is_array(data):
        return None
    else:
        from crejax._reading.formats.data_frames import frame_columns

        pairs = frame_columns(data, options, origin)
    return pairs and [
        (name, column) if name else (f"column {place}", replace(column, unnamed=True))
        for place, (name, column) in enumerate(pairs, start=1)
    ]


def name_of(key: Any) -> str:
    return tidy_name(" ".join(map(str, key)) if isinstance(key, tuple) else str(key))


def _is_array(data: Any) -> bool:
    jax = sys.modules.get("jax")
    return isinstance(data, (np.ndarray, list, tuple, range, *([jax.Array] if jax else [])))


def spread(data: Any, stem: str, options: ReadOptions) -> Named:
    """One column named `stem`, or numbered columns for an array with more axes."""
    if not _is_array(data):
        from crejax._reading.formats.data_frames import series_column

        if (column := series_column(data, options)) is not None:
            return [(stem, column)]
    array = _to_array(data, stem)
    if array.ndim == 1:
        return [(stem, array_column(array, options))]
    width = prod(array.shape[1:])
    check_size(len(array), width, repr(stem))
    columns = [array_column(one, options) for one in array.reshape(len(array), width).T]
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
        return bool((np.abs(array[np.isfinite(array)]) > 2**53).any())
    return array.dtype.kind in "US"


def array_column(
    array: np.ndarray, options: ReadOptions, absent: Bool[np.ndarray, " n"] | None = None
) -> Column:
    if absent is None:
        absent = np.zeros(len(array), bool)
    if hasattr(array, "mask"):
        absent = absent | np.ma.getmaskarray(array)
    array = np.asarray(array)
    if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float32):  # bfloat16 and its kin
        array = array.astype(np.float32)
    match array.dtype.kind:
        case "f" | "i" | "u":
            return number_column(array, options, absent)
        case "b":
            return boolean_column(array, absent)
        case "M":
            ticks = array.astype("datetime64[us]").astype(np.int64)
            return Column(ticks, absent | np.isnat(array), "date")
        case "m":
            fixed = (
                array.astype("timedelta64[s]") if array.dtype.str[-3:] in ("[Y]", "[M]") else array
            )
            return number_column(fixed / np.timedelta64(1, "s"), options, absent)
        case "O" | "U" | "S" | "T":
            pairs = zip(array.tolist(), absent.tolist(), strict=True)
            return object_column([nan if gap else value for value, gap in pairs], options)
    return unusable_column(len(array), str(array.dtype))


def unusable_column(rows: int, holds: str) -> Column:
    problem = f"holds {holds} values. Give real numbers, dates or labels, or use --ignore."
    return Column(np.zeros(rows), np.zeros(rows, bool), "number", problem=problem)


def object_column(values: list[Any], options: ReadOptions) -> Column:
    if not set(map(type, values)) <= {str, float}:
        try:
            values = [_plain(value) for value in values]
        except TypeError as error:
            return unusable_column(len(values), str(error))
    return interpret(_loose_cells(values), Context(options))


def _loose_cells(values: list[str | float]) -> Cells:
    code_of: dict[str, int] = {}
    codes = np.array(
        [code_of.setdefault(v, len(code_of)) if isinstance(v, str) else -1 for v in values], int
    )
    numbers = np.array([nan if isinstance(v, str) else v for v in values], np.float64)
    return Cells(codes, list(code_of), None if np.isnan(numbers).all() else numbers)


def _plain(value: Any) -> str | float:
    """A float, or text that reads back as the same value."""
    if isinstance(value, str | float):
        return value
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return nan
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, Decimal | Real):
        return _exact(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if getattr(value, "shape", None) == () and not isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, Iterable | complex):
        raise TypeError(type(value).__name__)
    return str(value)


def _exact(number: Any) -> str | float:
    if number != number or abs(number) > sys.float_info.max:
        return nan
    return str(int(number)) if abs(number) > 2**53 and number == int(number) else float(number)
