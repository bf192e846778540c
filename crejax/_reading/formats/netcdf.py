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
from crejax._reading.formats.in_memory import name_of, spread
from crejax._reading.formats.named_arrays import choose_member
from crejax._reading.options import ReadOptions
from crejax._reading.source import Source
from crejax._reading.table import Named, Table, check_size, table_of
from crejax._reading.values.columns import number_label

_RUNS = re.compile(
    r"(?<![a-z])n?(run|sample|member|reali[sz]ation|ens(emble)?|sim(ulation)?|trial|draw|scenario"
    r"|case|exp(eriment)?)s?(?![a-z])"
)
_NEVER_WRITTEN = 9.969209968386869e36  # what NetCDF leaves in the place of such a float


def recognises(source: Source) -> bool:
    marks = (b"_NCProperties", b"_Netcdf4Dimid")
    newer = hdf5.recognises(source) and any(source.content.find(mark) >= 0 for mark in marks)
    return newer or source.starts_with(b"CDF\x01", b"CDF\x02")


def read(source: Source) -> Table:
    xarray, newer = source.optional("xarray", "NetCDF file"), hdf5.recognises(source)
    for library in ("h5py", "h5netcdf") if newer else ():
        source.optional(library, "NetCDF file")
    with source.parsing("NetCDF file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file, plain = BytesIO(source.content), {"decode_times": False, "decode_timedelta": False}
        if newer:
            groups = xarray.open_groups(file, engine="h5netcdf", phony_dims="sort", **plain)
        else:
            groups = {"/": xarray.open_dataset(file, engine="scipy", **plain)}
        try:
            sizes = {path: one.nbytes for path, one in groups.items() if one.data_vars}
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
    except (ValueError, ImportError, OverflowError):  # a model's own calendar stays numbers
        return dataset


def is_dataset(data: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.Dataset | xarray.DataArray)


def dataset_table(dataset: Any, options: ReadOptions, origin: str) -> Table:
    """One row for each point of the runs' dimensions. Any further ones spread into columns."""
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name="y" if dataset.name is None else dataset.name)
    along = _run_dimensions(dataset, origin)
    sizes = {dim: dataset.sizes[dim] for dim in along}
    rows, variables, skipped = prod(sizes.values()), {}, []
    for dim in along if len(along) > 1 else ():
        dataset = dataset.assign_coords({dim: dataset[dim]})
    for name in (*dataset.coords, *dataset.data_vars):
        variable, coordinate = dataset.variables[name], name in dataset.coords
        if coordinate and getattr(dataset.indexes.get(name), "nlevels", 1) > 1 and name in sizes:
            continue  # a stacked dimension, whose levels are coordinates too
        if sizes.keys() <= set(variable.dims) or sizes.keys() >= set(variable.dims) != set():
            variables[name] = variable
        elif not coordinate:
            skipped.append(repr(name))
    further = {name: [d for d in one.dims if d not in sizes] for name, one in variables.items()}
    check_size(rows, sum(prod(dataset.sizes[d] for d in dims) for dims in further.values()), origin)

    groups: dict[Any, Named] = {}
    for name, variable in variables.items():
        shape = sizes | {dim: dataset.sizes[dim] for dim in further[name]}
        values = variable.load().set_dims(shape).transpose(*shape).values.reshape(rows, -1)
        if values.dtype.kind == "f":
            values = np.where(values == _NEVER_WRITTEN, np.nan, values)
        groups[name] = spread(values, name_of(name), options)
        if further[name] and all(dim in dataset.coords for dim in further[name]):
            labels = product(*(_labels(dataset[dim].values) for dim in further[name]))
            names = [name_of("_".join((str(name), *one))) for one in labels]
            groups[name] = [(new, one) for new, (_, one) in zip(names, groups[name], strict=True)]
    notices = []
    if len(dataset.sizes) > 1:
        each = listed([repr(dim) for dim in along])
        notices.append(f"The rows of {origin} are taken along {each}, one for each run.")
    if skipped:
        notices.append(f"Skipped {listed(skipped, most=12)} in {origin}: not one value per run.")
    pairs = [pair for group in groups.values() for pair in group]
    outputs = [groups[name] for name in ("y", "Y") if name in groups and name in dataset.data_vars]
    return table_of(pairs, origin, outputs=tuple(dict(*outputs[:1])), notices=notices)


def _run_dimensions(dataset: Any, origin: str) -> tuple[Any, ...]:
    """Those named as runs are, then those that most variables share. All of them, on a grid."""
    shapes = [one.dims for name, one in dataset.variables.items() if name not in dataset.dims]
    choices = [*filter(None, shapes), *((dim,) for dims in shapes for dim in dims)]
    if not choices:
        raise InputError(f"No variable in {origin} has a dimension. Give one value per run.")

    def merit(dims: tuple[Any, ...]) -> tuple[bool, int, int, int]:
        named = any(_RUNS.search(str(dim).lower()) for dim in dims)
        shared = sum(set(dims) <= set(shape) for shape in shapes)
        return named, shared, len(dims), prod(dataset.sizes[dim] for dim in dims)

    return max(dict.fromkeys(choices), key=merit)


def _labels(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").tolist()
    if values.dtype.kind == "f":
        short = [f"{value:.6g}" for value in values]
        return short if len(set(short)) == len(short) else list(map(number_label, values))
    return [one.decode(errors="replace") if isinstance(one, bytes) else str(one) for one in values]
