import datetime as dt

import numpy as np
import openpyxl
import pytest

from crejax._errors import InputError
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select

RUNS = [["a", "y"], *([i + 0.5, i * i] for i in range(40))]


@pytest.fixture
def book(tmp_path):
    def save(**sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "runs.xlsx")
        return tmp_path / "runs.xlsx"

    return save


def test_cells_keep_their_types_and_digits(book, cells):
    header = ["tiny", "ok", "day", "took", "kind", 2024]
    rows = [
        [1.23456789012345e-12, True, dt.date(1970, 1, 2), dt.timedelta(hours=30), "steel", 1],
        ["#DIV/0!", False, dt.date(1970, 1, 3), dt.time(0, 1), "None", "2"],
    ]
    table = load_table(book(runs=[["Title"], [], *([None, *row] for row in (header, *rows))]))
    assert {name: cells(column) for name, column in table.columns.items()} == {
        "tiny": [1.23456789012345e-12, None],
        "ok": ["true", "false"],
        "day": [86_400 * 10**6, 2 * 86_400 * 10**6],
        "took": [108_000, 60],
        "kind": ["steel", "None"],
        "2024": [1, 2],
    }


def test_numbers_stored_as_text_follow_their_own_decimal_mark(book, cells):
    table = load_table(book(runs=[["a", "y"], ["1.234", "0,5"], ["987", 1.234]]))
    assert [cells(column) for column in table.columns.values()] == [[1234, 987], [0.5, 1.234]]


def test_a_stray_cell_is_placed_by_its_row_in_the_sheet(book):
    table = load_table(book(runs=[[], [], *RUNS, ["error", 1], [1, 1], ["Total", 20_542]]))
    assert table.rows == 42
    assert "'error' (row 44)" in select(table, "y").notices[1]


def test_the_sheet_of_runs_is_found_among_notes(book):
    table = load_table(book(notes=[["Version", 3]], blank=[], runs=RUNS))
    assert (table.rows, table.notices) == (40, [])


def test_choosing_among_sheets(book):
    path = book(First=RUNS, Second=RUNS[:21])
    assert "'Second'. Choose another with --sheet" in load_table(path).notices[0]
    for sheet in ("Second", "second", "2", 2):
        assert load_table(path, ReadOptions(sheet=sheet)).rows == 20
    with pytest.raises(InputError, match="Did you mean 'Second'"):
        load_table(path, ReadOptions(sheet="Secnd"))


def test_empty_cut_and_sprawling_workbooks_are_refused(book, saved):
    with pytest.raises(InputError, match="no rows"):
        load_table(book(runs=[]))
    with pytest.raises(InputError, match="cut off at byte 2,000"):
        load_table(saved(book(runs=RUNS).read_bytes()[:2000]))
    workbook = openpyxl.load_workbook(path := book(runs=RUNS))
    workbook["runs"]["ZZ100000"].number_format = "0.0"
    workbook.save(path)
    np.testing.assert_array_equal(load_table(path).columns["y"].values, np.arange(40) ** 2)
    workbook["runs"]["ZZ100000"] = 1
    workbook.save(path)
    with pytest.raises(InputError, match="ZZ100000"):
        load_table(path)


@pytest.mark.parametrize("epoch", [dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)])
def test_times_are_seconds_from_either_day_zero(epoch, tmp_path, cells):
    workbook = openpyxl.Workbook()
    workbook.epoch = epoch
    for row in (
        [],
        ["at", "life", "lead", "day"],
        [dt.time(1, 0, 3), dt.timedelta(days=400), dt.timedelta(hours=-2), dt.date(1920, 1, 1)],
        [dt.time(0), "NA", dt.timedelta(seconds=1.25), dt.date(1920, 1, 2)],
    ):
        workbook.active.append([None, *row])
    workbook.save(tmp_path / "runs.xlsx")
    *times, day = load_table(tmp_path / "runs.xlsx").columns.values()
    assert list(map(cells, times)) == [[3603, 0], [400 * 86_400, None], [-7200, 1.25]]
    assert day.kind == "date"
