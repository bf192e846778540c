"""The table of runs: a plain CSV file that is also the only record of what has been run.

Its columns are `run`, the inputs, `status`, the outputs, and then `TRAILING`. Their order is what
tells a reader the inputs from the outputs.
"""

import csv
import io
import math
import os
import re
import time
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from crejax._encoding import decoded
from crejax._errors import InputError, listed
from crejax._files import is_formula, replace_file
from crejax._numbers import parse_cell
from crejax._running.external.fields import Value
from crejax._running.external.templates import RUN, Values

FORMAT = 1
STATUS = "status"
CHOSEN = "chosen"
VERSION = "crejax_format"
TRAILING = (CHOSEN, "design", "simulator", VERSION)
BOOKKEEPING = (RUN, STATUS, *TRAILING)

_OK = "ok"
_FAILED = "failed: "
_MAX_REASON_CHARACTERS = 200
# The header is the line that names the version's column, after the delimiter and any padding.
_HEADER = re.compile(rf'(?<![^\r\n])[^\r\n]*?(?P<delimiter>[,;\t|])(?P<padding> *)"?{VERSION}')
# Excel may name the delimiter above the header.
_PREAMBLE = re.compile(r'(?:"?sep=.)?\W*')
# A written row survives a kill. Only a power cut needs a sync, which can take longer than a quick
# run, so runs that end within this time of the last sync share the next one.
_SYNC_SECONDS = 1.0


class Row(NamedTuple):
    """One finished run.

    Attributes:
        run: Its number, which also names its folder.
        inputs: The values that the simulator got.
        outputs: The finite values that it gave. A failed run may have some.
        failure: Why it failed, or None.
        chosen: Whether the point was picked for a purpose, and so is no random draw.
        design: What a random point was drawn from. Blank for a point that was given.
        simulator: The fingerprint of what was run.
    """

    run: int
    inputs: Values
    outputs: Mapping[str, float]
    failure: str | None
    chosen: bool
    design: str
    simulator: str


