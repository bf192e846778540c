"""Tables in text: CSV, TSV and columns separated by blanks."""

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
from crejax._reading.layout.wrapped import find_wrapping, unwrapped
from crejax._reading.options import ReadOptions
from crejax._reading.source import Content, Source
from crejax._reading.table import Column, Table, check_distinct, check_size, max_rows, no_rows
from crejax._reading.values.builders import builder_for
from crejax._reading.values.numbers import is_number
from crejax._reading.values.raw_columns import Context

# A smaller file is parsed in Python in less time than it takes to import polars.
POLARS_ABOVE_BYTES = 3_000_000
# A larger chunk costs memory, and more time in Python when one of its lines is irregular.
CHUNK_BYTES = 1 << 23
# The end of the file is parsed row by row to find a footer, so it is kept short.
_TAIL_BYTES = 1 << 14
# The layout is detected from this many lines: enough to get past titles and settings.
_SAMPLE_LINES = 200
# In a wide table, the sample stops this many lines after this many bytes, to save time.
_SAMPLE_BYTES = 100_000
_SAMPLE_EXTRA_LINES = 12
# A longer line is checked against the limit on columns before it is split.
_LONG_LINE_BYTES = 5_000_000
# With fewer numbers above it, a short last cell is no evidence that the file was cut off.
_MIN_CELLS_FOR_CUT_OFF = 7
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|\Z)")
_SEP_LINE = re.compile(rb'"?sep=([^"\r\n\x80-\xff])"?[,;\t]*\r?\n', re.IGNORECASE)


def recognises(source: Source) -> bool:
    return True


def read(source: Source) -> Table:
    """Detect the encoding, delimiter and header from a sample, then read all the rows."""
    options = source.options
    origin = source.origin
    content, notices = as_utf8(source.content, options.encoding, origin)
    start = 3 if content[:3] == codecs.BOM_UTF8 else 0
    skip = options.skip_rows or 0
    if hint := _SEP_LINE.match(content, start):  # Excel's first line "sep=;"
        options = replace(options, delimiter=options.delimiter or hint[1].decode())
        skip = max(skip, 1)
    start = _skip_lines(content, start, skip)
    line = 1 + skip
    text = _sample(content, start, origin)
    splitter = find_splitter(text, line, options, origin)
    if wrapping := find_wrapping(text, line, splitter):
        first_line, length = wrapping
        first = _skip_lines(content, start, first_line - line)
        content = content[:first] + unwrapped(content[first:].decode(), length, splitter).encode()
        notices.append(f"Each run takes {length} lines of {origin}, which are read as one row.")
        text = _sample(content, start, origin)
        splitter = find_splitter(text, line, replace(options, delimiter=splitter.delimiter), origin)
    layout = find_layout(list(splitter.rows(text, line)), source, "line", splitter.delimiter == " ")
    check_distinct([name or f"column {i}" for i, name in enumerate(layout.names or (), 1)], origin)
    _check_length(content, len(text) / (text.count("\n") + 1), layout.width, origin)
    start = _skip_lines(content, start, layout.data[0].line - line)
    data_rows = DataRows(layout, origin, "line", notices)
    return data_rows.table(_read_columns(content, start, splitter, data_rows, options))


