"""Reading the templates: single files, folders and patterns."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from crejax._errors import InputError
from crejax._running.external.outputs import is_inside
from crejax._running.external.supervisor import RECEIPT, STANDARD_ERROR, STANDARD_OUTPUT, STOP

# The templates are held in memory, sent to each worker and written for each run.
MAX_BYTES = 256 * 2**20
MAX_FILES = 10_000
# The runs' folders of the table runs.csv are in runs.csv.runs.
RUNS_SUFFIX = ".runs"
_WILDCARD = re.compile(r"[*?[]")

Kind = Literal["file", "executable", "folder", "link"]


class Source(NamedTuple):
    """A template as it was read: its path within a run's folder, and its bytes or link's target."""

    name: str
    data: bytes
    kind: Kind


def read_sources(paths: Sequence[Path], home: Path, store: Path | None) -> tuple[Source, ...]:
    """Read the templates. Each keeps its path if that is within `home`, or else only its name."""
    sources: dict[str, Source] = {}
    size = 0
    try:
        for given in paths:
            for path, name, link in _entries(given, home, store):
                size += 0 if link or path.is_dir() else path.stat().st_size
                if size > MAX_BYTES or len(sources) >= MAX_FILES:
                    raise InputError(
                        f"With {str(path)!r}, the templates have more than {MAX_BYTES // 2**20} "
                        f"MiB or {MAX_FILES:,} files, and each run gets a copy. Leave out large "
                        "files without placeholders, and refer to them by absolute paths."
                    )
                source = Source(name, os.fsencode(link), "link") if link else _read(path, name)
                is_ours = name in (RECEIPT, STANDARD_OUTPUT, STANDARD_ERROR, STOP)
                if is_ours or sources.setdefault(name, source) != source:
                    raise InputError(
                        f"A run's folder would have two files named {name!r}. Rename one."
                    )
    except OSError as error:
        raise InputError(
            f"Cannot read the template {str(error.filename)!r}: {error.strerror}. Give the path of "
            "a file or folder."
        ) from None
    return tuple(source for name, source in sources.items() if name != ".")


def _entries(given: Path, home: Path, store: Path | None) -> Iterator[tuple[Path, str, str | None]]:
    """Each file, folder and link that a template stands for: its path, name, and link's target."""
    if os.path.lexists(home / given) or not _WILDCARD.search(str(given)):
        tops = [given]
    else:
        tops = _matches(given, home, store)
    for top in tops:
        name = top if is_inside(top) or not top.parts else Path(top.name)
        if ".." in name.parts:
            raise InputError(f"The template {str(given)!r} has no name. Give the folder's own.")
        yield from _walk(home / top, name, (home / top).resolve(), store)


def _matches(pattern: Path, home: Path, store: Path | None) -> list[Path]:
    base = next(folder for folder in pattern.parents if not _WILDCARD.search(str(folder)))
    folder = home / base
    try:
        found = sorted(folder.glob(pattern.relative_to(base).as_posix()))
    except ValueError as error:
        raise InputError(f"The template {str(pattern)!r} is a bad pattern: {error}.") from None
    matches = []
    for path in found:
        relative = path.relative_to(folder)
        steps = [relative, *relative.parents[:-1]]
        if not any(_holds_runs(folder / step, store) for step in steps):
            _target_within(path, folder.resolve())
            matches.append(base / relative)
    if not matches:
        raise InputError(
            f"No file in {str(folder)!r} matches the template {str(pattern)!r}. Check the pattern."
        )
    return matches


def _walk(
    path: Path, name: Path, top: Path, store: Path | None
) -> Iterator[tuple[Path, str, str | None]]:
    yield path, name.as_posix(), None
    for child in sorted(path.iterdir()) if path.is_dir() else ():
        if _holds_runs(child, store):
            continue
        if child.is_symlink():
            # The link is made relative, so that it leads to the run's own copy.
            link = os.path.relpath(_target_within(child, top), path.resolve())
            yield child, (name / child.name).as_posix(), link
        else:
            _target_within(child, top)  # A Windows junction does not count as a symlink.
            yield from _walk(child, name / child.name, top, store)


def _target_within(path: Path, folder: Path) -> Path:
    target = Path(os.path.realpath(path))
    if not target.is_relative_to(folder):
        raise InputError(
            f"The link {str(path)!r} leads out of the templates' folder. Replace it by a copy, or "
            "remove it and refer to its target by an absolute path."
        )
    return target


def _holds_runs(path: Path, store: Path | None) -> bool:
    """Whether the path is a table of runs or their folders, which a pattern like * would match."""
    table = Path(os.path.realpath(path).removesuffix(RUNS_SUFFIX))
    return table == store or (table.is_file() and Path(f"{table}{RUNS_SUFFIX}").is_dir())


def _read(path: Path, name: str) -> Source:
    if path.is_dir():
        return Source(name, b"", "folder")
    if not path.is_file():
        raise InputError(f"The template {str(path)!r} is a pipe, socket or device. Leave it out.")
    return Source(name, path.read_bytes(), "executable" if path.stat().st_mode & 0o100 else "file")
