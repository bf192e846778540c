"""`crejax run`, as a user meets it: stopped, killed, out of space, and on a cluster."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import jax
import psutil
import pytest

import crejax
from tests.running.scripts import is_alive, rows, wait_for

STUDY = """format = 3
[inputs.a]
distribution = "uniform"
low = 0
high = 1
[inputs.b]
distribution = "normal"
mean = 0
std = 1
[simulator]
command = "sh sim.sh {{a}}"
templates = ["sim.sh"]
[outputs.y]
pattern = 'y = (\\S+)'
"""
RUN = ("run", "case/study.toml", "--out", "runs.csv")
# While the file `hold` exists, runs after the sixth leave their process's id and wait.
HOLD = """case $PWD in *00000[1-6]) ;; *)
    [ -e ../../hold ] && echo $$ >> ../../held && exec sleep 60;; esac"""


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_study(first="", study=STUDY):
    """A study whose program notes each finished run in the file `ends`."""
    Path("case").mkdir(exist_ok=True)
    Path("case/study.toml").write_text(study)
    Path("case/sim.sh").write_text(f"{first}\necho y = $1 b = {{{{b}}}}\necho $1 >> ../../ends\n")


def words(name):
    return Path(name).read_text().split() if Path(name).exists() else []


def started(*arguments, prelude="pass"):
    """The command in a process of its own, which heeds Ctrl-C even if this one does not."""
    code = (
        f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler); {prelude}; "
        "from crejax._cli.app import main; main()"
    )
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_runs_failures_and_the_summary(command):
    write_study("case $1 in 0.[12]*) [ -e ../../mended ] || exit 3;; esac")
    outcome = command(*RUN, "-n", 10, "--jobs", 2)
    assert (outcome.code, outcome.err) == (0, "")
    assert "holds 10 runs: 8 succeeded and 2 failed. Made now: 10." in outcome.out
    assert "exit code 3" in outcome.out
    assert "Made now: 0." in command(*RUN, "-n", 10).out
    Path("mended").touch()
    assert "10 succeeded and 0 failed. Made now: 2." in command(*RUN, "--retry-failed").out
    write_study(
        "case $1 in 0.[12]*) [ -e ../../mended ] || exit 3;; esac",
        STUDY + "[outputs.z]\npattern = 'b = (\\S+)'",
    )
    assert "Made now: 0." in command(*RUN, "--reparse").out
    assert all((row["y"], row["z"]) == (row["a"], row["b"]) for row in rows())
    assert len(words("ends")) == 10


def test_an_early_stop_shows_the_log_as_plain_text(command):
    write_study(r"printf 'no \033[31mlicence\nfound\n' >&2; exit 1")
    outcome = command(*RUN, "-n", 100)
    assert outcome.code == 2
    assert "  no \\x1b[31mlicence\n  found\n" in outcome.err
    assert len(rows()) == 5


@pytest.mark.parametrize(
    ("study", "arguments", "message"),
    [
        (STUDY, RUN, "-n 100"),
        (STUDY, (*RUN, "--reparse"), "There is no table"),
        (STUDY, (*RUN[:3], "case/study.toml", "-n", 4), "is an input file"),
        (STUDY, (*RUN[:3], "case/sim.sh", "-n", 4), "is not a table of runs"),
        (STUDY.partition("[simulator]")[0], (*RUN, "-n", 4), "names no program"),
        (STUDY.replace('"sh ', '"shh '), (*RUN, "-n", 4), "'shh' was not found"),
        (STUDY.replace("pattern", "file"), (*RUN, "-n", 4), "'y' has no pattern"),
    ],
    ids=range(7),
)
def test_mistakes_are_refused_before_any_run(command, study, arguments, message):
    write_study(study=study)
    outcome = command(*arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert sorted(path.name for path in Path().rglob("*")) == ["case", "sim.sh", "study.toml"]


def test_an_unused_input_gets_a_warning(command):
    write_study(
        study=STUDY.replace("[simulator]", '[inputs.c]\ndistribution = "norm"\n[simulator]')
    )
    assert "has a placeholder for 'c'" in command(*RUN, "-n", 2).err


def test_reading_a_study_executes_nothing(command):
    write_study(f"touch '{Path.cwd()}/ran'")
    assert list(crejax.load_inputs("case/study.toml")) == ["a", "b"]
    assert command("sample", "case/study.toml", "-n", 4).code == 0
    assert not Path("ran").exists()


def test_a_program_gets_the_users_own_environment(command, monkeypatch):
    write_study("env > ../../environment")
    for name in ("JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").absolute()))
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    assert command(*RUN, "-n", 1).code == 0
    assert "JAX_COMPILATION_CACHE_DIR" in os.environ
    seen = [line for line in words("environment") if line.startswith("JAX_P") or "_DIR=" in line]
    assert [line for line in seen if line.startswith("JAX_")] == ["JAX_PLATFORMS=cuda"]
    assert jax.config.jax_platforms == "cpu"


def test_dask_is_optional(command, monkeypatch):
    write_study()
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "crejax[dask]" in command(*RUN, "-n", 4, "--dask", "unused").err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "jobs"), [(signal.SIGINT, 2), (signal.SIGTERM, 1), (signal.SIGKILL, 2)]
)
def test_it_goes_on_where_it_was_stopped(command, stop, jobs):
    write_study(HOLD)
    Path("hold").touch()
    process = started(*RUN, "-n", 12, "--jobs", jobs)
    try:
        wait_for(lambda: len(words("held")) == jobs)
        sleepers = [psutil.Process(int(pid)) for pid in words("held")]
        assert "Another process" in command(*RUN, "-n", 12).err
        process.send_signal(stop)
        _, err = process.communicate(timeout=30)
    finally:
        process.kill()
    if stop == signal.SIGKILL:
        assert all(is_alive(sleeper.pid) for sleeper in sleepers)
    else:
        assert (process.returncode, "Traceback" in err) == (130, False)
        assert not any(is_alive(sleeper.pid) for sleeper in sleepers)
    assert [row["status"] for row in rows()] == ["ok"] * 6
    Path("hold").unlink()
    assert command(*RUN, "-n", 12).code == 0
    assert len(words("ends")) == 12
    assert not any(is_alive(sleeper.pid) for sleeper in sleepers)
    command(*RUN[:3], "whole.csv", "-n", 12)
    assert Path("runs.csv").read_bytes() == Path("whole.csv").read_bytes()


@pytest.mark.slow
def test_a_table_that_cannot_grow_stays_whole(command):
    write_study()
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    process = started(
        *RUN, "-n", 30, prelude=f"import sys; sys.dont_write_bytecode = True; {limit}"
    )
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err) == (2, False)
    assert 4 < len(rows()) == len(words("ends")) - 1
    assert Path("runs.csv").read_text().endswith(",1\n")
    assert command(*RUN, "-n", 30).code == 0
    assert sorted(words("ends")) == sorted(row["y"] for row in rows())
    assert len(rows()) == 30


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(command):
    distributed = pytest.importorskip("distributed")
    # The first run 7 notes its worker, and outlives it.
    write_study("case $PWD in *7) echo $PPID $$ > ../../held; exec sleep 60;; esac")
    killed = []

    def kill_the_worker():
        wait_for(lambda: len(words("held")) == 2)
        worker = psutil.Process(int(words("held")[0])).parent()
        assert os.getpid() in [parent.pid for parent in worker.parents()]
        worker.kill()
        killed.append(worker.pid)

    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory="dask",
        silence_logs=50,
    ) as cluster:
        killer = threading.Thread(target=kill_the_worker)
        killer.start()
        outcome = command(*RUN, "-n", 16, "--dask", cluster.scheduler_address)
        killer.join()
    assert (outcome.code, len(killed)) == (0, 1)
    assert not is_alive(words("held")[1])
    assert sorted(words("ends")) == sorted(row["y"] for row in rows())
    Path("local.csv.runs/000007").mkdir(parents=True)  # This keeps it from waiting.
    command(*RUN[:3], "local.csv", "-n", 16)
    assert Path("runs.csv").read_bytes() == Path("local.csv").read_bytes()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--report", "plan.html"), "Give --yield, --target or --budget"),
        (("--limit", "y<1"), "Give --yield, --target or --budget"),
        (("--yield", "99%"), "needs limits"),
        (("--yield", "99%", "--limit", "z<1"), "'z'"),
        (("--target", "2", "--magnitude", "1"), "The target is 2"),
        (("--budget", "5"), "magnitude"),
        (("--budget", "5", "--magnitude", "1", "--report", "runs.csv"), "runs.csv"),
        (("--budget", "5", "--sampling", "lhs"), "Leave out --sampling"),
    ],
)
def test_a_bad_goal_costs_no_run(command, flags, message):
    write_study()
    outcome = command(*RUN, "-n", 30, *flags)
    assert outcome.code == 2
    assert message in outcome.err
    assert not Path("ends").exists()
