"""A run's folders. Each belongs to one attempt at the run.

The first attempt at run 7 is made in 000007. A program that was cut short may have left something
that still writes there, such as a job on another machine. So the next attempt gets 000007.2.
"""

import itertools
import json
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from crejax._running.external import supervisor
from crejax._running.external.supervisor import RECEIPT, STANDARD_OUTPUT, STOP

Receipt = dict[str, Any]

# SIGHUP, SIGINT, SIGKILL and SIGTERM come from outside a program, unlike a crash's signals.
_OUTSIDE_SIGNALS = (1, 2, 9, 15)
_WINDOWS_CTRL_C = 0xC000013A
_INTERRUPTIONS = frozenset(
    {
        supervisor.INTERRUPTED,
        f"exit code {_WINDOWS_CTRL_C}",
        *(f"killed by signal {number}" for number in _OUTSIDE_SIGNALS),
        # A shell reports a child that a signal ended by the exit code 128 + the signal's number.
        *(f"exit code {128 + number}" for number in _OUTSIDE_SIGNALS),
    }
)
# A working supervisor ends its program within this time of being asked to.
_STOP_SECONDS = supervisor.GRACE_SECONDS + 5 * supervisor.WATCH_SECONDS


def first_folder(run: int) -> str:
    """The name of the folder of a run's first attempt."""
    return f"{run:06d}"


def folder_of(root: Path, run: int) -> Path:
    """The folder of the latest attempt at a run, or of the first if there has been none."""
    folder = root / first_folder(run)
    for attempt in itertools.count(2):
        if not (following := root / f"{first_folder(run)}.{attempt}").exists():
            break
        folder = following
    return folder


def read_receipt(folder: Path) -> Receipt | None:
    """The receipt of the attempt in a folder, or None if no program has ended there."""
    try:
        receipt = json.loads((folder / RECEIPT).read_bytes())
    except (OSError, ValueError):
        return None
    return receipt if isinstance(receipt, dict) and receipt.get("format") == 1 else None


def is_interruption(failure: str | None) -> bool:
    """Whether a program was ended from outside, which need not be the run's fault."""
    return failure in _INTERRUPTIONS


def ask_to_stop(folder: Path) -> None:
    """Have the supervisor of an unfinished attempt end it, on whichever machine it runs."""
    with suppress(OSError):
        if read_receipt(folder) is None:
            (folder / STOP).touch()


def stopped(folder: Path) -> Receipt | None:
    """Stop any program in this folder, wait until its licence is free, and return its receipt."""
    if not folder.exists():
        return None
    ask_to_stop(folder)
    deadline = time.monotonic() + _STOP_SECONDS
    while (receipt := read_receipt(folder)) is None:
        if time.monotonic() > deadline or not (folder / STANDARD_OUTPUT).exists():
            break
        time.sleep(supervisor.POLL_SECONDS)
    return receipt


def new_folder(latest: Path, receipt: Receipt | None) -> Path:
    """An empty folder for the attempt after the `latest`, which ended with this `receipt`."""
    if receipt is not None and _ended_by_itself(receipt):
        shutil.rmtree(latest, ignore_errors=True)
    run, _, attempt = latest.name.partition(".")
    number = int(attempt or 1)
    folder = latest
    while True:
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            number += 1
            folder = latest.with_name(f"{run}.{number}")
        else:
            return folder


def discard(folder: Path) -> None:
    """Stop the attempt in a folder, and mark its receipt so that its result is never used."""
    ask_to_stop(folder)
    if (receipt := read_receipt(folder)) is not None and "inputs" in receipt:
        del receipt["inputs"]
        (folder / RECEIPT).write_text(json.dumps(receipt) + "\n")


def _ended_by_itself(receipt: Receipt) -> bool:
    failure = receipt.get("failure") or "exit code 0"
    is_clean = not is_interruption(failure) and not receipt.get("left_children")
    return is_clean and str(failure).startswith("exit code")
