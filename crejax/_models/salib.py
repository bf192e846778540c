"""SALib's parameter files: a name, its numbers, then an optional group and distribution."""

import codecs
import csv
import math
from dataclasses import dataclass
from pathlib import Path

from crejax._errors import InputError
from crejax._files import PathLike

_MAX_BYTES = 10_000_000
_EXAMPLE = "Write a name and two numbers on each line, as in 'x1 0 1'."
# The most numbers that each of SALib's distributions takes.
_DISTRIBUTIONS = {
    "unif": 2,
    "logunif": 2,
    "norm": 2,
    "lognorm": 2,
    "triang": 3,
    "weibull": 3,
    "truncnorm": 4,
}


@dataclass(frozen=True)
class Parameter:
    """One line of the file. What `bounds` mean depends on the distribution, as in SALib."""

    name: str
    bounds: tuple[float, ...]
    group: str | None = None
    distribution: str | None = None


def read_parameters(path: PathLike) -> list[Parameter]:
    """Read a file whose cells are separated by commas, tabs or spaces; `#` starts a comment."""
    parameters: dict[str, Parameter] = {}
    for number, line in enumerate(_read_text(path).splitlines(), start=1):
        place = f"Line {number} of {str(path)!r}"
        if not (cells := _split(line)):
            continue
        parameter = _parse(cells, place)
        if parameter.name in parameters:
            raise InputError(f"{place} names {parameter.name!r} a second time. Rename one.")
        parameters[parameter.name] = parameter
    if not parameters:
        raise InputError(f"{str(path)!r} lists no parameters. {_EXAMPLE}")
    return list(parameters.values())


def _read_text(path: PathLike) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from error
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if len(data) > _MAX_BYTES or "\0" in text:
        raise InputError(f"{str(path)!r} is not a SALib parameter file. {_EXAMPLE}")
    return text


def _split(line: str) -> list[str]:
    if line.lstrip().startswith("#"):
        return []
    line = line.split(" #")[0].split("\t#")[0].strip()[: csv.field_size_limit()]
    for delimiter in (",", ";", "\t", " "):
        spaced = line.replace("\t", " ") if delimiter == " " else line
        row = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True), [])
        cells = [cell.strip() for cell in row]
        if len(cells) >= 3 and _is_number(cells[1]):
            break
    return cells if line.strip(",; ") else []


def _parse(cells: list[str], place: str) -> Parameter:
    name, *rest = cells
    count = next((i for i, cell in enumerate(rest) if not _is_number(cell)), len(rest))
    if count == len(rest) - 1 and count > _DISTRIBUTIONS.get(rest[-1], count):
        count -= 1  # one number more than the distribution takes: a numbered group
    words = [None if cell in ("", "NA") else cell for cell in rest[count:]]
    if not name or count < 2 or any(words[2:]):
        raise InputError(f"{place} is not a parameter: {' '.join(cells)[:60]!r}. {_EXAMPLE}")
    group, distribution = [*words, None, None][:2]
    if len(words) == 1 and group in _DISTRIBUTIONS:
        group, distribution = None, group
    return Parameter(name, tuple(map(float, rest[:count])), group, distribution)


def _is_number(cell: str) -> bool:
    try:
        return not math.isnan(float(cell))
    except ValueError:
        return False
