"""One module for each kind of file, with `recognises(source)` and `read(source)`."""

from crejax._errors import InputError
from crejax._reading.formats import (
    archives,
    delimited,
    hdf5,
    matlab,
    netcdf,
    numpy_files,
    parquet,
    workbook,
)
from crejax._reading.source import Source
from crejax._reading.table import Table

# Tried in this order. Text has no mark of its own, so it comes last.
FORMATS = (numpy_files, parquet, workbook, matlab, netcdf, hdf5, archives, delimited)


def read_source(source: Source, *, packed: bool = False) -> Table:
    """The table in a file, whose format is known by its content and never by its name."""
    origin, options = source.origin, source.options
    found = next(one for one in FORMATS if one.recognises(source))
    if found is archives:
        if packed:
            raise InputError(f"{origin} is an archive inside an archive. Unpack it first.")
        member, notices = archives.member_of(source)
        table = read_source(member, packed=True)
        table.notices[:0] = notices
        return table
    if options.sheet is not None and found is not workbook and source.zipped is None:
        raise InputError(f"{origin} is not a workbook and has no sheets. Leave out --sheet.")
    if options.member is not None and found in (parquet, workbook, delimited):
        raise InputError(f"{origin} is not an archive and has no groups. Leave out --member.")
    return found.read(source)
