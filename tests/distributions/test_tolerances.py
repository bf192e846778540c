"""Inputs by nominal value and tolerance, or by mean and standard deviation."""

import math
import tomllib
from pathlib import Path

import pytest

import crejax
from crejax._distributions.input_files import inputs_to_toml
from crejax._distributions.tightening import tightened
from crejax._errors import InputError


@pytest.fixture
def load(tmp_path):
    def loaded(fields):
        (tmp_path / "inputs.toml").write_text(f"format = 3\ninputs.part = {{{fields}}}", "utf-8")
        return crejax.load_inputs(tmp_path / "inputs.toml")

    return loaded


def test_format_3_opens_without_its_simulator():
    inputs = crejax.load_inputs(Path(__file__).parents[1] / "saved" / "inputs_format_3.toml")
    assert [each.mean() for each in inputs.values()] == pytest.approx([4700, 20.01, 30])
    assert [each.std() for each in inputs.values()] == pytest.approx([235 / 4, 0.04 / 12**0.5, 6])


@pytest.mark.parametrize(
    ("fields", "mean", "std"),
    [
        ('nominal = "10n", tolerance = "±6 %"', 1e-8, 2e-10),
        ('nominal = -50, tolerance = "6%"', -50, 1),
        ('nominal = 0, tolerance = "30u", sigmas = 6', 0, 5e-6),
        ("nominal = 5, tolerance = [-0.1, 0.5]", 5.2, 0.1),
        ('nominal = 5, tolerance = "+0.8/+0.2"', 5.5, 0.1),
        ('nominal = 100, tolerance = "+80%/-20%", distribution = "uniform"', 130, 100 / 12**0.5),
        ('nominal = 100, tolerance = "+80/-20%"', 130, 50 / 3),
        ('nominal = 10, tolerance = "-10/+50 %"', 12, 1),
        ("nominal = 0, tolerance = 3, low = 0", (2 / math.pi) ** 0.5, (1 - 2 / math.pi) ** 0.5),
        ('distribution = "lognormal", mean = 30000, std = 9000, low = 15000', 30000, 9000),
        ('nominal = 5, tolerance = 1, distribution = "Triangular"', 5, 6**-0.5),
        ('distribution = "normal", mean = "1meg", std = "2k"', 1e6, 2e3),
        ('distribution = "gumbel", mean = 150, std = 20', 150, 20),
        ('distribution = "gamma", mean = 5, std = 2, low = 1', 5, 2),
        ('distribution = "weibull", mean = 300, std = 3', 300, 3),
        ('distribution = "weibull", mean = 1, std = 4', 1, 4),
        ('distribution = "beta", mean = 12, std = 1, low = 10, high = 20', 12, 1),
    ],
)
def test_an_input_has_its_moments_and_is_saved_in_the_same_form(load, tmp_path, fields, mean, std):
    inputs = load(f'{fields}, unit = "µm"')
    assert (inputs["part"].mean(), inputs["part"].std()) == pytest.approx(
        (mean, std), rel=1e-6, abs=0
    )
    text = inputs_to_toml(tightened(inputs, {"part": 0.5}, {"part": std}))
    saved = tomllib.loads(text)["inputs"]["part"]
    assert saved.keys() >= tomllib.loads(f"part = {{{fields}}}")["part"].keys()
    assert saved["unit"] == "µm"
    (tmp_path / "saved.toml").write_text(text, "utf-8")
    again = crejax.load_inputs(tmp_path / "saved.toml")["part"]
    follows = (mean + std) / mean if "%" in fields else 1
    assert (again.mean(), again.std()) == pytest.approx(
        (mean + std, follows * std / 2), rel=1e-6, abs=0
    )


def test_a_gumbel_is_that_of_the_largest_value(load):
    gumbel = load('distribution = "gumbel", mean = 0, std = 1')["part"]
    assert gumbel.cdf(0) == pytest.approx(math.exp(-math.exp(-0.5772156649)))


def test_a_saved_tolerance_reads_as_on_a_drawing(load):
    inputs = tightened(load('nominal = "10k", tolerance = "5%"'), {"part": 0.2}, {"part": 500})
    assert 'nominal = "10.5k"\ntolerance = "1%"\n' in inputs_to_toml(inputs)


