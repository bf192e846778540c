"""The folder that holds the runs' folders, and the lock on a table of runs."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from crejax._errors import InputError
from crejax._running.external.sources import RUNS_SUFFIX


@contextmanager
def explained(place: Path) -> Iterator[None]:
    """Turn an `OSError` into an `InputError` that says how to go on."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot use {str(error.filename or place)!r}: {error.strerror or error}. Put that "
            "right and start again. The runs that are in the table are not repeated."
        ) from error


@contextmanager
def workspace(store: Path | None) -> Iterator[Path]:
    """The folder for the runs' folders: locked and beside the store, or else temporary."""
    if store is None:
        root = Path(tempfile.mkdtemp(prefix="crejax-runs-")).absolute()
        try:
            yield root
        finally:
            with suppress(OSError):
                root.rmdir()  # The folder stays if it holds failed runs.
        return
    root = store.with_name(store.name + RUNS_SUFFIX)
    # The table itself cannot carry the lock, since writing it again makes a new file.
    lock = filelock.FileLock(root / "lock", timeout=0)
    with explained(root):
        is_new = not root.exists()
        root.mkdir(exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another process is adding runs to {str(store)!r}. Wait for it to end, or choose "
                "another table."
            ) from None
    try:
        yield root
    finally:
        if is_new and [path.name for path in root.glob("*")] == ["lock"]:
            shutil.rmtree(root, ignore_errors=True)
        lock.release()
