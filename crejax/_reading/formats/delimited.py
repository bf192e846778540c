"""Tables in text: CSV, TSV and columns between blanks."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from crejax._reading.layout.data_rows import DataRows
from crejax._reading.layout.delimiters import Splitter, count_of, find_splitter
from crejax._reading.layout.encoding import as_utf8
from crejax._reading.layout.header import find_layout
from crejax._reading.options import ReadOptions
from crejax._reading.source import Content, Source
from crejax._reading.table import Column, Table, check_distinct, check_size, most_rows, no_rows
from crejax._reading.values.builders import builder_for
from crejax._reading.values.column_types import Context
from crejax._reading.values.numbers import is_number

# Below this size, the standard library is done before polars is imported.
POLARS_ABOVE = 3_000_000
CHUNK_BYTES = 1 << 23
_TAIL_BYTES = 1 << 14
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 100_000
_LONGEST_LINE = 5_000_000
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|\Z)")
_SEP_LINE = re.compile(rb'"?sep=([^"\r\n\x80-\xff])"?[,;\t]*\r?\n', re.IGNORECASE)


def recognises(source: Source) -> bool:
    return True


def read(source: Source) -> Table:
    options, origin = source.options, source.origin
    content, notices = as_utf8(source.content, options.encoding, origin)
    start, line = 3 if content[:3] == codecs.BOM_UTF8 else 0, 1
    skip = options.skip_rows or 0
    if hint := _SEP_LINE.match(content, start):  # what Excel takes as the delimiter
        options = replace(options, delimiter=options.delimiter or hint[1].decode())
        skip = max(skip, 1)
    start, line = _skip_lines(content, start, skip), line + skip
    sample = content[start : _sample_end(content, start, origin)]
    text = sample.decode().rstrip("\x1a")
    splitter = find_splitter(text, line, options, origin)
    layout = find_layout(list(splitter.rows(text, line)), source, "line", splitter.delimiter == " ")
    check_distinct([name or f"column {i}" for i, name in enumerate(layout.names or (), 1)], origin)
    _check_length(content, len(sample) / (sample.count(b"\n") + 1), layout.width, origin)
    start = _skip_lines(content, start, layout.data[0].line - line)
    data_rows = DataRows(layout, origin, "line", notices)
    return data_rows.table(_read_columns(content, start, splitter, data_rows, options))


def _read_columns(
    content: Content, start: int, splitter: Splitter, data_rows: DataRows, options: ReadOptions
) -> list[Column]:
    """Chunk by chunk: with polars where all is regular, and row by row where it is not."""
    line, origin = data_rows.layout.data[0].line, data_rows.origin
    pairs = zip(data_rows.samples, data_rows.marks(options), strict=True)
    builders = [builder_for(sample, mark, options) for sample, mark in pairs]
    lines: list[Sequence[int] | np.ndarray] = []  # where each chunk's runs stand in the file
    fast = None
    if len(content) > POLARS_ABOVE:
        from crejax._reading.formats.delimited_polars import PolarsReader

        fast = PolarsReader(splitter.delimiter, builders)
    for chunk, last in _chunks(content, start):
        if fast and not last and (count := fast.add_chunk(chunk)):
            lines.append(range(line, line + count))
            line += count
            continue
        text = chunk.decode().rstrip("\x1a")
        numbers, columns = _split_runs(text, line, last, splitter, data_rows)
        line += text.count("\n") + text.count("\r") - text.count("\r\n")
        if numbers:
            lines.append(np.array(numbers))
            for builder, cells in zip(builders, columns, strict=True):
                builder.add_cells(cells)
            if not text.endswith(("\n", "\r")) and numbers[-1] == line:
                data_rows.notices += _cut_off_notice(columns[-1], f"Line {line} of {origin}")
    if not lines:
        raise no_rows(origin)
    context = Context(options, partial(_place, lines), semicolons=splitter.delimiter == ";")
    return [builder.column(context) for builder in builders]


def _split_runs(
    text: str, line: int, last: bool, splitter: Splitter, data_rows: DataRows
) -> tuple[Sequence[int], Sequence[Sequence[str]]]:
    """The line numbers of a chunk's runs, and their cells by column."""
    columns = None if last else splitter.even_columns(text, data_rows.layout.width)
    if columns and all(map(data_rows.starts_run, columns[0])):
        return range(line, line + len(columns[0])), columns
    runs = data_rows.runs(list(splitter.rows(text, line)), last=last)
    return [run.line for run in runs], list(zip(*(run.cells for run in runs), strict=True))


