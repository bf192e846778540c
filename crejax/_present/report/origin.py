"""Where a result came from, and where its report may go. Light enough to import before any work."""

import hashlib
import stat
import tempfile
from collections.abc import Iterable
from pathlib import Path

from crejax._errors import InputError
from crejax._files import PathLike, check_writable


class Origin:
    """The files that a result was computed from, as they were then, and the command if any."""

    def __init__(self, files: Iterable[PathLike] = (), command: str | None = None) -> None:
        self.command = command
        self._stamps = {Path(file).absolute(): _stamp(Path(file)) for file in files}

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(self._stamps)

    def checksums(self) -> list[tuple[str, str]]:
        """Each file's name, without its folder, and its SHA-256 or the reason that it has none."""
        return [(file.name, _checksum(file, stamp)) for file, stamp in self._stamps.items()]


def check_report_path(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """The suffix also guards tables that a loaded result no longer knows as its inputs."""
    try:
        check_writable(path, inputs=inputs)
        if not Path(path).exists() or Path(path).is_file():
            tempfile.TemporaryFile(dir=Path(path).resolve().parent).close()
    except (OSError, RuntimeError) as error:  # RuntimeError is a loop of links
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot write {str(path)!r}: {reason}. Choose another place.") from error
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"A report is an HTML page, and {str(path)!r} does not end in .html. Give a name "
            "such as report.html; a browser can print it to PDF."
        )


def _stamp(file: Path) -> tuple[int, int] | None:
    """Stands in for the checksum, which would slow every analysis, until a report needs it."""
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
