"""The files that a command is to write, checked before the long work."""

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from crejax._errors import InputError
from crejax._files import check_writable, expanded
from crejax._present.report.destination import check_report_path
from crejax._records.origin import Origin

Report = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write a self-contained HTML report.")
]


def check_destinations(
    sources: Sequence[Path], report: Path | None, csv: Path | None = None
) -> Origin:
    """Refuse any that would replace an input or each other. Gives the origin for the report."""
    if report is not None:
        check_report_path(expanded(report), sources)
    if csv is not None:
        check_writable(csv, inputs=sources)
    if report is not None and csv is not None and _same(expanded(report), expanded(csv)):
        raise InputError(f"--report and --csv both name {str(report)!r}. Give each its own file.")
    for path in filter(None, (report, csv)):
        for descriptor, stream in enumerate(("input", "output", "error")):
            if _is_open_as(expanded(path), descriptor):
                raise InputError(f"{str(path)!r} is also standard {stream}. Choose another name.")
    return Origin(sources, shlex.join(["crejax", *_without_report(sys.argv[1:], report)]))


def _same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    # Many file systems ignore letter case.
    return os.path.realpath(one).casefold() == os.path.realpath(other).casefold()


def _is_open_as(path: Path, descriptor: int) -> bool:
    try:
        return path.is_file() and os.path.samestat(path.stat(), os.fstat(descriptor))
    except OSError:  # the stream is closed
        return False


def _without_report(arguments: list[str], report: Path | None) -> list[str]:
    """So that a page is the same wherever it is written, and repeating a run spares it."""
    for place, (flag, following) in enumerate(zip(arguments, [*arguments[1:], ""], strict=False)):
        name, equals, value = flag.partition("=")
        if name == "--report" and Path(value if equals else following) == report:
            return arguments[:place] + arguments[place + (1 if equals else 2) :]
    return arguments
