"""The fast way through a large text file: polars parses each block that holds no surprise."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from crejax._tables.gathering import Gatherer
from crejax._tables.numbers import MISSING_LABELS

_TYPES = {int: pl.Int64, float: pl.Float64, None: pl.String}


def gather_block(block: bytes, delimiter: str, gatherers: Sequence[Gatherer]) -> int | None:
    """Add a block whose every line is a run, and return their number. Otherwise do nothing."""
    quoted = b'"' in block
    if delimiter == " ":
        if quoted and any(gatherer.holds_labels for gatherer in gatherers[1:]):
            return None
        block = _single_spaced(block)
    # polars takes a point for a decimal mark even beside decimal commas.
    commas = any(gatherer.mark == "," and gatherer.dtype is float for gatherer in gatherers)
    typed_commas = commas and delimiter != "," and b"." not in block
    dtypes = [
        None if one.dtype is float and one.mark == "," and not typed_commas else one.dtype
        for one in gatherers
    ]
    if not any(dtypes):  # it takes a number to trip over a comment or a repeated header
        return None
    try:
        frame = pl.read_csv(
            block,
            has_header=False,
            separator=delimiter,
            schema={str(i): _TYPES[dtype] for i, dtype in enumerate(dtypes)},
            null_values=sorted(MISSING_LABELS - {""}) if _may_spell_na(block) else None,
            decimal_comma=typed_commas,
        )
    except pl.exceptions.PolarsError:
        return None
    if not _is_regular(frame, block, delimiter, quoted):
        return None
    for series, gatherer in zip(frame.iter_columns(), gatherers, strict=True):
        _add(series, gatherer)
    return frame.height


def _single_spaced(block: bytes) -> bytes:
    if b"\t" in block or b"\r" in block:
        block = block.translate(bytes.maketrans(b"\t\r", b"  "))
    chars = np.frombuffer(block, np.uint8)
    # Keep the last blank before a cell, unless that cell starts its line.
    blank = chars == ord(" ")
    blank[:-1] &= blank[1:] | (chars[1:] == ord("\n"))
    return chars[~blank].tobytes().replace(b"\n ", b"\n").lstrip(b" ")


def _may_spell_na(block: bytes) -> bool:
    return b"N" in block or b"n" in block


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
    if gatherer.holds_labels:
        series = series.fill_null("")
        labels = series.unique(maintain_order=True)
        gatherer.add_labels(series.cast(pl.Enum(labels)).to_physical().to_numpy(), labels.to_list())
    elif series.dtype == pl.String or (series.dtype == pl.Int64 and series.null_count()):
        gatherer.add_cells(series.cast(pl.String).fill_null("").to_list())
    else:
        for chunk in series.get_chunks():  # joining them here would copy them twice
            gatherer.add_numbers(chunk.to_numpy())
