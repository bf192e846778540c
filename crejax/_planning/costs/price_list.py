"""A buyer's table of grades: a row for each, with its input, name, price and what it changes."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from crejax._distributions.marginals import Marginal, rigidity
from crejax._errors import Finding, InputError, listed
from crejax._planning.costs.grades import Grades, Replacement
from crejax._planning.costs.listed_grades import ListedGrade, grades_of
from crejax._reading.load import load_table
from crejax._reading.options import KeepingSpelling
from crejax._reading.selection.names import matches
from crejax._reading.table import Column, Table
from crejax._reading.values.columns import as_categories
from crejax._reading.values.numbers import is_missing, is_number

# A heading is matched by its letters alone, without a unit in brackets.
_HEADINGS = {
    "input": "input(name)?|parameter|variable|factor|event",
    "grade": "grade(name)?|name|option|class",
    "price": "(unit|extra)?(price|cost)([a-z]{3})?",
    "scale": "scale(factor)?",
    "std": "(std?|standard)dev(iation)?|std|sd|sigma|σ",
    "tolerance": "tol(erance)?",
    "nominal": "nom(inal)?(value|size)?",
    "mean": "mean(value)?",
    "median": "median(value)?",
    "error_factor": "errorfactor|ef",
    **{key: key for key in ("sigmas", "low", "high", "mode", "shape", "distribution")},
}
_KEYS = list(_HEADINGS)[3:]  # The keys that a grade may change.
_TEXTS = ("input", "grade", "tolerance", "distribution")  # Columns that are kept as typed.
_THOUSANDS = re.compile(r"(?<![\d.])[1-9]\d{0,2},\d{3}(?!\d)")
_FORM = (
    "Give the columns input, grade, price, and what a grade changes, such as tolerance, nominal, "
    "mean, error_factor, std or scale."
)


class PriceList(NamedTuple):
    """A price list as it was read, before it is matched with the inputs."""

    rows: list[ListedGrade]
    sources: tuple[Path, ...]
    notices: list[str]

    def inputs(self, names: Sequence[str]) -> dict[str, list[ListedGrade]]:
        """The rows for each of `names` that the list covers, by its name or by a pattern."""
        offered: dict[str, list[ListedGrade]] = {}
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
        self, marginals: Sequence[Marginal], moved: Collection[str] = (), keep_family: bool = False
    ) -> tuple[dict[str, Grades | tuple[Replacement, ...]], list[Finding]]:
        """Each listed input's grades. Prices count from that of today's grade, if it is listed."""
        by_name = {marginal.name: marginal for marginal in marginals}
        grades = {}
        names_by_warning: dict[str, list[str]] = {}
        for name, rows in self.inputs(list(by_name)).items():
            marginal = by_name[name]
            if rigidity(marginal) == "constant":
                rows = [row for row in rows if not row.is_pattern_for(name)]
            elif rigidity(marginal):
                continue
            if rows:
                grades[name], warnings = grades_of(marginal, rows, name in moved, keep_family)
                for warning in dict.fromkeys(warnings):
                    names_by_warning.setdefault(warning, []).append(name)
        findings = [
            Finding("price_list", (), f"In the price list: {notice}") for notice in self.notices
        ]
        for warning, names in names_by_warning.items():
            sentence = f"For {listed(list(map(repr, names)))}, the price list {warning}"
            findings.append(Finding("price_list", tuple(names), sentence))
        return grades, findings


def read_prices(data: Any) -> PriceList:
    """Read a path, a frame or a dict of columns. A blank input repeats the one above it."""
    table = load_table(data, KeepingSpelling())
    headings = _headings(table)
    columns = {field: _cells(field, name, table.columns[name]) for field, name in headings.items()}
    rows: list[ListedGrade] = []
    for i in range(table.rows):
        cells = {field: column[i] for field, column in columns.items() if column[i] is not None}
        if not cells:
            continue
        name = cells.pop("input", rows[-1].input if rows else "")
        grade = cells.pop("grade", None)
        price = cells.pop("price", math.nan)
        if "scale" in cells or "std" in cells:
            cells.pop("tolerance", None)  # Beside a scale or a std, it is only a remark.
        elif "%" in headings.get("tolerance", "") and "%" not in cells.get("tolerance", "%"):
            cells["tolerance"] = cells["tolerance"].replace("/", "%/") + "%"
        row = ListedGrade(i + 1, name, grade, price, cells)
        if trouble := next(_troubles(row), None):
            raise InputError(f"Row {row.position} of the price list {trouble}.")
        keys = {
            key: cell.replace(",", ".") if isinstance(cell, str) else cell
            for key, cell in cells.items()
        }
        rows.append(row._replace(grade=grade or _default_name(cells), keys=keys))
    notices = [
        f"Column {name!r} {notice}"
        for field, name in headings.items()
        if field in ("price", "scale")
        for notice in table.columns[name].notices
    ]
    unused = [
        repr(name)
        for name, column in table.columns.items()
        if name not in headings.values() and not column.missing.all()
    ]
    if unused:
        notices.append(
            f"The plan does not use {listed(unused)}. A grade can change {', '.join(_KEYS)}."
        )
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
    needed = {"input": ["input"], "scale or std or other key": _KEYS, "price": ["price"]}
    for what, fields in needed.items():
        if headings.keys().isdisjoint(fields):
            raise InputError(
                f"The price list has no column {what}, only "
                f"{listed([repr(name) for name in table.columns])}. {_FORM}"
            )
    return headings


def _cells(field: str, name: str, column: Column) -> list[Any]:
    """A column's values, with None where they are missing.

    A key's cell with a prefix or a unit stays text, since only its input's unit tells them apart.
    """
    texts = as_categories(column)
    is_plain = field in ("price", "scale")
    if problem := column.problem if is_plain else texts.problem:
        raise InputError(f"In the price list, column {name!r} {problem}")
    if is_plain and column.kind != "number" and not column.missing.all():
        raise InputError(f"In the price list, column {name!r} is not all numbers. Correct it.")

    def cell(i: int) -> str | float | None:
        text = None if texts.missing[i] else texts.labels[texts.values[i]]
        if text is None or field in _TEXTS:
            return text
        if column.kind == "number" and (is_plain or is_number(text)):
            return None if column.missing[i] else float(column.values[i])
        return None if is_missing(text) else text

    return list(map(cell, range(len(column.values))))


def _troubles(row: ListedGrade) -> Iterator[str]:
    """What is wrong with a row, each as the end of a sentence."""
    if not row.input:
        yield "names no input. Say which input the grade is for"
    if not row.price >= 0:
        yield f"({row.input}) has no price, or a negative one. Give zero or more"
    if "scale" in row.keys and "std" in row.keys:
        yield f"({row.input}) has a scale and a std. Give one of them, not both"
    if "scale" in row.keys and "shape" in row.keys:
        yield (
            f"({row.input}) has a shape and a scale, but a scale here is a factor on the spread. "
            "Give the grade's mean and std instead"
        )
    if not row.keys:
        yield f"({row.input}) changes nothing. Give its tolerance, mean, std, scale or other key"
    for cell in row.keys.values():
        if isinstance(cell, str) and _THOUSANDS.search(cell):
            yield f"({row.input}) has {cell!r}, whose comma may mark thousands. Use a point"


def _default_name(cells: dict[str, Any]) -> str | None:
    """A lone tolerance names its grade, as in "1%". Otherwise the plan shows what it changes."""
    return cells["tolerance"] if cells.keys() == {"tolerance"} else None
