"""Typed columns from NumPy arrays and lists of Python objects."""

import datetime
import sys
from collections.abc import Iterable
from decimal import Decimal
from math import nan
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool

from crejax._reading.options import ReadOptions
from crejax._reading.table import Column
from crejax._reading.values.column_types import interpret
from crejax._reading.values.columns import boolean_column, number_column
from crejax._reading.values.numbers import MAX_EXACT_INTEGER
from crejax._reading.values.raw_columns import Context, RawColumn


def array_column(
    array: np.ndarray, options: ReadOptions, absent: Bool[np.ndarray, " n"] | None = None
) -> Column:
    """The column for a vector of any dtype. `absent` marks rows known to be missing."""
    absent = np.zeros(len(array), bool) if absent is None else absent
    if hasattr(array, "mask"):
        absent = absent | np.ma.getmaskarray(array)
    array = np.asarray(array)
    if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float32):  # such as bfloat16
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
            fixed = array.astype("m8[s]") if array.dtype.str[-3:] in ("[Y]", "[M]") else array
            return number_column(fixed / np.timedelta64(1, "s"), options, absent)
        case "O" | "U" | "S" | "T":
            pairs = zip(array.tolist(), absent.tolist(), strict=True)
            return object_column([nan if gap else value for value, gap in pairs], options)
    return unusable_column(len(array), str(array.dtype))


def unusable_column(rows: int, holds: str) -> Column:
    """A placeholder for values of an unsupported type, which is an error only if it is used."""
    problem = f"holds {holds} values. Give real numbers, dates or labels, or use --ignore."
    return Column(np.zeros(rows), np.zeros(rows, bool), "number", problem=problem)


def object_column(values: list[Any], options: ReadOptions) -> Column:
    """The column for a list of objects, which are interpreted like the cells of a file."""
    if not set(map(type, values)) <= {str, float}:
        try:
            values = [_as_cell(value) for value in values]
        except TypeError as error:
            return unusable_column(len(values), str(error))
    return interpret(RawColumn.of(values), Context(options))


def _as_cell(value: Any) -> str | float:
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
        return _as_cell(value.item())
    if isinstance(value, Iterable | complex):
        raise TypeError(type(value).__name__)
    return str(value)


def _exact(number: Any) -> str | float:
    """A float, or text for an integer that a float would round."""
    if number != number or abs(number) > sys.float_info.max:
        return nan
    return (
        str(int(number))
        if abs(number) > MAX_EXACT_INTEGER and number == int(number)
        else float(number)
    )
