"""Finding a program's results in what it printed or wrote."""

import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, BinaryIO

from crejax._encoding import HEAD_BYTES, encoding_of
from crejax._errors import InputError, did_you_mean
from crejax._numbers import parse_cell, parse_number
from crejax._running.external.runner import Outcome
from crejax._running.external.supervisor import STANDARD_OUTPUT

KEYS = ("pattern", "file", "match")

# Text is searched a chunk at a time, so that its length does not matter. A match is sure to be
# found if it is no longer than the overlap between chunks.
_CHUNK_CHARACTERS = 2**22
_OVERLAP_CHARACTERS = 2**20
_MAX_CHARACTERS_QUOTED = 40
# These prefixes are also metres, kelvin, gauss and tesla.
_PREFIX_OR_UNIT = re.compile(r"[\d.]\s?([mKGT])$")
# Fortran drops the E before an exponent of three digits, and Nastran always does.
_BARE_EXPONENT = re.compile(r"([-+]?(?:\d+\.\d*|\.\d+))(\+\d{1,3}|-\d{3})")
_EXPONENT = re.compile(r"(?<=[\d.])[eEdD][-+]?\d+")
_PUNCTUATION = ",;:.)]}\"'"
# How C, Fortran and Windows print what is not finite.
_NOT_FINITE = r"[-+]?(?:\b(?i:nan[qs]?(?:\(\w*\)|\b)|inf(?:inity)?\b)|1\.\#[A-Z]+\d*)"
# What a solver prints after a label, in place of a value that it did not get.
_NO_VALUE = r"\*{3,}|(?i:failed|diverged|undefined)\b"
# What is not finite, anywhere in a line, or the stars of a Fortran field that follows another.
_DIVERGED = re.compile(rf"{_NOT_FINITE}|(?<=[\d*]) +(\*{{3,}})")
# The parts of a regular expression: its group's opening, a letter to be matched, or anything else.
_PATTERN_PARTS = re.compile(
    r"(?P<opening>\((?!\?)|\(\?P<\w+>)|(?P<letter>[^\W\d_])|\\.|\[\^?\]?(?:\\.|[^]])*]|\(\?[-\w]*|.",
    re.DOTALL,
)
# Each match of an output with match = "all" is a column of the table.
MAX_SERIES_LENGTH = 10_000


@dataclass(frozen=True)
class Output:
    """Where one output is found.

    Attributes:
        name: The output's name.
        pattern: Its one group, or else the whole match, is the number.
        file: The file to search, within the run's folder.
        match: "first", "last" or "all", or None for the last with a notice if the matches differ.
        widened: The pattern as it is searched for. See `_widened`.
    """

    name: str
    pattern: re.Pattern[str]
    file: str
    match: str | None
    widened: re.Pattern[str]

    def columns(self, names: Iterable[str]) -> list[str]:
        """Its columns in the table. A series has as many as there are among these `names`."""
        if self.match != "all":
            return [self.name]
        count = len(members_of(self.name, dict.fromkeys(names)))
        return [f"{self.name}[{i}]" for i in range(count)]


def members_of(series: str, names: Iterable[str]) -> list[str]:
    """Those of the names that are series[0], series[1] and so on."""
    return list(filter(re.compile(rf"{re.escape(series)}\[\d+]").fullmatch, names))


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
    if match not in (None, "first", "last", "all"):
        raise InputError(f"{about} has match = {match!r}. Give 'first', 'last' or 'all'.")
    pattern = _compiled(table.get("pattern"), about)
    return Output(name, pattern, PurePath(file).as_posix(), match, _widened(pattern))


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


def _widened(pattern: re.Pattern[str]) -> re.Pattern[str]:
    """The pattern, with a group that also matches what a diverging program prints in its place.

    A group such as ([\\d.]+) would skip a last iterate of NaN, and find the one before it.
    """
    has_label = False
    for part in _PATTERN_PARTS.finditer(pattern.pattern):
        has_label |= part.lastgroup == "letter"
        if part.lastgroup == "opening":
            # Without a label before them, stars may be a rule and a minus sign a hyphen.
            others = _NOT_FINITE + (f"|{_NO_VALUE}|-??" if has_label else "|")
            text = pattern.pattern[: part.end()] + others + pattern.pattern[part.end() :]
            with suppress(re.error):
                return re.compile(text, pattern.flags)
    return pattern


def extract(outputs: Sequence[Output], folder: Path, stale: Mapping[str, bytes] = {}) -> Outcome:
    """Read the outputs from the folder of a finished run.

    `stale` has the bytes at the start of a file that the program did not write.
    """
    values = {}
    problems = []
    notices = []
    for file in dict.fromkeys(output.file for output in outputs):
        wanted = [output for output in outputs if output.file == file]
        try:
            found = _matches(wanted, folder / file, stale.get(file, b""))
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError):
            problems.append(f"no readable file {file!r}")
            continue
        for output in wanted:
            texts = found[output.name]
            if not texts:
                is_stale = f" in what the program wrote to the template {file!r}" * (file in stale)
                problems.append(f"no match for {output.name!r}{is_stale}")
            elif len(texts) > MAX_SERIES_LENGTH:
                problems.append(f"over {MAX_SERIES_LENGTH:,} matches for {output.name!r}")
            else:
                outcome = _outcome_of(output, texts)
                values |= outcome.outputs
                problems += filter(None, [outcome.failure])
                notices += outcome.notices
    return Outcome(values, "; ".join(problems) or None, tuple(notices))


