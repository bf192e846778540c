import json
import os
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def printed_table(script, capsys):
    runpy.run_path(str(EXAMPLES / script))
    return np.loadtxt(capsys.readouterr().out.splitlines()[1:]).T


def test_batch(capsys):
    weights, found, _ = printed_table("batch.py", capsys)
    assert found == pytest.approx(1 - (1 + weights**2) ** -0.5, abs=0.015)


def test_intervals(capsys):
    _, found, low, high = printed_table("intervals.py", capsys)
    assert found == pytest.approx([0.453, 0.2091, 0.0665, 0], abs=0.04)
    assert (low < found).all() and (found < high).all() and (high - low < 0.1).all()


def test_two_processes_on_loopback_equal_one_device():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    env = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}

    def start(devices, *flags):
        command = [sys.executable, EXAMPLES / "many_hosts.py", *flags]
        settings = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
        settings["JAX_ENABLE_COMPILATION_CACHE"] = "false"
        return subprocess.Popen(command, env=env | settings, stdout=subprocess.PIPE, text=True)

    together = ["--coordinator", address, "--processes", "2", "--rank"]
    processes = [start(2, *together, "0"), start(2, *together, "1"), start(1)]
    try:
        outputs = [process.communicate(timeout=240)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0, 0]
    shared, alone = (
        json.loads(outputs[i][outputs[i].index('{"devices') :].splitlines()[0]) for i in (0, 2)
    )
    assert (shared["devices"], alone["devices"]) == (4, 1)
    for end in ("low", "high"):
        np.testing.assert_allclose(shared[end], alone[end], atol=2e-6)
