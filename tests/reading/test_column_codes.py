import numpy as np
import pandas as pd
import pytest

from crejax._errors import InputError
from crejax._reading.load import load_table, table_from_arrays
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import select

CODED = "level,y\n-1,-1\n-1,2.5\n1,-1.0\n0,4\n"


@pytest.mark.parametrize("missing", ["y=-1", ["Y = -1.0"], {"y": -1}, {"y*": [-1, -9]}])
def test_a_code_marks_its_own_column_alone(missing, read, cells):
    columns = read(CODED, missing=missing).columns
    assert cells(columns["level"]) == [-1, -1, 1, 0]
    assert cells(columns["y"]) == [None, 2.5, None, 4]


def test_a_code_for_all_columns_may_stand_beside_it(read, cells):
    columns = read(CODED, missing=["level=0", 4]).columns
    assert [cells(column)[3] for column in columns.values()] == [None, None]


@pytest.mark.parametrize("levels", [2, 100])
def test_a_word_leaves_numbers_and_stays_a_label_elsewhere(levels, read, cells, engine):
    y = [i % levels + 0.5 for i in range(100)]
    lines = "".join(f"off,{value}\non,off\non,off\n" for value in y)
    selection = select(read("pump,y\n" + lines, missing="y=OFF"), "y")
    assert cells(selection.outputs["y"]) == [cell for value in y for cell in (value, None, None)]
    assert (cells(selection.inputs["pump"])[:2], selection.notices) == (["off", "on"], [])


def test_names_given_after_reading_are_known(read, saved, cells):
    table = read("1\n-1\n", output_file=saved("-1\n2\n", "y.txt"), missing="y=-1")
    assert [cells(column) for column in table.columns.values()] == [[1, -1], [None, 2]]
    options = ReadOptions(missing={"k": -1})
    assert cells(table_from_arrays([1, -1], [1, 2], ["k"], None, options).columns["k"]) == [1, None]


def test_declared_categories_lose_the_label(cells):
    frame = pd.DataFrame({"k": pd.Categorical([1, 9, 2]), "y": np.ones(3)})
    assert cells(load_table(frame, ReadOptions(missing="k=9")).columns["k"]) == ["1", None, "2"]


def test_an_equals_sign_may_be_part_of_a_name_or_of_a_word(read, cells):
    columns = read("t=0,y\n-1,rc=1\n2,3\n4,rc=1\n", missing=["t=0=-1", "rc=1"]).columns
    assert [cells(column) for column in columns.values()] == [[None, 2, 4], [None, 3, None]]


def test_a_mistyped_column_is_an_error(read):
    with pytest.raises(InputError, match="'levle=-1'.*Did you mean 'level'"):
        read(CODED, missing="levle=-1")
