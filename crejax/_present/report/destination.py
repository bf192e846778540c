"""Checking a report's path before the work starts, without loading Matplotlib."""

import tempfile
from collections.abc import Iterable

from crejax._errors import InputError
from crejax._files import PathLike, check_writable, expanded


def check_report_path(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """Refuse a path that cannot be written, is one of `inputs`, or does not end in .html.

    A loaded result does not know its input files, so only the suffix protects those.
    """
    path = expanded(path)
    try:
        check_writable(path, inputs=inputs)
        if not path.exists() or path.is_file():
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except (OSError, RuntimeError) as error:  # RuntimeError means a loop of symbolic links
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot write {str(path)!r}: {reason}. Choose another place.") from error
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"A report is an HTML page, and {str(path)!r} does not end in .html. Give a name "
            "such as report.html; a browser can print it to PDF."
        )
