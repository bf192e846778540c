"""Cells with SI or SPICE prefixes, and with units."""

import pytest

from crejax._errors import InputError
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select


def column_of(texts, **options):
    table = load_table({"a": texts, "y": range(len(texts))}, ReadOptions(**options))
    return select(table, "y").inputs["a"]


def ending_in(suffix):
    return [f"{i}.5{suffix}" for i in range(20)]


@pytest.mark.parametrize("large", [0, 1, 40, 150, 300])
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (" ", ".")])
def test_any_share_of_a_column_may_have_a_prefix(large, delimiter, mark, read, cells, engine):
    ohms = [700.5 + i for i in range(300 - large)] + [1001 + i for i in range(large)]
    texts = [f"{value / 1000:.3f}k" if value > 1000 else str(value) for value in ohms]
    lines = ["R tau", *(f"{text} {400 + i}.5u" for i, text in enumerate(texts)), ""]
    table = read("\n".join(lines).replace(" ", delimiter).replace(".", mark))
    selection = select(table, "tau")
    assert cells(selection.inputs["R"]) == ohms
    assert cells(selection.outputs["tau"]) == [float(f"{400 + i}.5e-6") for i in range(300)]
    assert not selection.notices


@pytest.mark.parametrize(
    ("texts", "values", "notice"),
    [
        (["987", "1.005k", "NA"], [987, 1005, None], None),
        (["980m", "1.02", "-3.3m"], [0.98, 1.02, -0.0033], "m is read as 1e-3"),
        (["980µ", "1.1m", "0"], [980e-6, 1.1e-3, 0], None),
        (["4k7", "10K", "1Meg"], [4700, 1e4, 1e6], None),
        (["980k", "1.02M"], [980e3, 1.02e6], "M is read as 1e6"),
        (["980U", "1.02M"], [980e-6, 1.02e-3], "M is read as 1e-3"),
        (["1.5f", "2.5f"], [1.5e-15, 2.5e-15], "f is read as 1e-15"),
    ],
)
def test_prefixes_are_numbers(texts, values, notice, cells):
    column = column_of(texts)
    assert cells(column) == values
    assert notice in column.notices[0] if notice else not column.notices


@pytest.mark.parametrize("texts", [["1.5M", "980"], ["980k", "1.1m"], ["301.5K", "299"]])
def test_an_ambiguous_letter_asks_for_the_flag(texts):
    with pytest.raises(InputError, match="several ways.*--prefixes si"):
        column_of(texts)


@pytest.mark.parametrize(
    ("suffix", "prefixes", "first"),
    [("m", "si", 5e-4), ("M", "si", 5e5), ("M", "spice", 5e-4), ("k", "none", 0.5)],
)
def test_the_flag_settles_it(suffix, prefixes, first):
    assert column_of(ending_in(suffix), prefixes=prefixes).values[0] == first


def test_a_lone_m_is_a_unit_unless_other_columns_have_prefixes():
    alone = column_of(ending_in("m"))
    assert alone.values[0] == 0.5 and "--prefixes si" in alone.notices[0]
    table = load_table({"R": ending_in("k"), "t": ending_in("m"), "L": ending_in(" m")})
    assert [column.values[0] for column in table.columns.values()] == [500, 5e-4, 0.5]
    assert "--prefixes" in table.columns["t"].notices[0]


@pytest.mark.parametrize("unit", [" mm", "min", " m^2/s", "°C", "N"])
def test_a_stripped_unit_gets_a_notice(unit, cells):
    column = column_of([*ending_in(unit), "error"])
    assert cells(column) == [*(i + 0.5 for i in range(20)), None]
    assert f"in the unit {unit.strip()!r}" in column.notices[-1]


def test_multiples_of_a_unit_are_brought_to_that_unit(cells):
    column = column_of([*ending_in("nF"), "1.1 uF"])
    assert cells(column)[-2:] == [19.5e-9, 1.1e-6] and "read in F" in column.notices[0]


@pytest.mark.parametrize(
    "labels",
    [
        ["25M", "30F"],
        ["4340", "300M"],
        ["1m", "5m", "1h"],
        ["1n4148", "2n2222"],
        ["1k", "10k", "open"],
    ],
)
def test_labels_that_resemble_quantities(labels, cells):
    assert cells(column_of(labels * 5)) == labels * 5


def test_labels_keep_their_spelling_when_asked_for():
    table = load_table({"a": ["1k", "10k"] * 5, "y": range(10)})
    assert select(table, "y", categorical="a").inputs["a"].labels == ("10k", "1k")


@pytest.mark.parametrize("code", ["-9999", -9999.0])
@pytest.mark.parametrize("unit", ["m", " mm"])
def test_a_missing_code_does_not_change_how_the_others_are_read(code, unit, cells):
    column = column_of([*ending_in(unit), code], missing=[-9999.0])
    assert cells(column)[-2:] == [19.5, None]
