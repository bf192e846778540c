"""The flags for reading a table and choosing its columns, shared by the commands that take one.

A command declares `read: ReadOptions` and is wrapped in `with_reading_flags`, below
`@app.command()`. It lists the column flags that it wants among its own parameters.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from crejax._cli.flags import flag
from crejax._reading.options import ReadOptions


def _column_flag(name: str, text: str) -> Any:
    text += " Repeatable, and takes patterns such as 'T_*'."
    return flag(text, name, metavar="COL", panel="Columns")


def _reading_flag(kind: Any, name: str, metavar: str | None, text: str) -> Any:
    return Annotated[kind | None, flag(text, name, metavar=metavar, panel="Reading the file")]


OutputFlag = Annotated[list[str] | None, _column_flag("--output", "The output column to analyse.")]
InputFlag = Annotated[list[str] | None, _column_flag("--input", "Use only these input columns.")]
IgnoreFlag = Annotated[list[str] | None, _column_flag("--ignore", "Leave a column out.")]
KeepFlag = Annotated[
    list[str] | None,
    _column_flag("--keep", "Keep an input that looks like a run number or an output."),
]
CategoricalFlag = Annotated[
    list[str] | None, _column_flag("--categorical", "Treat a column's values as unordered labels.")
]
UnitFlag = Annotated[
    str | None,
    flag(
        "A column, such as a run number, that says which rows belong together. Rows with the same "
        "value count as one independent observation.",
        "--unit",
        metavar="COL",
        panel="Columns",
    ),
]

# The flag for each field of `ReadOptions`.
_READING_FLAGS = {
    "missing": _reading_flag(
        list[str], "--missing", "[COL=]VALUE", "A value that means missing, such as -9999 or y=-1."
    ),
    "output_file": _reading_flag(
        Path, "--output-file", "FILE", "A second file with the outputs, matched by a key or by row."
    ),
    "params": _reading_flag(
        Path, "--params", "FILE", "A SALib parameter file with the inputs' names and distributions."
    ),
    "sheet": _reading_flag(str, "--sheet", "NAME", "A workbook's sheet, by name or number from 1."),
    "member": _reading_flag(
        str, "--member", "NAME", "The file in an archive, or the group or struct in a data file."
    ),
    "delimiter": _reading_flag(
        str, "--delimiter", "CHAR", "What separates the cells: a character, 'tab' or 'space'."
    ),
    "decimal": _reading_flag(str, "--decimal", "MARK", "The decimal mark: 'point' or 'comma'."),
    "encoding": _reading_flag(str, "--encoding", "NAME", "The text's encoding, such as cp1250."),
    "header": _reading_flag(
        bool, "--header/--no-header", None, "Whether the first row holds the columns' names."
    ),
    "skip_rows": _reading_flag(int, "--skip-rows", "N", "How many lines to skip above the table."),
    "date_order": _reading_flag(
        str, "--date-order", "ORDER", "How to read a date such as 01/02/03: dmy, mdy or ymd."
    ),
    "prefixes": _reading_flag(
        str, "--prefixes", "KIND", "How to read 5m or 2M: si, spice (M is milli) or none (units)."
    ),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `read` parameter by the reading flags, and pass them to it as one."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in _READING_FLAGS}
        stated = {name: value for name, value in flags.items() if value is not None}
        command(**arguments, read=ReadOptions(**stated))

    # Typer builds the flags from the signature.
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "read"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
        for name, hint in _READING_FLAGS.items()
    ]
    with_flags.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportAttributeAccessIssue]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
