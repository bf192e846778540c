import math

import jax.numpy as jnp
import numpy as np
import pytest

from crejax._errors import InputError
from crejax._running.limits import checked_limits, limit_findings, limits_text


@pytest.mark.parametrize(
    "limits",
    [
        (None, 3),
        [-math.inf, 3.0],
        np.array([-np.inf, 3]),
        {"y": (None, jnp.array(3))},
        {0: [None, 3]},
    ],
)
def test_ways_to_write_one_limit(limits):
    assert checked_limits(limits, ["y"]) == {"y": (None, 3.0)}


def test_a_value_on_a_limit_is_within_it_and_a_failed_run_stays_nan():
    limits = checked_limits({"c": (0, None), "a": (1, 2)}, ["a", "b", "c"])
    y = np.array([0.5, 1, 2, 2.5, 1.5, np.nan])
    assert limits["a"].broken_by(y).tolist() == [True, False, False, True, False, False]
    assert np.array_equal(limits["a"].indicator(y), [1, 0, 0, 1, 0, np.nan], equal_nan=True)
    assert limits["c"].broken_by(np.array([1, 0, -1])).tolist() == [False, False, True]
    assert limits_text(limits) == "1 < a < 2 and c > 0"


def test_a_mean_outside_and_values_on_the_limit_are_pointed_out():
    outputs = {"y": np.array([1.0, 2, 2, 7, np.nan])}
    outside, on = limit_findings(checked_limits((None, 2), ["y"]), outputs)
    assert "excludes the mean of 'y', 3" in outside.sentence
    assert "2 of 4 runs lie exactly on" in on.sentence
    assert not list(limit_findings(checked_limits((None, 5), ["y"]), outputs))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ((None, 1), "names no output, and there are 2"),
        ({}, "names no output"),
        ({"stres": (0, 1)}, "not an output. Did you mean 'stress'"),
        ({2: (0, 1)}, "not an output"),
        ({"sag": (0, 1), 1: (0, 2)}, "two limits"),
        ({"sag": (2, 1)}, "reversed"),
        ({"sag": (1, 1)}, "no room"),
        ({"sag": (None, None)}, "no bound"),
        ({"sag": (math.inf, None)}, "allows no value"),
        ({"sag": (math.nan, 1)}, "Give a number"),
        ({"sag": ("0", 1)}, "Give a number"),
        ({"sag": 300}, r"as in \(None, 300\)"),
        ("<3", r"as in \(None, 300\)"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(InputError, match=message):
        checked_limits(limits, ["stress", "sag"])
