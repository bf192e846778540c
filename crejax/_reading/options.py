"""Everything that the user can settle about how a table is read."""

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

    Each field is the command-line flag of the same name, and None means "detect it". Data in
    memory uses `missing`, `decimal` and `date_order` alone.

    Attributes:
        sheet: A workbook's sheet, by name or by number from 1.
        delimiter: One character, or "tab", or "space" for any run of blanks.
        decimal: The decimal mark, "." or ",".
        encoding: A text encoding such as "cp1250".
        header: Whether a row of names stands above the data.
        skip_rows: How many lines, or rows of a sheet, stand above the table.
        missing: Numbers or words that mean "no value", beside the usual spellings of NA.
            "COL=VALUE", or a mapping from columns to codes, marks one in that column only.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        output_file: A second file that holds the outputs, row for row.
        params: A SALib parameter file that names the input columns.
        member: The file to read in a zip or tar archive, or the group or struct in an HDF5,
            NetCDF or MATLAB file.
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
            ("output_file", isinstance(self.output_file, str | os.PathLike), "a path"),
            ("params", isinstance(self.params, str | os.PathLike), "a path"),
        ):
            if (value := getattr(self, name)) is not None and not valid:
                raise InputError(f"--{name.replace('_', '-')} takes {expected}, not {value!r}.")

    @property
    def column_codes(self) -> list[str]:
        return [code for code in self.missing if isinstance(code, str) and "=" in code]


def _codes(missing: Any) -> tuple[Any, ...]:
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
