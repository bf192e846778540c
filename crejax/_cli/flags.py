"""The flags that several commands share, other than those for reading and for limits."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer


def flag(text: str, *names: str, metavar: str | None = None, panel: str | None = None) -> Any:
    """An option with this help `text`, listed under the heading `panel` in `--help`."""
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


TableArgument = Annotated[
    str, typer.Argument(help="A table with one row for each run, or - for standard input.")
]
TailFlag = Annotated[
    Literal["upper", "lower"],
    flag("Which values of the output are dangerous: high ones (upper) or low ones (lower)."),
]
DistributionsFlag = Annotated[
    Path | None,
    flag("A TOML or SALib file with the distributions of some or all inputs.", metavar="FILE"),
]
ReportFlag = Annotated[
    Path | None, flag("Also write a self-contained HTML report.", metavar="FILE")
]
JsonFlag = Annotated[bool, flag("Print the result as JSON.", "--json")]
SeedFlag = Annotated[
    int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same result.")
]
