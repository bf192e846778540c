"""A buyer's table of grades: a row for each, with its input, name, spread and price."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from crejax._distributions.description import naming
from crejax._distributions.files.toml_tolerances import deviations_in
from crejax._distributions.marginals import Marginal, rigidity
from crejax._distributions.tolerances import percent_of, tolerance_of
from crejax._errors import Finding, InputError, listed
from crejax._planning.costs.grades import Grades
from crejax._reading.load import load_table
from crejax._reading.options import KeepingSpelling
from crejax._reading.selection.names import fold, matches
from crejax._reading.table import Table
from crejax._reading.values.columns import as_categories

# A heading is matched by its letters alone, without a unit in brackets.
_HEADINGS = {
    "input": "input(name)?|parameter|variable|factor",
    "grade": "grade(name)?|name|option|class",
    "tolerance": "tol(erance)?",
    "scale": "scale(factor)?",
    "std": "(std?|standard)dev(iation)?|std|sd|sigma|σ",
    "price": "(unit|extra)?(price|cost)([a-z]{3})?",
}
_TEXTS = ("input", "grade", "tolerance")  # The fields that are kept as they were typed.
_THOUSANDS = re.compile(r"(?<![\d.])[1-9]\d{0,2},\d{3}(?!\d)")
_FORM = "Give the columns input, grade, price, and tolerance, std or scale."
_SAME_AS_TODAY = 0.005  # A standard deviation is typed with about three digits.


class _ListedGrade(NamedTuple):
    """One row of the list, with None for a blank cell."""

    input: str
    grade: str | None
    tolerance: str | None
    scale: float | None
    std: float | None
    price: float


class PriceList(NamedTuple):
    """A price list as it was read, before it is matched with the inputs."""

    rows: list[_ListedGrade]
    sources: tuple[Path, ...]
    notices: list[str]

    def inputs(self, names: Sequence[str]) -> dict[str, list[_ListedGrade]]:
        """The rows for each of `names` that the list covers, by its name or by a pattern."""
        offered: dict[str, list[_ListedGrade]] = {}
        for row in self.rows:
            try:
                matching = matches(row.input, names)
            except InputError as error:
                cause = str(error).replace("There is no column", "There is no input", 1)
                raise InputError(f"The price list must name the inputs. {cause}") from error
            for name in matching:
                offered.setdefault(name, []).append(row)
        return offered

    def grades(
        self, marginals: Sequence[Marginal], moved: Collection[str] = ()
    ) -> tuple[dict[str, Grades], list[Finding]]:
        """Each listed input's grades. Prices count from that of today's grade, if it is listed."""
        by_name = {marginal.name: marginal for marginal in marginals}
        grades = {}
        names_by_doubt: dict[str, list[str]] = {}
        for name, rows in self.inputs(list(by_name)).items():
            marginal = by_name[name]
            if rigidity(marginal) and all(_is_pattern(row, name) for row in rows):
                continue
            with naming(name, "the price list"):
                grades[name], doubts = _grades_of(marginal, rows, name in moved)
            for doubt in dict.fromkeys(doubts):
                names_by_doubt.setdefault(doubt, []).append(name)
        findings = [
            Finding("price_list", (), f"In the price list: {notice}") for notice in self.notices
        ]
        for doubt, names in names_by_doubt.items():
            sentence = f"For {listed(list(map(repr, names)))}, the price list {doubt}"
            findings.append(Finding("price_list", tuple(names), sentence))
        return grades, findings


def read_prices(data: Any) -> PriceList:
    """Read a path, a frame or a dict of columns. A blank input repeats the one above it."""
    table = load_table(data, KeepingSpelling())
    headings = _headings(table)
    cells = [_cells(table, headings.get(field), field in _TEXTS) for field in _ListedGrade._fields]
    in_percent = "%" in headings.get("tolerance", "")
    rows: list[_ListedGrade] = []
    for position, row in enumerate(map(_ListedGrade._make, zip(*cells, strict=True)), start=1):
        if not row.input and all(cell is None for cell in row[1:]):
            continue
        row = row._replace(input=row.input or (rows[-1].input if rows else None))
        if row.scale is not None or row.std is not None:
            row = row._replace(tolerance=None)  # Beside either, it is only a remark.
        elif row.tolerance and in_percent and "%" not in row.tolerance:
            row = row._replace(tolerance=row.tolerance.replace("/", "%/") + "%")
        if trouble := next(_troubles(row), None):
            raise InputError(f"Row {position} of the price list {trouble}.")
        rows.append(row._replace(grade=row.grade or row.tolerance))
    notices = [
        f"Column {name!r} {notice}"
        for field, name in headings.items()
        if field not in _TEXTS
        for notice in table.columns[name].notices
    ]
    return PriceList(rows, table.sources, [*table.notices, *notices])


def _headings(table: Table) -> dict[str, str]:
    """The name of the column that holds each field."""
    letters = {name: re.sub(r"[\[(].*|[\W_]", "", name.casefold()) for name in table.columns}
    headings: dict[str, str] = {}
    for field, pattern in _HEADINGS.items():
        fitting = [name for name, text in letters.items() if re.fullmatch(pattern, text)]
        fitting = [name for name in fitting if letters[name] == field] or fitting
        if len(fitting) > 1:
            columns = " or ".join(map(repr, fitting))
            raise InputError(f"In the price list, the {field} could be {columns}. Rename one.")
        if fitting:
            headings[field] = fitting[0]
    for needed in (["input"], ["scale", "std", "tolerance"], ["price"]):
        if headings.keys().isdisjoint(needed):
            raise InputError(
                f"The price list has no column {' or '.join(needed)}, only "
                f"{listed([repr(name) for name in table.columns])}. {_FORM}"
            )
    return headings


def _cells(table: Table, name: str | None, as_text: bool) -> list[Any]:
    """A column's values as text or numbers, with None where they are missing."""
    if name is None:
        return [None] * table.rows
    column = as_categories(table.columns[name]) if as_text else table.columns[name]
    if column.problem:
        raise InputError(f"In the price list, column {name!r} {column.problem}")
    if not as_text and column.kind != "number" and not column.missing.all():
        raise InputError(f"In the price list, column {name!r} is not all numbers. Correct it.")
    cell = column.labels.__getitem__ if as_text else float
    pairs = zip(column.values.tolist(), column.missing, strict=True)
    return [None if missing else cell(value) for value, missing in pairs]


