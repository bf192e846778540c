"""Detecting the encoding of a text file: a table, an inputs file, a template or a log."""

import codecs
import re

# The encoding is detected from the start of a file, so that the cost does not grow with it.
HEAD_BYTES = 1 << 16

# UTF-32 comes first, because its little-endian byte-order mark starts with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# Without a byte-order mark, a wide encoding must give this share of ASCII characters. A wrong one
# gives almost none.
_MIN_ASCII_SHARE = 0.6
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1257), 932, 949, 950)), "gb18030"]
# Signs that Western European is the wrong reading: runs of accents, or a symbol inside a word.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|[À-ÿ]{3}(?![a-z])|[a-z][¡-¬¯¹-¿ƒ„†‡ˆ‰ŠŒŽ˜Ÿ][a-zÀ-ÿ]|[A-Za-z]³[a-z]{2}|\ufffd"
)
# "surrogateescape" decodes a byte b that is not UTF-8 as U+DC00 + b. This maps it on to cp1252.
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 with its byte order, if the text is in either.

    Decoding with it keeps a byte-order mark as U+FEFF, so encoding gives back the same bytes.
    """
    head = data[:HEAD_BYTES]
    if (marked := marked_encoding(head)) or b"\0" not in head:
        return marked
    for encoding in _WIDE_ENCODINGS:
        text = head.decode(encoding, "replace")
        if len(text.replace("\0", "").encode("ascii", "ignore")) > _MIN_ASCII_SHARE * len(text):
            return encoding
    return None


def marked_encoding(data: bytes) -> str | None:
    """The wide encoding that a byte-order mark states, if there is one."""
    return next((name for name in _WIDE_ENCODINGS if data.startswith("\ufeff".encode(name))), None)


def encoding_of(head: bytes) -> str:
    """The encoding of a stream that starts with `head`. A byte-order mark becomes U+FEFF.

    No code page is guessed, since one with two bytes to a character could swallow a digit.
    """
    if wide := wide_encoding(head):
        return wide
    try:
        codecs.utf_8_decode(head, "strict", False)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decoded(data: bytes) -> tuple[str, str | None]:
    """A whole file's text without a byte-order mark, and the encoding's name if it is a guess."""
    if wide := wide_encoding(data):
        return data.decode(wide, "replace").removeprefix("\ufeff"), None
    try:
        return data.decode("utf-8-sig"), None
    except UnicodeDecodeError:
        sample = _words_outside_ascii(data)
    as_utf8 = sample.decode(errors="replace")
    if 2 * as_utf8.count("\ufffd") <= sum(not char.isascii() for char in as_utf8):
        text = data.decode("utf-8-sig", "surrogateescape").translate(_STRAY_BYTES)
        return text, "UTF-8 with stray cp1252 bytes"
    code_page = _guess_code_page(sample)
    return data.removeprefix(codecs.BOM_UTF8).decode(code_page, "replace"), code_page


def _words_outside_ascii(data: bytes) -> bytes:
    """The first cells or phrases that are not ASCII, each once."""
    first = next(re.finditer(rb"[\x80-\xff]", data)).start()
    window = data[max(0, first - 80) : first + 4 * HEAD_BYTES]
    cells = re.split(rb'[,;\t\r\n"]|  ', window)
    return b" ".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))


def _guess_code_page(sample: bytes) -> str:
    """Guess the code page. Latin pages are tried first, as detectors do badly on a few accents."""
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    central = sample.decode("cp1250", "replace")
    if re.search(r"[A-Za-z][Ā-ž][a-z]", central) and not _NOT_WESTERN.search(central.lower()):
        return "cp1250"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
