"""The [simulator] and [outputs] tables of a study file."""

import pytest

from crejax._running.study import read_study


def study_of(tmp_path, text):
    path = tmp_path / "study.toml"
    path.write_text(f"format = 3\n{text}", encoding="utf-8")
    return read_study(path)


def test_outputs_have_patterns_limits_and_units(tmp_path):
    study = study_of(
        tmp_path,
        """
        [simulator]
        command = "absent -b in.cir"
        templates = ["absent.cir"]
        [outputs.gain]
        pattern = 'gain = (\\S+)'
        high = 2.2
        [outputs.corner]
        low = "1.5k"
        high = "1k7"
        unit = "Hz"
        [outputs.power]
        pattern = 'P (\\S+)'
        file = "power.txt"
        """,
    )
    assert study.simulator == {"command": "absent -b in.cir", "templates": ["absent.cir"]}
    assert study.limits == {"gain": (None, 2.2), "corner": (1500, 1700)}
    assert study.outputs["power"] == {"pattern": r"P (\S+)", "file": "power.txt"}
    assert study.units == {"corner": "Hz"}
    assert study.home == tmp_path


def test_a_limit_on_a_series_holds_for_each_of_its_columns(tmp_path):
    study = study_of(tmp_path, '[outputs.T]\nmatch = "all"\nhigh = 9\n[outputs.Tip]\nlow = 1')
    limits = study.limits_for(["a", "T[0]", "T[1]", "Tip", "T[x]"])
    assert limits == {"T[0]": (None, 9), "T[1]": (None, 9), "Tip": (1, None)}


def test_a_salib_file_is_an_empty_study(tmp_path):
    (tmp_path / "params.txt").write_text("a 0 1\nb 0 1\n")
    assert read_study(tmp_path / "params.txt")[:4] == ({}, {}, {}, {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[simulator]\ncomand = 'x'", "Did you mean 'command'"),
        ("simulator = 'x'", r"\[simulator\] .* is no table"),
        ("outputs = 3", "is no table"),
        ("[outputs]\ngain = 'x'", r"\[outputs.gain\] .* is no table"),
        ("[outputs.gain]\nhihg = 1", "Did you mean 'high'"),
        ("[outputs.gain]\nlow = 2\nhigh = 1", r"\[outputs.gain\] .* reversed"),
        ("[outputs.gain]\nlow = '1M'", "ambiguous"),
        ("[outputs.gain]\nlow = true", "Give a number"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        study_of(tmp_path, text)


def test_a_limit_may_end_in_its_unit(tmp_path):
    text = '[outputs.T]\nhigh = "350 K"\n'
    assert study_of(tmp_path, text + 'unit = "K"').limits["T"].high == 350
    with pytest.raises(ValueError, match="kilo or kelvin"):
        study_of(tmp_path, text)
