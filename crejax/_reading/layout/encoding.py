"""Converting text in any encoding to UTF-8, and refusing content that is not a text table."""

import codecs
import re

import numpy as np

from crejax._errors import InputError
from crejax._reading.source import SAVE_AS, Content

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1257), 932, 949, 950)), "gb18030"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_NUL_PADDING = re.compile(rb'(?<!\0)\0{1,255}(?=[\s,;|"])')
_ANSI_COLOUR = re.compile(rb"\x1b\[[\d;]*m")
_MARKUP = re.compile(
    rb'\s*(?:(?P<JSON>\{\s*"|\[\s*[\[{])|<(?:\?xml|!doctype|html[\s>]|table[\s>]))', re.IGNORECASE
)
# Signs that Western European is the wrong reading: runs of accents, or a symbol inside a word.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|[À-ÿ]{3}(?![a-z])|[a-z][¡-¬¯¹-¿ƒ„†‡ˆ‰ŠŒŽ˜Ÿ][a-zÀ-ÿ]|[A-Za-z]³[a-z]{2}|\ufffd"
)
# The encoding is detected from the start of the file, so that the cost does not grow with it.
_HEAD_BYTES = 1 << 16
# UTF-8 is validated in pieces, so that a memory-mapped file is never copied whole.
_STEP_BYTES = 1 << 24
# Text has almost no control bytes, while about one random byte in eleven is one.
_MAX_CONTROL_SHARE = 0.02
# In UTF-16, every other byte of ASCII text is zero, and almost none of the bytes between.
_MIN_UTF16_ZERO_SHARE = 0.3
_MAX_UTF16_STRAY_SHARE = 0.02


def as_utf8(content: Content, encoding: str | None, origin: str) -> tuple[Content, list[str]]:
    """The text in UTF-8, and a notice if the encoding had to be guessed."""
    head = content[:_HEAD_BYTES]
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    if encoding := marked or encoding or _unmarked_utf16(head):
        content = _transcode(content, encoding, origin)
        head = content[:_HEAD_BYTES]
    controls = len(_CONTROL.findall(_NUL_PADDING.sub(b"", head)))
    # A file with many zero bytes is reported below, at the first one that is not padding.
    if controls > _MAX_CONTROL_SHARE * len(head) and head.count(0) < 256:
        raise _binary_error(content, _CONTROL, origin)
    if markup := _MARKUP.match(head.removeprefix(codecs.BOM_UTF8)):
        raise InputError(f"{origin} holds {markup.lastgroup or 'HTML or XML'}. {SAVE_AS}")
    if content.find(b"\0") >= 0:
        content = _NUL_PADDING.sub(b"", content)
        if b"\0" in content:
            raise _binary_error(content, re.compile(b"\0"), origin)
    if b"\x1b" in head:
        content = _ANSI_COLOUR.sub(b"", content)
    notices = []
    if not _is_utf8(content):
        content, notices = _from_code_page(content[:], origin)
    if b"\r\r\n" in head:
        content = content[:].replace(b"\r\r\n", b"\n")
    elif head.count(b"\r") > head.count(b"\r\n") + 1:
        content = content[:].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, notices


def _unmarked_utf16(head: bytes) -> str | None:
    """The name of the encoding, if the text is UTF-16 without a byte-order mark."""
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))
    if more > _MIN_UTF16_ZERO_SHARE * len(head) and fewer < _MAX_UTF16_STRAY_SHARE * len(head):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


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


def _from_code_page(content: bytes, origin: str) -> tuple[bytes, list[str]]:
    """Decode text that is not valid UTF-8, guessing from its first cells outside ASCII."""
    first = int((np.frombuffer(content, np.uint8) >= 128).argmax())
    window = content[max(0, first - 80) : first + 4 * _HEAD_BYTES]
    cells = dict.fromkeys(
        cell for cell in re.split(rb'[,;\t\r\n"]|  ', window) if not cell.isascii()
    )
    sample = b" ".join(cells)
    decoded = sample.decode(errors="replace")
    if 2 * decoded.count("\ufffd") <= sum(not char.isascii() for char in decoded):
        encoding = "UTF-8 with stray cp1252 bytes"
        text = re.sub(
            "[\udc80-\udcff]",
            lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"),
            content.decode(errors="surrogateescape"),
        )
    else:
        encoding = _guess_code_page(sample)
        text = content.decode(encoding, "replace")
    notice = (
        f"{origin} is not UTF-8 and is read as {encoding}. "
        "If names or labels look wrong, give --encoding."
    )
    return text.encode(), [notice]


def _guess_code_page(sample: bytes) -> str:
    """Detectors do badly on a few accented letters, so the Latin pages get the first try."""
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    central = sample.decode("cp1250", "replace")
    if re.search(r"[A-Za-z][Ā-ž][a-z]", central) and not _NOT_WESTERN.search(central.lower()):
        return "cp1250"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
