"""A buyer's table of grades: a row for each, with its input, name, spread and price."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from crejax._distributions.marginals import Marginal
from crejax._errors import Finding, InputError, listed
from crejax._planning.costs.grades import Grades
from crejax._reading.load import load_table
from crejax._reading.options import ReadOptions
from crejax._reading.selection.names import resolve
from crejax._reading.table import Table
from crejax._reading.values.columns import as_categories

# A heading is matched by its letters alone, without a unit in brackets.
_HEADINGS = {
    "input": "input(name)?|parameter|variable|factor",
    "grade": "grade(name)?|name|option|class",
    "scale": "scale(factor)?",
    "std": "(std?|standard)dev(iation)?|std|sd|sigma|σ",
    "price": "(unit|extra)?(price|cost)([a-z]{3})?",
}
_FORM = "Give the columns input, grade, price, and scale or std."
_SAME_AS_TODAY = 0.005  # A standard deviation is typed with about three digits.


class _ListedGrade(NamedTuple):
    """One row of the list, with None for a blank cell."""

    input: str
    grade: str | None
    scale: float | None
    std: float | None
    price: float


class PriceList(NamedTuple):
    """A price list as it was read, before it is matched with the inputs."""

    rows: list[_ListedGrade]
    sources: tuple[Path, ...]
    notices: list[str]

    def inputs(self, names: Sequence[str]) -> list[str]:
        """Which of `names` each row is for."""
        try:
            return [resolve(row.input, names, "input") for row in self.rows]
        except InputError as error:
            raise InputError(f"The price list must name the inputs. {error}") from error

    def grades(self, marginals: Sequence[Marginal]) -> tuple[dict[str, Grades], list[Finding]]:
        """Each listed input's grades. Prices count from that of today's grade, if it is listed."""
        by_name = {marginal.name: marginal for marginal in marginals}
        offered: dict[str, list[_ListedGrade]] = {}
        for name, row in zip(self.inputs(list(by_name)), self.rows, strict=True):
            offered.setdefault(name, []).append(row)
        findings = [
            Finding("price_list", (), f"In the price list: {notice}") for notice in self.notices
        ]
        grades = {}
        for name, rows in offered.items():
            grades[name], sentences = _grades_of(by_name[name], rows)
            findings += [Finding("price_list", (name,), sentence) for sentence in sentences]
        return grades, findings


def read_prices(data: Any, options: ReadOptions = ReadOptions()) -> PriceList:
    """Read a path, a frame or a dict of columns. A blank input repeats the one above it."""
    table = load_table(data, options)
    headings = _headings(table)
    cells = [
        _cells(table, headings.get(field), field in ("input", "grade"))
        for field in _ListedGrade._fields
    ]
    rows: list[_ListedGrade] = []
    for position, row in enumerate(map(_ListedGrade._make, zip(*cells, strict=True)), start=1):
        if not row.input and all(cell is None for cell in row[1:]):
            continue
        row = row._replace(input=row.input or (rows[-1].input if rows else None))
        if trouble := next(_troubles(row), None):
            raise InputError(f"Row {position} of the price list {trouble}.")
        rows.append(row)
    notices = [
        f"Column {name!r} {notice}"
        for field, name in headings.items()
        if field not in ("input", "grade")
        for notice in table.columns[name].notices
    ]
    return PriceList(rows, table.sources, [*table.notices, *notices])


def _headings(table: Table) -> dict[str, str]:
    """The name of the column that holds each field."""
    letters = {name: re.sub(r"[\[(].*|[\W_]", "", name.casefold()) for name in table.columns}
    headings: dict[str, str] = {}
    for field, pattern in _HEADINGS.items():
        matches = [name for name, text in letters.items() if re.fullmatch(pattern, text)]
        matches = [name for name in matches if letters[name] == field] or matches
        if len(matches) > 1:
            columns = " or ".join(map(repr, matches))
            raise InputError(f"In the price list, the {field} could be {columns}. Rename one.")
        if matches:
            headings[field] = matches[0]
    for needed in (["input"], ["scale", "std"], ["price"]):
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
    if len(spreads) != 1 or spreads[0] <= 0:
        yield f"({row.input}) needs a scale or a std, above zero. Give one of them, not both"


def _grades_of(marginal: Marginal, rows: Sequence[_ListedGrade]) -> tuple[Grades, list[str]]:
    """One input's grades, and warnings about how its rows were read."""
    name = marginal.name
    sentences = []
    if any(row.std for row in rows) and not 0 < marginal.std < float("inf"):
        raise InputError(f"{name!r} has no standard deviation to compare with. Give its scales.")
    by_scale: dict[float, _ListedGrade] = {}
    looser = []
    for row in sorted(rows, key=lambda row: row.price):  # Of equal grades, the cheaper wins.
        scale = row.scale or (row.std or 0) / marginal.std
        scale = 1.0 if row.std and abs(scale - 1) < _SAME_AS_TODAY else scale
        if scale > 1:
            looser.append(repr(row.grade) if row.grade else f"{row.scale or row.std:g}")
        else:
            by_scale.setdefault(scale, row)
    if looser:
        sentences.append(
            f"The price list offers {listed(looser)} for {name!r}, looser than today's standard "
            f"deviation of {marginal.std:.4g}. A plan only tightens, and leaves that out."
        )
    paid = by_scale[1.0].price if 1.0 in by_scale else 0.0
    if paid:
        sentences.append(
            f"Today's grade of {name!r} is on the price list at {paid:g}, so the plan counts "
            "what the others cost more than that."
        )
    prices = {1.0: 0.0} | {scale: max(row.price - paid, 0.0) for scale, row in by_scale.items()}
    names = {scale: row.grade for scale, row in by_scale.items() if row.grade}
    return Grades(prices, names=names), sentences
