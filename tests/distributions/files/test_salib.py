"""SALib's parameter files and problems are read as SALib reads them."""

import numpy as np
import pytest

import crejax
from crejax._distributions.files.salib_files import Parameter, read_parameters
from crejax._distributions.inputs import as_inputs, joint_of
from crejax._errors import InputError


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
        ("x1;−0,5;1,5;a,b", Parameter("x1", (-0.5, 1.5), "a,b")),
        ("La\u0308nge,0,1,,,", Parameter("Länge", (0, 1))),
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


def test_the_fourth_field_is_the_group(saved):
    inputs = crejax.load_inputs(saved("a,2,5,1,weibull\nb,0,1,1\nc,0,1,NA\nd,0,1,c\ne,0,1\n"))
    assert inputs.groups == {"1": ("a", "b"), "c": ("c", "d")}
    assert crejax.load_inputs(saved("a,0,1,all\nb,0,1,all\n")).groups == {}


def test_a_group_named_like_a_distribution_gets_a_notice(saved):
    with pytest.warns(crejax.CrejaxWarning, match="'a'.*'norm', is read as a group"):
        inputs = crejax.load_inputs(saved("a,1,3,norm\nb,0,1\n"))
    assert (inputs["a"].support(), inputs.groups) == ((1, 3), {"norm": ("a",)})
    with pytest.raises(InputError, match="high is 2.*put NA before"):
        crejax.load_inputs(saved("a,5,2,norm\n"))


def test_files_and_problems_give_salibs_own_values(saved):
    salib = pytest.importorskip("SALib.util")
    lines = "a,2,5,1,weibull\nb,1,3,1,norm\nc,1,0.5,2,lognorm\nd,1,9,NA,logunif\ne,1,3,2,unif\n"
    from_file = salib.read_param_file(str(saved(lines)))
    longer = salib.ProblemSpec(
        names=["a", "b", "c"],
        bounds=[[1, 5, 0.25], [0, 3, 1, 2], [2, 3, 1]],
        dists=["triang", "truncnorm", "weibull"],
    )
    for source, problem in ((saved(lines), from_file), (from_file, from_file), (longer, longer)):
        u = np.random.default_rng(0).random((20, len(problem["names"])))
        assert joint_of(source).at(u) == pytest.approx(salib.scale_samples(u.copy(), problem))
    assert as_inputs(from_file).groups == {"1": ("a", "b"), "2": ("c", "e")}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bounds": [[0, 1]]}, "2 names. Give as many bounds"),
        ({"bounds": [0, 1]}, "bounds of 'a'"),
        ({"dists": ["unif", "gauss"]}, "'b'.*'gauss'"),
        ({"names": ["a", "a"]}, "twice"),
    ],
)
def test_bad_problems_are_explained(changes, cause):
    with pytest.raises(InputError, match=cause):
        as_inputs({"num_vars": 2, "names": ["a", "b"], "bounds": [[0, 1], [0, 1]]} | changes)
