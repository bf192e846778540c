"""LTspice's log of a stepped simulation: `.step` lines, then a block for each measurement."""

import re
from dataclasses import replace

from crejax._errors import InputError, listed
from crejax._reading.layout.encoding import as_utf8
from crejax._reading.source import Source
from crejax._reading.table import Table, check_size, table_of
from crejax._reading.values.column_types import interpret
from crejax._reading.values.raw_columns import Context, RawColumn

# Each column's cells by the number of their step, from 1.
Cells = dict[str, dict[int, str]]

# The first step or measurement comes within this many bytes, after the solver's messages.
_HEAD_BYTES = 1 << 16
_FIRST_MARK = re.compile(rb"^\.step [^\s=]+=\S|^Measurement: \S+\s+step\s", re.MULTILINE)
_STEP = re.compile(r"^\.step (.*=.*)$", re.MULTILINE)
_BLOCK = re.compile(r"^Measurement: (\S+)\s+step[ \t](.*)\n((?:[ \t]*\d+[ \t].*\n)*)", re.MULTILINE)
# An AC analysis gives (magnitude in dB, phase in degrees), or (real part, imaginary part).
_COMPLEX = re.compile(r"\(([^,]+?)(dB)?,([-+.\deE]+)[^)]*\)")


def recognises(source: Source) -> bool:
    # Some versions write UTF-16, in which every other byte of these marks is zero.
    return _FIRST_MARK.search(source.content[:_HEAD_BYTES].replace(b"\0", b"")) is not None


def read(source: Source) -> Table:
    """One row for each step, with the stepped parameters and then the measurements."""
    origin = source.origin
    content, _ = as_utf8(source.content, source.options.encoding, origin)
    text = re.sub(r"\r\n?", "\n", content[:].decode("utf-8-sig"))
    columns = _parameters(text)
    # A last line with no line end may be cut off within a number, so a block does not take it.
    measured, notices = _measurements(text, origin)
    if not measured:
        raise InputError(
            f"{origin} is a SPICE log with steps but no measurements. Add a .meas line for each "
            "output, and one such as `.meas r1v PARAM r1` for each random part."
        )
    for name, cells in measured.items():
        if columns.setdefault(name, cells) != cells:
            columns[f"{name} (measured)"] = cells
    steps = sorted({step for cells in columns.values() for step in cells})
    check_size(len(steps), len(columns), origin)
    options = replace(source.options, decimal=".", prefixes=source.options.prefixes or "spice")
    context = Context(options, lambda row: f"step {steps[row]}")
    pairs = [
        (name, interpret(RawColumn.of([cells.get(step, "") for step in steps]), context))
        for name, cells in columns.items()
    ]
    return table_of(pairs, origin, notices=notices)


def _parameters(text: str) -> Cells:
    columns: Cells = {}
    for step, line in enumerate(_STEP.findall(text), start=1):
        for name, value in re.findall(r"([^\s=]+)=(\S+)", line):
            columns.setdefault(name, {})[step] = re.sub(r"(?<=\d)[^\x00-\x7f]+C$", "", value)
    return columns


def _measurements(text: str, origin: str) -> tuple[Cells, list[str]]:
    """Each block's result, without its columns FROM, TO and AT, and a notice of complex ones."""
    columns: Cells = {}
    in_decibels = []
    for name, header, lines in _BLOCK.findall(text):
        if name in columns:
            raise InputError(f"{origin} measures {name!r} twice. Give the log of one simulation.")
        headings = header.strip().split("\t")
        position = headings.index(name) if name in headings else 0
        columns[name] = {}
        for line in lines.splitlines():
            step, *cells = line.split()
            cell = cells[position] if position < len(cells) else ""
            if match := _COMPLEX.fullmatch(cell):
                cell, decibels, second = match.groups()
                columns.setdefault(f"{name}_{'phase' if decibels else 'imag'}", {})[int(step)] = (
                    second
                )
                in_decibels += [repr(name)] if decibels else []
            columns[name][int(step)] = "" if cell.lower().startswith("fail") else cell
    # A real quantity measured in an AC analysis has a phase of zero, which says nothing.
    columns = {
        name: cells
        for name, cells in columns.items()
        if not name.endswith(("_phase", "_imag")) or not set(cells.values()) <= {"0", "-0"}
    }
    shown = listed(list(dict.fromkeys(in_decibels)))
    return columns, [f"Read {shown} of {origin} in dB, with any phase in degrees."] if shown else []
