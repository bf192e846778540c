"""The message for a study whose first runs all fail."""

from collections.abc import Sequence
from pathlib import Path

from crejax._encoding import encoding_of
from crejax._errors import InputError
from crejax._running.external.attempts import folder_of
from crejax._running.external.command import Command
from crejax._running.external.outputs import extract
from crejax._running.external.supervisor import STANDARD_ERROR, STANDARD_OUTPUT
from crejax._running.run_table import Row
from crejax._running.simulator import Setup

# How much of the end of a log is shown.
_LOG_BYTES = 2000
_LOG_LINES = 12


class FirstRunsFailed(InputError):
    """The study does not work yet. The message has several lines, as it quotes a log."""


def all_failed(rows: Sequence[Row], root: Path, setup: Setup) -> str:
    """The first row's reason and logs, and the likely cures."""
    row = rows[0]
    folder = folder_of(root, row.run)
    runs = "The first run" if len(rows) == 1 else f"The first {len(rows)} runs all"
    lines = [f"{runs} failed. Run {row.run}: {row.failure}."]
    for name in (STANDARD_OUTPUT, STANDARD_ERROR):
        if tail := _tail(folder / name):
            lines += [f"The end of {str(folder / name)!r}:", *(f"  {line}" for line in tail)]
    if isinstance(command := setup.run, Command):
        if absent := command.files_left_behind():
            lines.append(
                f"Each run has a folder of its own, and {absent[0]!r} is not in it. "
                "List it in templates, or give its absolute path."
            )
        code = str(row.failure).removeprefix("exit code ")
        if code.isdecimal() and extract(command.outputs, folder).failure is None:
            lines.append(
                "The outputs are there all the same. If a good run ends with this code, give "
                f"exit_codes = {sorted({*command.exit_codes, int(code)})}."
            )
    if folder.exists():
        lines.append(f"Look in {str(folder)!r}, correct the cause, and start again.")
    return "\n".join(lines)


def _tail(path: Path) -> list[str]:
    """The last lines of a log that are not blank."""
    try:
        with path.open("rb") as stream:
            encoding = encoding_of(stream.read(_LOG_BYTES))
            stream.seek(max(path.stat().st_size - _LOG_BYTES, 0))
            text = stream.read(_LOG_BYTES).decode(encoding, "replace").removeprefix("\ufeff")
    except OSError:
        return []
    return [line for line in text.splitlines() if line.strip()][-_LOG_LINES:]
