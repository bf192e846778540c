"""Parquet files, whose columns keep their types."""

import re
from io import BytesIO

from crejax._errors import InputError
from crejax._reading.formats.in_memory import named_columns
from crejax._reading.source import Source
from crejax._reading.table import Table, check_size, table_of


def recognises(source: Source) -> bool:
    return source.starts_with(b"PAR1\x15")


def read(source: Source) -> Table:
    import polars as pl

    origin = source.origin
    with source.parsing("Parquet file", pl.exceptions.PanicException):
        try:
            lazy = pl.scan_parquet(BytesIO(source.content))
            check_size(lazy.select(pl.len()).collect().item(), len(lazy.collect_schema()), origin)
            frame = lazy.collect()
        except pl.exceptions.DuplicateError as error:
            name = "".join(re.findall("'.*'", str(error))[:1])
            raise InputError(
                f"Two columns of {origin} have the same name, {name}. "
                "Rename or remove the duplicate."
            ) from error
    return table_of(named_columns(frame, source.options, origin) or [], origin)
