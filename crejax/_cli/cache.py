"""JAX's persistent compilation cache, which spares the command line a compilation on every run."""

import contextlib
import os
import platform
import warnings
from collections.abc import Iterator
from pathlib import Path

import platformdirs

_MOST_ENTRIES = 400  # each table shape adds a few, of a few hundred kilobytes each


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Enter before JAX is imported. No trouble with the cache fails a run or shows in it."""
    folder = None if "JAX_COMPILATION_CACHE_DIR" in os.environ else _own_folder()
    if folder is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    damaged = []
    show = warnings.showwarning

    def note(message: Warning | str, *where: object) -> None:
        if "persistent compilation cache" not in str(message):
            show(message, *where)  # pyright: ignore[reportArgumentType]
        elif str(message).startswith("Error reading"):
            damaged.append(message)

    warnings.showwarning = note
    try:
        yield
    finally:
        warnings.showwarning = show
        if folder is not None:
            # JAX never replaces an entry that it cannot read.
            _keep_newest(folder, 0 if damaged else _MOST_ENTRIES)


def _own_folder() -> Path | None:
    try:
        # Entries hold machine code, and a home folder can be shared by unlike machines.
        folder = platformdirs.user_cache_path("crejax") / f"compiled-{platform.node()}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def _keep_newest(folder: Path, count: int) -> None:
    with contextlib.suppress(OSError):
        entries = sorted(folder.glob("*-cache"), key=lambda entry: -entry.stat().st_mtime)
        for entry in entries[count:]:
            entry.unlink()
