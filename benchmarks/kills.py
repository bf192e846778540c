"""Whether twenty kills at random moments leave the same table as an uninterrupted `crejax run`.

    python benchmarks/kills.py [SEED]

The solver leaves its parent's session, ignores polite signals, and adds to a file by its absolute
path. Its output equals its input only if no other attempt wrote to that file. First crejax is
killed, in several ways, and started again at once. Then a Dask worker on this machine is.
"""

import csv
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from markdown_table import print_table

KILLS = 20
RUNS = 80
STUDY = """format = 3
[inputs.a]
distribution = "normal"
mean = 10
std = 1
[simulator]
command = "sh start.sh {{a}}"
templates = ["*.sh"]
timeout = 60
[outputs.y]
pattern = 'y = (\\S+)'
"""
START = 'setsid sh solve.sh "$1" & wait $!\n'
SOLVE = """trap '' INT TERM HUP
folder=$PWD
for i in 1 2 3 4 5 6 7 8; do sleep 0.25; echo "$1" >> "$folder/part"; done
[ $(wc -l < "$folder/part") = 8 ] && echo y = $1 || echo y = -1
"""


def crejax_run(table: str, *flags: str) -> None:
    from crejax._cli.app import main

    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.stdout = sys.stderr = Path("log").open("a")  # noqa: SIM115
    sys.argv = ["crejax", "run", "study.toml", "-n", str(RUNS), "--out", table, *flags]
    main()


def started(table: str, *flags: str) -> multiprocessing.Process:
    process = multiprocessing.Process(target=crejax_run, args=(table, *flags))
    process.start()
    return process


def wait_for_a_new_attempt(table: str) -> None:
    before = set(Path().glob(f"{table}.runs/*/part"))
    deadline = time.monotonic() + 120
    while set(Path().glob(f"{table}.runs/*/part")) <= before:
        assert time.monotonic() < deadline, Path("log").read_text()
        time.sleep(0.05)


def kill(pid: int, way: int) -> None:
    """Kill it alone, or with its supervisors, or signal all that it started just before it."""
    process = psutil.Process(pid)
    others, first, last = [
        ([], 0, signal.SIGKILL),
        (process.children(), signal.SIGKILL, signal.SIGKILL),
        (process.children(recursive=True)[::-1], signal.SIGTERM, signal.SIGKILL),
        ([process], signal.SIGINT, signal.SIGINT),
    ][way]
    if way == 1:
        process.suspend()  # Otherwise it would end the dead supervisors' programs.
    for member in others:
        with suppress(psutil.NoSuchProcess):
            member.send_signal(first)
    time.sleep(0.1)
    with suppress(psutil.NoSuchProcess):
        process.send_signal(last)


def kill_crejax(table: str, rng: random.Random) -> None:
    for count in range(KILLS):
        process = started(table, "--jobs", str(rng.choice([1, 3])))
        wait_for_a_new_attempt(table)
        time.sleep(rng.uniform(0, 3))
        kill(process.pid or 0, count % 4)
        process.join()
    started(table, "--jobs", "8").join()


def kill_a_worker(table: str, rng: random.Random) -> None:
    import dask.config
    from distributed import LocalCluster

    # Otherwise the cluster gives up a worker that is down again 15 s after it was killed.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory="dask",
        silence_logs=60,
    ) as cluster:
        process = started(table, "--dask", cluster.scheduler_address)
        count = 0
        while count < KILLS:
            wait_for_a_new_attempt(table)
            time.sleep(rng.uniform(0, 2))
            # Dask does not replace a worker that dies while it is starting.
            workers = [nanny.process for nanny in cluster.workers.values() if nanny.process]
            if pids := [one.pid for one in workers if one.status.name == "running" and one.pid]:
                kill(rng.choice(pids), count % 3)
                count += 1
        process.join()


def main() -> None:
    rng = random.Random(int(sys.argv[1]) if sys.argv[1:] else 0)
    # Each start is a fork of a process that has done the imports, so it comes at once.
    multiprocessing.set_start_method("forkserver")
    multiprocessing.set_forkserver_preload(["crejax._cli.app", "crejax._running.session"])
    results = []
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, text in {"study.toml": STUDY, "start.sh": START, "solve.sh": SOLVE}.items():
            Path(name).write_text(text)
        started("whole.csv", "--jobs", "16").join()
        for label, table, work in (
            ("crejax", "killed.csv", kill_crejax),
            ("a Dask worker", "dask.csv", kill_a_worker),
        ):
            work(table, rng)
            rows = list(csv.DictReader(Path(table).read_text().splitlines()))
            for row in (row for row in rows if row["y"] != row["a"]):
                print(f"Wrong in {table}: {row}")
            results.append(
                [
                    label,
                    f"{sum(row['y'] == row['a'] for row in rows)} of {RUNS}",
                    str(len(list(Path().glob(f"{table}.runs/*.*")))),
                    str(Path(table).read_bytes() == Path("whole.csv").read_bytes()),
                ]
            )
    header = ["Killed", "Right rows", "Further attempts", "The same table"]
    print_table(f"{KILLS} kills", header, results)


if __name__ == "__main__":
    main()