def _troubles(row: _ListedGrade) -> Iterator[str]:
    """What is wrong with a row, each as the end of a sentence."""
    if not row.input:
        yield "names no input. Say which input the grade is for"
    if row.price is None or row.price < 0:
        yield f"({row.input}) has no price, or a negative one. Give zero or more"
    spreads = [spread for spread in (row.scale, row.std) if spread is not None]
    if len(spreads) > 1:
        yield f"({row.input}) has a scale and a std. Give one of them, not both"
    if not row.tolerance and (not spreads or spreads[0] <= 0):
        yield f"({row.input}) needs a tolerance, a std or a scale, above zero. Give one of them"


def _is_pattern(row: _ListedGrade, name: str) -> bool:
    return fold(row.input) != fold(name)


def _grades_of(
    marginal: Marginal, rows: Sequence[_ListedGrade], is_moved: bool
) -> tuple[Grades, list[str]]:
    """One input's grades, and doubts about them, which each go on from "the price list"."""
    if not all(row.scale for row in rows) and not 0 < marginal.std < math.inf:
        raise InputError("It has no standard deviation to compare with. Give its scales.")
    doubts = []
    by_scale: dict[float, _ListedGrade] = {}
    looser = []
    # Of equal grades, one that names the input wins over a pattern's, and then the cheaper.
    for row in sorted(rows, key=lambda row: (_is_pattern(row, marginal.name), row.price)):
        scale = row.scale or (row.std or 0) / marginal.std
        if row.tolerance:
            scale, about_tolerance = _scale_of(row.tolerance, marginal, is_moved)
            doubts += about_tolerance
        scale = 1.0 if not row.scale and abs(scale - 1) < _SAME_AS_TODAY else scale
        if scale > 1:
            looser.append(repr(row.grade) if row.grade else f"{row.scale or row.std:g}")
        else:
            by_scale.setdefault(scale, row)
    if looser:
        doubts.append(
            f"offers {listed(looser)}, looser than today. A plan only tightens, so that is unused."
        )
    paid = by_scale[1.0].price if 1.0 in by_scale else 0.0
    prices = {1.0: 0.0} | {scale: max(row.price - paid, 0.0) for scale, row in by_scale.items()}
    names = {scale: row.grade for scale, row in by_scale.items() if row.grade}
    return Grades(prices, names=names), doubts


def _scale_of(text: str, marginal: Marginal, is_moved: bool) -> tuple[float, list[str]]:
    """A grade's tolerance over today's, which it is taken to mean the same as; and any doubts."""
    today = tolerance_of(marginal.distribution, marginal.mean, marginal.std)
    if _THOUSANDS.search(text):
        raise InputError(f"The comma in {text!r} may mark decimals or thousands. Use a point.")
    lower, upper, percent = deviations_in(text.replace(",", "."))
    if percent:
        lower = percent_of(lower, today.nominal)
        upper = percent_of(upper, today.nominal)
    doubts = []
    if today.shape == "other":
        doubts.append(
            "gives tolerances, and the inputs have none. Each is taken as 3 standard deviations. "
            "If that is wrong, give the inputs by nominal and tolerance."
        )
    if today.percent and not percent:
        doubts.append(
            "gives tolerances without a percent sign, though today's are in percent. They are "
            "taken in the input's own unit. A workbook keeps the sign only in cells of text."
        )
    if is_moved and percent and not today.percent:
        doubts.append(
            "gives tolerances in percent, though today's are not. They are taken at today's "
            "nominal value, and do not follow its move. Give today's in percent too."
        )
    if abs((lower + upper) - (today.lower + today.upper)) > _SAME_AS_TODAY * (upper - lower):
        doubts.append(
            "gives tolerances whose middle is not today's. Only their width counts: a grade "
            "leaves the mean where it is, and the plan's table shows the band that results."
        )
    return float(f"{(upper - lower) / 2 / today.half_width:.12g}"), doubts
