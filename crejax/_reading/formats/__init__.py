"""One module for each kind of file, with `recognises(source)` and `read(source)`."""

from crejax._errors import InputError
from crejax._reading.formats import (
    archives,
    delimited,
    hdf5,
    json_records,
    matlab,
    netcdf,
    numpy_files,
    parquet,
    spice_log,
    workbook,
)
from crejax._reading.source import Source
from crejax._reading.table import Table

# Tried in this order. Text has no mark of its own, so it comes last.
FORMATS = (
    numpy_files,
    parquet,
    workbook,
    matlab,
    netcdf,
    hdf5,
    archives,
    json_records,
    spice_log,
    delimited,
)
_WITHOUT_GROUPS = (parquet, workbook, json_records, spice_log, delimited)


def read_source(source: Source, *, in_archive: bool = False) -> Table:
    """The table in a file. The format is recognised by the content, never by the file's name."""
    origin = source.origin
    options = source.options
    reader = next(module for module in FORMATS if module.recognises(source))
    if reader is archives:
        if in_archive:
            raise InputError(f"{origin} is an archive inside an archive. Unpack it first.")
        member, notices = archives.member_of(source)
        table = read_source(member, in_archive=True)
        table.notices[:0] = notices
        return table
    if options.sheet is not None and reader is not workbook and source.zipped is None:
        raise InputError(f"{origin} is not a workbook and has no sheets. Leave out --sheet.")
    if options.member is not None and reader in _WITHOUT_GROUPS:
        raise InputError(f"{origin} is not an archive and has no groups. Leave out --member.")
    return reader.read(source)
