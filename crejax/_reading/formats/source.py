"""The bytes of a file or of standard input, and which format they are in, whatever the name."""

import mmap
import os
import sys
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import IO, Literal

from crejax._errors import InputError, did_you_mean
from crejax._files import PathLike

Content = bytes | mmap.mmap
Format = Literal["text", "zip", "workbook", "parquet", "npy"]

MAX_STREAM_BYTES = 4_000_000_000
FORMATS = "Save the table as CSV, xlsx, Parquet, npy or npz."

_MAP_ABOVE = 1 << 24
_PACKERS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ": "lzma"}
_READABLE: dict[bytes, Format] = {
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1\x15": "parquet",
    b"\x93NUMPY": "npy",
}
_FOREIGN = {
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"SQLite format": "a database",
    b"ARROW1": "an Arrow file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"version https://git-lfs": "a Git LFS pointer",
}


def origin_of(path: PathLike) -> str:
    """How messages name the source."""
    return "standard input" if path == "-" else repr(os.fspath(path))


def read_content(path: PathLike) -> Content:
    """The bytes, unpacked if compressed. A large file is mapped, so that it takes no memory."""
    origin = origin_of(path)
    try:
        content = _read_stdin() if path == "-" else _read_file(Path(path).expanduser(), origin)
    except FileNotFoundError as error:
        raise InputError(f"The file {origin} does not exist. {_near_file(Path(path))}") from error
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {origin[:200]}: {reason}. Check the path.") from error
    for magic, packer in _PACKERS.items():
        if content[: len(magic)] == magic:
            try:
                with import_module(packer).open(BytesIO(content)) as stream:
                    return _drain(stream, origin)
            except InputError:
                raise
            except Exception as error:  # each packer has errors of its own
                raise damaged(origin, f"{packer} file", len(content), error) from error
    return content


def format_of(content: Content, origin: str) -> Format:
    head = content[:32]
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(f"{origin} is {what}, which crejax does not read. {FORMATS}")
    for magic, kind in _READABLE.items():
        if head.startswith(magic):
            return kind
    return "text"


def damaged(origin: str, what: str, size: int, error: BaseException) -> InputError:
    reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:120].rstrip(".")
    return InputError(
        f"{origin} is not a whole {what}: it is damaged, or cut off at byte {size:,} ({reason}). "
        "Copy or save it again."
    )


def _read_stdin() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a table in, or give a path.")
    if not hasattr(sys.stdin, "buffer"):
        return sys.stdin.read().encode()
    return _drain(sys.stdin.buffer, "standard input")


def _read_file(path: Path, origin: str) -> Content:
    if path.is_dir() or path.is_char_device():
        what = "folder" if path.is_dir() else "device"
        raise InputError(f"{origin} is a {what}. Give the path of a file.")
    with path.open("rb") as file:
        if path.is_file() and path.stat().st_size > _MAP_ABOVE:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return _drain(file, origin)


def _drain(stream: IO[bytes], origin: str) -> bytes:
    gathered = BytesIO()
    while piece := stream.read(_MAP_ABOVE):
        gathered.write(piece)
        if gathered.tell() > MAX_STREAM_BYTES:
            raise InputError(
                f"There are more than {MAX_STREAM_BYTES:,} bytes in {origin}, the limit for "
                "piped or compressed data. Give the path of the plain file."
            )
    return gathered.getvalue()


def _near_file(path: Path) -> str:
    if "://" in str(path) or path.parts[:1] in (("http:",), ("https:",), ("s3:",)):
        return "Download it first."
    try:
        hint = did_you_mean(path.name, [one.name for one in path.parent.iterdir()])
    except OSError:
        hint = ""
    return hint if hint.startswith("Did you mean") else "Check the path."
