"""JAX's persistent compilation cache, which spares the command line a compilation on every run."""

import contextlib
import os
import platform
import warnings
from collections.abc import Iterator
from pathlib import Path

import platformdirs

# Each shape of table adds a few entries of a few hundred kilobytes, so this bounds the disk used.
_MAX_CACHE_ENTRIES = 400


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Switch the cache on, and prune it afterwards. Enter this before JAX is imported.

    A damaged or unwritable cache neither fails a run nor prints a warning.
    """
    folder = None if "JAX_COMPILATION_CACHE_DIR" in os.environ else _own_folder()
    if folder is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    damaged = []
    show_warning = warnings.showwarning

    def hide_cache_warnings(message: Warning | str, *where: object) -> None:
        if "persistent compilation cache" not in str(message):
            show_warning(message, *where)  # pyright: ignore[reportArgumentType]
        elif str(message).startswith("Error reading"):
            damaged.append(message)

    warnings.showwarning = hide_cache_warnings
    try:
        yield
    finally:
        warnings.showwarning = show_warning
        if folder is not None:
            # JAX never replaces an entry that it cannot read, so empty a damaged cache.
            _keep_newest(folder, 0 if damaged else _MAX_CACHE_ENTRIES)


def _own_folder() -> Path | None:
    """crejax's folder in the user's cache, or None if it cannot be made."""
    try:
        # Entries hold machine code, and a home folder can be shared by different machines.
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