@pytest.mark.parametrize(
    "fields",
    [
        'distribution = "constant", value = 2',
        'distribution = "quantiles", values = [0, 1, 5]',
        'distribution = "choice", values = ["1k", "2k"]',
    ],
)
def test_any_input_keeps_its_unit(load, fields):
    assert 'unit = "N"' in inputs_to_toml(load(f'{fields}, unit = "N"'))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("nominal = 1, tolerance = -0.1", "negative. Give a size above zero"),
        ('nominal = 1, tolerance = "0%"', "zero. Give a size above zero"),
        ('nominal = 0, tolerance = "5%"', "nominal value of zero.*absolute"),
        ("nominal = 1, tolerance = 0.1, std = 0.03", "both tolerance and std"),
        ("nominal = 1, tolerance = [0.1, 0.2]", "a sign on each side"),
        ("nominal = 1, tolerance = []", "a sign on each side"),
        ('nominal = 1, tolerance = "+1%/-0.2"', "partly in percent"),
        ("nominal = 1", "needs tolerance"),
        ("nominal = 1, tolerance = 1, sigma = 2", "Did you mean 'sigmas'"),
        ("nominal = 1, tolerance = 1, sigmas = 0", "sigmas is 0"),
        ("nominal = inf, tolerance = 1", "finite"),
        ('nominal = "1M", tolerance = 1', "ambiguous"),
        ("nominal = 1, tolerance = 1, unit = 3", "in quotes"),
        ('nominal = 1, tolerance = 1, sigmas = 2, distribution = "uniform"', "Leave out sigmas"),
        ('nominal = 1, tolerance = 1, distribution = "gamma"', "Choose normal"),
        ('distribution = "beta", mean = 0.5, std = 0.6', "smaller std"),
        ('distribution = "beta", mean = 5, std = 0.1', "from 0 to 1"),
        ('distribution = "gamma", mean = 5', "needs std"),
    ],
)
def test_a_bad_input_is_named_with_the_cure(load, fields, cause):
    with pytest.raises(InputError, match=f"'part'.*{cause}"):
        load(fields)


@pytest.mark.parametrize(
    ("fields", "support"),
    [
        ('distribution = "lognormal", mean = 30000, std = 9000, low = 15000', (15000, math.inf)),
        ('distribution = "lognormal", median = 1, error_factor = 3, low = -2', (-2, math.inf)),
        ('nominal = "1k", tolerance = "5%", low = 980, high = "1.02k"', (980, 1020)),
    ],
)
def test_bounds_are_read_and_written_again(load, fields, support):
    inputs = load(fields)
    assert inputs["part"].support() == pytest.approx(support)
    assert tomllib.loads(inputs_to_toml(inputs))["inputs"]["part"]["low"] == support[0]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ('nominal = "300 K", tolerance = 3', "kilo or kelvin"),
        ('nominal = "2.5 m", tolerance = 0.1', "milli or metres"),
        ("nominal = 10, tolerance = 1, low = -1, high = 1", "not their deviations"),
    ],
)
def test_what_could_be_misread_is_refused(load, fields, message):
    with pytest.raises(InputError, match=message):
        load(fields)


@pytest.mark.parametrize(
    ("fields", "mean"),
    [
        ('nominal = "2.5m", tolerance = "1%", unit = "m"', 0.0025),
        ('nominal = "10K", tolerance = 9', 1e4),
    ],
)
def test_a_prefix_that_may_be_a_unit_stays_a_prefix_with_a_warning(load, fields, mean):
    with pytest.warns(crejax.CrejaxWarning, match=f"is read as {mean:g}. For"):
        assert load(fields)["part"].mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("fields", "mean", "std"),
    [
        ('nominal = "300 K", tolerance = "3 K", unit = "K"', 300, 1),
        ('nominal = "2.5 m", tolerance = "3 mm", unit = "m"', 2.5, 1e-3),
        ('distribution = "normal", mean = "1.5 T", std = "20 mT", unit = "T"', 1.5, 0.02),
    ],
)
def test_a_number_may_end_in_its_unit(load, fields, mean, std):
    part = load(fields)["part"]
    assert (part.mean(), part.std()) == pytest.approx((mean, std))
