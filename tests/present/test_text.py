from crejax._errors import listed
from crejax._present.text import TextTable, as_html, as_text
from tests.present.records import analysis, falling, output


def test_control_characters_are_spelled_out():
    assert as_text(["red\x1b[31m\u202e µm"]) == r"red\x1b[31m\u202e µm"


def test_columns_line_up_around_wide_characters():
    table = TextTable(["name", "x"], [["温度", "1.5"], ["a", "10.25"]], "<>")
    assert as_text([table]).splitlines() == ["  name      x", "  温度    1.5", "  a     10.25"]


def test_html_is_escaped():
    page = as_html(["<b>", TextTable(["<i>"], [["<script>"]], "<")])
    assert all(f"&lt;{tag}&gt;" in page and f"<{tag}>" not in page for tag in ("b", "i", "script"))


def test_neighbouring_ties_are_printed_as_one_group():
    record = output(falling("abcde"))
    record["ties"] = [["a", "b"], ["c", "d"], ["d", "e"]]
    printed = " ".join(repr(analysis({"y": record})).split())
    assert "Too close to rank: a and b; c, d and e." in printed


def test_lists_read_as_prose():
    assert [listed(names, 2) for names in ("a", "abc", "abcde")] == [
        "a",
        "a, b and c",
        "a, b and 3 more",
    ]
