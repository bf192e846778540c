"""The reading flags arrive in a command as one `ReadOptions`."""

from dataclasses import fields
from pathlib import Path

import typer
from typer.testing import CliRunner

from crejax._cli.reading_flags import IgnoreFlag, with_reading_flags
from crejax._reading.options import ReadOptions


def received(*arguments):
    app = typer.Typer()
    calls = []

    @app.command()
    @with_reading_flags
    def command(file: str, *, read: ReadOptions, ignore: IgnoreFlag = None):
        calls.append((file, read, ignore))

    CliRunner().invoke(app, arguments, catch_exceptions=False)
    return calls[0]


def test_no_flags_mean_detection():
    assert received("runs.csv") == ("runs.csv", ReadOptions(), None)


def test_every_option_has_its_flag():
    line = (
        "- --ignore a --missing -9999 --missing x --output-file y --params p --sheet 2 --no-header "
        "--delimiter tab --decimal comma --encoding cp1250 --skip-rows 0 --date-order dmy "
        "--member m --prefixes si"
    )
    _, read, ignore = received(*line.split())
    assert ignore == ["a"]
    expected = [
        "2",
        "\t",
        ",",
        "cp1250",
        False,
        0,
        ("-9999", "x"),
        "dmy",
        Path("y"),
        Path("p"),
        "m",
        "si",
    ]
    assert [getattr(read, field.name) for field in fields(read)] == expected
