"""Loading inputs from TOML files and SALib parameter files."""

import math
from pathlib import Path

import pytest

import crejax
from crejax._errors import InputError

SAVED = Path(__file__).parents[1] / "saved" / "inputs_format_1.toml"
UNIFORM = 'distribution = "uniform", low = 0, high = 1'
TWO = f"format = 2\ninputs = {{a = {{{UNIFORM}}}, b = {{{UNIFORM}}}}}\n"


def load(tmp_path, text, name="inputs.toml"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return crejax.load_inputs(tmp_path / name)


def load_single_input(tmp_path, fields):
    return load(tmp_path, f"format = 1\ninputs.load = {{{fields}}}")["load"]


def test_format_1_opens():
    inputs = crejax.load_inputs(SAVED)
    assert list(inputs) == ["load", "leak rate", "pumps", "repair"]
    means = [distribution.mean() for distribution in inputs.values()]
    assert means == pytest.approx([10, 0.003, 2, 6])


def test_format_2_opens():
    inputs = crejax.load_inputs(SAVED.with_name("inputs_format_2.toml"))
    assert list(inputs) == ["load", "leak rate", "wear", "wood", "gravity"]
    assert (inputs["wear"].mean(), inputs["wood"].mean(), inputs["gravity"]) == (1.125, 0.25, 9.81)
    assert inputs["wood"].labels == ("oak", "pine")
    assert inputs.rank_correlation == {("load", "leak rate"): 0.6, ("load", "wear"): -0.3}
    assert inputs.groups == {"duty": ("load", "leak rate")}


@pytest.mark.parametrize("name", ["inputs.toml", "inputs.toml.txt"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_from_windows_opens(encoding, name, tmp_path, monkeypatch, recwarn):
    monkeypatch.setenv("HOME", str(tmp_path))
    text = f'format = 1\r\ninputs."Länge [µm]" = {{{UNIFORM}}}\r\n'
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert list(crejax.load_inputs(f"~/{name}")) == ["Länge [µm]"]
    expected = [True] if encoding == "cp1252" else []
    assert ["cp1252" in str(warning.message) for warning in recwarn] == expected


@pytest.mark.parametrize(
    ("fields", "mean"),
    [
        ('distribution = "uniform", low = 2, high = 3', 2.5),
        ('distribution = "loguniform", low = 1, high = 10', 9 / math.log(10)),
        ('distribution = "triangular", low = -1, mode = 0, high = 4', 1),
        ('distribution = "normal", mean = 1, std = 2, low = 1', 1 + 2 * math.sqrt(2 / math.pi)),
        ('distribution = "weibull", shape = 2, scale = 3, low = 1', 1 + 3 * math.gamma(1.5)),
        ('distribution = "choice", values = [4.5, 0.5]', 2.5),
        ('distribution = "poisson", mu = 3', 3),
        ('distribution = "Log-Normal", mean = 3, std = 1', 3),
        ('distribution = "GAMMA", a = 3', 3),
        ('distribution = "quantiles", values = [0, 1, 5]', 1.75),
    ],
)
def test_toml_distributions(tmp_path, fields, mean):
    assert load_single_input(tmp_path, fields).mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("mean = 1", "no distribution"),
        ('distribution = "normel"', "Did you mean 'normal'"),
        ('distribution = "describe"', "Unknown distribution"),
        ('distribution = "normal", mean = 1', "needs std"),
        ('distribution = "normal", mean = 1, sd = 1', "Did you mean 'std'"),
        ('distribution = "normal", mean = 1, std = 0', "std is 0"),
        ('distribution = "normal", mean = "1 mm", std = 1', "not a number"),
        ('distribution = "normal", mean = true, std = 1', "a number"),
        ('distribution = "normal", mean = inf, std = 1', "impossible"),
        ('distribution = "uniform", low = 2, high = 1', "high is 1"),
        ('distribution = "triangular", low = 0, mode = 2, high = 1', "mode is 2"),
        ('distribution = "choice", values = ["a"]', "list of numbers"),
        ('distribution = "choice", values = [1, 2], weights = [1]', "weights"),
        ('distribution = "quantiles", values = [1, 0]', "rise"),
        ('distribution = "quantiles", values = [0, 1], probabilities = [0.1, 0.9]', "0 to 1"),
        ('distribution = "category", labels = [1, 2]', "in quotes"),
        ('distribution = "gamma", a = -1', "impossible"),
        ('distribution = "lognormal", mean = 1e-200, std = 1e100', "overflows"),
    ],
)
def test_a_bad_input_is_named(tmp_path, fields, cause):
    with pytest.raises(InputError, match=f"'load'.*{cause}"):
        load_single_input(tmp_path, fields)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "format = 3"),
        ("format = 4", "Upgrade"),
        (f"{TWO}[rank_correlation]\n'a, b' = 0.5", "load.length = 0.6"),
        (f"{TWO}[rank_correlation]\na.c = 0.5", "'c', which is not an input"),
        (f"{TWO}[rank_correlations]", "Did you mean 'rank_correlation'"),
        (f"{TWO}[groups]\ng = [1]", "'g' names 1"),
        ("format = 1", "no inputs"),
        ("format = 1\n[input.x]", "unknown key 'input'"),
        ("format = ", "not TOML"),
        ("format = 1\nmean =\xa01\n", r"not TOML.*'mean =\\xa01'"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("line", "mean"),
    [
        ("x -1 3", 1),
        ("x,5,2,NA,norm", 5),
        ("x 1 0.5 g lognorm", math.exp(1.125)),
        ("x 1 10 g logunif", 9 / math.log(10)),
        ("x 4 0.25 g triang", 5 / 3),
        ("x 1 5 0.25 g triang", 8 / 3),
        ("x 0 99 0 1 g truncnorm", math.sqrt(2 / math.pi)),
        ("x 2 3 g weibull", 3 * math.gamma(1.5)),
        ("x,2,5,1,weibull", 5 * math.gamma(1.5)),
        ("x,0,1,1", 0.5),
        ("x,4,0.25,1,triang", 5 / 3),
        ("x 1 5 0.25 triang", 8 / 3),
        ("x 0 99 0 1 truncnorm", math.sqrt(2 / math.pi)),
    ],
)
def test_salib_numbers_mean_what_they_mean_in_salib(tmp_path, line, mean):
    assert load(tmp_path, line, "parameters.txt")["x"].mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    "line", ["x 3 1", "x 0 1 g gauss", "x 0 1 g truncnorm", "x 0 -1 g lognorm"]
)
def test_a_bad_salib_input_is_named(tmp_path, line):
    with pytest.raises(InputError, match="'x'"):
        load(tmp_path, line, "parameters.txt")
