"""MATLAB's files: versions 5 to 7 by SciPy, and version 7.3, which is HDF5."""

import warnings
import zlib
from collections.abc import Iterator, Sequence
from io import BytesIO
from math import prod
from typing import Any

import numpy as np

from crejax._errors import InputError
from crejax._reading.formats import hdf5
from crejax._reading.formats.named_arrays import in_member, table_of_arrays
from crejax._reading.source import Source, check_unpacked
from crejax._reading.table import Table

# An array, a struct of further values, or None for an object that only MATLAB can decode. Structs
# in an array or in cells become one struct, whose fields have an element for each of them.
Value = np.ndarray | dict[str, "Value"] | None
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
        variables = loadmat(BytesIO(source.content), squeeze_me=True, struct_as_record=False)
        for name, value in variables.items():
            if not name.startswith("__"):
                yield from _flattened(name, _scipy_value(value, name))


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


def _flattened(path: str, value: Value) -> Variables:
    """The arrays inside a variable. A struct's fields get paths such as `study/y`."""
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _flattened(f"{path}/{key}", field)
    else:
        yield path, value


def _gathered(cells: Sequence[Value], shape: tuple[int, ...]) -> Value:
    """The cells of an array of this shape, listed column by column, as one value.

    A run that left its cell empty has no value. Structs give one run each, whatever the shape.
    """
    structs = [cell if isinstance(cell, dict) else {} for cell in cells]
    arrays = [cell for cell in cells if isinstance(cell, np.ndarray) and cell.size]
    if any(cell is None for cell in cells) or (arrays and any(structs)):
        return None
    if keys := dict.fromkeys(key for struct in structs for key in struct):
        fields = {key: [struct.get(key, np.empty(0)) for struct in structs] for key in keys}
        return {key: _gathered(field, (len(cells),)) for key, field in fields.items()}
    shapes = {array.shape for array in arrays}
    cell_shape = shapes.pop() if len(shapes) == 1 else ()
    stack = np.full((len(cells), *cell_shape), None, object)
    for row, cell in enumerate(cells):
        if isinstance(cell, np.ndarray) and cell.size:
            stack[row] = cell if cell.ndim else cell.item()
    return stack.reshape((*shape, *cell_shape), order="F").squeeze()


def _scipy_value(value: Any, name: str) -> Value:
    kind = type(value).__name__
    if kind in ("MatlabOpaque", "MatlabObject", "MatlabFunction"):
        return None
    if kind == "mat_struct":
        return {key: _scipy_value(getattr(value, key), name) for key in value._fieldnames}
    if hasattr(value, "toarray"):
        check_unpacked(8 * prod(value.shape), repr(name))
        return value.toarray().squeeze()
    array = np.asarray(value)
    if array.dtype != object or value is None:
        return np.empty(0) if value is None else array
    return _gathered([_scipy_value(cell, name) for cell in array.ravel("F")], array.shape)


def _from_hdf5(source: Source) -> Variables:
    with hdf5.opened(source, "MATLAB 7.3 file") as file:
        # Cells and objects keep their contents in groups whose names start with #.
        names = [name for name in file if not name.startswith("#")]
        member = (source.options.member or "").strip("/").partition("/")[0]
        reader = _Hdf5Reader(file, source.origin)
        for name in [member] if member in names else names:
            yield from _flattened(name, reader.value(file[name]))


class _Hdf5Reader:
    """Decodes version 7.3, and counts the bytes so that a small file cannot exhaust memory."""

    def __init__(self, file: Any, origin: str) -> None:
        self._file = file
        self._origin = origin
        self._bytes = 0

    def value(self, node: Any) -> Value:
        attributes = dict(node.attrs)
        if "MATLAB_object_decode" in attributes or "MATLAB_sparse" in attributes:
            return None
        if not hasattr(node, "shape"):
            order = [b"".join(name).decode() for name in attributes.get("MATLAB_fields", ())]
            names = [name for name in dict.fromkeys([*order, *node]) if name in node]
            return {name: self.value(node[name]) for name in names}
        if attributes.get("MATLAB_empty"):
            return np.empty(0)
        hdf5.check_local(node, self._origin)
        self._bytes += node.nbytes
        check_unpacked(self._bytes, self._origin)
        values = np.asarray(node[()]).T  # MATLAB stores by column
        if attributes.get("MATLAB_class") in (b"char", "char"):
            rows = np.atleast_2d(values).astype("<u2")
            texts = [row.tobytes().decode("utf-16-le", "replace") for row in rows]
            return np.array(texts).squeeze()
        if values.dtype.names:
            return (values["real"] + 1j * values["imag"]).squeeze()
        if values.dtype != object:
            return values.squeeze()
        cells = [self.value(self._file[reference]) for reference in values.ravel("F")]
        # A struct array's fields are references too, but unlike cells they have no class.
        return _gathered(cells, values.shape if "MATLAB_class" in attributes else (len(cells),))
