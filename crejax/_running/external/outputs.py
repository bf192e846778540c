"""Finding a program's results in what it printed or wrote."""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from crejax._encoding import encoding_of
from crejax._errors import InputError, did_you_mean
from crejax._numbers import parse_cell, parse_number
from crejax._running.external.runner import STANDARD_OUTPUT, Outcome

KEYS = ("pattern", "file", "match")

# Text is searched a chunk at a time, so that its length does not matter. A match is sure to be
# found if it is no longer than the overlap between chunks.
_CHUNK_CHARACTERS = 2**22
_OVERLAP_CHARACTERS = 2**20
# The encoding is judged from this much of the start.
_HEAD_BYTES = 2**16
_MAX_CHARACTERS_QUOTED = 40
# These prefixes are also metres, kelvin, gauss and tesla.
_PREFIX_OR_UNIT = "mKGT"


@dataclass(frozen=True)
class Output:
    """Where one output is found.

    Attributes:
        name: The output's name.
        pattern: Its one group, or else the whole match, is the number.
        file: The file to search, within the run's folder.
        match: "first" or "last", or None for the last with a notice if the matches differ.
    """

    name: str
    pattern: re.Pattern[str]
    file: str
    match: str | None


def checked_output(name: str, given: Any) -> Output:
    """An output from its pattern, or from a mapping with the `KEYS`."""
    table = given if isinstance(given, Mapping) else {"pattern": given}
    about = f"The output {name!r}"
    for key in table:
        if key not in KEYS:
            raise InputError(f"{about} has the unknown key {key!r}. {did_you_mean(str(key), KEYS)}")
    file = table.get("file", STANDARD_OUTPUT)
    if not isinstance(file, str | PurePath) or not is_inside(PurePath(file)):
        raise InputError(
            f"{about} has the file {file!r}. Give a path within the run's own folder, such as "
            "'result.txt', so that no run can read another's results."
        )
    match = table.get("match")
    if match not in (None, "first", "last"):
        raise InputError(f"{about} has match = {match!r}. Give 'first' or 'last'.")
    return Output(name, _compiled(table.get("pattern"), about), PurePath(file).as_posix(), match)


def is_inside(path: PurePath) -> bool:
    """Whether a path names something within the folder that it starts from."""
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _compiled(pattern: Any, about: str) -> re.Pattern[str]:
    flags = re.MULTILINE
    if isinstance(pattern, re.Pattern):
        flags |= pattern.flags
        pattern = pattern.pattern
    if not isinstance(pattern, str) or not pattern:
        raise InputError(rf"{about} has no pattern. Give a regular expression like 'y = (\S+)'.")
    try:
        compiled = re.compile(pattern, flags)
    except (re.error, OverflowError) as error:
        raise InputError(f"{about} has a bad pattern, '{pattern}': {error}. Correct it.") from None
    if compiled.groups > 1:
        raise InputError(
            f"{about} has {compiled.groups} groups in its pattern. Keep the one around the number, "
            "and write the others as (?:...)."
        )
    return compiled


def extract(outputs: Sequence[Output], folder: Path) -> Outcome:
    """Read the outputs from the folder of a finished run."""
    values = {}
    problems = []
    notices = []
    for file in dict.fromkeys(output.file for output in outputs):
        wanted = [output for output in outputs if output.file == file]
        try:
            ends = _first_and_last(wanted, folder / file)
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError):
            problems.append(f"no readable file {file!r}")
            continue
        for output in wanted:
            if output.name not in ends:
                problems.append(f"no match for {output.name!r}")
                continue
            first, last = ends[output.name]
            text = first if output.match == "first" else last
            value, guess = _number_in(text.strip())
            if value is None:
                shown = text[:_MAX_CHARACTERS_QUOTED]
                problems.append(f"{output.name!r} is {shown!r} and not a number")
                continue
            values[output.name] = value
            if guess:
                notices.append(
                    f"In the output {output.name!r}, {guess} out of the pattern's group."
                )
            if output.match is None and first != last:
                notices.append(
                    f"The pattern of {output.name!r} matches several different values, and the "
                    'last is used. Make it more exact, or give it match = "last" or "first".'
                )
    return Outcome(values, "; ".join(problems) or None, tuple(notices))


def _number_in(text: str) -> tuple[float | None, str | None]:
    """The number, read as a table's cell is, and the start of a notice if that took a guess."""
    # A program does not write negative numbers as an accountant does.
    if text.startswith("("):
        return None, None
    with_point, with_comma = (parse_cell(text, mark) for mark in ".,")
    if with_point is not None:
        is_clear = "," not in text or with_comma is None  # 1,234 is not.
        return (float(with_point) if is_clear and math.isfinite(with_point) else None), None
    if with_comma is not None and "," in text and math.isfinite(with_comma):
        return float(with_comma), "a comma is read as the decimal mark. If it is not one, keep it"
    try:
        value = parse_number(text)
    except InputError:
        return None, None
    if text[-1] in _PREFIX_OR_UNIT:
        return value, f"a final {text[-1]} is read as an SI prefix. If it is a unit, keep it"
    return value, None


def _first_and_last(outputs: Sequence[Output], path: Path) -> dict[str, tuple[str, str]]:
    """The text of the first and last match of each output that has one, in one pass."""
    ends: dict[str, tuple[str, str]] = {}
    starts = dict.fromkeys((output.name for output in outputs), 0)
    window = ""
    for chunk, is_last in _chunks(path):
        window += chunk
        # A match that starts in the overlap may be cut short, so it waits for the next chunk.
        cut = len(window) if is_last else len(window) - _OVERLAP_CHARACTERS
        # Some text before the cut is kept, for ^ and lookbehinds to see.
        dropped = max(cut - _OVERLAP_CHARACTERS, 0)
        for output in outputs:
            name = output.name
            for match in output.pattern.finditer(window, starts[name]):
                if not is_last and (match.start() >= cut or match.end() == len(window)):
                    break
                text = match[output.pattern.groups] or ""
                ends[name] = (ends[name][0] if name in ends else text, text)
                starts[name] = match.end()
            starts[name] = max(starts[name], cut) - dropped
        window = window[dropped:]
    return ends


def _chunks(path: Path) -> Iterator[tuple[str, bool]]:
    """A file's text with all line ends as \\n, in pieces, and whether each piece is the last."""
    with path.open("rb") as stream:
        encoding = encoding_of(stream.read(_HEAD_BYTES))
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding, errors="replace")
        if text.read(1) != "\ufeff":
            text.seek(0)
        while len(chunk := text.read(_CHUNK_CHARACTERS)) == _CHUNK_CHARACTERS:
            yield chunk, False
        yield chunk, True
