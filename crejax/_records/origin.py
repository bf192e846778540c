"""Where a result came from, for its report."""

import copy
import dataclasses
import hashlib
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from crejax._files import expanded


class Origin:
    """The files that a result was computed from, as they were then, and how they were read.

    On the command line, `command` records how they were read. From Python, `keywords` does: it
    holds the call's `read` options and its choice of columns.
    """

    def __init__(
        self,
        files: Iterable[str | os.PathLike[str]] = (),
        command: str | None = None,
        **keywords: Any,
    ) -> None:
        self.command = command
        self.reading = ", ".join(_stated(keywords))
        paths = (expanded(file).absolute() for file in files)
        self._stamps = {path: _stamp(path) for path in paths}

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(self._stamps)

    def including(self, files: Iterable[str | os.PathLike[str]]) -> "Origin":
        """A copy that also covers these files, as they are now."""
        more = copy.copy(self)
        more._stamps = Origin(files)._stamps | self._stamps
        return more

    def checksums(self) -> list[tuple[str, str]]:
        """Each file's name, without its folder, and its SHA-256 or the reason that it has none."""
        return [(file.name, _checksum(file, stamp)) for file, stamp in self._stamps.items()]


def _stated(keywords: dict[str, Any]) -> Iterator[str]:
    """The keywords that were set, written as Python. Paths are shown without their folder."""
    for name, value in keywords.items():
        if dataclasses.is_dataclass(value):
            if fields := ", ".join(_stated(vars(value))):
                yield f"{name}={type(value).__name__}({fields})"
        elif isinstance(value, str | os.PathLike) and name in ("output_file", "params"):
            yield f"{name}={Path(value).name!r}"
        elif isinstance(value, Iterable) and not isinstance(value, str):
            if items := sorted(value, key=str) if isinstance(value, set) else list(value):
                yield f"{name}={items!r}"
        elif value is not None:
            yield f"{name}={value!r}"


def _stamp(file: Path) -> tuple[int, int] | None:
    """A file's size and modification time, or None if it is not a regular file.

    A checksum would slow every analysis, so only a report computes one. The stamp tells it
    whether the file is still the one that was read.
    """
    try:
        facts = file.stat()
    except OSError:
        return None
    return (facts.st_size, facts.st_mtime_ns) if stat.S_ISREG(facts.st_mode) else None


def _checksum(file: Path, stamp: tuple[int, int] | None) -> str:
    if stamp is None:
        return "no checksum: it was a stream"
    if _stamp(file) != stamp:
        return "no checksum: it has changed or moved since it was read"
    try:
        with file.open("rb") as stream:
            return f"SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}"
    except OSError:
        return "no checksum: it can no longer be read"
