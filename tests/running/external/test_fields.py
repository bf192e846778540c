"""Numbers fit the fields of old solvers, and the table can say what those read."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crejax._running.external.fields import read_back, written

NUMBERS = st.floats(-1e300, 1e300, allow_subnormal=False)


@given(NUMBERS)
def test_a_plain_number_and_a_sign_fit_twenty_characters(value):
    text = written(value, "")
    assert len(text) < 20
    assert float(text) == read_back(value, "") == pytest.approx(value, rel=5e-11, abs=0)
    assert read_back(float(text), "") == float(text)


@given(NUMBERS, st.integers(8, 24))
def test_a_width_alone_is_filled_and_has_a_point(value, width):
    text = written(value, str(width))
    assert len(text) == width and "." in text
    # A sign, a point and an exponent take at most seven of the columns.
    assert float(text) == pytest.approx(value, rel=0.5 * 10.0 ** (8 - width), abs=0)
    assert float(text) == read_back(value, str(width)) == read_back(float(text), str(width))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (2.155123e11, "2.155E11"),
        (2e11, "   2.E11"),
        (210_000_000_000, "  2.1E11"),
        (1234567.8, "1234568."),
        (9999999.6, "    1.E7"),
        (-0.00123456, "-.001235"),
        (1.23456e-5, "1.235E-5"),
        (0.3, "     0.3"),
    ],
)
def test_the_most_digits_in_eight_columns(value, text):
    assert written(value, "8") == text


@pytest.mark.parametrize(
    ("spec", "value"),
    [(",.2f", 1234.57), ("*>12.1f", 1234.6), (".1%", 1234.568), (".3", 1230), ("_<7", 1234.57)],
)
def test_only_the_rounding_of_a_format_is_read_back(spec, value):
    assert read_back(1234.5678, spec) == value
