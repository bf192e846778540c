"""NumPy's npy and npz files."""

from dataclasses import replace
from io import BytesIO
from math import prod
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from crejax._errors import InputError
from crejax._reading.formats.in_memory import named_columns, split_columns
from crejax._reading.formats.named_arrays import in_member, table_of_arrays
from crejax._reading.source import Source, check_unpacked
from crejax._reading.table import Table, check_size, no_rows, table_of


def recognises(source: Source) -> bool:
    if source.zipped is None:
        return source.starts_with(b"\x93NUMPY")
    return all(member.endswith(".npy") for member in source.zipped.namelist())


def read(source: Source) -> Table:
    options = source.options
    origin = source.origin
    if source.zipped is not None:
        return _read_npz(source, source.zipped)
    array = _read_array(source, BytesIO(source.content), len(source.content))
    if array.ndim == 0 or array.size == 0:
        raise no_rows(origin)
    if pairs := named_columns(array, options, origin):
        return table_of(pairs, origin)
    pairs = [
        (f"x{i}", column) for i, (_, column) in enumerate(split_columns(array, "x", options), 1)
    ]
    return table_of(pairs, origin, headerless=True)


def _read_npz(source: Source, archive: ZipFile) -> Table:
    members = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
    names = in_member(members, source)
    arrays = {}
    check_unpacked(sum(members[name].file_size for name in names), source.origin)
    for name in names:
        inner = replace(source, origin=f"{name!r} in {source.origin}")
        with source.parsing("npz file"), archive.open(members[name]) as stream:
            arrays[name] = _read_array(inner, stream, members[name].file_size)
    return table_of_arrays(arrays, source)


def _read_array(source: Source, stream: IO[bytes], size: int) -> np.ndarray:
    """Read one array, after checking its header for size, pickles and truncation."""
    with source.parsing("NumPy array"):
        is_version_1 = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        check_size(prod(shape[:1]), prod(shape[1:]), source.origin)
        if dtype.hasobject:
            raise InputError(
                f"{source.origin} holds pickled Python objects, which are not safe to open. "
                "Save arrays of numbers or of strings."
            )
        if (needed := stream.tell() + prod(shape) * dtype.itemsize) > size:
            raise EOFError(f"it should have {needed:,} bytes")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
