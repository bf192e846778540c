"""Inputs as a file or another library describes them, before they are checked."""

import codecs
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any, NamedTuple

from crejax._errors import Finding, InputError
from crejax._files import PathLike, expanded

# Far more than any list of inputs needs. A larger file is data that was passed by mistake.
_MAX_INPUTS_FILE_BYTES = 50_000_000
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# "surrogateescape" decodes a byte b that is not UTF-8 as U+DC00 + b. This maps it on to cp1252.
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}


class Description(NamedTuple):
    """What an `Inputs` is built from, with any warnings that reading it raised."""

    distributions: Mapping[Any, Any]
    rank_correlation: Mapping[tuple[str, str], float] = MappingProxyType({})
    groups: Mapping[str, Sequence[str]] = MappingProxyType({})
    notices: tuple[Finding, ...] = ()


@contextmanager
def naming(name: object, origin: str = "") -> Iterator[None]:
    """Prefix any error in the block with the input's name, and the file that it came from."""
    about = f"Input {name!r} in {origin}" if origin else f"Input {name!r}"
    try:
        yield
    except InputError as error:
        raise InputError(f"{about}: {error}") from None
    except OverflowError:
        raise InputError(f"{about} overflows. Check its numbers.") from None


def read_text(path: PathLike) -> tuple[str, tuple[Finding, ...]]:
    """The text of a file that describes inputs, and a notice if its encoding was a guess."""
    file = repr(str(path))
    try:
        with expanded(path).open("rb") as stream:
            data = stream.read(_MAX_INPUTS_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from error
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = next(marked, "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:  # This is UTF-16 without a byte order mark.
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    notices = ()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Only the invalid bytes are read as cp1252, so one of them cannot spoil a file in UTF-8.
        text = data.decode("utf-8-sig", errors="surrogateescape").translate(_STRAY_BYTES)
        guess = f"{file} is not UTF-8 and is read as cp1252. If names look wrong, save it as UTF-8."
        notices = (Finding("encoding", (), guess),)
    if len(data) > _MAX_INPUTS_FILE_BYTES or "\0" in text:
        raise InputError(f"{file} does not describe inputs. Give a TOML or SALib parameter file.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), notices
