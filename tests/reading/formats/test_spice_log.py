"""LTspice's log of a stepped simulation."""

import pytest

from crejax._errors import InputError

STEPS = """Circuit: * amplifier

.step run=1 rload=4.7k temp=25°C
Direct Newton iteration for .op point succeeded.
.step run=2 rload=10k temp=25°C
.step run=3 rload=1Meg temp=85°C

"""
LOG = f"""{STEPS}
Measurement: peak
  step\tMAX(v(out))\tFROM\tTO
     1\t2.5\t0\t0.02
     2\tfailed\t0\t0.02
     3\t1e-005\t0\t0.02

Measurement: gain
  step\tv(out) / v(in)\tat
     1\t(-3.01dB,-45°)\t1000
     3\t(6dB,-12.5°)\t1000

Measurement: r1v
  step\tr1
     1\t(60dB,0°)
     2\t(60.1dB,0°)
     3\t(59.9dB,0°)

Total elapsed time: 0.5 seconds.
"""


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16"])
def test_each_step_is_a_row(encoding, read, cells):
    table = read(LOG.replace("\n", "\r\n").encode(encoding))
    assert {name: cells(column) for name, column in table.columns.items()} == {
        "run": [1, 2, 3],
        "rload": [4700, 1e4, 1e6],
        "temp": [25, 25, 85],
        "peak": [2.5, None, 1e-5],
        "gain": [-3.01, None, 6],
        "gain_phase": [-45, None, -12.5],
        "r1v": [60, 60.1, 59.9],
    }
    assert "'gain' and 'r1v'" in table.notices[0] and "in dB" in table.notices[0]


def test_a_number_that_is_cut_off_is_missing(read, cells):
    assert cells(read(LOG[: LOG.index("e-005")]).columns["peak"]) == [2.5, None, None]


def test_logs_that_are_no_table(read):
    with pytest.raises(InputError, match=r"no measurements.*\.meas"):
        read(STEPS)
    with pytest.raises(InputError, match="measures 'peak' twice"):
        read(LOG + LOG)
