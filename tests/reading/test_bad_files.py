import gzip
import io

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from crejax._errors import InputError
from crejax._reading import table as limits
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select

ROWS = "1.25125,2.50125,3.75125\n" * 250
CLEAN = "a,b,y\n" + ROWS


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


NPY = written(lambda file: np.save(file, np.ones((50, 3))))
NPZ = written(lambda file: np.savez(file, x=np.ones((50, 3))))
PARQUET = written(pl.DataFrame({"a": range(50)}).write_parquet)
REFUSED = {
    "empty": ("", "no rows"),
    "blank": ("\n \n", "no rows"),
    "header alone": ("a,b,y\n", "no rows"),
    "duplicate names": ("a,b, a\n" + ROWS, "Columns 1 and 3 .* 'a'"),
    "short row": (CLEAN + "1,2\n" + ROWS, "Line 252 .* 2 cells"),
    "long row": (CLEAN + "1,2,3,4\n" + ROWS, "Line 252 .* 4 cells"),
    "short first row": ("a,b,y\n1,2\n" + ROWS, "Line 2 .* 2 cells"),
    "short row between blanks": ((CLEAN + "1,2\n" + ROWS).replace(",", "  "), "Line 252 "),
    "message among rows": (CLEAN + "solver failed\n" + ROWS, "Line 252 .* 1 cell,"),
    "cut in a row": (CLEAN + "1.25,2.", "Line 252 .* cut off"),
    "cut and padded": (CLEAN + "1.25,2.5,3" + "\0" * 5000, "binary data in line 252"),
    "open quote": (CLEAN + '1,2,"3\n' + ROWS, "Line 252 .* quotation mark"),
    "short header": ("a,y\n" + ROWS, "Line 1 .* 2 names.* 3 cells"),
    "commas for both jobs": ("a,y\n" + "1,5,2,5\n" * 9, "2 names.* 4 cells"),
    "one number or two": ("1,5\n2,25\n", "--decimal comma or --delimiter comma"),
    "noise": (np.random.default_rng(0).bytes(5000), r"binary data in line \d+ \(byte"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], "Line 251 .* utf-16"),
    "json of no runs": ('{"a": 1, "y": [2]}', "JSON, but not an object for each run"),
    "cut json": ('{"a": 1}\n{"a": 2}\n{"a"', "Line 3 .* cut off"),
    "two lines to a run": (
        "a,b,y\n" + "".join(f"1.{i},5.{i},9.{i}\n0.0{i},0.1{i},0.2{i}\n" for i in range(20)),
        "From line 2 .* alternate",
    ),
    "header with a split name": ("a,b [kN, peak],y\n" + ROWS, "4 names.* 3 cells"),
    "html": ("<!DOCTYPE html><html>", "HTML"),
    "pdf": ("%PDF-1.7\n", "PDF"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "cut off at byte"),
    "cut npy": (NPY[:500], "cut off at byte 500"),
    "cut npz": (NPZ[:500], "cut off at byte 500"),
    "cut parquet": (PARQUET[:200], "cut off at byte 200"),
    "pickled": (written(lambda file: np.save(file, np.array([{}]))), "pickled"),
    "too many rows": (NPY.replace(b"(50, 3), }       ", b"(500000000, 3), }"), "500,000,000 rows"),
    "too many columns": ("1.5," * 60_000 + "1\n", "60,001 columns"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_the_message_gives_the_cause_and_the_place(kind, read, engine):
    content, message = REFUSED[kind]
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_file_cut_in_its_last_number_gets_a_notice(read):
    assert "Line 252" in read(CLEAN + "1.25125,2.50125,3.7").notices[0]


def test_paths_that_are_not_files(saved, tmp_path):
    saved(CLEAN, "results.csv")
    with pytest.raises(InputError, match="does not exist. Did you mean 'results.csv'"):
        load_table(tmp_path / "result.csv")
    with pytest.raises(InputError, match="is a folder"):
        load_table(tmp_path)


def test_too_many_rows_are_refused_before_they_are_parsed(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 300)
    with pytest.raises(InputError, match="limit is 300"):
        read(CLEAN + "a ragged row\n" + ROWS)


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "::"},
        {"decimal": ";"},
        {"encoding": "hex"},
        {"skip_rows": -1},
        {"missing": [[]]},
    ],
)
def test_a_bad_option_names_its_flag(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        ReadOptions(**options)


PIECES = [*',,;\t \n\n\n\r"#%-.|:ay\0é', "1", "2.5", "1,234", "NA", "---", "1/2/2024", "total"]


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from([None, True, False]))
def test_any_text_gives_a_table_or_a_clear_refusal(read, pieces, header):
    try:
        table = read("".join(pieces), header=header)
        select(table, list(table.columns)[-1])
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert {len(column.missing) for column in table.columns.values()} == {table.rows}
