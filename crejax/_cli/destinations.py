"""The files that a command is to write, checked before the long work."""

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from crejax._errors import InputError
from crejax._files import check_writable, expanded
from crejax._present.report.destination import check_report_path
from crejax._records.origin import Origin


def check_destinations(
    sources: Sequence[Path], report: Path | None, export: Path | None, export_flag: str
) -> Origin:
    """Refuse a destination that would overwrite a source, the other path or a standard stream.

    Args:
        sources: The files that the command reads.
        report: The value of `--report`.
        export: The other file that the command writes, if any.
        export_flag: The flag that named `export`.

    Returns:
        The sources and the command line, for the report.
    """
    if report is not None:
        check_report_path(expanded(report), sources)
    if export is not None:
        check_writable(export, inputs=sources)
    if report is not None and export is not None and _same_file(expanded(report), expanded(export)):
        raise InputError(
            f"--report and {export_flag} both name {str(report)!r}. Give each its own file."
        )
    for path in filter(None, (report, export)):
        for descriptor, stream in enumerate(("input", "output", "error")):
            if _is_open_as(expanded(path), descriptor):
                raise InputError(f"{str(path)!r} is also standard {stream}. Choose another name.")
    return Origin(sources, shlex.join(["crejax", *_without_report(sys.argv[1:], report)]))


def _same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    # Many file systems ignore letter case.
    return os.path.realpath(path).casefold() == os.path.realpath(other).casefold()


def _is_open_as(path: Path, descriptor: int) -> bool:
    """Whether the shell has redirected this file descriptor to or from `path`."""
    try:
        return path.is_file() and os.path.samestat(path.stat(), os.fstat(descriptor))
    except OSError:  # The stream is closed.
        return False


def _without_report(arguments: list[str], report: Path | None) -> list[str]:
    """The arguments without `--report FILE`.

    A report then reads the same wherever it is written, and the command that it shows does not
    overwrite it.
    """
    for position, (flag, following) in enumerate(
        zip(arguments, [*arguments[1:], ""], strict=False)
    ):
        name, equals, value = flag.partition("=")
        if name == "--report" and Path(value if equals else following) == report:
            return arguments[:position] + arguments[position + (1 if equals else 2) :]
    return arguments
