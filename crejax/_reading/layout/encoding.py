"""Text in any encoding as UTF-8, and the refusal of what is not a table in text."""

import codecs
import re

import numpy as np

from crejax._errors import InputError
from crejax._reading.source import SAVE_AS, Content

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1257), 932, 949, 950)), "gb18030"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_NUL_PADDING = re.compile(rb'(?<!\0)\0{1,255}(?=[\s,;|"])')
_COLOUR = re.compile(rb"\x1b\[[\d;]*m")
_MARKUP = re.compile(
    rb'\s*(?:(?P<JSON>\{\s*"|\[\s*[\[{])|<(?:\?xml|!doctype|html[\s>]|table[\s>]))', re.IGNORECASE
)
# Signs that Western European is the wrong reading: runs of accents, or a symbol inside a word.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|[À-ÿ]{3}(?![a-z])|[a-z][¡-¬¯¹-¿ƒ„†‡ˆ‰ŠŒŽ˜Ÿ][a-zÀ-ÿ]|[A-Za-z]³[a-z]{2}|\ufffd"
)
_HEAD = 1 << 16
_STEP = 1 << 24


def as_utf8(content: Content, encoding: str | None, origin: str) -> tuple[Content, list[str]]:
    """The text in UTF-8, and a notice if the encoding had to be guessed."""
    head = content[:_HEAD]
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if encoding := marked or encoding or _unmarked_utf16(head):
        content = _transcode(content, encoding, origin)
        head = content[:_HEAD]
    if (
        len(_CONTROL.findall(_NUL_PADDING.sub(b"", head))) > 0.02 * len(head)
        and head.count(0) < 256
    ):
        raise _binary(content, _CONTROL, origin)
    if markup := _MARKUP.match(head.removeprefix(codecs.BOM_UTF8)):
        raise InputError(f"{origin} holds {markup.lastgroup or 'HTML or XML'}. {SAVE_AS}")
    if content.find(b"\0") >= 0:
        content = _NUL_PADDING.sub(b"", content)
        if b"\0" in content:
            raise _binary(content, re.compile(b"\0"), origin)
    if b"\x1b" in head:
        content = _COLOUR.sub(b"", content)
    notices = []
    if not _is_utf8(content):
        content, notices = _from_code_page(content[:], origin)
    if b"\r\r\n" in head:
        content = content[:].replace(b"\r\r\n", b"\n")
    elif head.count(b"\r") > head.count(b"\r\n") + 1:
        content = content[:].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, notices


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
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


def _binary(content: Content, pattern: re.Pattern[bytes], origin: str) -> InputError:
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
        for start in range(0, len(view), _STEP):
            if view[start : start + _STEP].max() >= 128 or decoder.getstate()[0]:
                decoder.decode(content[start : start + _STEP])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _from_code_page(content: bytes, origin: str) -> tuple[bytes, list[str]]:
    first = int((np.frombuffer(content, np.uint8) >= 128).argmax())
    window = content[max(0, first - 80) : first + 4 * _HEAD]
    cells = dict.fromkeys(
        cell for cell in re.split(rb'[,;\t\r\n"]|  ', window) if not cell.isascii()
    )
    sample = b" ".join(cells)
    mostly = sample.decode(errors="replace")
    if 2 * mostly.count("\ufffd") <= sum(not char.isascii() for char in mostly):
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
