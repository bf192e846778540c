"""The options with which the user overrides what the reader detects."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from crejax._errors import InputError
from crejax._files import PathLike

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_NAMES = {"point": ".", "comma": ","}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a table, for when detection is wrong or the file is ambiguous.

    Pass it as `read=`. Each field matches the command-line flag of the same name, and a field
    left at None is detected from the file. Only `missing`, `decimal`, `date_order` and
    `prefixes` apply to data in memory.

    Args:
        sheet: The sheet of a workbook, by name or by number from 1.
        delimiter: The character between cells, or "tab", or "space" for any run of blanks.
        decimal: The decimal mark: "." or "point", "," or "comma".
        encoding: The encoding of a text file, such as "cp1250".
        header: Whether the table has a row of column names.
        skip_rows: The number of lines, or rows of a sheet, above the table.
        missing: Numbers or words that mean "no value", in addition to the usual spellings of
            NA. "COL=VALUE", or a mapping such as `{"y": -1}`, applies a code to one column.
        date_order: "dmy", "mdy" or "ymd", for ambiguous dates such as 01/02/03.
        output_file: A second file that holds the outputs, with its rows in the same order or
            with a column such as `run` that both files share.
        params: A SALib parameter file that names the input columns.
        member: The file to read in a zip or tar archive, or the group or struct to read in an
            HDF5, NetCDF or MATLAB file.
        prefixes: What a letter after a number means: "si" (M is mega), "spice" (M is milli,
            and case is ignored) or "none" (it is a unit, or part of a label).

    Attributes:
        sheet: As passed.
        delimiter: The delimiter as a single character, or None.
        decimal: ".", "," or None.
        encoding: As passed.
        header: As passed.
        skip_rows: As passed.
        missing: The codes as a tuple, in which a mapping has become "COL=VALUE" strings.
        date_order: As passed.
        output_file: As passed.
        params: As passed.
        member: As passed.
        prefixes: As passed.

    Raises:
        ValueError: If a value is not one that its field takes.

    Example:
        Treat the output -9999 as a failed run, whose row is then dropped.

        >>> import crejax
        >>> read = crejax.ReadOptions(delimiter="comma", missing={"a_iso": -9999})
        >>> read.delimiter, read.missing
        (',', ('a_iso=-9999',))
        >>> analysis = crejax.analyze("examples/bearing.csv", "a_iso", read=read)
    """

    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    missing: Sequence[str | float] | Mapping[Any, Any] = ()
    date_order: str | None = None
    output_file: PathLike | None = None
    params: PathLike | None = None
    member: str | None = None
    prefixes: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "missing", _codes(self.missing))
        for name, spellings in (("delimiter", _DELIMITER_NAMES), ("decimal", _DECIMAL_NAMES)):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, spellings.get(value.lower(), value))
        for name, valid, expected in (
            ("sheet", isinstance(self.sheet, str | Integral), "a name or a number"),
            ("member", isinstance(self.member, str), "a name"),
            ("delimiter", _is_delimiter(self.delimiter), "one ASCII character, 'tab' or 'space'"),
            ("decimal", self.decimal in (".", ","), "'.' or ','"),
            ("encoding", _is_encoding(self.encoding), "an encoding such as 'utf-8' or 'cp1252'"),
            ("header", isinstance(self.header, bool), "True or False"),
            ("skip_rows", isinstance(self.skip_rows, int) and self.skip_rows >= 0, "0 or more"),
            ("missing", all(isinstance(c, str | Real) for c in self.missing), "numbers or words"),
            ("date_order", self.date_order in ("dmy", "mdy", "ymd"), "'dmy', 'mdy' or 'ymd'"),
            ("prefixes", self.prefixes in ("si", "spice", "none"), "'si', 'spice' or 'none'"),
            ("output_file", isinstance(self.output_file, str | os.PathLike), "a path"),
            ("params", isinstance(self.params, str | os.PathLike), "a path"),
        ):
            if (value := getattr(self, name)) is not None and not valid:
                raise InputError(f"--{name.replace('_', '-')} takes {expected}, not {value!r}.")

    @property
    def column_codes(self) -> list[str]:
        """The codes in `missing` that may have the form "COL=VALUE"."""
        return [code for code in self.missing if isinstance(code, str) and "=" in code]


class KeepingSpelling(ReadOptions):
    """For a small table such as a price list: a number column's `categories` are as typed."""


def _codes(missing: Any) -> tuple[Any, ...]:
    """A code, several codes or a mapping as a flat tuple. A mapping gives "COL=VALUE"."""
    if isinstance(missing, Mapping):
        names = (" ".join(map(str, key)) if isinstance(key, tuple) else key for key in missing)
        return tuple(
            f"{name}={code}" if isinstance(code, str | Real) else code
            for name, codes in zip(names, missing.values(), strict=True)
            for code in _codes(codes)
        )
    several = isinstance(missing, Iterable) and not isinstance(missing, str)
    return tuple(missing) if several else (missing,)


def _is_delimiter(value: object) -> bool:
    return isinstance(value, str) and len(value) == 1 and value.isascii() and value not in '"\r\n\0'


def _is_encoding(value: object) -> bool:
    if not isinstance(value, str):
        return False
    try:
        "a".encode(value)
    except (LookupError, ValueError):
        return False
    return True
