"""Results go to standard output, and warnings to standard error."""

import sys
from collections.abc import Mapping
from typing import Any, TextIO

from crejax._errors import folded
from crejax._files import to_json
from crejax._present.text import printable, with_plain_bars


def emit(record: Mapping[str, Any], text: str, as_json: bool) -> None:
    """Print a record as JSON, or else as `text`, and then its warnings."""
    _write(sys.stdout, to_json(record) if as_json else text + "\n")
    for warning in folded(record["warnings"], "what --json and --report give"):
        complain("Warning", warning)


def complain(label: str, *lines: str) -> None:
    """Print a warning or an error on standard error."""
    _write(sys.stderr, f"{label}: " + "".join(f"{printable(line)}\n" for line in lines))


def _write(stream: TextIO, text: str) -> None:
    """Write `text`, with plain substitutes for characters that the stream cannot encode."""
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = with_plain_bars(text).encode(encoding, "backslashreplace").decode(encoding)
    stream.write(text)
    stream.flush()
