"""The entry points of reading: a path, standard input, a frame or arrays become a `Table`."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from crejax._errors import InputError
from crejax._reading.column_codes import with_column_codes
from crejax._reading.companion_files import read_files
from crejax._reading.formats.in_memory import name_of, named_columns, split_columns
from crejax._reading.formats.netcdf import dataset_table, is_dataset
from crejax._reading.options import ReadOptions
from crejax._reading.selection.names import Names
from crejax._reading.table import Named, Table, table_of


def load_table(data: Any, options: ReadOptions = ReadOptions()) -> Table:
    """Read a path or "-", a dict of columns, a structured array, a frame or a dataset."""
    _check_options(options, in_memory=not isinstance(data, str | os.PathLike))
    if isinstance(data, str | os.PathLike):
        return _finished(read_files(data, options), options)
    if is_dataset(data):
        return _finished(dataset_table(data, options, "the dataset"), options)
    pairs = named_columns(data, options, "the data")
    if pairs is None:
        raise InputError(
            f"A {type(data).__name__} has no named columns. Give a data frame, a dict of columns "
            "or a path, or give the inputs and the outputs as two arrays."
        )
    return _finished(table_of(pairs, "the data"), options)


def table_from_arrays(
    x: Any,
    y: Any,
    names: Iterable[str] | None = None,
    output_names: Iterable[str] | None = None,
    options: ReadOptions = ReadOptions(),
) -> Table:
    """A table of inputs `x`, (n,) or (n, d) or a frame, and outputs `y`, (n,) or (n, ...).

    The further axes of `y` are flattened in C order. Its columns are the default outputs.
    """
    _check_options(options, in_memory=True)
    inputs = _columns(x, "x", names, options)
    outputs = _columns(y, "y", output_names, options)
    if output_names is None and not dict(inputs).keys().isdisjoint(dict(outputs)):
        outputs = _columns(y, "output", None, options)
    x_rows, y_rows = (len(pairs[0][1].values) for pairs in (inputs, outputs))
    if x_rows != y_rows:
        hint = " x seems to need transposing." if len(inputs) == y_rows else ""
        raise InputError(
            f"The lengths differ: x has {x_rows:,} rows and y has {y_rows:,}. "
            f"Give both one row per run.{hint}"
        )
    table = table_of(inputs + outputs, "x and y", outputs=tuple(dict(outputs)))
    return _finished(table, options)


def _finished(table: Table, options: ReadOptions) -> Table:
    """Apply what depends on the whole table. Beside a column of 4.7k, one of 5m is in milli."""
    table = with_column_codes(table, options)
    if not any(column.prefixed for column in table.columns.values()):
        return table
    columns = dict(table.columns)
    for name, column in table.columns.items():
        if column.if_prefixed is not None and not column.if_prefixed.problem:
            columns[name] = replace(column.if_prefixed, unnamed=column.unnamed)
    return replace(table, columns=columns)


def _check_options(options: object, in_memory: bool) -> None:
    if not isinstance(options, ReadOptions):
        raise InputError(f"read takes a crejax.ReadOptions, not a {type(options).__name__}.")
    for name in ("output_file", "params", "sheet", "member"):
        if in_memory and getattr(options, name) is not None:
            raise InputError(f"{name} applies to files only. Give a path, or leave it out.")


def _columns(data: Any, stem: str, names: Iterable[str] | None, options: ReadOptions) -> Named:
    """The columns of the argument `stem`, renamed to `names` if there are any."""
    pairs = named_columns(data, options, stem)
    if pairs is None:
        if stem == "x" and getattr(data, "ndim", 2) > 2:
            raise InputError(f"x has shape {tuple(data.shape)}. Reshape it to (runs, inputs).")
        pairs = split_columns(data, stem, options)
        pairs = [("x1" if name == "x" else name, column) for name, column in pairs]
    if not pairs:
        raise InputError(f"{stem} has no columns. Give it at least one.")
    if names is None:
        return pairs
    new_names = [name_of(name) for name in ([names] if isinstance(names, str) else names)]
    if len(new_names) != len(pairs):
        raise InputError(
            f"{stem} has {len(pairs):,} columns, but {len(new_names):,} names were given. "
            "Give one name for each column."
        )
    return [(name, column) for name, (_, column) in zip(new_names, pairs, strict=True)]


def table_and_outputs(
    data: Any,
    output: Any,
    names: Iterable[str] | None,
    output_names: Iterable[str] | None,
    read: ReadOptions,
) -> tuple[Table, Names]:
    """The table and its outputs' names, from data and names or from two arrays.

    The names are None if the table itself says which columns are the outputs.
    """
    if not _names_columns(output, data):
        return table_from_arrays(data, output, names, output_names, read), None
    if names is not None or output_names is not None:
        raise InputError(
            "names and output_names go with two arrays, as in analyze(x, y, names=...)."
        )
    return load_table(data, read), output


def _names_columns(output: Any, data: Any) -> bool:
    """Whether `output` names columns of `data`, rather than holding values."""
    if output is None or isinstance(output, str | int) or isinstance(data, str | os.PathLike):
        return True
    if isinstance(output, Mapping) or not isinstance(output, Collection):
        return False
    if getattr(output, "ndim", 1) != 1 or hasattr(output, "columns"):
        return False
    if all(isinstance(name, str) for name in output):
        is_plain_array = hasattr(data, "dtype") and not getattr(data.dtype, "names", None)
        return not (is_plain_array or isinstance(data, list))
    # pandas can name its columns by number.
    columns = getattr(data, "columns", ())
    return isinstance(output, list | tuple) and len(output) < len(columns)
