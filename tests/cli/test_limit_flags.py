"""The ways to type a `--limit`."""

import pytest

from crejax._cli.limit_flags import parsed_limits
from crejax._errors import InputError
from crejax._reading.load import load_table

COLUMNS = ["Stress [MPa]", "gap", "T_1", "T_2", "a<b", "7", "2theta"]


@pytest.mark.parametrize(
    ("texts", "limits"),
    [
        ([], None),
        (["stress [mpa] <= 3e2"], {"Stress [MPa]": (None, 300)}),
        (["-1.5<gap<.5"], {"gap": (-1.5, 0.5)}),
        (["2 ≥ gap ≥ −1"], {"gap": (-1, 2)}),
        (["gap>1", "4>gap"], {"gap": (1, 4)}),
        (["<3"], {"gap": (None, 3)}),
        (["450u<gap<1.2meg"], {"gap": (450e-6, 1.2e6)}),
        (["gap > 4.7 µ", "gap<4k7"], {"gap": (4.7e-6, 4700)}),
        (["1<2theta", "2theta<5m"], {"2theta": (1, 0.005)}),
        (["T_*>0"], {"T_1": (0, None), "T_2": (0, None)}),
        (["a<b<1", "7>2"], {"a<b": (None, 1), "7": (2, None)}),
    ],
)
def test_ways_to_type_a_limit(texts, limits):
    assert parsed_limits(texts, COLUMNS, ["gap"]) == limits


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gap", "in quotes"),
        ("gap=3", "in quotes"),
        ("gap<3,5", "plain number"),
        ("gap<nan", "plain number"),
        ("1<gap<3mm", "'3mm' is not a number"),
        ("gap<3M", "3meg or 3m"),
        ("gap<300K", "kilo or kelvin"),
        ("1<gap>3", "two lower bounds"),
        ("gab<3", "Did you mean 'gap'"),
        ("<3", "names no output"),
    ],
)
def test_bad_limits(text, message):
    with pytest.raises(InputError, match=message):
        parsed_limits([text], COLUMNS)


def test_a_bound_is_on_the_scale_of_a_column_whose_unit_was_stripped():
    units = {"t": " us", "T": " K", "x": "m", "V": " V"}
    table = load_table({name: [f"{i}.5{unit}" for i in range(20)] for name, unit in units.items()})
    limits = parsed_limits(["2<t<9us", "T<12K", "x<3m", "V>500mV"], table.columns)
    assert limits == {"t": (2, 9), "T": (None, 12), "x": (None, 3), "V": (0.5, None)}
    for text, message in (("t<9u", "Give the bound in us"), ("x<0.003", "--prefixes si")):
        with pytest.raises(InputError, match=message):
            parsed_limits([text], table.columns)
