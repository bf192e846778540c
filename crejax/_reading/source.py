"""The bytes of a file or of standard input, which every format's reader starts from."""

import errno
import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

from crejax._errors import InputError, did_you_mean
from crejax._files import PathLike, expanded
from crejax._reading.options import ReadOptions

Content = bytes | mmap.mmap

# Piped and unpacked data is held in memory, so a small archive could otherwise exhaust it.
MAX_STREAM_BYTES = 4_000_000_000
SAVE_AS = "Save the table as CSV, xlsx, Parquet, npy or npz."

# A larger file is memory-mapped, which saves a copy. Streams are read in pieces of this size.
_MMAP_ABOVE_BYTES = 1 << 24
# A larger stream is measured before it is kept, at the cost of reading it twice.
_MEASURE_ABOVE_BYTES = 1 << 27
# The first bytes of each compressed format, and the standard module that opens it.
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ": "lzma"}
_COMPRESSIONS |= {b"BZh%d1AY" % level: "bz2" for level in range(1, 10)}
# The first bytes of files that crejax cannot read, so that the error can say what they are.
_UNSUPPORTED = {
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"CDF\x05": "a NetCDF file in the CDF-5 form",
    b"\x0e\x03\x13\x01": "an HDF4 file",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"SQLite format": "a database",
    b"ARROW1": "an Arrow file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"version https://git-lfs": "a Git LFS pointer",
}


@dataclass(frozen=True)
class Source:
    """A file's bytes, the name that messages give it, and how the user wants it read."""

    content: Content
    origin: str
    options: ReadOptions

    def starts_with(self, *marks: bytes) -> bool:
        return self.content[:32].startswith(marks)

    @cached_property
    def zipped(self) -> ZipFile | None:
        """The content as a zip archive, which xlsx and npz files are too, or None."""
        if not self.starts_with(b"PK\x03\x04", b"PK\x05\x06"):
            return None
        with self.parsing("zip, xlsx or npz file"):
            archive = ZipFile(BytesIO(self.content))
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError(f"{self.origin} is protected by a password. Unpack it first.")
        return archive

    def import_optional(self, library: str, what: str) -> Any:
        """Import a library of the netcdf extra, or say how to install it."""
        try:
            return import_module(library)
        except ImportError as error:
            raise self._needs(what, error) from error

    def _needs(self, what: str, error: ImportError) -> InputError:
        needs = f"{error.name}, which is not installed" if error.name else f"a module ({error})"
        return InputError(
            f"Reading the {what} {self.origin} needs {needs}. "
            'In the crejax source folder, run: pip install ".[netcdf]"'
        )

    @contextmanager
    def parsing(self, what: str, *also: type[BaseException]) -> Iterator[None]:
        """Turn whatever a library raises on a broken file into an `InputError`.

        `what` names the format. `also` lists errors to catch that do not derive from `Exception`.
        """
        try:
            yield
        except (InputError, MemoryError):
            raise
        except NotImplementedError as error:
            raise InputError(
                f"{self.origin} is a kind of {what} that crejax cannot read ({error}). {SAVE_AS}"
            ) from error
        except (Exception, *also) as error:
            # A library may import a dependency lazily, and wrap the failure in an error of its own.
            for cause in (error, error.__cause__):
                if isinstance(cause, ImportError):
                    raise self._needs(what, cause) from error
            reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:120]
            raise InputError(
                f"{self.origin} is not a whole {what}: it is damaged, or cut off at byte "
                f"{len(self.content):,} ({reason.rstrip('.')}). Copy or save it again."
            ) from error


def origin_of(path: PathLike) -> str:
    """How messages name the source."""
    return "standard input" if path == "-" else repr(os.fspath(path))


def open_source(path: PathLike, options: ReadOptions) -> Source:
    """The bytes, unpacked if compressed. A large file is mapped, so that it takes no memory."""
    origin = origin_of(path)
    try:
        content = _read_stdin() if path == "-" else _read_file(expanded(path), origin)
    except FileNotFoundError as error:
        hint = _missing_file_hint(expanded(path))
        raise InputError(f"The file {origin} does not exist. {hint}") from error
    except InputError:
        raise
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) == errno.ENOMEM:
            raise MemoryError from error
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {origin[:200]}: {reason}. Check the path.") from error
    return decompressed(Source(content, origin, options))


def decompressed(source: Source) -> Source:
    """Undo gzip, bzip2 or xz, and refuse content that is in an unsupported format."""
    origin = source.origin
    modules = (name for mark, name in _COMPRESSIONS.items() if source.starts_with(mark))
    if module := next(modules, None):
        packed = BytesIO(source.content)
        with source.parsing(f"{module} file"), import_module(module).open(packed) as stream:
            source = replace(source, content=_read_stream(stream, origin, rewinds=True))
    for mark, what in _UNSUPPORTED.items():
        if source.starts_with(mark):
            raise InputError(f"{origin} is {what}, which crejax does not read. {SAVE_AS}")
    return source


def _read_stdin() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a table in, or give a path.")
    if not hasattr(sys.stdin, "buffer"):
        return sys.stdin.read().encode()
    return _read_stream(sys.stdin.buffer, "standard input")


def _read_file(path: Path, origin: str) -> Content:
    if path.is_dir() or path.is_char_device():
        what = "folder" if path.is_dir() else "device"
        raise InputError(f"{origin} is a {what}. Give the path of a file.")
    with path.open("rb") as file:
        if path.is_file() and path.stat().st_size > _MMAP_ABOVE_BYTES:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return _read_stream(file, origin)


def _read_stream(stream: IO[bytes], origin: str, *, rewinds: bool = False) -> bytes:
    """Read a whole stream. A long one that `rewinds` is checked for size before it is kept.

    The caller must know that, since on Windows even a pipe claims to be seekable.
    """
    buffer = BytesIO()
    size = 0
    while piece := stream.read(_MMAP_ABOVE_BYTES):
        size += len(piece)
        check_unpacked(size, origin)
        if not rewinds or size <= _MEASURE_ABOVE_BYTES:
            buffer.write(piece)
    if not rewinds or size <= _MEASURE_ABOVE_BYTES:
        return buffer.getvalue()
    buffer.close()
    stream.seek(0)
    return stream.read(size)


def check_unpacked(size: int, origin: str) -> None:
    if size > MAX_STREAM_BYTES:
        raise InputError(
            f"There are more than {MAX_STREAM_BYTES:,} bytes in {origin}, the limit for piped or "
            "packed data. Give the path of a plain CSV file, or save fewer rows."
        )


def _missing_file_hint(path: Path) -> str:
    if "://" in str(path) or path.parts[:1] in (("http:",), ("https:",), ("s3:",)):
        return "Download it first."
    try:
        hint = did_you_mean(path.name, [file.name for file in path.parent.iterdir()])
    except OSError:
        hint = ""
    return hint if hint.startswith("Did you mean") else "Check the path."