def _read_columns(
    content: Content, start: int, splitter: Splitter, data_rows: DataRows, options: ReadOptions
) -> list[Column]:
    """Read chunk by chunk: with polars if a chunk is regular, and otherwise row by row."""
    line = data_rows.layout.data[0].line
    origin = data_rows.origin
    pairs = zip(data_rows.samples, data_rows.marks(options), strict=True)
    builders = [builder_for(sample, mark, options) for sample, mark in pairs]
    lines: list[Sequence[int] | np.ndarray] = []  # the line numbers of each chunk's runs
    polars_reader = None
    if len(content) > POLARS_ABOVE_BYTES:
        from crejax._reading.formats.delimited_polars import PolarsReader

        polars_reader = PolarsReader(splitter.delimiter, builders)
    for chunk, last in _chunks(content, start):
        if polars_reader and not last and (count := polars_reader.add_chunk(chunk)):
            lines.append(range(line, line + count))
            line += count
            continue
        text = chunk.decode().rstrip("\x1a")
        line_numbers, columns = _split_runs(text, line, last, splitter, data_rows)
        line += text.count("\n") + text.count("\r") - text.count("\r\n")
        if line_numbers:
            lines.append(np.array(line_numbers))
            for builder, cells in zip(builders, columns, strict=True):
                builder.add_cells(cells)
            if not text.endswith(("\n", "\r")) and line_numbers[-1] == line:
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
    """Where a row of the table is in the file, as in "line 12"."""
    ends = np.cumsum([len(line_numbers) for line_numbers in lines])
    chunk = int(np.searchsorted(ends, row, side="right"))
    return f"line {lines[chunk][row - int(ends[chunk])]}"


def _skip_lines(content: Content, start: int, count: int) -> int:
    """The byte offset `count` lines after `start`."""
    for _, line in zip(range(count), _LINE.finditer(content, start), strict=False):
        start = line.end()
    return start


def _line_end(content: Content, position: int) -> int:
    return content.find(b"\n", position) + 1 or len(content)


def _sample(content: Content, start: int, origin: str) -> str:
    """The first lines. Comments and empty lines do not count towards their number."""
    end = start
    lines = 0
    extra_lines = 0
    while end < len(content) and lines < _SAMPLE_LINES and extra_lines < _SAMPLE_EXTRA_LINES:
        previous = end
        end = _line_end(content, end)
        if end - previous > _LONG_LINE_BYTES:
            check_size(1, max(map(content[previous:end].count, b",;\t ")) + 1, origin)
        is_comment = content[previous : previous + 1] in b"#%!\r\n"
        if not is_comment or end - start > _LONG_LINE_BYTES:
            lines += 1
            extra_lines += end - start > _SAMPLE_BYTES
    return content[start : _outside_quotes(content, start, end)].decode().rstrip("\x1a")


def _outside_quotes(content: Content, start: int, end: int) -> int:
    """The first line end from `end` on that is not inside a quoted cell."""
    if content.find(b'"', start, end) < 0:
        return end
    quotes = count_of('"', content[start:end])
    extended = end
    for _ in range(_SAMPLE_LINES):
        if quotes % 2 == 0:
            return extended
        previous = extended
        extended = _line_end(content, extended)
        quotes += content[previous:extended].count(b'"')
    return end  # The quotation mark is never closed, as in 5" pipe


def _chunks(content: Content, start: int) -> Iterator[tuple[bytes, bool]]:
    """Chunks of whole lines, each with whether it is the last, which may hold a footer."""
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
    """Refuse too many rows before parsing them.

    Counting lines takes a pass over the file. It is done only if the file would be over the limit
    with lines a quarter as long as the sample's.
    """
    if len(content) > 0.25 * line_bytes * max_rows(width):
        starts = range(0, len(content), CHUNK_BYTES)
        lines = sum(count_of("\n", content[i : i + CHUNK_BYTES]) for i in starts)
        check_size(lines - 1, width, origin)


def _cut_off_notice(cells: Sequence[str], place: str) -> list[str]:
    """Warn of a file that seems to stop in the middle of its last number.

    Many complete files lack the last line end, so the last cell must also be at least two
    characters shorter than every number just above it.
    """
    ends = [cell.strip() for cell in cells[-50:]]
    lengths = [len(cell.lstrip("-")) for cell in ends[:-1] if is_number(cell)]
    if (
        len(lengths) < _MIN_CELLS_FOR_CUT_OFF
        or len(ends[-1].lstrip("-")) >= min(lengths) - 1
        or ends[-1].isalpha()
    ):
        return []
    return [
        f"{place} stops at {ends[-1]!r} with no line end. "
        "If the file was cut off, remove that line."
    ]
