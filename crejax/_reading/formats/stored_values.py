"""The values that NetCDF and HDF5 attributes describe: fill values, ranges, packing and enums.

Cells are judged missing as the netCDF4 library does, on the stored numbers before unpacking.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool

Attributes = Mapping[Any, Any]


def missing_cells(stored: np.ndarray, attributes: Attributes) -> Bool[np.ndarray, "..."]:
    """The cells that equal `_FillValue` or a `missing_value`."""
    missing = np.zeros(stored.shape, bool)
    for name in ("_FillValue", "missing_value"):
        if stored.dtype.kind in "OSU":
            codes = np.ravel(attributes.get(name, ())).tolist()
            missing |= np.isin(stored, [code for code in codes if isinstance(code, str | bytes)])
        else:
            missing |= np.isin(stored, _as_stored(attributes.get(name), stored.dtype, exact=False))
    return missing


def invalid_cells(stored: np.ndarray, attributes: Attributes) -> Bool[np.ndarray, "..."]:
    """The cells outside `valid_range`, or else beyond `valid_min` or `valid_max`."""
    low, high, both = (
        _as_stored(attributes.get(name), stored.dtype, exact=True)
        for name in ("valid_min", "valid_max", "valid_range")
    )
    if len(both) == 2:
        low, high = both[:1], both[1:]
    invalid = np.zeros(stored.shape, bool)
    for bound, beyond in ((low, np.less), (high, np.greater)):
        if len(bound):
            invalid |= beyond(_unsigned(stored, attributes), _unsigned(bound, attributes)[0])
    return invalid


def unpacked(stored: np.ndarray, attributes: Attributes) -> np.ndarray:
    """The labels of an enum, or the numbers with `scale_factor` and `add_offset` applied."""
    if enum := (stored.dtype.metadata or {}).get("enum"):
        label_of = {code: label for label, code in enum.items()}
        return np.asarray(np.frompyfunc(label_of.get, 1, 1)(stored))
    values = _unsigned(stored, attributes)
    scale, offset = packing(attributes)
    if values.dtype.kind not in "iuf" or (scale, offset) == (1, 0):
        return values
    return values.astype(np.float64) * scale + offset


def packing(attributes: Attributes) -> tuple[float, float]:
    """The scale and the offset, by which a stored number gives the value."""
    scale, offset = (
        _as_stored(attributes.get(name), np.dtype(float), exact=False)
        for name in ("scale_factor", "add_offset")
    )
    return scale[0] if len(scale) else 1.0, offset[0] if len(offset) else 0.0


def invalid_notice(name: Any, count: int, origin: str) -> list[str]:
    notice = f"{name!r} in {origin} is outside its valid range in {count:,} of its cells"
    return [f"{notice}, which count as missing."] if count else []


def _unsigned(stored: np.ndarray, attributes: Attributes) -> np.ndarray:
    """The classic format has no unsigned types, and marks them with an attribute."""
    is_marked = np.ravel(attributes.get("_Unsigned", "")).astype(str).tolist() in (
        ["true"],
        ["True"],
    )
    return (
        stored.astype(f"u{stored.itemsize}") if is_marked and stored.dtype.kind == "i" else stored
    )


def _as_stored(attribute: Any, dtype: np.dtype, *, exact: bool) -> np.ndarray:
    """An attribute's numbers in the variable's type, or none if that type cannot hold them.

    Unless `exact`, they may be rounded to a shorter float, as the cells were when written.
    """
    numbers = np.ravel(() if attribute is None else attribute)
    if numbers.dtype.kind in "OSU":  # Some programs write a number as text.
        try:
            numbers = numbers.astype(float)
        except (TypeError, ValueError):
            return np.empty(0)
    if dtype.kind not in "iuf" or numbers.dtype.kind not in "iuf":
        return np.empty(0)
    with np.errstate(all="ignore"):
        cast = numbers.astype(dtype)
    return cast if (cast == numbers).all() or (dtype.kind == "f" and not exact) else np.empty(0)
