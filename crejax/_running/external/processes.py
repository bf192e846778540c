"""Starting a program, and ending it together with the processes that it started."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

# Time for a program to give back its licence or stop its container before it is killed.
_GRACE_SECONDS = 2.0
_POLL_SECONDS = 0.01

# Hold this to start a program or to write an executable file. A child that starts while such a
# file is open keeps it open for a moment, and Linux refuses to run it then ("Text file busy").
STARTING = threading.Lock()


class _Running:
    """A program that has started. `ended_for` is the reason, if it did not end by itself."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.process = process
        self.ended_for: str | None = None

    def end(self, reason: str) -> None:
        import psutil

        if self.process.returncode is not None:
            return
        self.ended_for = reason
        # The process group misses children that left it, as MPI's do, and the tree misses orphans.
        family = []
        with suppress(psutil.Error):
            parent = psutil.Process(self.process.pid)
            family = [parent, *parent.children(recursive=True)]

        def is_alive(member: psutil.Process) -> bool:
            with suppress(psutil.Error):
                return member.is_running() and member.status() != psutil.STATUS_ZOMBIE
            return False

        for member in family:
            with suppress(psutil.Error):
                member.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        while any(map(is_alive, family)) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        if hasattr(os, "killpg"):
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)


_running: dict[Path, _Running] = {}


def run_program(
    arguments: Sequence[str], folder: Path, out: BinaryIO, err: BinaryIO, timeout: float | None
) -> str | None:
    """Run a program to its end, without a shell. Returns why it failed, or None."""
    try:
        with STARTING:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
    except OSError as error:
        return f"cannot start {arguments[0]!r}: {error.strerror}"
    running = _running[folder] = _Running(process)
    # A timer, since Popen.wait with a time-out polls, which delays every run.
    timer = None
    try:
        if timeout is not None:
            timer = threading.Timer(timeout, running.end, [f"timed out after {timeout:g} s"])
            timer.start()
        code = process.wait()
    except BaseException:
        running.end("interrupted")
        process.wait()
        raise
    finally:
        _running.pop(folder, None)
        if timer is not None:
            timer.cancel()
            if running.ended_for is not None and timer.is_alive():
                timer.join()  # The children may still be ending.
    if running.ended_for is not None or code == 0:
        return running.ended_for
    return f"exit code {code}" if code > 0 else f"killed by signal {-code}"


def interrupt(folders: Iterable[Path]) -> None:
    """End the programs that this process is running in these folders, side by side."""
    programs = filter(None, map(_running.get, folders))
    threads = [threading.Thread(target=program.end, args=["interrupted"]) for program in programs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
