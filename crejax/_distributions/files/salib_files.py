"""SALib's parameter files: a name, its numbers, then an optional group and distribution."""

import csv
import math
import unicodedata
from dataclasses import dataclass

from crejax._distributions.description import read_text
from crejax._errors import InputError
from crejax._files import PathLike

_EXAMPLE = "Write a name and two numbers on each line, as in 'x1 0 1'."
# The distributions that may take more than two numbers, and how many they take.
_MAX_BOUNDS = {"triang": 3, "weibull": 3, "truncnorm": 4}


@dataclass(frozen=True)
class Parameter:
    """One line of the file. What `bounds` mean depends on the distribution, as in SALib."""

    name: str
    bounds: tuple[float, ...]
    group: str | None = None
    distribution: str | None = None


def read_parameters(path: PathLike) -> list[Parameter]:
    """Read a file whose cells are separated by commas, tabs or spaces; `#` starts a comment."""
    return parse_parameters(read_text(path)[0], repr(str(path)))


def parse_parameters(text: str, origin: str) -> list[Parameter]:
    """Parse the text of a parameter file. `origin` names that file in errors."""
    parameters: dict[str, Parameter] = {}
    for number, line in enumerate(unicodedata.normalize("NFC", text).splitlines(), start=1):
        place = f"Line {number} of {origin}"
        if not (cells := _split(line)):
            continue
        parameter = _parse(cells, place)
        if parameter.name in parameters:
            raise InputError(f"{place} names {parameter.name!r} a second time. Rename one.")
        parameters[parameter.name] = parameter
    if not parameters:
        raise InputError(f"{origin} lists no parameters. {_EXAMPLE}")
    return list(parameters.values())


def _split(line: str) -> list[str]:
    """The cells of a line, by the first delimiter that gives a name followed by a number."""
    if line.lstrip().startswith("#"):
        return []
    line = line.split(" #")[0].split("\t#")[0].strip()[: csv.field_size_limit()]
    for delimiter in (",", ";", "\t", " "):
        spaced = line.replace("\t", " ") if delimiter == " " else line
        row = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True), [])
        cells = [_normalised(cell.strip(), decimal_comma=delimiter == ";") for cell in row]
        if len(cells) >= 3 and is_number(cells[1]):
            break
    return cells if line.strip(",; ") else []


def _normalised(cell: str, *, decimal_comma: bool) -> str:
    """Rewrite a spreadsheet's minus sign and decimal comma in a number. Other text is kept."""
    number = cell.replace("\N{MINUS SIGN}", "-")
    number = number.replace(",", ".") if decimal_comma else number
    return number if is_number(number) else cell


def _parse(cells: list[str], place: str) -> Parameter:
    name, *rest = cells
    while rest and not rest[-1]:
        rest.pop()
    numbers = next((i for i, cell in enumerate(rest) if not is_number(cell)), len(rest))
    count = _count_of_bounds(rest, numbers)
    words = [None if cell in ("", "NA") else cell for cell in rest[count:]]
    if not name or numbers < 2 or len(words) > 2:
        raise InputError(f"{place} is not a parameter: {' '.join(cells)[:60]!r}. {_EXAMPLE}")
    if count > 2 and len(words) == 1:
        words.insert(0, None)  # The only word after three or four numbers is the distribution.
    return Parameter(name, tuple(map(float, rest[:count])), *words)


def _count_of_bounds(fields: list[str], numbers: int) -> int:
    """How many of the `numbers` leading numeric fields are parameters of the distribution.

    SALib reads two and takes the next field as the group, even if it is a number. More are read
    here only on lines that SALib would refuse.
    """
    kind = fields[-1].lower() if fields else ""
    if kind == "triang" and numbers == 3 == len(fields) - 1:
        # SALib reads these as (high, peak, group). If that is no valid triangle, and the third
        # number could be a peak, they are (low, high, peak).
        high, peak, third = map(float, fields[:3])
        valid_in_salib = high > 0 and 0 <= peak < 1
        return 3 if 0 < third < 1 and not valid_in_salib else 2
    return min(numbers, _MAX_BOUNDS.get(kind, 2)) if len(fields) > 4 else 2


def is_number(cell: str) -> bool:
    try:
        return not math.isnan(float(cell))
    except ValueError:
        return False
