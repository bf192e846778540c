"""Tables whose columns already have types: NumPy's npy and npz, and Parquet."""

from dataclasses import replace
from io import BytesIO
from math import prod
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from crejax._errors import InputError
from crejax._reading.formats.arrays import named_columns, spread
from crejax._reading.formats.source import damaged
from crejax._reading.options import ReadOptions
from crejax._reading.table import Table, check_size, no_rows, numbered, table_of


def read_npy(content: bytes, options: ReadOptions, origin: str) -> Table:
    array = _read_array(BytesIO(content), len(content), origin)
    if array.ndim == 0 or array.size == 0:
        raise no_rows(origin)
    if pairs := named_columns(array, options, origin):
        return table_of(pairs, origin)
    columns = [column for _, column in spread(array, "x", options)]
    table = table_of(list(zip(numbered("x", len(columns)), columns, strict=True)), origin)
    return replace(table, headerless=True)


def read_npz(archive: ZipFile, options: ReadOptions, origin: str) -> Table:
    """Each array gives a column, or numbered columns. One named y holds the default outputs."""
    arrays = {}
    for member in archive.infolist():
        with archive.open(member) as stream:
            name = member.filename.removesuffix(".npy")
            arrays[name] = _read_array(stream, member.file_size, f"{name!r} in {origin}")
    rows = max((len(array) for array in arrays.values() if array.ndim), default=0)
    # Settings and lists of names ride along; a column that is only a little short is an error.
    extras = [name for name, one in arrays.items() if not one.ndim or 2 * len(one) < rows]
    groups = {n: spread(one, n, options) for n, one in arrays.items() if n not in extras}
    table = table_of([pair for group in groups.values() for pair in group], origin)
    outputs = tuple(name for name, _ in groups.get("y") or groups.get("Y") or ())
    notice = f"Skipped {', '.join(map(repr, extras))} in {origin}: not one value per run."
    return replace(table, outputs=outputs, notices=[notice] if extras else [])


def _read_array(stream: IO[bytes], size: int, origin: str) -> np.ndarray:
    try:
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            stream
        )
        check_size(prod(shape[:1]), prod(shape[1:]), origin)
        if dtype.hasobject:
            raise InputError(
                f"{origin} holds pickled Python objects, which are not safe to open. "
                "Save arrays of numbers or of strings."
            )
        if (needed := stream.tell() + prod(shape) * dtype.itemsize) > size:
            raise EOFError(f"it should have {needed:,} bytes")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # a broken header fails in NumPy's parser in many ways
        raise damaged(origin, "NumPy array", size, error) from error


def read_parquet(content: bytes, options: ReadOptions, origin: str) -> Table:
    import polars as pl

    try:
        lazy = pl.scan_parquet(BytesIO(content))
        check_size(lazy.select(pl.len()).collect().item(), len(lazy.collect_schema()), origin)
        frame = lazy.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged(origin, "Parquet file", len(content), error) from error
    return table_of(named_columns(frame, options, origin) or [], origin)
