import hashlib
import html
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from crejax._cli.app import main
from tests.present.records import HOSTILE, analysis, output

ANALYZE = ["analyze", "my runs.csv", "--output", "y"]
PLAN = ["plan", "my runs.csv", "--output", "y", "--budget", "20"]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = np.random.default_rng(0).normal(20, 1, (400, 4))
    header = ",".join([*HOSTILE[:4], "y"])
    runs = np.column_stack([x, x @ [4, 2, 1, 0]])
    np.savetxt("my runs.csv", runs, delimiter=",", header=header, comments="")


@pytest.fixture
def crejax(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["/somewhere/bin/crejax", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_the_command_in_a_report_gives_the_same_page_in_another_process(crejax, tmp_path):
    assert crejax(*ANALYZE, "--report", "one.html", "--seed", "5", "--no-intervals")[0] == 0
    page = Path("one.html").read_text(encoding="utf-8")
    assert hashlib.sha256(Path("my runs.csv").read_bytes()).hexdigest() in page
    assert "Knowing &lt;script&gt;x&lt;/script&gt; exactly" in page
    assert str(tmp_path) not in page and "somewhere" not in page

    command = shlex.split(html.unescape(re.search("<code>(crejax .*?)</code>", page)[1]))
    assert command == ["crejax", *ANALYZE, "--seed", "5", "--no-intervals"]
    again = [sys.executable, "-m", *command, "--report=two.html"]
    subprocess.run(again, check=True, capture_output=True, env=os.environ | {"TZ": "Asia/Tokyo"})
    assert Path("two.html").read_bytes() == Path("one.html").read_bytes()


@pytest.mark.slow
def test_the_report_of_a_plan_has_the_frontier(crejax):
    assert crejax(*PLAN, "--input", HOSTILE[0], "--report", "plan.html")[0] == 0
    page = Path("plan.html").read_text(encoding="utf-8")
    assert ">&lt;script&gt;x&lt;/script&gt;</td>" in page.split("</section>")[0]
    assert "What each budget buys" in page
    assert hashlib.sha256(Path("my runs.csv").read_bytes()).hexdigest() in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*ANALYZE, "--report", "my runs.csv"], "is an input file"),
        ([*ANALYZE, "--report", "nowhere/out.html"], "does not exist"),
        ([*ANALYZE, "--report", "out.html", "--csv", "./OUT.html"], "its own file"),
        ([*ANALYZE, "--report", "-"], "does not end in .html"),
        ([*PLAN, "--report", "my runs.csv"], "is an input file"),
    ],
)
def test_a_bad_destination_is_refused_before_the_work(crejax, monkeypatch, arguments, message):
    monkeypatch.setattr("crejax._analysis.analyze.analyze_selection", None)
    monkeypatch.setattr("crejax._planning.plan_table.plan_table", None)
    before = Path("my runs.csv").read_bytes()
    code, out, error = crejax(*arguments)
    assert (code, out) == (2, "")
    assert message in error
    assert [file.read_bytes() for file in Path().iterdir()] == [before]


def test_a_report_does_not_replace_the_file_that_takes_standard_output():
    command = [sys.executable, "-m", "crejax", *ANALYZE, "--report", "out.html"]
    with Path("out.html").open("w") as out:
        done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert "also standard output" in done.stderr


@pytest.mark.slow
def test_libraries_load_only_for_drawing_which_needs_no_display():
    analysis({"y": output({"a": 0.3})}).save("saved.json")
    script = """
import sys, crejax, crejax._cli.app
result = crejax.Analysis.load("saved.json")
repr(result), crejax.Plan
assert not {"matplotlib", "jinja2"} & set(sys.modules)
result.report("report.html")
assert "matplotlib.pyplot" not in sys.modules
result.plot().figure.savefig("ranking.png")
"""
    bare = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    subprocess.run([sys.executable, "-c", script], check=True, env=bare)
    assert Path("ranking.png").read_bytes().startswith(b"\x89PNG")
