"""Tables in files."""

import csv
from dataclasses import replace
from pathlib import Path

from crejax._errors import InputError
from crejax._files import PathLike
from crejax._tables.memory import object_column
from crejax._tables.options import ReadOptions
from crejax._tables.table import Table, build_table


def read_files(path: PathLike, options: ReadOptions) -> Table:
    try:
        names, *rows = csv.reader(Path(path).read_text("utf-8-sig").splitlines())
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from error
    columns = [object_column(list(cells), options) for cells in zip(*rows, strict=True)]
    return replace(build_table(names, columns, repr(str(path))), sources=(Path(path),))
