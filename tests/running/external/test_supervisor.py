"""Programs that outlive crejax, or that leave children: two attempts never share files."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from crejax._running.external import attempts
from crejax._running.external.command import Command
from crejax._running.external.processes import close_supervisors
from tests.running.scripts import is_alive, notices, script, wait_for

# Like a real solver, it writes by an absolute path. It waits while its own folder has a hold.
SOLVER = """folder=$PWD
mkdir ../../once && touch ../../hold$$
echo $PPID $$ >> ../../pids
while [ -e ../../hold$$ ]; do echo 1000 >> "$folder/part"; sleep 0.02; done
sleep 0.1; echo $1 >> "$folder/part"; echo y = $(head -1 "$folder/part")"""
VALUES = {"a": 7.5}


@pytest.fixture(autouse=True)
def nothing_is_left():
    yield
    for hold in Path().glob("hold*"):
        hold.unlink()
    close_supervisors()


def runner_of(text=SOLVER, timeout=None):
    command = Command.of(
        ["sh", "-c", text, "sh", "{{a}}"], [], {"y": r"y = (\S+)"}, timeout, [0], Path(), None
    )
    return command.runner(VALUES, is_local=True)


def run(runner):
    return runner.run(1, VALUES, Path("runs").absolute(), True)


def pids():
    """Of the first attempt's supervisor and program, and then those of any others."""
    wait_for(lambda: Path("pids").exists() and Path("pids").read_text().endswith("\n"))
    return list(map(int, Path("pids").read_text().split()))


def orphaned(runner):
    """Start a run in another process, and kill that process."""
    code = "import pickle, sys; runner, *rest = pickle.load(sys.stdin.buffer); runner.run(*rest)"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as process:
        process.stdin.write(pickle.dumps((runner, 1, VALUES, Path("runs").absolute(), True)))
        process.stdin.flush()
        supervisor, program = pids()
        process.kill()
    return supervisor, program


@pytest.mark.parametrize("has_supervisor", [True, False])
def test_a_survivor_cannot_write_to_the_next_attempt(has_supervisor, monkeypatch):
    runner = runner_of()
    supervisor, program = orphaned(runner)
    if not has_supervisor:
        os.kill(supervisor, signal.SIGKILL)
        monkeypatch.setattr(attempts, "_STOP_SECONDS", 0.1)
    assert run(runner) == ({"y": 7.5}, None, ())
    assert is_alive(program) != has_supervisor
    assert attempts.folder_of(Path("runs"), 1) == Path("runs/000001.2")


def test_a_survivor_that_finishes_counts():
    runner = runner_of(SOLVER.replace("head", "tail"))
    supervisor, program = orphaned(runner)
    Path(f"hold{program}").unlink()
    wait_for(lambda: not is_alive(supervisor))
    assert (run(runner).outputs, len(pids())) == ({"y": 7.5}, 2)


def test_a_survivor_ends_at_its_time_out():
    supervisor, program = orphaned(runner_of(timeout=1))
    wait_for(lambda: not is_alive(supervisor))
    assert not is_alive(program)
    assert attempts.read_receipt(Path("runs/000001"))["failure"] == "timed out after 1 s"


def test_a_survivor_ends_when_its_folder_is_replaced():
    supervisor, program = orphaned(runner_of("echo $PPID $$ > ../../pids; sleep 60"))
    shutil.rmtree("runs")
    Path("runs/000001").mkdir(parents=True)
    wait_for(lambda: not is_alive(supervisor))
    assert not is_alive(program) and not list(Path("runs/000001").iterdir())


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_result_is_void_if_the_supervisor_is_signalled(number):
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(run, runner_of("trap 'echo y = 1; exit 0' TERM; " + SOLVER))
        supervisor, program = pids()
        os.kill(supervisor, number)
    assert future.result() == ({}, "interrupted", ())
    assert not is_alive(program)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt daemons")
def test_nothing_is_left_after_an_orderly_end():
    before = psutil.Process().children()
    text = """sleep 60 & echo $! >> ../../pids
        (setsid sleep 60 & echo $! >> ../../pids)
        (sleep 0.05; echo y = {{a}}) &"""
    assert "left processes running" in notices(script(text), 1)
    assert len(pids()) == 2 and not any(map(is_alive, pids()))
    assert set(psutil.Process().children()) <= set(before)


def test_a_program_that_is_no_shell_is_told_its_own_folder():
    command = Command.of("printenv PWD", [], {"y": r"runs/(\d+)$"}, None, [0], Path(), None)
    assert run(command.runner(VALUES, is_local=True)).outputs == {"y": 1}


def test_a_program_that_cannot_start_is_no_failed_run():
    Path("solver").write_bytes(b"\x7fELF")
    Path("solver").chmod(0o755)
    command = Command.of("./solver {{a}}", [], {"y": "y"}, None, [0], Path.cwd(), None)
    with pytest.raises(OSError, match="Exec format"):
        run(command.runner(VALUES, is_local=True))
