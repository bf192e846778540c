import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crejax._errors import InputError
from crejax._numbers import parse_cell
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select

NUMBERS = [f"{i}.5" for i in range(40)]


@pytest.fixture(params=["file", "memory"])
def table_with(request, read):
    """A table whose column a holds the given texts."""

    def build(texts, **options):
        if request.param == "memory":
            return load_table({"a": texts, "y": range(len(texts))}, ReadOptions(**options))
        return read("a\ty\n" + "".join(f"{t}\t{i}\n" for i, t in enumerate(texts)), **options)

    return build


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1.0D+03", ".", 1000),
        ("0.12345-100", ".", 0.12345e-100),
        ("12.3%", ".", 0.123),
        ("12,3 %", ",", 0.123),
        ("1,23,456.5", ".", 123456.5),
        ("1.234.567", ",", 1234567),
        ("1 234,5 €", ",", 1234.5),
        ("-$1,200", ".", -1200),
        ("12.5-", ".", -12.5),
        ("１２．５", ".", 12.5),
        (",5", ",", 0.5),
        *((text, ".", None) for text in ("1,23", "0,123", "1_000", "10-100", "1.2.3", "10²", "e5")),
    ],
)
def test_spellings_of_numbers(text, mark, value):
    assert parse_cell(text, mark) == value


@given(st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**64))
def test_numbers_survive_either_convention(number):
    assert parse_cell(f"{number:,}", ".") == number
    assert parse_cell(f"{number:,}".translate(str.maketrans(",.", ".,")), ",") == number


@pytest.mark.parametrize(
    "gap",
    [
        "",
        "NaN",
        "NA",
        "#N/A",
        "inf",
        "-Infinity",
        "n.a.",
        "null",
        "#DIV/0!",
        "-1.#IND",
        "*****",
        ".",
    ],
)
def test_spellings_of_no_value(gap, table_with, cells):
    column = table_with([gap, "1.5", gap, "2.5"]).columns["a"]
    assert (cells(column), column.notices) == ([None, 1.5, None, 2.5], ())


@pytest.mark.parametrize("code", [-9999, "-9999", "−9999", "-9999.0"])
def test_a_missing_code_matches_by_value(code, table_with, cells):
    column = table_with(["-9999", "1.5", "-9.999e3"], missing=code).columns["a"]
    assert cells(column) == [None, 1.5, None]


def test_a_stray_cell_is_missing_and_its_place_is_given(table_with, cells):
    selection = select(table_with([*NUMBERS[:5], "error", *NUMBERS]), "y")
    assert cells(selection.inputs["a"])[4:7] == [4.5, None, 0.5]
    assert "'error' (line 7)" in selection.notices[0] or "'error' (row 6)" in selection.notices[0]


def test_many_stray_cells_are_refused_until_named(table_with):
    texts = NUMBERS + ["Failed"] * 50
    with pytest.raises(InputError, match="40 numbers with 50 other cells.*'Failed'.*--missing"):
        select(table_with(texts), "y")
    assert table_with(texts, missing=["failed"]).columns["a"].missing.sum() == 50


def test_numbered_grades_are_labels_but_never_silently(table_with):
    selection = select(table_with(["304", "316", "316L"] * 10), "y")
    assert selection.inputs["a"].labels == ("304", "316", "316L")
    assert "read as categories" in selection.notices[0]
    rare = table_with(["304", "316"] * 20 + ["316L"])
    assert "--categorical" in select(rare, "y").notices[0]
    assert select(rare, "y", categorical="a").inputs["a"].labels == ("304", "316", "316L")


@pytest.mark.parametrize("labels", [["None", "zinc"], ["+", "-"], ["K", "Na"], ["1_1", "1_2"]])
def test_labels_that_resemble_gaps_or_numbers(labels, table_with, cells):
    assert cells(table_with(labels * 5).columns["a"]) == labels * 5


@pytest.mark.parametrize(
    ("texts", "point", "comma"),
    [
        (["1,234", "5,678"], [1234, 5678], [1.234, 5.678]),
        (["1.234", "987"], [1.234, 987], [1234, 987]),
    ],
)
def test_an_ambiguous_separator_is_not_guessed(texts, point, comma, table_with, cells):
    with pytest.raises(InputError, match=f"'{texts[0]}'.*--decimal"):
        select(table_with(texts), "y")
    assert cells(table_with(texts, decimal=".").columns["a"]) == point
    assert cells(table_with(texts, decimal="comma").columns["a"]) == comma


def test_a_file_with_both_decimal_marks(read, cells, engine):
    table = read("a;b\n" + "0,5;0.25\n" * 100)
    assert [set(cells(column)) for column in table.columns.values()] == [{0.5}, {0.25}]


@pytest.mark.parametrize("values", [[2**63 - 1, -5], [2**64 - 1, 3], [2**53 + 1, None, 1]])
def test_large_integers_are_exact(values, table_with, cells):
    assert cells(table_with(["" if v is None else str(v) for v in values]).columns["a"]) == values


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        *(
            (text, "2024-01-31")
            for text in ("2024-01-31", "31/01/2024", "1/31/24", "31.1.2024", "2024/1/31")
        ),
        *((text, "2024-01-31") for text in ("31-Jan-24", "January 31st, 2024", "2024年1月31日")),
        ("01.02.2024", "2024-02-01"),
        ("2024-02", "2024-02-01"),
        ("2024-01-31T12:00:00.5+02:00", "2024-01-31T10:00:00.5"),
        ("1/31/2024 12:30 AM", "2024-01-31T00:30"),
    ],
)
def test_spellings_of_dates(text, moment, table_with, cells):
    column = table_with([text, "", text]).columns["a"]
    expected = np.datetime64(moment, "us").astype(np.int64)
    assert (column.kind, cells(column)) == ("date", [expected, None, expected])


def test_ambiguous_dates_need_their_order(table_with):
    texts = ["01/02/2024", "02/01/2024"]
    with pytest.raises(InputError, match="'01/02/2024'.*--date-order"):
        select(table_with(texts), "y")
    for order, days in (("dmy", -30), ("mdy", 30)):
        values = table_with(texts, date_order=order).columns["a"].values
        assert values[1] - values[0] == days * 86_400 * 10**6


def test_times_are_seconds_and_versions_are_labels(table_with, cells):
    assert cells(table_with(["9:30", "10:00:01.5"]).columns["a"]) == [34_200, 36_001.5]
    assert table_with(["1.2.10", "1.3.11"]).columns["a"].kind == "category"


def test_durations_with_days_are_seconds(table_with, cells):
    spans = {
        "0 days 00:00:00.004950": 0.00495,
        "-1 days +23:59:58": -2,
        "1 day, 2:00:00": 93_600,
        "3 days": 259_200,
        "2-00:00:30": 172_830,
        "PT1M2.5S": 62.5,
    }
    assert cells(table_with(list(spans)).columns["a"]) == list(spans.values())


@pytest.mark.parametrize("other", ["RED OAK", "red oak.", "ｒｅｄ ｏａｋ", "red_oak", "réd  oak"])
def test_labels_that_are_nearly_the_same_are_pointed_out(other, table_with):
    [notice] = table_with(["red oak", other, "elm"] * 5).columns["a"].notices
    assert repr(other) in notice and "kept as different categories" in notice


def test_labels_that_differ_in_a_sign_or_a_digit_are_not(table_with):
    assert not table_with(["A+", "A-", "A", "v1.1", "v11", "C++", "C"] * 3).columns["a"].notices
