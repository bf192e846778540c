"""The flags for reading a table and choosing its columns, shared by the commands that take one.

A command declares `read: ReadOptions` and is wrapped in `with_reading_flags`, below
`@app.command()`. It lists the column flags that it wants among its own parameters.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from crejax._reading.options import ReadOptions


def _flag(name: str, metavar: str | None, text: str, panel: str = "Reading") -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _columns(name: str, text: str) -> Any:
    return _flag(name, "COL", f"{text} Repeat it, or give a pattern such as 'T_*'.", "Columns")


Outputs = Annotated[list[str] | None, _columns("--output", "The column to explain.")]
Inputs = Annotated[list[str] | None, _columns("--input", "Use only these inputs.")]
Ignore = Annotated[list[str] | None, _columns("--ignore", "Leave a column out.")]
Keep = Annotated[list[str] | None, _columns("--keep", "Keep what looks like a run number.")]
Categorical = Annotated[list[str] | None, _columns("--categorical", "Treat values as labels.")]
Unit = Annotated[
    str | None,
    _flag("--unit", "COL", "The column whose rows with one value are one draw.", "Columns"),
]

_READING_FLAGS = {
    "missing": Annotated[
        list[str] | None,
        _flag("--missing", "[COL=]VALUE", "A code for no value, such as -9999 or y=-1."),
    ],
    "output_file": Annotated[
        Path | None, _flag("--output-file", "FILE", "A second file with the outputs, row for row.")
    ],
    "params": Annotated[
        Path | None, _flag("--params", "FILE", "A SALib parameter file that names the inputs.")
    ],
    "sheet": Annotated[str | None, _flag("--sheet", "NAME", "A sheet, by name or number from 1.")],
    "member": Annotated[
        str | None, _flag("--member", "NAME", "A file in an archive, or a group or struct.")
    ],
    "delimiter": Annotated[
        str | None, _flag("--delimiter", "CHAR", "What separates cells: a character, tab or space.")
    ],
    "decimal": Annotated[
        str | None, _flag("--decimal", "MARK", "The decimal mark: point or comma.")
    ],
    "encoding": Annotated[
        str | None, _flag("--encoding", "NAME", "The text's encoding, such as cp1250.")
    ],
    "header": Annotated[
        bool | None, _flag("--header/--no-header", None, "Whether the first row holds names.")
    ],
    "skip_rows": Annotated[
        int | None, _flag("--skip-rows", "N", "How many lines stand above the table.")
    ],
    "date_order": Annotated[
        str | None, _flag("--date-order", "ORDER", "How to read 01/02/03: dmy, mdy or ymd.")
    ],
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's `read` parameter as the reading flags, and gather them back into it."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in _READING_FLAGS}
        given = {name: value for name, value in flags.items() if value is not None}
        command(**arguments, read=ReadOptions(**given))

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "read"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _READING_FLAGS.items()
    ]
    with_flags.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportAttributeAccessIssue]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
