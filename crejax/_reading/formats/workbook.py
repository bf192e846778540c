"""Tables in spreadsheets: xlsx, and the xls, xlsb and ods that the same reader opens."""

import re
from dataclasses import replace
from math import isnan
from typing import Any
from zipfile import ZipFile

import numpy as np

from crejax._errors import InputError, did_you_mean
from crejax._reading.layout.data_rows import DataRows
from crejax._reading.layout.delimiters import Row
from crejax._reading.layout.header import find_layout
from crejax._reading.source import Source, check_unpacked
from crejax._reading.table import MAX_CELLS, Column, Table, check_size, no_rows
from crejax._reading.values.column_types import interpret
from crejax._reading.values.columns import number_label, tidy, tidy_name
from crejax._reading.values.numbers import evident_mark, is_number
from crejax._reading.values.raw_columns import Context, RawColumn

# The layout is detected from this many rows: enough to get past titles and settings.
_SAMPLE_ROWS = 200
# Sheets with this many rows of numbers rank equally, so the first table of runs is chosen.
_MAX_ROWS_COUNTED = 30
# A sheet with fewer rows of numbers is taken for notes, and is not worth a notice.
_MIN_ROWS_MENTIONED = 8
# The reader allocates every cell of a sheet's bounding box, so a sparse one must be smaller.
_MAX_SPARSE_AREA = MAX_CELLS // 10
# A time is stored as a date just after day zero, in 1900 or 1904. Later dates are real ones.
_LAST_TIME = np.datetime64("1935-01-01", "us").astype(np.int64)
# A longer span must be formatted as a duration, or it is taken for a date early in that century.
_MAX_UNMARKED_SECONDS = 59 * 86_400


def recognises(source: Source) -> bool:
    members = source.zipped.namelist() if source.zipped else []
    is_zipped_workbook = any(
        member.startswith(("xl/", "xl\\", "content.xml")) for member in members
    )
    return is_zipped_workbook or source.starts_with(b"\xd0\xcf\x11\xe0")


def read(source: Source) -> Table:
    import fastexcel

    options = source.options
    origin = source.origin
    if "EncryptedPackage".encode("utf-16-le") in source.content[:100_000]:
        raise InputError(f"{origin} is protected by a password. Save a copy without one.")
    with source.parsing("workbook"):
        if source.zipped:
            _check_extent(source.zipped, origin)
        book = fastexcel.read_excel(source.content[:])
        name, notices = _choose_sheet(book, options.sheet, origin)
        texts, numbers = _read_sheet(book, name, origin)
    if len(book.sheet_names) > 1:
        origin = f"sheet {name!r} in {origin}"
    rows = [Row(line, cells) for line, cells in enumerate(texts, start=1)][options.skip_rows :]
    filled = [i for i, row in enumerate(rows) if any(row.cells)]
    if not filled:
        raise no_rows(origin)
    sample = rows[: filled[:_SAMPLE_ROWS][-1] + 1]
    layout = find_layout(sample, replace(source, origin=origin), "row")
    data_rows = DataRows(layout, origin, "row", notices)
    runs = data_rows.runs([row for row in rows if row.line >= layout.data[0].line], last=True)
    if not runs:
        raise no_rows(origin)
    raw_columns = []
    for i, stored in enumerate(numbers[[row.line - 1 for row in runs]].T.tolist()):
        pairs = zip(runs, stored, strict=True)
        cells = [row.cells[i] if isnan(number) else number for row, number in pairs]
        raw_columns.append(RawColumn.of(cells))
    marks = {evident_mark(map(tidy, raw.texts[:_SAMPLE_ROWS])) for raw in raw_columns} - {None}
    mark = marks.pop() if len(marks) == 1 else None
    context = Context(options, lambda i: f"row {runs[i].line}", mark)
    columns = [interpret(raw, context) for raw in raw_columns]
    with source.parsing("workbook"):
        return data_rows.table(_times_as_seconds(columns, book, name, [r.line - 1 for r in runs]))


def _choose_sheet(book: Any, wanted: str | int | None, origin: str) -> tuple[str, list[str]]:
    """The sheet that --sheet names, or else the first with the most rows of numbers."""
    names = book.sheet_names
    if wanted is not None:
        any_case = [name for name in names if tidy_name(name).casefold() == str(wanted).casefold()]
        by_number = [name for i, name in enumerate(names, start=1) if str(i) == str(wanted)]
        exact = [name for name in names if name == wanted]
        matching = (exact or any_case or by_number) if isinstance(wanted, str) else by_number
        if not matching:
            hint = did_you_mean(str(wanted), names)
            raise InputError(f"{origin} has no sheet {wanted!r}. {hint}")
        return matching[0], []
    if len(names) == 1:
        return names[0], []
    sizes = {name: _rows_of_numbers(book, name) for name in names}
    best = max(names, key=sizes.__getitem__)
    min_rows = min(_MIN_ROWS_MENTIONED, sizes[best])
    others = [repr(name) for name in names if name != best and sizes[name] >= min_rows]
    notice = (
        f"Read sheet {best!r} of {origin}, which also has numbers in {', '.join(others[:8])}. "
        "Choose another with --sheet."
    )
    return best, [notice] if others else []


