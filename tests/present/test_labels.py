import io

import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from crejax._present.plots.labels import keep_as_typed, label, labels
from tests.present.records import LONG


@pytest.mark.parametrize("names", [LONG, [f"{'温度' * 20}{i}{'入口' * 20}" for i in range(12)]])
def test_long_names_stay_short_and_different(names):
    short = labels(names)
    assert len(set(short)) == len(names)
    assert max(map(len, short)) <= (28 if names[0].isascii() else 14)


def test_a_line_break_in_a_name_is_spelled_out():
    assert label("a\nb") == r"a\nb"


@pytest.mark.filterwarnings("error")
def test_another_font_supplies_what_the_default_lacks():
    figure = Figure()
    # Of the fonts that come with Matplotlib, STIX has this letter and DejaVu Sans has not.
    text = figure.text(0, 0, "a\N{CIRCLED LATIN CAPITAL LETTER A}")
    keep_as_typed([text])
    figure.savefig(io.BytesIO())  # a missing glyph would warn
    default, other = (
        get_font(findfont(FontProperties(family=[family]))) for family in text.get_fontfamily()
    )
    assert other.get_char_index(ord(text.get_text()[1])) > 0
    assert default.get_char_index(ord(text.get_text()[1])) == 0
