"""A small process that runs programs one at a time, and looks after them if crejax is killed.

It reads a job from each line of its standard input, and replies with a line. It enforces the
time-out, ends whatever the program leaves behind, and writes the receipt. It exits once crejax has
gone and the program has ended.

This file runs as a script. It imports nothing of crejax, so that it starts quickly.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

STANDARD_OUTPUT = "crejax.stdout"
STANDARD_ERROR = "crejax.stderr"
# The receipt says what was run in a folder and how it ended. It is written once all the run's
# processes have ended.
RECEIPT = "crejax.json"
# Creating this file stops the attempt in that folder, from any machine.
STOP = "crejax.stop"
INTERRUPTED = "interrupted"

# Time for a program to give back its licence or stop its container before it is killed.
GRACE_SECONDS = 2.0
# Time for a program's children, such as `tee`, to end by themselves after the program.
_LINGER_SECONDS = 0.5
WATCH_SECONDS = 0.1
POLL_SECONDS = 0.01
_IS_POSIX = os.name == "posix"
_PR_SET_CHILD_SUBREAPER = 36


class _Attempt:
    """A program that has started. `ended_for` is the reason, if it did not end by itself."""

    def __init__(self, folder: Path, timeout: float | None) -> None:
        self.folder = folder
        self.ended_for: str | None = None
        self._inode = folder.stat().st_ino
        self._timeout = timeout
        self._start = time.monotonic()

    def has_its_folder(self) -> bool:
        """False once the folder was deleted, even if another has taken its name."""
        try:
            return self.folder.stat().st_ino == self._inode
        except OSError as error:
            return not isinstance(error, FileNotFoundError)

    def reason_to_end(self) -> str | None:
        if os.access(self.folder / STOP, os.F_OK) or not self.has_its_folder():
            return INTERRUPTED
        if self._timeout is not None and time.monotonic() - self._start > self._timeout:
            return f"timed out after {self._timeout:g} s"
        return None


class _Supervisor:
    def __init__(self) -> None:
        self._attempt: _Attempt | None = None
        self._is_signalled = False
        # The watcher holds this lock while it ends a program, so that the next cannot start.
        self._lock = threading.Lock()

    def serve(self) -> None:
        _adopt_orphans()
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            # A signal that is ignored, as under nohup, stays so for the programs.
            if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
                signal.signal(getattr(signal, name), self._on_signal)
        threading.Thread(target=self._watch, daemon=True).start()
        for line in sys.stdin.buffer:
            try:
                reply = self._run(**json.loads(line))
            except OSError as error:
                reply = {"error": [error.errno, error.strerror, str(error.filename or "")]}
            self._attempt = None
            print(json.dumps(reply), flush=True)
            if self._is_signalled:
                return

    def _on_signal(self, *_: object) -> None:
        """Note the signal. A scheduler sends it to the program too, whose result is then void."""
        self._is_signalled = True
        if self._attempt is None:
            sys.exit()

    def _watch(self) -> None:
        while True:
            time.sleep(WATCH_SECONDS)
            with self._lock:
                if (attempt := self._attempt) is not None:
                    reason = INTERRUPTED if self._is_signalled else attempt.reason_to_end()
                    if reason is not None:
                        attempt.ended_for = attempt.ended_for or reason
                        end_processes(os.getpid())

    def _run(self, folder: str, timeout: float | None, facts: dict[str, Any]) -> dict[str, Any]:
        attempt = self._attempt = _Attempt(Path(folder), timeout)
        os.environ["PWD"] = folder  # Some programs take their folder from it.
        with (
            (attempt.folder / STANDARD_OUTPUT).open("wb", buffering=0) as out,
            (attempt.folder / STANDARD_ERROR).open("wb", buffering=0) as err,
        ):
            process = subprocess.Popen(
                facts["command"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                process_group=0 if _IS_POSIX else None,
            )
        code = _wait(process)
        with self._lock:
            ended_for = INTERRUPTED if self._is_signalled else attempt.ended_for
            left_children = _end_leftovers(process.pid)
            self._attempt = None
        failure = f"exit code {code}" if code >= 0 else f"killed by signal {-code}"
        receipt = facts | {"failure": ended_for or (failure if code else None)}
        if left_children:
            receipt["left_children"] = True
        if not attempt.has_its_folder():
            return facts | {"failure": INTERRUPTED}
        # On a full disk this raises, before an output that was cut short is read.
        (attempt.folder / RECEIPT).write_bytes(json.dumps(receipt).encode() + b"\n")
        return receipt


def _adopt_orphans() -> None:
    """On Linux, become the parent of any descendant whose own parent ends, such as a daemon."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def _wait(process: subprocess.Popen[bytes]) -> int:
    """Wait for the program's exit code. Adopted processes are reaped too, to leave no zombies."""
    while _IS_POSIX and process.returncode is None:
        pid, status = os.wait()
        if pid == process.pid:
            process.returncode = os.waitstatus_to_exitcode(status)
    return process.wait()


def _end_leftovers(group: int) -> bool:
    """End the processes that outlive a program, and say whether there were any."""
    deadline = time.monotonic() + _LINGER_SECONDS
    while _has_leftovers(group):
        if time.monotonic() > deadline:
            end_processes(os.getpid())
            _has_leftovers(group)  # Called only to reap them.
            return True
        time.sleep(POLL_SECONDS)
    return False


def _has_leftovers(group: int) -> bool:
    """Whether any child or member of `group` is left. Listing all processes would be too slow."""
    if not _IS_POSIX:
        return False
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
        return True
    with suppress(OSError):
        os.killpg(group, 0)
        return True
    return False


def end_processes(supervisor: int) -> None:
    """Terminate all that a supervisor has started, and kill what outlasts the grace period."""
    import psutil

    known: set[psutil.Process] = set()

    def alive() -> list[psutil.Process]:
        # Search both the process tree and the session. The session misses processes that left it,
        # as MPI's do, and the tree may miss orphans.
        if supervisor == os.getpid():
            known.update(psutil.Process().children(recursive=True))
        for pid in psutil.pids() if _IS_POSIX else ():
            with suppress(OSError, psutil.Error):
                if pid != supervisor and os.getsid(pid) == supervisor:
                    known.add(psutil.Process(pid))
        members = []
        for member in known:
            with suppress(psutil.Error):
                if member.is_running() and member.status() != psutil.STATUS_ZOMBIE:
                    members.append(member)
        return members

    for member in alive():
        with suppress(psutil.Error):
            member.terminate()
    start = time.monotonic()
    # Give up in the end on a process that belongs to another user or is stuck in the kernel.
    while (members := alive()) and (waited := time.monotonic() - start) < 2 * GRACE_SECONDS:
        for member in members if waited > GRACE_SECONDS else ():
            with suppress(psutil.Error):
                member.kill()
        time.sleep(5 * POLL_SECONDS)


if __name__ == "__main__":
    sys.path += sys.argv[1:]  # The arguments are crejax's `sys.path`, needed for psutil.
    _Supervisor().serve()
