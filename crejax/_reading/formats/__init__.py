"""One module for each kind of file, with `recognises(source)` and `read(source)`."""

from crejax._errors import InputError
from crejax._reading.formats import delimited, numpy_files, parquet, workbook
from crejax._reading.source import SAVE_AS, Source
from crejax._reading.table import Table

# Tried in this order. Text has no mark of its own, so it comes last.
FORMATS = (numpy_files, parquet, workbook, delimited)


def read_source(source: Source) -> Table:
    """The table in a file, whose format is known by its content and never by its name."""
    origin = source.origin
    found = next((one for one in FORMATS if one.recognises(source)), None)
    if found is None:
        raise InputError(f"{origin} is a zip archive but not a workbook. Unpack it. {SAVE_AS}")
    if source.options.sheet is not None and found is not workbook and source.zipped is None:
        raise InputError(f"{origin} is not a workbook and has no sheets. Leave out --sheet.")
    return found.read(source)
