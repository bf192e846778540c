"""MATLAB's files: versions 5 to 7 by SciPy, and version 7.3, which is HDF5."""

import warnings
import zlib
from collections.abc import Iterator
from io import BytesIO
from math import prod
from typing import Any

import numpy as np

from crejax._errors import InputError
from crejax._reading.formats import hdf5
from crejax._reading.formats.named_arrays import in_member, table_of_arrays
from crejax._reading.source import Source, check_unpacked
from crejax._reading.table import Table

# A variable's path, and its values or None for an object that only MATLAB can decode.
Variables = Iterator[tuple[str, np.ndarray | None]]

# The length of a version 5 file's header, and its type code for a compressed variable.
_HEADER_BYTES = 128
_COMPRESSED = 15


def recognises(source: Source) -> bool:
    return source.starts_with(b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")


def read(source: Source) -> Table:
    variables = dict(_from_hdf5(source) if hdf5.recognises(source) else _from_scipy(source))
    paths = in_member(variables, source)
    arrays = {path: array for path in paths if (array := variables[path]) is not None}
    message = (
        f"{source.origin} holds a table, strings or other objects that only MATLAB can decode. "
        "Save a table with writetable or as table2struct(T), and text with cellstr."
    )
    undecoded = len(arrays) < len(paths)
    if undecoded and not any(array.ndim for array in arrays.values()):
        raise InputError(message)
    table = table_of_arrays(arrays, source)
    if undecoded:
        table.notices.append(f"{message} They are skipped.")
    return table


def _from_scipy(source: Source) -> Variables:
    from scipy.io import loadmat

    with source.parsing("MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy gives all objects one name, and warns of that
        check_unpacked(_unpacked_size(source), source.origin)
        variables = loadmat(BytesIO(source.content), simplify_cells=True)
        for name, value in variables.items():
            if not name.startswith("__"):
                yield from _flattened(name, value)


def _unpacked_size(source: Source) -> int:
    """The total size that the compressed variables declare, read from their headers alone."""
    content = source.content
    offset = _HEADER_BYTES
    total = 0
    order = "little" if content[126:128] == b"IM" else "big"
    while offset + 8 <= len(content):
        kind, size = (int.from_bytes(content[at : at + 4], order) for at in (offset, offset + 4))
        if offset + 8 + size > len(content):
            raise EOFError("a variable is incomplete")
        if kind == _COMPRESSED:  # The unpacked size is in the first bytes.
            head = zlib.decompressobj().decompress(content[offset + 8 : offset + 1032], 8)
            total += int.from_bytes(head[4:], order)
        offset += 8 + size
    return total


def _flattened(path: str, value: Any) -> Variables:
    """The arrays inside a variable. A struct's fields get paths such as `study/y`."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabObject", "MatlabFunction"):
        yield path, None
    elif hasattr(value, "toarray"):
        check_unpacked(8 * prod(value.shape), repr(path))
        yield path, value.toarray().squeeze()
    elif isinstance(value, dict):
        for key, field in value.items():
            yield from _flattened(f"{path}/{key}", field)
    elif isinstance(value, list) and value and all(isinstance(struct, dict) for struct in value):
        for key in value[0]:  # one struct for each run
            yield from _flattened(f"{path}/{key}", [struct.get(key) for struct in value])
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        yield path, _stacked(value if isinstance(value, list) else value.tolist())
    else:
        yield path, np.asarray(value)


def _stacked(cells: Any) -> np.ndarray | None:
    """A cell array as one array, with no value where a run left its cell empty."""
    if not isinstance(cells, list):
        return np.asarray(cells)
    if any(type(cell).__name__ == "MatlabOpaque" for cell in cells):
        return None
    filled: list[Any] = [_stacked(cell) if isinstance(cell, list) else cell for cell in cells]
    shapes = {np.shape(cell) for cell in filled if np.size(cell)}
    stack = np.full((len(cells), *(shapes.pop() if len(shapes) == 1 else ())), None, object)
    for row, cell in enumerate(filled):
        if np.size(cell):
            stack[row] = cell
    return stack


def _from_hdf5(source: Source) -> Variables:
    with hdf5.opened(source, "MATLAB 7.3 file") as (file, datasets):
        check_unpacked(sum(dataset.nbytes for dataset in datasets.values()), source.origin)
        for path, dataset in datasets.items():
            if not path.startswith("#"):  # where cells and objects keep their contents
                yield path, _decoded(dataset, file)


def _decoded(dataset: Any, file: Any) -> Any:
    """A version 7.3 dataset as an array, or None if only MATLAB can decode it."""
    attributes = dataset.attrs
    is_opaque = "MATLAB_object_decode" in attributes or "MATLAB_sparse" in dataset.parent.attrs
    if is_opaque or not hasattr(dataset, "shape"):
        return None
    if attributes.get("MATLAB_empty"):
        return np.empty(0)
    values = dataset[()].T  # MATLAB stores by column
    if attributes.get("MATLAB_class") in (b"char", "char"):
        rows = np.atleast_2d(values).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows]).squeeze()
    if values.dtype.names:
        return (values["real"] + 1j * values["imag"]).squeeze()
    if values.dtype != object:
        return values.squeeze()
    cells = [_decoded(file[reference], file) for reference in values.ravel()]
    if any(cell is None for cell in cells):
        return None
    stack = _stacked([cell if cell.ndim else cell.item() for cell in cells])
    return stack if stack is None else stack.reshape(*values.shape, *stack.shape[1:]).squeeze()
