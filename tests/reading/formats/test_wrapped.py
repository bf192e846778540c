"""Records of several lines are joined, and tables that merely alternate are not."""

import numpy as np
import pytest
from scipy.stats import qmc

from crejax._errors import InputError

RNG = np.random.default_rng(0)
TITLE = "$DATA1 SOURCE='HSPICE' VERSION='X'\n.TITLE 'a divider'\n"


def measurements(width):
    """Names and rows as HSPICE has them: an index, measurements, and two constants."""
    values = RNG.normal(size=(40, width - 3)).round(4)
    names = ["index", *(f"v_{j}" for j in range(width - 3)), "temper", "alter#"]
    return names, [[i + 1, *row, 25.0, 1] for i, row in enumerate(values.tolist())]


def wrapped(rows, per_line, sep="  ", end=""):
    records = (
        [sep.join(map(str, row[i : i + per_line])) for i in range(0, len(row), per_line)]
        for row in rows
    )
    return "".join(f"{end}\n".join(lines) + "\n" for lines in records)


def rows_in(table):
    return np.column_stack([column.values for column in table.columns.values()]).tolist()


@pytest.mark.parametrize("width", [5, 7, 8, 12, 13, 40, 121, 240])
def test_a_wrapped_header_and_wrapped_records(width, read):
    names, rows = measurements(width)
    table = read(TITLE + wrapped([names, *rows], 4))
    assert (list(table.columns), rows_in(table)) == (names, rows)
    assert f"takes {-(-width // 4)} lines" in table.notices[0]


@pytest.mark.parametrize("width", [7, 8])
@pytest.mark.parametrize(("sep", "end"), [(" ", ""), (",", ""), (", ", ","), ("\t", "\r")])
def test_wrapped_records_under_one_line_of_names(width, sep, end, read):
    names, rows = measurements(width)
    table = read(sep.join(names) + "\n" + wrapped(rows, 4, sep, end))
    assert (list(table.columns), rows_in(table)) == (names, rows)


def test_wrapped_records_without_a_header(read):
    rows = RNG.normal(size=(20, 7)).tolist()
    assert rows_in(read(wrapped(rows, 3))) == rows


def test_messages_keep_the_lines_of_the_file(read, engine):
    names, rows = measurements(8)
    rows[20][4] = "failed"
    content = wrapped([names, *rows], 4)
    assert "'failed' (line 43)" in read(content).columns["v_3"].notices[0]
    with pytest.raises(InputError, match="Line 83 .* cut off"):
        read(content + "41 0.5 0.5 0.5\n")


@pytest.mark.parametrize("second_row", ["", "draw group level result\n", "mm - mg EUR\n"])
def test_two_arms_for_each_draw_are_separate_rows(second_row, read):
    draws = RNG.normal(size=30).round(4)
    rows = [[a, arm, 5 * arm, a + 100 * arm] for a in draws for arm in (0, 1)]
    assert rows_in(read("a arm dose cost\n" + second_row + wrapped(rows, 4))) == rows


@pytest.mark.parametrize("last", [lambda x: x @ [3, 2, 1, 0, 0], lambda x: 2 + x[:, 0]])
def test_lines_that_differ_in_one_position_only(last, read):
    x = RNG.normal(size=(90, 5))
    rows = np.c_[x, last(x)].tolist()
    table = read(wrapped([list("abcdey"), *rows], 3))
    assert (list(table.columns), rows_in(table)) == (list("abcdey"), rows)


@pytest.mark.parametrize("design", [qmc.LatinHypercube, qmc.Sobol, qmc.Halton])
def test_a_title_with_a_word_for_each_column_wraps_nothing(design, read):
    x = np.exp(design(2, seed=0).random(128))
    rows = np.c_[x, x @ [9, 0.1]].tolist()
    assert rows_in(read("Monte Carlo results\na b y\n" + wrapped(rows, 3))) == rows
