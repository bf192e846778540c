"""Numbers with SI and SPICE prefixes."""

import pytest

from crejax._errors import InputError
from crejax._numbers import format_si, parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("12", 12), (" -1.5e-3 ", -1.5e-3), ("1E3", 1e3), ("\u22122", -2), ("10k", 1e4),
        ("10K", 1e4), ("470u", 470e-6), ("4.7\u00b5", 4.7e-6), ("4.7 \u03bc", 4.7e-6),
        ("1meg", 1e6), ("2.2MEG", 2.2e6), ("5m", 5e-3), ("4k7", 4700), (".1n", 1e-10),
        ("1e3p", 1e-9), ("3f", 3e-15), ("2.4G", 2.4e9),
    ],
)  # fmt: skip
def test_a_prefix_is_a_power_of_ten(text, value):
    assert parse_number(text) == value


def test_a_capital_m_needs_a_convention():
    with pytest.raises(InputError, match=r"Write 1\.5meg or 1\.5m"):
        parse_number("1.5M")
    assert parse_number("1.5M", "si") == 1.5e6
    assert parse_number("1.5M", "spice") == 1.5e-3
    assert parse_number("10U", "spice") == 1e-5


@pytest.mark.parametrize("text", ["", "k", "5%", "10kg", "1F", "5N", "1,5", "nan", "inf", "1e999"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="is not a number"):
        parse_number(text)


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (0.0, 4, "0"), (4700, 4, "4.7k"), (470e-6, 4, "470u"), (-0.012345678, 4, "-12.35m"),
        (999.99, 4, "1k"), (1.2e6, 4, "1.2Meg"), (472, 2, "470"), (1.5e-20, 4, "1.5e-20"),
    ],
)  # fmt: skip
def test_a_printed_number_reads_back(value, digits, text):
    assert format_si(value, digits) == text
    assert parse_number(text) == pytest.approx(value, rel=5 * 10.0**-digits, abs=0)
