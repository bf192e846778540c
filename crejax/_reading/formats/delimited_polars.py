"""The fast way through a large text file: polars parses each chunk that holds no surprise."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from crejax._reading.layout.delimiters import count_of
from crejax._reading.values.builders import ColumnBuilder, Labels, Moments
from crejax._reading.values.numbers import MISSING_LABELS

_TYPES = {int: pl.Int64, float: pl.Float64, None: pl.String}


class PolarsReader:
    """Feeds a file's chunks to its columns' builders."""

    def __init__(self, delimiter: str, builders: Sequence[ColumnBuilder]) -> None:
        self._delimiter, self._builders = delimiter, builders
        # Each spelling of NA slows polars down, so it is told only of those that were met.
        self._spellings: set[str] = set()

    def add_chunk(self, chunk: bytes) -> int | None:
        """Add a chunk whose every line is a run, and return their number. Else do nothing."""
        quoted = b'"' in chunk
        if self._delimiter == " ":
            chunk = _single_spaced(chunk)
        frame = self._parse(chunk)
        if frame is None:
            met = {word for word in MISSING_LABELS if word and word.encode() in chunk}
            if not met <= self._spellings:
                self._spellings |= met
                frame = self._parse(chunk)
        if frame is None or not _is_regular(frame, chunk, self._delimiter, quoted):
            return None
        if quoted and self._delimiter == " " and _has_blanks(frame):
            return None  # the blanks inside quotes were squeezed too
        for series, builder in zip(frame.iter_columns(), self._builders, strict=True):
            _add(series, builder)
        return frame.height

    def _parse(self, chunk: bytes) -> pl.DataFrame | None:
        with_commas = [one.dtype is float and one.mark == "," for one in self._builders]
        # polars takes a point for a decimal mark even beside decimal commas.
        commas = any(with_commas) and self._delimiter != "," and b"." not in chunk
        dtypes = [
            None if one.dtype is float and comma != commas else one.dtype
            for one, comma in zip(self._builders, with_commas, strict=True)
        ]
        if not any(dtypes):  # it takes a number to trip over a repeated header
            return None
        if dtypes[0] is None and _has_comments(chunk):
            return None
        try:
            return pl.read_csv(
                chunk,
                has_header=False,
                separator=self._delimiter,
                schema={str(i): _TYPES[dtype] for i, dtype in enumerate(dtypes)},
                null_values=sorted(self._spellings) or None,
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
    if b"\t" in chunk or b"\r" in chunk:
        chunk = chunk.translate(bytes.maketrans(b"\t\r", b"  "))
    chars = np.frombuffer(chunk, np.uint8)
    # Keep the last blank before a cell, unless that cell starts its line.
    blank = chars == ord(" ")
    blank[:-1] &= blank[1:] | (chars[1:] == ord("\n"))
    return chars[~blank].tobytes().replace(b"\n ", b"\n").lstrip(b" ")


def _is_regular(frame: pl.DataFrame, chunk: bytes, delimiter: str, quoted: bool) -> bool:
    """polars fills short and empty rows with nulls, and lets a quoted cell span lines."""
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
    if isinstance(builder, Labels) and builder.countless:
        builder.rows += len(series)
    elif isinstance(builder, Labels):
        series = series.fill_null("")
        labels = series.unique(maintain_order=True)
        builder.add_labels(series.cast(pl.Enum(labels)).to_physical().to_numpy(), labels.to_list())
    elif isinstance(builder, Moments) and (ticks := _microseconds(series)) is not None:
        builder.add_numbers(ticks.to_numpy().astype(np.float64))
    elif series.dtype == pl.String or (series.dtype == pl.Int64 and series.null_count()):
        builder.add_cells(series.cast(pl.String).fill_null("").to_list())
    else:
        # Joining long chunks here would copy them twice.
        for chunk in series.get_chunks() if len(series) > 10_000 else [series]:
            builder.add_numbers(chunk.to_numpy())


def _microseconds(series: pl.Series) -> pl.Series | None:
    if not series.str.contains(r"^\d{4}-\d\d-\d\d").all():
        return None
    try:
        return series.str.to_datetime(time_unit="us", time_zone="UTC", cache=False).dt.epoch("us")
    except pl.exceptions.PolarsError:
        return None
