"""Shell scripts as simulators, for tests that run in a folder of their own."""

import csv
import time
from pathlib import Path

import jax
import psutil
from scipy import stats

import crejax
from crejax._distributions.inputs import as_inputs
from crejax._running.session import open_session

INPUTS = {"a": stats.uniform(), "b": stats.norm()}
KEY = jax.random.key(0)
ECHO = "echo y = {{a}}; echo z = {{b}}"


def script(text=ECHO, **options):
    """A shell script as a simulator. It notes each start in the file `starts`."""
    Path("sim.sh").write_text(f"echo {{{{a}}}} >> '{Path.cwd()}/starts'\n{text}\n")
    defaults = {"templates": ["sim.sh"], "outputs": {"y": r"y = (\S+)"}, "store": "runs.csv"}
    return crejax.Simulator("sh sim.sh", **defaults | options)


def starts():
    return Path("starts").read_text().split() if Path("starts").exists() else []


def sampled(simulator, count, inputs=INPUTS):
    with open_session(simulator, as_inputs(inputs)) as session:
        session.sample(count, KEY)
        return session.runs()


def rows(path="runs.csv"):
    with Path(path).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def notices(simulator, count=0, inputs=INPUTS):
    with open_session(simulator, as_inputs(inputs)) as session:
        session.sample(count, KEY)
        return " ".join(session.notices)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