def _outcome_of(output: Output, texts: Sequence[str]) -> Outcome:
    """One output's values from the text of its matches."""
    named = {output.name: texts[0 if output.match == "first" else -1]}
    if output.match == "all":
        named = {f"{output.name}[{i}]": text for i, text in enumerate(texts)}
    values = {}
    failure = None
    notices = []
    for name, text in named.items():
        value, guess = _number_in(text)
        if value is None:
            failure = failure or f"{name!r} is {text[:_MAX_CHARACTERS_QUOTED]!r} and not a number"
            continue
        values[name] = value
        if guess:
            notices.append(f"In the output {output.name!r}, {guess} out of the pattern's group.")
    if values and output.match is None and texts[0] != texts[-1]:
        notices.append(
            f"The pattern of {output.name!r} matches several different values, and the last is "
            'used. Make it more exact, or give it match = "last", "first" or "all".'
        )
    return Outcome(values, failure, tuple(dict.fromkeys(notices)))


def _number_in(text: str) -> tuple[float | None, str | None]:
    """The number, read as a table's cell is, and the start of a notice if that took a guess."""
    # A program does not write negative numbers as an accountant does.
    if text.lstrip().startswith("("):
        return None, None
    text = text.strip().rstrip(_PUNCTUATION)
    if match := _BARE_EXPONENT.fullmatch(text):
        text = f"{match[1]}e{match[2]}"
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
    if match := _PREFIX_OR_UNIT.search(text):
        return value, f"a final {match[1]} is read as an SI prefix. If it is a unit, keep it"
    return value, None


def _matches(outputs: Sequence[Output], path: Path, stale: bytes) -> dict[str, list[str]]:
    """The text of each output's matches, in one pass: all for a series, else the first and last."""
    found: dict[str, list[str]] = {output.name: [] for output in outputs}
    starts = dict.fromkeys(found, 0)
    stale_end = sum(len(chunk) for chunk, _ in _chunks(io.BytesIO(stale))) if stale else -1
    window = ""
    with path.open("rb") as stream:
        for chunk, is_last in _chunks(stream):
            window += chunk
            # A match that starts in the overlap may be cut short, so it waits for the next chunk.
            cut = len(window) if is_last else len(window) - _OVERLAP_CHARACTERS
            # Some text before the cut is kept, for ^ and lookbehinds to see.
            dropped = max(cut - _OVERLAP_CHARACTERS, 0)
            words = list(_DIVERGED.finditer(window, min(starts.values()))) if is_last else []
            for output in outputs:
                texts = found[output.name]
                group = output.pattern.groups
                for match in output.widened.finditer(window, starts[output.name]):
                    if not is_last and (match.start() >= cut or match.end() == len(window)):
                        break
                    starts[output.name] = match.end()
                    if max(match.end(group), match.start()) <= stale_end:
                        continue
                    # A group such as ([\d.]+) stops before the exponent.
                    exponent = _EXPONENT.match(window, match.end(group)) if match[group] else None
                    del texts[MAX_SERIES_LENGTH if output.match == "all" else 1 :]
                    texts.append((match[group] or "") + (exponent[0] if exponent else ""))
                if texts and output.match != "first":
                    texts += _diverged(output, words, starts[output.name], texts[-1])
                starts[output.name] = max(starts[output.name], cut) - dropped
            window = window[dropped:]
            stale_end -= dropped
    return found


def _diverged(output: Output, words: Sequence[re.Match[str]], start: int, last: str) -> list[str]:
    """The matches after the `last` that only a NaN outside the pattern's group prevents.

    In a table of iterations a pattern passes over other columns, and those diverge too. So each of
    the `words` from `start` on is replaced by the last value, and the search goes on.
    """
    spans = [word.span(word.lastindex or 0) for word in words if word.start() >= start]
    if not spans:
        return []
    text = words[0].string
    starts, ends = zip(*spans, strict=True)
    mended = last.join(text[a:b] for a, b in zip((0, *ends), (*starts, None), strict=True))
    found = (match[output.pattern.groups] or "" for match in output.widened.finditer(mended, start))
    return [text[starts[0] : ends[0]] if number in last else number for number in found]


def _chunks(stream: BinaryIO) -> Iterator[tuple[str, bool]]:
    """A file's text with all line ends as \\n, in pieces, and whether each piece is the last."""
    encoding = encoding_of(stream.read(HEAD_BYTES))
    stream.seek(0)
    with io.TextIOWrapper(stream, encoding, errors="replace") as text:
        if text.read(1) != "\ufeff":
            text.seek(0)
        while len(chunk := text.read(_CHUNK_CHARACTERS)) == _CHUNK_CHARACTERS:
            yield chunk, False
        yield chunk, True
