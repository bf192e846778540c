"""Converting text in any encoding to UTF-8, and refusing content that is not a text table."""

import codecs
import re

import numpy as np

from crejax._encoding import HEAD_BYTES, decoded, marked_encoding, wide_encoding
from crejax._errors import InputError
from crejax._reading.source import SAVE_AS, Content

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_NUL_PADDING = re.compile(rb'(?<!\0)\0{1,255}(?=[\s,;|"])')
_ANSI_COLOUR = re.compile(rb"\x1b\[[\d;]*m")
_MARKUP = re.compile(rb"\s*<(?:\?xml|!doctype|html[\s>]|table[\s>])", re.IGNORECASE)
# UTF-8 is validated in pieces, so that a memory-mapped file is never copied whole.
_STEP_BYTES = 1 << 24
# Text has almost no control bytes, while about one random byte in eleven is one.
_MAX_CONTROL_SHARE = 0.02


def as_utf8(content: Content, encoding: str | None, origin: str) -> tuple[Content, list[str]]:
    """The text in UTF-8, and a notice if the encoding had to be guessed."""
    head = content[:HEAD_BYTES]
    if encoding := marked_encoding(head) or encoding or wide_encoding(head):
        content = _transcode(content, encoding, origin)
        head = content[:HEAD_BYTES]
    controls = len(_CONTROL.findall(_NUL_PADDING.sub(b"", head)))
    # A file with many zero bytes is reported below, at the first one that is not padding.
    if controls > _MAX_CONTROL_SHARE * len(head) and head.count(0) < 256:
        raise _binary_error(content, _CONTROL, origin)
    if _MARKUP.match(head.removeprefix(codecs.BOM_UTF8)):
        raise InputError(f"{origin} holds HTML or XML. {SAVE_AS}")
    if content.find(b"\0") >= 0:
        content = _NUL_PADDING.sub(b"", content)
        if b"\0" in content:
            raise _binary_error(content, re.compile(b"\0"), origin)
    if b"\x1b" in head:
        content = _ANSI_COLOUR.sub(b"", content)
    notices = []
    if not _is_utf8(content):
        text, guess = decoded(content[:])
        content = text.encode()
        notices.append(
            f"{origin} is not UTF-8 and is read as {guess}. "
            "If names or labels look wrong, give --encoding."
        )
    if b"\r\r\n" in head:
        content = content[:].replace(b"\r\r\n", b"\n")
    elif head.count(b"\r") > head.count(b"\r\n") + 1:
        content = content[:].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, notices


def _transcode(content: Content, encoding: str, origin: str) -> bytes:
    try:
        return str(content, encoding).encode(errors="replace")
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = content[:start].count(b"\n") + 1
        raise InputError(
            f"Line {line} of {origin} is not {encoding} text (byte {start:,}). The file is cut "
            "off or in another encoding, which --encoding can name."
        ) from error


def _binary_error(content: Content, pattern: re.Pattern[bytes], origin: str) -> InputError:
    start = next(pattern.finditer(content)).start()
    line = content[:start].count(b"\n") + 1
    return InputError(
        f"{origin} holds binary data in line {line} (byte {start:,}): it is damaged, or not a "
        f"table in text. {SAVE_AS}"
    )


def _is_utf8(content: Content) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    view = np.frombuffer(content, np.uint8)
    try:
        for start in range(0, len(view), _STEP_BYTES):
            if view[start : start + _STEP_BYTES].max() >= 128 or decoder.getstate()[0]:
                decoder.decode(content[start : start + _STEP_BYTES])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
