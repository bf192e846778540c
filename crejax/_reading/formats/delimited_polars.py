"""The fast path for large text files: polars parses each chunk whose lines are all regular."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from crejax._reading.layout.delimiters import count_of
from crejax._reading.values.builders import ColumnBuilder, LabelBuilder, TimestampBuilder
from crejax._reading.values.numbers import MISSING_LABELS

_TYPES = {int: pl.Int64, float: pl.Float64, None: pl.String}
# A longer series is added piece by piece, since joining its pieces would copy it twice.
_MAX_ROWS_JOINED = 10_000


class PolarsReader:
    """Parses a file's chunks and adds their values to the column builders."""

    def __init__(self, delimiter: str, builders: Sequence[ColumnBuilder]) -> None:
        self._delimiter = delimiter
        self._builders = builders
        # Each spelling of NA slows polars down, so it is told only of those seen so far.
        self._na_spellings: set[str] = set()

    def add_chunk(self, chunk: bytes) -> int | None:
        """Add a chunk and return its number of rows, or None if some line is not a plain run."""
        quoted = b'"' in chunk
        if self._delimiter == " ":
            chunk = _single_spaced(chunk)
        frame = self._parse(chunk)
        if frame is None:
            spellings = {word for word in MISSING_LABELS if word and word.encode() in chunk}
            if not spellings <= self._na_spellings:
                self._na_spellings |= spellings
                frame = self._parse(chunk)
        if frame is None or not _is_regular(frame, chunk, self._delimiter, quoted):
            return None
        if quoted and self._delimiter == " " and _has_blanks(frame):
            return None  # the blanks inside quotes were squeezed too
        for series, builder in zip(frame.iter_columns(), self._builders, strict=True):
            _add(series, builder)
        return frame.height

    def _parse(self, chunk: bytes) -> pl.DataFrame | None:
        """The chunk with the types that its columns had so far, or None if they do not fit."""
        builders = self._builders
        with_commas = [builder.dtype is float and builder.mark == "," for builder in builders]
        # polars takes a point for a decimal mark even beside decimal commas.
        commas = any(with_commas) and self._delimiter != "," and b"." not in chunk
        dtypes = [
            None if builder.dtype is float and comma != commas else builder.dtype
            for builder, comma in zip(builders, with_commas, strict=True)
        ]
        if not any(dtypes):  # Only a numeric column makes polars fail on a repeated header.
            return None
        if dtypes[0] is None and _has_comments(chunk):
            return None
        try:
            return pl.read_csv(
                chunk,
                has_header=False,
                separator=self._delimiter,
                schema={str(i): _TYPES[dtype] for i, dtype in enumerate(dtypes)},
                null_values=sorted(self._na_spellings) or None,
                decimal_comma=commas,
            )
        except pl.exceptions.PolarsError:
            return None


def _has_comments(chunk: bytes) -> bool:
    signs = [sign for sign in (b"#", b"%", b"!") if sign in chunk]
    return any(chunk.startswith(sign) or b"\n" + sign in chunk for sign in signs)


def _has_blanks(frame: pl.DataFrame) -> bool:
    texts = (series for series in frame.iter_columns() if series.dtype == pl.String)
    return any(series.str.contains(" ", literal=True).any() for series in texts)


def _single_spaced(chunk: bytes) -> bytes:
    """Collapse each run of blanks to one space, since polars needs a single delimiter."""
    if b"\t" in chunk or b"\r" in chunk:
        chunk = chunk.translate(bytes.maketrans(b"\t\r", b"  "))
    chars = np.frombuffer(chunk, np.uint8)
    # Keep the last blank before a cell, unless that cell starts its line.
    blank = chars == ord(" ")
    blank[:-1] &= blank[1:] | (chars[1:] == ord("\n"))
    return chars[~blank].tobytes().replace(b"\n ", b"\n").lstrip(b" ")


def _is_regular(frame: pl.DataFrame, chunk: bytes, delimiter: str, quoted: bool) -> bool:
    """Whether each line of the chunk gave one full row.

    polars does not check this: it pads short and empty rows with nulls, and lets a quoted cell span
    lines.
    """
    if quoted and count_of("\n", chunk) != frame.height:
        return False
    if not frame.to_series(-1).null_count():
        return True
    if frame.select(pl.all_horizontal(pl.all().is_null()).any()).item():
        return False
    texts = [series for series in frame.iter_columns() if quoted and series.dtype == pl.String]
    inside = sum(series.str.count_matches(delimiter, literal=True).sum() for series in texts)
    return count_of(delimiter, chunk) - inside == (frame.width - 1) * frame.height


def _add(series: pl.Series, builder: ColumnBuilder) -> None:
    if isinstance(builder, LabelBuilder) and builder.has_too_many_labels:
        builder.rows += len(series)
    elif isinstance(builder, LabelBuilder):
        series = series.fill_null("")
        labels = series.unique(maintain_order=True)
        builder.add_labels(series.cast(pl.Enum(labels)).to_physical().to_numpy(), labels.to_list())
    elif isinstance(builder, TimestampBuilder) and (ticks := _microseconds(series)) is not None:
        builder.add_numbers(ticks.to_numpy().astype(np.float64))
    elif series.dtype == pl.String or (series.dtype == pl.Int64 and series.null_count()):
        builder.add_cells(series.cast(pl.String).fill_null("").to_list())
    else:
        for chunk in series.get_chunks() if len(series) > _MAX_ROWS_JOINED else [series]:
            builder.add_numbers(chunk.to_numpy())


def _microseconds(series: pl.Series) -> pl.Series | None:
    """ISO time stamps as microseconds since 1970, or None if some cell is not one."""
    if not series.str.contains(r"^\d{4}-\d\d-\d\d").all():
        return None
    try:
        return series.str.to_datetime(time_unit="us", time_zone="UTC", cache=False).dt.epoch("us")
    except pl.exceptions.PolarsError:
        return None
