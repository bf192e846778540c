import hashlib
import html
import os
import re

import matplotlib
import pytest
from matplotlib import pyplot

from crejax import Analysis
from tests.present.records import analysis, falling, output, over_time

pytestmark = pytest.mark.filterwarnings("error")

QUICK = analysis({"y": output({"a": -0.01})})


@pytest.fixture
def text_of(tmp_path):
    def write(result):
        result.report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        return html.unescape(re.sub(r"<[^>]*>", " ", page[page.index("<body>") :]))

    return write


def test_the_conclusion_comes_first_and_the_means_to_repeat_last(text_of):
    text = text_of(analysis({"y": output({"a": 0.4, "温度": 0.15})}, warnings=["Mind the gap."]))
    parts = ["Knowing a exactly", "40%", "温度 (15.0%)", "the warning", "Figure 1.", "Tables"]
    parts += [
        "0.380 to 0.420",
        "Mind the gap.",
        "Rows",
        "Debiased()",
        "Seed",
        "crejax 0.1.0",
        "JAX",
    ]
    positions = [text.index(part) for part in parts]
    assert positions == sorted(positions)


def test_the_page_is_the_same_in_any_style_and_leaves_no_trace(tmp_path):
    result = analysis({"y": output(falling("abc"))})
    result.report(tmp_path / "one.html")
    with matplotlib.rc_context({"font.size": 20, "axes.facecolor": "k", "text.usetex": True}):
        settings = matplotlib.rcParams.copy()
        result.report(tmp_path / "two.html")
        assert matplotlib.rcParams.copy() == settings
    assert (tmp_path / "one.html").read_bytes() == (tmp_path / "two.html").read_bytes()
    assert pyplot.get_fignums() == []


def test_a_series_gets_one_plot_and_its_most_uncertain_step(text_of):
    record = over_time([f"t{step}" for step in range(200)]).to_dict()
    record["outputs"]["t150"]["cre"] = 9.0
    text = text_of(Analysis(record))
    assert "Importance along 200 outputs" in text
    assert "a for 100 and b for 100" in text
    assert re.findall(r"Output (t\d+)", text) == ["t150"]
    assert all(f" t{step} " in text for step in range(200))


def test_unrelated_outputs_get_a_figure_each_and_constant_ones_none(text_of):
    outputs = {name: output({"a": 0.3}) for name in "pqrstuv"} | {"flat": output({"a": None})}
    text = text_of(analysis(outputs))
    assert re.findall(r"Output (\w+)", text) == list("pqrstuv")
    assert len(re.findall(r"Figure \d", text)) == 7
    assert "no indices for flat" in text


def test_the_checksum_is_of_the_file_that_was_read(tmp_path, text_of):
    table = tmp_path / "runs.csv"
    table.write_bytes(b"a,y\n1,2\n")
    result = Analysis(QUICK.to_dict(), (table,))
    text = text_of(result)
    assert "runs.csv" in text
    assert hashlib.sha256(b"a,y\n1,2\n").hexdigest() in text
    assert str(tmp_path) not in text
    table.write_bytes(b"a,y\n1,22\n")
    text = text_of(result)
    assert "SHA-256" not in text
    assert "has changed" in text


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("runs.html", "is an input file"),
        ("link.html", "is an input file"),
        ("other.csv", "does not end in .html"),
        ("report.pdf", "print it to PDF"),
        ("missing/report.html", "does not exist"),
        (".", "is a folder"),
        ("x" * 300 + ".html", "Cannot write"),
    ],
)
def test_a_bad_destination_changes_nothing(tmp_path, monkeypatch, name, message):
    for file in ("runs.html", "other.csv"):
        (tmp_path / file).write_text("data")
    os.link(tmp_path / "runs.html", tmp_path / "link.html")
    monkeypatch.chdir(tmp_path)
    result = Analysis(QUICK.to_dict(), ("runs.html",))
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(ValueError, match=message):
        result.report(tmp_path / name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["data"] * 3


def test_a_failure_while_drawing_keeps_the_old_report(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", interrupt)
    with pytest.raises(KeyboardInterrupt):
        QUICK.report(tmp_path / "report.html")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
