"""A table of runs goes on after a spreadsheet has saved it, and keeps its labels."""

import csv
import io
from pathlib import Path

import pytest

from crejax._distributions import families
from tests.running.scripts import ECHO, INPUTS, rows, sampled, script, starts

LABELS = ["NA", " lead", "001", "-O2", "'=1", "true"]
WITH_LABELS = INPUTS | {"kind": families.category(LABELS)}


def saved_by_a_spreadsheet(delimiter, mark, spec, encoding, first=""):
    """The rows in another order, with every number reformatted and an empty column added."""

    def cell(text):
        try:
            return format(float(text), spec).replace(".", mark)
        except ValueError:
            return text.replace("true", "TRUE")

    with Path("runs.csv").open(newline="") as stream:
        header, *lines = csv.reader(stream)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerows([*map(cell, line), ""] for line in [header, *reversed(lines), [""] * 9])
    Path("runs.csv").write_bytes((first + text.getvalue()).encode(encoding))


@pytest.mark.parametrize("reparse", [False, True])
@pytest.mark.parametrize(
    "form",
    [
        (";", ",", ".15g", "cp1252"),
        ("\t", ".", ".9g", "utf-16"),
        (",", ",", ".3f", "utf-8-sig"),
        (";", ",", ".2E", "utf-8", "sep=;\r\n"),
    ],
)
def test_it_goes_on_with_every_digit(form, reparse):
    for count in (6, 8):
        sampled(script(store="whole.csv"), count, WITH_LABELS)
    sampled(script(), 6, WITH_LABELS)
    saved_by_a_spreadsheet(*form)
    sampled(script(reparse=reparse), 8, WITH_LABELS)
    assert Path("runs.csv").read_bytes() == Path("whole.csv").read_bytes()
    assert len(starts()) == 16


@pytest.mark.parametrize(
    ("old", "new"), [(",", ", "), (",", " ,"), (",ok,", ",OK.,"), (",ok,", ",checked,")]
)
def test_an_edit_by_hand_repeats_no_run(old, new):
    before = sampled(script(), 4)
    Path("runs.csv").write_text(Path("runs.csv").read_text().replace(old, new))
    after = sampled(script(), 6)
    assert (after.y[:4].tolist(), len(starts())) == (before.y.tolist(), 6)
    assert len(after.failures) == (4 if "checked" in new else 0)


def test_it_goes_on_without_its_folders():
    before = sampled(script(), 4)
    saved_by_a_spreadsheet(";", ",", ".3f", "utf-16-be")
    Path("runs.csv.runs").rename("elsewhere")
    assert sampled(script(), 6).x[:4] == pytest.approx(before.x, abs=5e-4)
    assert len(starts()) == 6


def test_labels_arrive_as_typed_and_are_no_formulas():
    simulator = script(f'printf %s "{{{{kind}}}}" > kind; {ECHO}')
    runs = sampled(simulator, 6, WITH_LABELS)
    seen = [Path(f"runs.csv.runs/{run:06d}/kind").read_text() for run in range(1, 7)]
    assert seen == [LABELS[int(code)] for code in runs.x[:, 2]]
    assert {row["kind"] for row in rows()} == {"NA", " lead", "001", "'-O2", "''=1", "true"}
    assert sampled(simulator, 6, WITH_LABELS).x.tolist() == runs.x.tolist()
