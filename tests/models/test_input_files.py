import math
from pathlib import Path

import pytest

import crejax
from crejax._errors import InputError

SAVED = Path(__file__).parents[1] / "saved" / "inputs_format_1.toml"


def load(tmp_path, text, name="inputs.toml"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return crejax.load_inputs(tmp_path / name)


def one_input(tmp_path, fields):
    return load(tmp_path, f"format = 1\ninputs.load = {{{fields}}}")["load"]


def test_format_1_opens():
    inputs = crejax.load_inputs(SAVED)
    assert list(inputs) == ["load", "leak rate", "pumps", "repair"]
    assert [one.mean() for one in inputs.values()] == pytest.approx([10, 0.003, 2, 6])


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
    ],
)
def test_toml_distributions(tmp_path, fields, mean):
    assert one_input(tmp_path, fields).mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("mean = 1", "no distribution"),
        ('distribution = "Normal"', "Did you mean 'normal'"),
        ('distribution = "describe"', "Unknown distribution"),
        ('distribution = "normal", mean = 1', "needs std"),
        ('distribution = "normal", mean = 1, sd = 1', "Did you mean 'std'"),
        ('distribution = "normal", mean = 1, std = 0', "std is 0"),
        ('distribution = "normal", mean = "1", std = 1', "a number"),
        ('distribution = "normal", mean = true, std = 1', "a number"),
        ('distribution = "normal", mean = inf, std = 1', "impossible"),
        ('distribution = "uniform", low = 2, high = 1', "high is 1"),
        ('distribution = "triangular", low = 0, mode = 2, high = 1', "mode is 2"),
        ('distribution = "choice", values = ["a"]', "list of numbers"),
        ('distribution = "choice", values = [1, 2], weights = [1]', "weights"),
        ('distribution = "gamma", a = -1', "impossible"),
        ('distribution = "lognormal", mean = 1e-200, std = 1e100', "overflows"),
    ],
)
def test_a_bad_input_is_named(tmp_path, fields, cause):
    with pytest.raises(InputError, match=f"'load'.*{cause}"):
        one_input(tmp_path, fields)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "format = 1"),
        ("format = 2", "Upgrade"),
        ("format = 1", "no inputs"),
        ("format = 1\n[input.x]", "unknown key 'input'"),
        ("format = ", "not TOML"),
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
