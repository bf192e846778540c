"""NetCDF files, and the xarray datasets that they open as."""

import re
import sys
import warnings
from io import BytesIO
from itertools import product
from math import prod
from typing import Any

import numpy as np

from crejax._errors import InputError, listed
from crejax._reading.formats import hdf5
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
_DEFAULT_FILL_VALUE = 9.969209968386869e36  # NetCDF's value for a float never written.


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
        undecoded = {"decode_times": False, "decode_timedelta": False}
        if is_netcdf4:
            groups = xarray.open_groups(file, engine="h5netcdf", phony_dims="sort", **undecoded)
        else:
            groups = {"/": xarray.open_dataset(file, engine="scipy", **undecoded)}
        try:
            sizes = {path: group.nbytes for path, group in groups.items() if group.data_vars}
            path, notices = choose_member(sizes or {"/": 0}, source)
            table = dataset_table(_with_dates(groups[path], xarray), source.options, source.origin)
        finally:
            for group in groups.values():
                group.close()
    table.notices[:0] = notices
    return table


def _with_dates(dataset: Any, xarray: Any) -> Any:
    try:
        return xarray.decode_cf(dataset, decode_timedelta=False)
    except (ValueError, ImportError, OverflowError):  # An unusual calendar stays as numbers.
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

    groups: dict[Any, Named] = {}
    for name, variable in variables.items():
        shape = sizes | {dim: dataset.sizes[dim] for dim in column_dims[name]}
        values = variable.load().set_dims(shape).transpose(*shape).values.reshape(rows, -1)
        if values.dtype.kind == "f":
            values = np.where(values == _DEFAULT_FILL_VALUE, np.nan, values)
        groups[name] = split_columns(values, name_of(name), options)
        if column_dims[name] and all(dim in dataset.coords for dim in column_dims[name]):
            labels = product(*(_labels(dataset[dim].values) for dim in column_dims[name]))
            names = [name_of("_".join((str(name), *label))) for label in labels]
            groups[name] = list(zip(names, (column for _, column in groups[name]), strict=True))
    notices = []
    if len(dataset.sizes) > 1:
        shown = listed([repr(dim) for dim in run_dims])
        notices.append(f"The rows of {origin} are taken along {shown}, one for each run.")
    notices += skipped_arrays_notice(skipped, origin)
    pairs = [pair for group in groups.values() for pair in group]
    outputs = [groups[name] for name in ("y", "Y") if name in groups and name in dataset.data_vars]
    return table_of(pairs, origin, outputs=tuple(dict(*outputs[:1])), notices=notices)


def _run_dimensions(dataset: Any, origin: str) -> tuple[Any, ...]:
    """The dimensions along which the runs lie; a grid has several.

    A name such as `run` decides first, then the number of variables that have the dimensions.
    """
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


def _labels(values: np.ndarray) -> list[str]:
    """A coordinate's values as short, distinct suffixes for column names."""
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").tolist()
    if values.dtype.kind == "f":
        short = [f"{value:.6g}" for value in values]
        return short if len(set(short)) == len(short) else list(map(number_label, values))
    return [str(v, errors="replace") if isinstance(v, bytes) else str(v) for v in values]