def _place(lines: list[Sequence[int] | np.ndarray], row: int) -> str:
    ends = np.cumsum([len(some) for some in lines])
    chunk = int(np.searchsorted(ends, row, side="right"))
    return f"line {lines[chunk][row - int(ends[chunk])]}"


def _skip_lines(content: Content, start: int, count: int) -> int:
    for _, line in zip(range(count), _LINE.finditer(content, start), strict=False):
        start = line.end()
    return start


def _line_end(content: Content, position: int) -> int:
    return content.find(b"\n", position) + 1 or len(content)


def _sample_end(content: Content, start: int, origin: str) -> int:
    """Far enough to pass any comments and see the data, but only a few rows of a wide table."""
    end, lines, long_lines = start, 0, 0
    while end < len(content) and lines < _SAMPLE_LINES and long_lines < 12:
        previous, end = end, _line_end(content, end)
        if end - previous > _LONGEST_LINE:
            check_size(1, max(map(content[previous:end].count, b",;\t ")) + 1, origin)
        counts = content[previous : previous + 1] not in b"#%!\r\n" or end - start > _LONGEST_LINE
        lines += counts
        long_lines += counts and end - start > _SAMPLE_BYTES
    return _outside_quotes(content, start, end)


def _outside_quotes(content: Content, start: int, end: int) -> int:
    """The first line end from `end` on that is not inside a quoted cell."""
    if content.find(b'"', start, end) < 0:
        return end
    quotes = count_of('"', content[start:end])
    extended = end
    for _ in range(_SAMPLE_LINES):
        if quotes % 2 == 0:
            return extended
        previous, extended = extended, _line_end(content, extended)
        quotes += content[previous:extended].count(b'"')
    return end  # a lone mark, as in 5" pipe


def _chunks(content: Content, start: int) -> Iterator[tuple[bytes, bool]]:
    """Whole lines, with a short last chunk in which to look for a footer."""
    tail = len(content)
    while tail > start and not content[max(start, tail - _TAIL_BYTES) : tail].strip(b",; \t\r\n"):
        tail -= _TAIL_BYTES
    tail = content.rfind(b"\n", start, max(start, tail - 2 * _TAIL_BYTES))
    while start < tail:
        end = _outside_quotes(content, start, _line_end(content, min(start + CHUNK_BYTES, tail)))
        if end == len(content):
            break
        yield content[start:end], False
        start = end
    yield content[start:], True


def _check_length(content: Content, line_bytes: float, width: int, origin: str) -> None:
    """Refuse too many rows before parsing them. Lines are counted only if there may be."""
    if len(content) > 0.25 * line_bytes * most_rows(width):
        starts = range(0, len(content), CHUNK_BYTES)
        lines = sum(count_of("\n", content[i : i + CHUNK_BYTES]) for i in starts)
        check_size(lines - 1, width, origin)


def _cut_off_notice(cells: Sequence[str], place: str) -> list[str]:
    """Many whole files lack the last line end, so it takes a short last cell to raise a doubt."""
    ends = [cell.strip() for cell in cells[-50:]]
    lengths = [len(cell.lstrip("-")) for cell in ends[:-1] if is_number(cell)]
    if len(lengths) < 7 or len(ends[-1].lstrip("-")) >= min(lengths) - 1 or ends[-1].isalpha():
        return []
    return [
        f"{place} stops at {ends[-1]!r} with no line end. "
        "If the file was cut off, remove that line."
    ]