def inputs_and_outputs(header: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """The names of a table's inputs and outputs, or None if it is not a table of runs."""
    if not {RUN, STATUS, CHOSEN, VERSION}.issubset(header):
        return None
    run, status, chosen = map(header.index, (RUN, STATUS, CHOSEN))
    if not run < status < chosen:
        return None
    return list(header[run + 1 : status]), list(header[status + 1 : chosen])


def check_names(inputs: Iterable[str], outputs: Iterable[str]) -> None:
    """Refuse names that the table cannot hold."""
    taken: set[str] = set(BOOKKEEPING)
    for name in [*inputs, *outputs]:
        if name in taken or not name.strip():
            raise InputError(
                f"The name {name!r} is blank or taken. Give each input and output its own, other "
                f"than {listed(BOOKKEEPING)}, which are columns of the table of runs."
            )
        taken.add(name)
        if is_formula(name):
            raise InputError(f"A spreadsheet would run the name {name!r} as a formula. Rename it.")


def cell_of(value: Value) -> Value:
    """A label such as -O2 gets an apostrophe before it, so that a spreadsheet takes it as text."""
    return f"'{value}" if isinstance(value, str) and is_formula(value.lstrip("'")) else value


def label_of(cell: str) -> str:
    """The inverse of `cell_of`."""
    return cell.removeprefix("'") if is_formula(cell.lstrip("'")) else cell


class RunTable:
    """The rows in memory, kept in step with the file at `path` if there is one.

    Attributes:
        inputs: The inputs' names. Loaded rows hold their values as text.
        outputs: The outputs' names.
        rows: By run number.
        mark: The decimal mark of the loaded file. A spreadsheet may have saved it.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.inputs: list[str] = []
        self.outputs: list[str] = []
        self.rows: dict[int, Row] = {}
        self.mark = "."
        # Each row's line is kept, so that writing the file again costs no formatting.
        self._lines: dict[int, bytes] = {}
        self._can_append = False
        self._synced_at = -math.inf
        if path is not None and path.exists():
            self._load(path)

    def reset(self, inputs: Sequence[str], outputs: Sequence[str], rows: Iterable[Row]) -> None:
        """Replace the contents. The file follows at the next `save` or `record`."""
        self.rows = {row.run: row for row in rows}
        self.inputs = list(inputs)
        self.outputs = list(outputs)
        self._lines = {run: self._line(row) for run, row in self.rows.items()}
        self._can_append = False

    def remove(self, runs: Iterable[int]) -> None:
        for run in runs:
            del self.rows[run], self._lines[run]
        self.save()

    def record(self, row: Row) -> None:
        """Put a row on disk at once, in place of any with its number."""
        line = self._line(row)
        is_appended = self._can_append and row.run not in self.rows
        self.rows[row.run] = row
        self._lines[row.run] = line
        if self.path is None:
            return
        if is_appended:
            self._append(self.path, line)
        else:
            self.save()

    def save(self) -> None:
        """Write the whole file, atomically and in the order of the runs."""
        if self.path is None:
            return
        header = _csv_line([RUN, *self.inputs, STATUS, *self.outputs, *TRAILING])
        lines = [self._lines[run] for run in sorted(self._lines)]
        self._can_append = False
        replace_file(self.path, b"".join([header, *lines]), sync=True)
        self._can_append = True

    def _append(self, path: Path, line: bytes) -> None:
        with path.open("ab", buffering=0) as stream:
            length = stream.tell()
            if length == 0:  # The file was deleted under us.
                self.save()
                return
            try:
                while line:
                    line = line[stream.write(line) :]
            except OSError:
                with suppress(OSError):
                    stream.truncate(length)  # Leave no part of a row for other readers.
                raise
            if time.monotonic() - self._synced_at > _SYNC_SECONDS:
                os.fsync(stream.fileno())
                self._synced_at = time.monotonic()

    def _line(self, row: Row) -> bytes:
        status = _OK
        if row.failure is not None:
            reason = "".join(letter if letter.isprintable() else " " for letter in row.failure)
            status = _FAILED + reason[:_MAX_REASON_CHARACTERS]
        return _csv_line(
            [
                row.run,
                *(cell_of(row.inputs[name]) for name in self.inputs),
                status,
                *(row.outputs.get(name, "") for name in self.outputs),
                int(row.chosen),
                row.design,
                row.simulator,
                FORMAT,
            ]
        )

    def _load(self, path: Path) -> None:
        file = repr(str(path))
        data = path.read_bytes()
        if not data:
            return
        text, _ = decoded(data)
        above, delimiter, header, lines = _split(text, file)
        names = inputs_and_outputs(header)
        if names is None or not _PREAMBLE.fullmatch(above):
            if re.search(VERSION.replace("_", ".?"), text, re.IGNORECASE):
                raise InputError(
                    f"{file} is a table of runs whose header was changed. To go on with its runs, "
                    f"restore it: the first line, from the column {RUN!r} to {VERSION!r}."
                )
            raise InputError(
                f"{file} exists, and is not a table of runs. Choose another name for the table."
            )
        self.inputs, self.outputs = names
        # A kill or a power cut may have left part of a row. A whole one ends with the version.
        if lines and not text.endswith(("\n", "\r")):
            last = lines[-1][1]
            if len(last) < len(header) or not last[len(header) - 1].isprintable():
                lines.pop()
        for _, cells in lines[:1]:
            check_version(dict(zip(header, cells, strict=False)).get(VERSION), file)
        if header != [RUN, *self.inputs, STATUS, *self.outputs, *TRAILING]:
            raise InputError(
                f"Columns of {file} were added or removed. Restore them to go on with its runs, "
                "and make such changes in a copy."
            )
        self.mark = _decimal_mark({cell for _, cells in lines for cell in cells}, delimiter)
        for number, cells in lines:
            try:
                row = self._row(dict(zip(header, cells, strict=True)))
            except ValueError:
                row = None
            if row is None or row.run in self.rows:
                raise InputError(
                    f"Line {number:,} of {file} is damaged, or repeats a run's number. "
                    "Correct the line, or delete it."
                )
            self.rows[row.run] = row

    def number(self, cell: str) -> float:
        """The finite number in a loaded cell. Raises `ValueError` if there is none."""
        number = parse_cell(cell.strip(), self.mark)
        if number is None or not math.isfinite(number):
            raise ValueError(cell)
        return float(number)

    def _row(self, cells: Mapping[str, str]) -> Row:
        status = cells[STATUS].strip()
        is_ok = unicodedata.normalize("NFKC", status).rstrip(".").casefold() == _OK
        failure = None if is_ok else status.removeprefix(_FAILED)
        outputs = {name: self.number(cells[name]) for name in self.outputs if cells[name].strip()}
        run, chosen = (self.number(cells[name]) for name in (RUN, CHOSEN))
        if not run.is_integer() or run < 0 or failure == "":
            raise ValueError(run)
        return Row(
            int(run),
            {name: label_of(cells[name]) for name in self.inputs},
            outputs,
            failure,
            bool(chosen),
            cells["design"].strip(),
            cells["simulator"].strip(),
        )


def cells_as_typed(path: Path) -> dict[str, list[str]]:
    """The text of each column of a table of runs, to which a user may have added notes."""
    _, _, header, lines = _split(decoded(path.read_bytes())[0], repr(str(path)))
    if VERSION not in header:
        return {}
    at = header.index(VERSION)
    runs = [cells for _, cells in lines if len(cells) > at and cells[at].strip()[:1].isdecimal()]
    return {name: [label_of(cells[j]) for cells in runs] for j, name in enumerate(header[:at])}


def _split(text: str, file: str) -> tuple[str, str, list[str], list[tuple[int, list[str]]]]:
    """Split a table's text into its preamble, its delimiter, its column names and its rows."""
    if (match := _HEADER.search(text)) is None:
        return text, ",", [], []
    above = text[: match.start()]
    reader = csv.reader(
        io.StringIO(text[match.start() :], newline=""),
        delimiter=match["delimiter"],
        skipinitialspace=bool(match["padding"]),
    )
    skipped = len(above.splitlines())
    lines = []
    try:
        for cells in reader:
            while cells and not cells[-1].strip():  # A spreadsheet may add empty columns.
                cells.pop()
            if cells:
                lines.append((skipped + reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{file} is damaged: {error}. Restore it from a copy.") from None
    header = lines[0][1]
    # Strip the names only if all are padded: a user's own name may contain blanks.
    if STATUS not in header:
        header = [name.strip() for name in header]
    return above, match["delimiter"], header, lines[1:]


def _decimal_mark(cells: set[str], delimiter: str) -> str:
    """The decimal mark with which the most cells parse as numbers."""
    if not any(parse_cell(cell.strip(), ",") is not None for cell in cells if "," in cell):
        return "."
    marks = ".," if delimiter == "," else ",."
    return min(marks, key=lambda mark: sum(parse_cell(c.strip(), mark) is None for c in cells))


def check_version(version: Value | None, file: str) -> None:
    """Refuse a table from a newer crejax, whose columns may mean something else."""
    if str(version).isdecimal() and int(str(version)) > FORMAT:
        raise InputError(
            f"{file} has format {version}, and this crejax reads up to {FORMAT}. Upgrade crejax."
        )


def _csv_line(cells: Sequence[Value]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()
