"""A table from one file, or from separate files of inputs, outputs and names."""

from dataclasses import replace

from crejax._distributions.files.salib_files import read_parameters
from crejax._errors import InputError
from crejax._files import PathLike, expanded
from crejax._reading.formats import read_source
from crejax._reading.joining import joined
from crejax._reading.options import ReadOptions
from crejax._reading.selection.identifiers import counts_up
from crejax._reading.source import open_source, origin_of
from crejax._reading.table import Table, numbered, table_of


def read_files(path: PathLike, options: ReadOptions) -> Table:
    """Read `path`, then apply the files that --params and --output-file name."""
    if path == options.output_file == "-":
        raise InputError("Standard input can hold only one file. Give a path for the other.")
    origin = origin_of(path)
    table = _read(path, options)
    if options.params is not None:
        table = _named_by_params(table, options.params, origin)
    elif table.headerless and options.header is None and options.output_file is None:
        names = f"x1 to x{len(table.columns)}"
        table.notices.append(f"Found no header in {origin}, so the columns are named {names}.")
    if options.output_file is not None:
        output_options = replace(options, sheet=None, member=None, skip_rows=None)
        outputs = _read(options.output_file, output_options)
        table = joined(table, outputs, origin, origin_of(options.output_file))
    paths = (path, options.output_file, options.params)
    sources = [expanded(file) for file in paths if file is not None and file != "-"]
    return replace(table, sources=tuple(sources))


def _read(path: PathLike, options: ReadOptions) -> Table:
    try:
        return read_source(open_source(path, options))
    except MemoryError:
        raise InputError(
            f"There is too little memory to unpack and read {origin_of(path)}. Free some, or "
            "give fewer rows or a plain CSV file, which is read in pieces."
        ) from None


def _named_by_params(table: Table, params: PathLike, origin: str) -> Table:
    """Name the first columns. In a table without a header, any further ones are the outputs."""
    names = [parameter.name for parameter in read_parameters(params)]
    if set(names) <= set(table.columns) and not table.headerless:
        return table
    pairs = list(table.columns.items())
    first = pairs[0][1]
    has_row_numbers = len(pairs) > len(names) and first.unnamed and counts_up(first)
    row_numbers = [("column 1", first)] if has_row_numbers else []
    pairs = pairs[len(row_numbers) :]
    if len(pairs) < len(names):
        raise InputError(
            f"{origin_of(params)} names {len(names):,} inputs, but there are {len(pairs):,} "
            f"columns in {origin}. Give the parameter file that the sample was drawn from."
        )
    extra_names = [name for name, _ in pairs[len(names) :]]
    notices = table.notices
    if table.headerless:
        extra_names = numbered("y", len(extra_names))
    else:
        notices = [*notices, f"The names in {origin_of(params)} replace the header of {origin}."]
    columns = [replace(column, unnamed=False) for _, column in pairs]
    named = table_of([*row_numbers, *zip(names + extra_names, columns, strict=True)], origin)
    outputs = extra_names if table.headerless else [n for n in table.outputs if n in named.columns]
    return replace(named, notices=notices, outputs=tuple(outputs))
