"""The ways to type a `--limit`."""

import pytest

from crejax._cli.limit_flags import parsed_limits
from crejax._errors import InputError

COLUMNS = ["Stress [MPa]", "gap", "T_1", "T_2", "a<b", "7"]


@pytest.mark.parametrize(
    ("texts", "limits"),
    [
        ([], None),
        (["stress [mpa] <= 3e2"], {"Stress [MPa]": (None, 300)}),
        (["-1.5<gap<.5"], {"gap": (-1.5, 0.5)}),
        (["2 ≥ gap ≥ −1"], {"gap": (-1, 2)}),
        (["gap>1", "4>gap"], {"gap": (1, 4)}),
        (["<3"], {"gap": (None, 3)}),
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
        ("1<gap<3mm", "no column 'gap<3mm'"),
        ("1<gap>3", "two lower bounds"),
        ("gab<3", "Did you mean 'gap'"),
        ("<3", "names no output"),
    ],
)
def test_bad_limits(text, message):
    with pytest.raises(InputError, match=message):
        parsed_limits([text], COLUMNS)
