import pytest

from crejax._errors import InputError
from crejax._models.salib import Parameter, read_parameters


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "params.txt").write_bytes(text.encode())
        return tmp_path / "params.txt"

    return save


@pytest.mark.parametrize(
    ("line", "parameter"),
    [
        ("x1 -3.14 3.14", Parameter("x1", (-3.14, 3.14))),
        ("x1\t0\t1e3\twall  # a note", Parameter("x1", (0, 1000), "wall")),
        ("wall thickness, 0, 1, NA, norm", Parameter("wall thickness", (0, 1), None, "norm")),
        ("x1,0,1,,norm", Parameter("x1", (0, 1), None, "norm")),
        ("x1 0 1 0.5 g triang", Parameter("x1", (0, 1, 0.5), "g", "triang")),
        ("x1 0 1 2 unif", Parameter("x1", (0, 1), "2", "unif")),
    ],
)
def test_lines_of_a_parameter_file(line, parameter, saved):
    assert read_parameters(saved(f"\ufeff# name, bounds\r\n\r\n{line}\r\n")) == [parameter]


@pytest.mark.parametrize(
    ("content", "message"),
    [("a 0 1\nb 0\n", "Line 2 "), ("a 0 1\na 0 1\n", "second time"), ("# none\n", "no parameters")],
)
def test_bad_parameter_files(content, message, saved):
    with pytest.raises(InputError, match=message):
        read_parameters(saved(content))
