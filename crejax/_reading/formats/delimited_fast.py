"""The fast way through a large text file: polars parses each block that holds no surprise."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from crejax._reading.values.numbers import MISSING_LABELS
from crejax._reading.values.text_columns import Gatherer, Labels, Moments

_TYPES = {int: pl.Int64, float: pl.Float64, None: pl.String}


class BlockReader:
    """Feeds a file's blocks to its columns' gatherers."""

    def __init__(self, delimiter: str, gatherers: Sequence[Gatherer]) -> None:
        self._delimiter, self._gatherers = delimiter, gatherers
        # Each spelling of NA slows polars down, so it is told only of those that were met.
        self._spellings: set[str] = set()

    def gather(self, block: bytes) -> int | None:
        """Add a block whose every line is a run, and return their number. Else do nothing."""
        quoted = b'"' in block
        if self._delimiter == " ":
            block = _single_spaced(block)
        frame = self._parse(block)
        if frame is None:
            met = {word for word in MISSING_LABELS if word and word.encode() in block}
            if not met <= self._spellings:
                self._spellings |= met
                frame = self._parse(block)
        if frame is None or not _is_regular(frame, block, self._delimiter, quoted):
            return None
        if quoted and self._delimiter == " " and _has_blanks(frame):
            return None  # the blanks inside quotes were squeezed too
        for series, gatherer in zip(frame.iter_columns(), self._gatherers, strict=True):
            _add(series, gatherer)
        return frame.height

    def _parse(self, block: bytes) -> pl.DataFrame | None:
        with_commas = [one.dtype is float and one.mark == "," for one in self._gatherers]
        # polars takes a point for a decimal mark even beside decimal commas.
        commas = any(with_commas) and self._delimiter != "," and b"." not in block
        dtypes = [
            None if one.dtype is float and comma != commas else one.dtype
            for one, comma in zip(self._gatherers, with_commas, strict=True)
        ]
        if not any(dtypes):  # it takes a number to trip over a repeated header
            return None
        if dtypes[0] is None and _has_comments(block):
            return None
        try:
            return pl.read_csv(
                block,
                has_header=False,
                separator=self._delimiter,
                schema={str(i): _TYPES[dtype] for i, dtype in enumerate(dtypes)},
                null_values=sorted(self._spellings) or None,
                decimal_comma=commas,
            )
        except pl.exceptions.PolarsError:
            return None


def _has_comments(block: bytes) -> bool:
    signs = [sign for sign in (b"#", b"%", b"!") if sign in block]
    return any(block.startswith(sign) or b"\n" + sign in block for sign in signs)


def _has_blanks(frame: pl.DataFrame) -> bool:
    texts = (series for series in frame.iter_columns() if series.dtype == pl.String)
    return any(series.str.contains(" ", literal=True).any() for series in texts)


def _single_spaced(block: bytes) -> bytes:
    if b"\t" in block or b"\r" in block:
        block = block.translate(bytes.maketrans(b"\t\r", b"  "))
    chars = np.frombuffer(block, np.uint8)
    # Keep the last blank before a cell, unless that cell starts its line.
    blank = chars == ord(" ")
    blank[:-1] &= blank[1:] | (chars[1:] == ord("\n"))
    return chars[~blank].tobytes().replace(b"\n ", b"\n").lstrip(b" ")


def _is_regular(frame: pl.DataFrame, block: bytes, delimiter: str, quoted: bool) -> bool:
    """polars fills short and empty rows with nulls, and lets a quoted cell span lines."""
    if quoted and _count(block, "\n") != frame.height:
        return False
    if not frame.to_series(-1).null_count():
        return True
    if frame.select(pl.all_horizontal(pl.all().is_null()).any()).item():
        return False
    texts = [series for series in frame.iter_columns() if quoted and series.dtype == pl.String]
    inside = sum(series.str.count_matches(delimiter, literal=True).sum() for series in texts)
    return _count(block, delimiter) - inside == (frame.width - 1) * frame.height


def _count(block: bytes, char: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(char)))


def _add(series: pl.Series, gatherer: Gatherer) -> None:
    if isinstance(gatherer, Labels) and gatherer.countless:
        gatherer.rows += len(series)
    elif isinstance(gatherer, Labels):
        series = series.fill_null("")
        labels = series.unique(maintain_order=True)
        gatherer.add_labels(series.cast(pl.Enum(labels)).to_physical().to_numpy(), labels.to_list())
    elif isinstance(gatherer, Moments) and (ticks := _microseconds(series)) is not None:
        gatherer.add_numbers(ticks.to_numpy().astype(np.float64))
    elif series.dtype == pl.String or (series.dtype == pl.Int64 and series.null_count()):
        gatherer.add_cells(series.cast(pl.String).fill_null("").to_list())
    else:
        # Joining long chunks here would copy them twice.
        for chunk in series.get_chunks() if len(series) > 10_000 else [series]:
            gatherer.add_numbers(chunk.to_numpy())


def _microseconds(series: pl.Series) -> pl.Series | None:
    if not series.str.contains(r"^\d{4}-\d\d-\d\d").all():
        return None
    try:
        return series.str.to_datetime(time_unit="us", time_zone="UTC", cache=False).dt.epoch("us")
    except pl.exceptions.PolarsError:
        return None
