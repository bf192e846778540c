"""Templates that are folders and patterns."""

import os
from pathlib import Path

import numpy as np
import pytest

import crejax
from crejax._running.external import sources
from tests.running.scripts import sampled

OUTPUTS = {"y": r"speed (\S+);"}


@pytest.fixture(autouse=True)
def case():
    for folder in ("case/0", "case/results", "elsewhere"):
        Path(folder).mkdir(parents=True)
    Path("case/0/U").write_text("speed {{a}};")
    Path("case/Allrun").write_text("#!/bin/sh\ncp case/start/U case/results && cat case/results/U")
    Path("case/Allrun").chmod(0o555)
    Path("case/start").symlink_to(Path("case/0").absolute())


def names(*templates):
    return [
        source.name for source in sources.read_sources(list(map(Path, templates)), Path(), None)
    ]


@pytest.mark.parametrize("templates", [["case"], ["c*", "case/0/U"], ["."], ["*"]])
def test_a_folder_is_copied_and_filled_without_the_runs(templates):
    for store, count in (("runs.csv", 2), ("other.csv", 2), ("runs.csv", 3)):
        runs = sampled(
            crejax.Simulator("case/Allrun", templates=templates, outputs=OUTPUTS, store=store),
            count,
        )
        assert np.array_equal(runs.y[:, 0], runs.x[:, 0])
    assert not list(Path("case/results").iterdir())


def test_patterns_and_names():
    for name in ("a.inp", "b[1].inp", "case/0/c.inp"):
        Path(name).touch()
    assert names("*.inp", "a.inp") == ["a.inp", "b[1].inp"]
    assert names("b[1].inp", "case/**/?.inp")[:2] == ["b[1].inp", "case/0/c.inp"]
    assert names(Path("case/0").absolute()) == ["0", "0/U", "0/c.inp"]


@pytest.mark.parametrize(
    ("prepare", "templates", "message"),
    [
        (lambda: Path("case/0/out").symlink_to("../../elsewhere"), ["case"], "leads out"),
        (lambda: Path("case/x.inp").symlink_to("../absent"), ["case/*.inp"], "leads out"),
        (lambda: os.mkfifo("case/pipe"), ["case"], "is a pipe"),
        (lambda: os.truncate("case/0/U", 2**28 + 1), ["case"], "more than 256 MiB"),
        (lambda: Path("U").touch(), ["U", "case/../case/0/U"], "two files named 'U'"),
        (lambda: Path("crejax.json").touch(), ["*.json"], "two files"),
        (lambda: None, ["*.inp"], "No file in"),
    ],
)
def test_refusals(prepare, templates, message):
    prepare()
    with pytest.raises(ValueError, match=message):
        names(*templates)
