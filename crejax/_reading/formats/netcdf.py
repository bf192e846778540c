"""NetCDF files, and the xarray datasets that they open as."""

import re
import sys
import warnings
from io import BytesIO
from itertools import product
from math import prod
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from crejax._errors import InputError, listed
from crejax._reading.formats import hdf5, stored_values
from crejax._reading.formats.in_memory import name_of, split_columns
from crejax._reading.formats.named_arrays import choose_member, skipped_arrays_notice
from crejax._reading.options import ReadOptions
from crejax._reading.source import Source
from crejax._reading.table import Named, Table, check_size, table_of
from crejax._reading.values.columns import number_label

_RUN_DIMENSION = re.compile(
    r"(?<![a-z])n?(run|sample|member|reali[sz]ation|ens(emble)?|sim(ulation)?|trial|draw|scenario"
    r"|case|exp(eriment)?)s?(?![a-z])"
)
# What NetCDF puts in a cell that was never written, for each type, if no `_FillValue` is declared.
# A byte has no value to spare, so the netCDF4 library assumes none for it.
_DEFAULT_FILL_VALUES = {
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295,
    "i8": -9223372036854775806, "u8": 18446744073709551614,
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip


def recognises(source: Source) -> bool:
    marks = (b"_NCProperties", b"_Netcdf4Dimid")
    is_netcdf4 = hdf5.recognises(source) and any(source.content.find(mark) >= 0 for mark in marks)
    return is_netcdf4 or source.starts_with(b"CDF\x01", b"CDF\x02")


def read(source: Source) -> Table:
    xarray = source.import_optional("xarray", "NetCDF file")
    is_netcdf4 = hdf5.recognises(source)
    if is_netcdf4:
        source.import_optional("h5py", "NetCDF file")
        source.import_optional("h5netcdf", "NetCDF file")
    with source.parsing("NetCDF file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = BytesIO(source.content)
        # xarray knows neither default fill values nor valid ranges, so `_values` decodes instead.
        undecoded = {"decode_times": False, "decode_timedelta": False, "mask_and_scale": False}
        if is_netcdf4:
            groups = xarray.open_groups(file, engine="h5netcdf", phony_dims="sort", **undecoded)
        else:
            groups = {"/": xarray.open_dataset(file, engine="scipy", **undecoded)}
        try:
            sizes = {path: group.nbytes for path, group in groups.items() if group.data_vars}
            path, notices = choose_member(sizes or {"/": 0}, source, usual="/posterior")
            table = dataset_table(_with_inherited(groups, path), source.options, source.origin)
        finally:
            for group in groups.values():
                group.close()
    table.notices[:0] = notices
    return table


def _with_inherited(groups: dict[str, Any], path: str) -> Any:
    """A group with the coordinates that the groups above it define, of which the nearest wins."""
    dataset = groups[path]
    named = {
        name
        for variable in dataset.variables.values()
        for name in str((variable.encoding | variable.attrs).get("coordinates", "")).split()
    }
    for parent in (groups[str(above)] for above in PurePosixPath(path).parents):
        inherited = {
            name: variable
            for name, variable in parent.variables.items()
            if (name in parent.coords or name in named)
            and name not in dataset.variables
            and variable.sizes.items() <= dataset.sizes.items()
        }
        dataset = dataset.assign_coords(inherited)
    return dataset


def is_dataset(data: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.Dataset | xarray.DataArray)


def dataset_table(dataset: Any, options: ReadOptions, origin: str) -> Table:
    """One row for each point of the run dimensions. Other dimensions become columns."""
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name="y" if dataset.name is None else dataset.name)
    run_dims = _run_dimensions(dataset, origin)
    sizes = {dim: dataset.sizes[dim] for dim in run_dims}
    rows = prod(sizes.values())
    variables = {}
    skipped = []
    if len(run_dims) > 1:  # On a grid, each dimension's coordinate is an input.
        for dim in run_dims:
            dataset = dataset.assign_coords({dim: dataset[dim]})
    for name in (*dataset.coords, *dataset.data_vars):
        variable = dataset.variables[name]
        coordinate = name in dataset.coords
        if coordinate and getattr(dataset.indexes.get(name), "nlevels", 1) > 1 and name in sizes:
            continue  # a stacked dimension, whose levels are coordinates too
        dims = set(variable.dims)
        if dims.issuperset(run_dims) or (dims and dims.issubset(run_dims)):
            variables[name] = variable
        elif not coordinate:
            skipped.append(name)
    column_dims = {
        name: [dim for dim in variable.dims if dim not in sizes]
        for name, variable in variables.items()
    }
    width = sum(prod(dataset.sizes[dim] for dim in dims) for dims in column_dims.values())
    check_size(rows, width, origin)

    notices = []
    if len(dataset.sizes) > 1:
        shown = listed([repr(dim) for dim in run_dims])
        notices.append(f"The rows of {origin} are taken along {shown}, one for each run.")
    notices += skipped_arrays_notice(skipped, origin)
    groups: dict[Any, Named] = {}
    for name, variable in variables.items():
        shape = sizes | {dim: dataset.sizes[dim] for dim in column_dims[name]}
        values, missing, remarks = _values(name, variable, origin)
        notices += remarks
        values, missing = (
            _variable(variable.dims, array)
            .set_dims(shape)
            .transpose(*shape)
            .values.reshape(rows, -1)
            for array in (values, missing)
        )
        values = np.ma.masked_array(_calendar_days(values, variable), missing)
        groups[name] = split_columns(values, name_of(name), options)
        if column_dims[name] and all(dim in dataset.coords for dim in column_dims[name]):
            labels = product(*(_labels(dataset.variables[dim]) for dim in column_dims[name]))
            names = [name_of("_".join((str(name), *label))) for label in labels]
            groups[name] = list(zip(names, (column for _, column in groups[name]), strict=True))
    pairs = [pair for group in groups.values() for pair in group]
    outputs = [groups[name] for name in ("y", "Y") if name in groups and name in dataset.data_vars]
    return table_of(pairs, origin, outputs=tuple(dict(*outputs[:1])), notices=notices)


def _values(name: Any, variable: Any, origin: str) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """A variable's decoded values, its missing cells, and notices. xarray may have decoded it."""
    values = variable.values
    stored = _as_in_file(variable)
    attributes = variable.encoding | variable.attrs
    is_from_file = "dtype" in variable.encoding
    missing = stored_values.missing_cells(stored, attributes)
    # The default for floats is no plausible value, so it counts even beside a declared one.
    if stored.dtype.kind == "f" or (is_from_file and attributes.get("_FillValue") is None):
        default = _DEFAULT_FILL_VALUES.get(stored.dtype.str[1:])
        missing |= stored_values.missing_cells(stored, {"_FillValue": default})
    if values.dtype.kind == "f":
        missing |= np.isnan(values)
    invalid = stored_values.invalid_cells(stored, attributes) & ~missing
    notices = stored_values.invalid_notice(name, int(invalid.sum()), origin)
    missing |= invalid
    declared = np.dtype(variable.encoding.get("dtype", values.dtype))
    if declared.metadata and values.dtype.kind in "iu":  # It carries an enum's labels.
        values = values.astype(declared)
    values = stored_values.unpacked(values, variable.attrs)
    if values.dtype.kind in "iuf" and " since " in str(variable.attrs.get("units")):
        any_date = values.flat[missing.argmin()] if values.size else 0
        dates = _dates(np.where(missing, any_date, values), variable)
        if dates.dtype.kind == "M":
            return dates, missing, notices
        notices.append(
            f"{name!r} in {origin} is read as a number of {variable.attrs['units']}, since its "
            "dates do not fit the usual calendar."
        )
    return values, missing, notices


def _as_in_file(variable: Any) -> np.ndarray:
    """The numbers that a file held, before xarray masked or scaled them."""
    values = variable.values
    dtype = np.dtype(variable.encoding.get("dtype", values.dtype))
    if values.dtype.kind not in "iuf" or dtype.kind not in "iuf":
        return values
    scale, offset = stored_values.packing(variable.encoding)
    if values.dtype == dtype and (scale, offset) == (1, 0):
        return values
    if values.dtype.kind != "f":  # Only the sign was reinterpreted.
        return values.astype(dtype)
    with np.errstate(all="ignore"):
        numbers = (values.astype(np.float64) - offset) / scale
        stored = (numbers if dtype.kind == "f" else np.rint(numbers)).astype(dtype)
    if dtype.itemsize < 4:
        return stored
    # Scaling has rounded the long default fill values.
    default = dtype.type(_DEFAULT_FILL_VALUES[dtype.str[1:]])
    return np.where(np.isclose(numbers, default, rtol=1e-6), default, stored)


def _dates(numbers: np.ndarray, variable: Any) -> np.ndarray:
    """Numbers such as days since 2000 as dates, or unchanged if xarray cannot convert them."""
    xarray = sys.modules["xarray"]
    attributes = {
        key: variable.attrs[key] for key in ("units", "calendar") if key in variable.attrs
    }
    dataset = xarray.Dataset({"dates": (variable.dims, numbers, attributes)})
    try:
        return xarray.decode_cf(dataset, decode_timedelta=False)["dates"].values
    except (ValueError, ImportError, OverflowError):
        return numbers


def _calendar_days(values: np.ndarray, variable: Any) -> np.ndarray:
    """cftime's dates, such as 30 February in a year of 360 days, as the numbers that a file has."""
    cftime = sys.modules.get("cftime")
    if cftime is None or not values.size or not isinstance(values.flat[0], cftime.datetime):
        return values
    return cftime.date2num(values, variable.encoding.get("units", "days since 1970-01-01"))


def _variable(dims: tuple[Any, ...], values: np.ndarray) -> Any:
    return sys.modules["xarray"].Variable(dims, values)


def _run_dimensions(dataset: Any, origin: str) -> tuple[Any, ...]:
    """The dimensions along which the runs lie; a grid has several.

    A name such as `run` decides first, then the number of variables that have the dimensions.
    """
    if {"chain", "draw"} <= set(dataset.dims):  # This order keeps a chain's steps together.
        return ("chain", "draw")
    variables = dataset.variables.items()
    shapes = [variable.dims for name, variable in variables if name not in dataset.dims]
    choices = [*filter(None, shapes), *((dim,) for dims in shapes for dim in dims)]
    if not choices:
        raise InputError(f"No variable in {origin} has a dimension. Give one value per run.")

    def rank(dims: tuple[Any, ...]) -> tuple[bool, int, int, int]:
        named = any(_RUN_DIMENSION.search(str(dim).lower()) for dim in dims)
        shared = sum(set(dims) <= set(shape) for shape in shapes)
        return named, shared, len(dims), prod(dataset.sizes[dim] for dim in dims)

    return max(dict.fromkeys(choices), key=rank)


def _labels(coordinate: Any) -> list[str]:
    """A coordinate's values as short, distinct suffixes for column names."""
    values, missing, _ = _values("", coordinate, "")
    if missing.any():  # Cells that were never written would all get the same name.
        return [str(position + 1) for position in range(len(values))]
    if values.dtype.kind in "iuf" and " since " in str(coordinate.attrs.get("units")):
        values = _dates(values, coordinate)  # With cftime, any calendar gives names.
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").tolist()
    if values.dtype.kind == "f":
        short = [f"{value:.6g}" for value in values]
        return short if len(set(short)) == len(short) else list(map(number_label, values))
    return [str(v, errors="replace") if isinstance(v, bytes) else str(v) for v in values]