def _rows_of_numbers(book: Any, name: str) -> int:
    """How many of a sheet's first rows hold a number. A hidden sheet counts as empty."""
    try:
        sheet = book.load_sheet(name, header_row=None, n_rows=_SAMPLE_ROWS, dtypes="string")
    except Exception:  # A sheet that is only a chart cannot be loaded.
        return 0
    rows = sheet.to_polars().iter_rows() if sheet.visible == "visible" else ()
    return min(_MAX_ROWS_COUNTED, sum(any(is_number(cell) for cell in row if cell) for row in rows))


def _read_sheet(book: Any, name: str, origin: str) -> tuple[list[list[str]], np.ndarray]:
    """Every cell as text, and as a float where the sheet stores a number (NaN elsewhere).

    The reader gives a column one type, rounds numbers that it turns to text, and reads text
    such as 1.234 as a number. Only stored numbers and truth values convert to booleans.
    """
    frames = []
    for dtype in ("string", "float", "boolean"):
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)
        check_size(sheet.height, sheet.width, origin)
        if not sheet.height or not sheet.width:
            raise no_rows(f"sheet {name!r} in {origin}")
        frames.append(sheet.to_polars())
    texts = frames[0].fill_null("").to_numpy()
    stored = np.column_stack([series.is_not_null().to_numpy() for series in frames[2]])
    stored &= (texts != "true") & (texts != "false")
    numbers = np.where(stored, frames[1].to_numpy(), np.nan)
    texts[stored] = list(map(number_label, numbers[stored].tolist()))
    return texts.tolist(), numbers


def _times_as_seconds(columns: list[Column], book: Any, name: str, rows: list[int]) -> list[Column]:
    """Turn times of day and durations into seconds. `rows` are the sheet's rows of the runs."""
    early = [
        i
        for i, column in enumerate(columns)
        if column.kind == "date" and (column.values[~column.missing] < _LAST_TIME).all()
    ]
    if not early:
        return columns
    # As a duration, a cell is the stored number of days, whichever day zero the workbook has.
    spans = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="duration").to_polars()
    columns = list(columns)
    for i in early:
        present = ~columns[i].missing
        seconds = spans.to_series(i).to_numpy()[rows] / np.timedelta64(1, "s")
        if not present.any() or np.isnan(seconds[present]).any():  # Dates typed as text.
            continue
        is_short = (np.abs(seconds[present]) < _MAX_UNMARKED_SECONDS).all()
        if is_short or _is_duration(book, name, rows[np.nanargmax(np.abs(seconds))], i):
            columns[i] = replace(columns[i], values=seconds, kind="number")
    return columns


def _is_duration(book: Any, name: str, row: int, column: int) -> bool:
    """Whether a cell has a format such as [h]:mm."""
    sheet = book.load_sheet(name, header_row=None, skip_rows=row, n_rows=1)
    return sheet.selected_columns[column].dtype == "duration"


def _check_extent(archive: ZipFile, origin: str) -> None:
    """Refuse a workbook that is too large, or that has a stray cell far outside its table."""
    check_unpacked(sum(member.file_size for member in archive.infolist()), origin)
    for member in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            continue
        with archive.open(member) as sheet:
            head = sheet.read(4096)
            declared = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', head)
            if _area(declared) <= _MAX_SPARSE_AREA:
                continue
            # The declared extent includes cells that are only formatted, so look at the values.
            cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*><[^/]', head + sheet.read())
        if _area(cells) > max(_MAX_SPARSE_AREA, 2 * len(cells)):
            raise InputError(
                f"A sheet of {origin} has a cell as far out as {b''.join(cells[-1]).decode()}. "
                "Delete what lies outside the table, or save the table as CSV."
            )


def _area(cells: list[tuple[bytes, bytes]]) -> int:
    """The number of cells in the rectangle from A1 that covers references such as ("ZZ", "9")."""
    letters = max((name for name, _ in cells), key=lambda name: (len(name), name), default=b"")
    width = sum((char - 64) * 26**power for power, char in enumerate(reversed(letters)))
    return width * max((int(row) for _, row in cells), default=0)
