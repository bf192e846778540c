"""Handing a program to a supervisor. Each run under way has one, and idle ones are used again."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from crejax._running.external import supervisor
from crejax._running.external.attempts import Receipt, ask_to_stop, is_interruption

# Hold this lock to start a process or to write an executable file. A child that starts while such a
# file is open keeps it open for a moment, and Linux refuses to run it then ("Text file busy").
STARTING = threading.Lock()

# The programs' environment, or None for this process's own.
_environment: dict[str, str] | None = None
_idle: list[subprocess.Popen[bytes]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


@contextmanager
def present_environment() -> Iterator[None]:
    """Give programs the environment as it is on entry, without what JAX and crejax add to it."""
    global _environment
    _environment = dict(os.environ)
    try:
        yield
    finally:
        _environment = None


def run_program(folder: Path, timeout: float | None, facts: dict[str, Any]) -> Receipt:
    """Run `facts["command"]` to its end without a shell, and return the facts with its failure.

    Raises:
        OSError: The program cannot be started, or its folder written. That is no run's result.
    """
    job = json.dumps({"folder": str(folder), "timeout": timeout, "facts": facts}).encode()
    process = _supervisor()
    assert process.stdin is not None and process.stdout is not None
    line = b""
    try:
        with suppress(OSError):
            process.stdin.write(job + b"\n")
            process.stdin.flush()
            line = process.stdout.readline()
    except BaseException:
        ask_to_stop(folder)
        _close(process)
        raise
    if not line.endswith(b"\n"):  # The supervisor was killed, and its program may live on.
        supervisor.end_processes(process.pid)
        _close(process)
        return facts | {"failure": supervisor.INTERRUPTED}
    reply = json.loads(line)
    if is_interruption(reply.get("failure")):
        # The same signal may be ending the supervisor, which would interrupt the next attempt too.
        process.kill()
        _close(process)
    else:
        _idle.append(process)
    if "error" in reply:
        raise OSError(*reply["error"])
    return reply


def close_supervisors() -> None:
    """End the idle supervisors. New ones start when needed, with the environment of that time."""
    with suppress(IndexError):
        while process := _idle.pop():
            process.kill()  # Closing its input is not enough if a forked process holds a copy.
            _close(process)


def _supervisor() -> subprocess.Popen[bytes]:
    with suppress(IndexError):
        while (process := _idle.pop()).poll() is not None:
            _close(process)
        return process
    paths = [str(Path(path).absolute()) for path in sys.path]
    with STARTING:
        return subprocess.Popen(
            [sys.executable, "-P", "-S", supervisor.__file__, *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # An inherited stderr would keep a reader of crejax's output waiting for the supervisor.
            stderr=subprocess.DEVNULL,
            env=_environment,
            start_new_session=True,
        )


def _close(process: subprocess.Popen[bytes]) -> None:
    """Close a supervisor's pipes, and wait for it to end."""
    with suppress(OSError), process:
        pass
