"""Writing files whole or not at all, and the versioned JSON that results are saved as."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from crejax._errors import InputError

PathLike = str | os.PathLike[str]


def expanded(path: PathLike) -> Path:
    """The path with a leading ~/ or ~user/ expanded. A name such as ~lock.csv stays as it is."""
    text = os.fspath(path)
    # Unlike Path's own method, this leaves ./~/ and an unknown user alone.
    return Path(os.path.expanduser(text) if len(Path(text).parts) > 1 else text)  # noqa: PTH111


def check_writable(path: PathLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a destination that cannot be written or is one of `inputs`, before any work."""
    target = expanded(path)
    if target.is_dir():
        raise InputError(f"{str(path)!r} is a folder. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"The folder of {str(path)!r} does not exist. Create it first.")
    sources = map(expanded, inputs)
    if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
        raise InputError(f"{str(path)!r} is an input file. Choose another name to write to.")


def write_atomic(path: PathLike, content: str | bytes, *, inputs: Iterable[PathLike] = ()) -> None:
    """Write `content` (text as UTF-8) so that a failure leaves the old file as it was."""
    check_writable(path, inputs=inputs)
    target = expanded(path)
    data = content.encode() if isinstance(content, str) else content
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # a pipe or a device must not be replaced
        else:
            replace_file(target.resolve(), data)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose another place."
        ) from error


def replace_file(target: Path, data: bytes, *, sync: bool = False) -> None:
    """Write a temporary file beside the target and rename it, which is atomic.

    With `sync`, even a power cut leaves either the old contents or the new.
    """
    temporary = target.with_name(f".crejax-{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(data)
        if sync:
            with temporary.open("ab") as stream:
                os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def is_formula(text: str) -> bool:
    """Whether a spreadsheet would run this cell as a formula."""
    return text.lstrip().startswith(("=", "+", "-", "@"))


def to_json(record: Mapping[str, Any]) -> str:
    """A record as strict JSON. Records hold None where a number is undefined, never NaN."""
    return json.dumps(record, indent=2, allow_nan=False) + "\n"


def read_record(path: PathLike, *, kind: str, newest: int, required: Iterable[str]) -> Any:
    """Read a saved JSON record, checking its format version and its `required` fields."""
    name = repr(str(path))
    try:
        record = json.loads(expanded(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise InputError(f"{name} is not whole JSON ({error}). Save the {kind} again.") from error
    version = record.get("format") if isinstance(record, dict) else None
    if type(version) is int and version > newest:
        raise InputError(
            f"{name} has format {version}, and this crejax reads up to {newest}. Upgrade crejax."
        )
    if type(version) is not int or version < 1 or any(key not in record for key in required):
        raise InputError(f"{name} is not a saved {kind}. Give a file that crejax saved as one.")
    return record
