"""Inputs that apply to only some rows: blank wherever another column, a switch, says so."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from math import lgamma, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from crejax._reading.selection.identifiers import words_of
from crejax._reading.table import NOT_APPLICABLE, Column
from crejax._reading.values.columns import as_categories

Rows = Bool[np.ndarray, " n"]

_FALSE_ALARMS = 0.01
_MOST_LEVELS = 100
_FEWEST_UNITS = 8
_OUTCOME_NAME = re.compile(
    r"converged|success(ful)?|succeeded|failed|crashed|error|exit(code)?|returncode|status|ok"
)
_FAILURE = re.compile(
    r"fail|\berror|crash|abort|diverg|time.?out|timed.out|prun|kill|(un|not.?|non.?)converg", re.I
)


class _Rule(NamedTuple):
    """The rows at some values of a switch. `choices` is the log of the number of such rules."""

    switch: str
    rows: Rows
    choices: float
    values: str


class _Switch:
    def __init__(self, name: str, column: Column) -> None:
        self.name, self.column = name, column

    @cached_property
    def _levels(self) -> Column | None:
        column = self.column
        if column.kind == "number":
            for some in (slice(1000), slice(None)):
                if len(np.unique(column.values[some][~column.missing[some]])) > _MOST_LEVELS:
                    return None
        return as_categories(replace(column, categories=None))

    @cached_property
    def _ends(self) -> dict[str, int]:
        """The rows of the extremes. Not of a sorted column, beside which a short one ends."""
        rows = np.flatnonzero(~self.column.missing)
        values = self.column.values[rows]
        if self.column.kind != "number" or (values[1:] > values[:-1]).all():
            return {}
        return {"below": rows[values.argmin()], "above": rows[values.argmax()]}

    def rules(self, blank: Rows, among: Rows) -> Iterator[_Rule]:
        """Those under which every row of `among` is blank."""
        ends = [side for side, row in self._ends.items() if blank[row]]
        if self._levels is None and not ends:
            return
        known = among & ~self.column.missing
        filled = known & ~blank
        if not filled.any():
            return
        if (levels := self._levels) is not None:
            seen, used = (
                np.bincount(levels.values[rows], minlength=len(levels.labels)) > 0
                for rows in (known, filled)
            )
            off = seen & ~used
            off[off] = [not _FAILURE.search(levels.labels[i]) for i in np.flatnonzero(off)]
            if off.any():
                rows = off[levels.values] & ~levels.missing
                choices = _log_choose(int(seen.sum()), int(off.sum()))
                yield _Rule(self.name, rows, choices, self._spoken(levels.labels, off, seen & ~off))
        for side in ends:
            values = self.column.values
            edge = values[filled].min() if side == "below" else values[filled].max()
            rows = (values < edge if side == "below" else values > edge) & ~self.column.missing
            # Gaps that only grow likelier towards one end also finish in a few blanks.
            if (rows & known).sum() >= 0.9 * (known & blank).sum() > 0:
                yield _Rule(self.name, rows, log(2 * known.sum()), f"{side} {edge:.6g}")

    def _spoken(self, labels: tuple[str, ...], off: np.ndarray, on: np.ndarray) -> str:
        shorter = off.sum() > max(on.sum(), 3)
        show = repr if self.column.kind == "category" else str
        shown = [show(labels[i]) for i in np.flatnonzero(on if shorter else off)]
        return f"{'not ' * bool(shorter)}{' or '.join(shown[:6])}{', and so on' * (len(shown) > 6)}"


class Switches:
    """The columns that may decide whether an input applies, judged on the runs that `worked`."""

    def __init__(
        self, columns: Mapping[str, Column], identifiers: Mapping[str, Column], worked: Rows
    ) -> None:
        self._columns, self._identifiers, self._worked = columns, identifiers, worked

    @cached_property
    def _switches(self) -> list[_Switch]:
        return [
            _Switch(name, column)
            for name, column in self._columns.items()
            if column.kind != "date"
            and not (column.problem or column.missing.all())
            and not any(map(_OUTCOME_NAME.fullmatch, words_of(name)))
        ]

    def applied(self, name: str, column: Column) -> Column:
        """The column with a level of its own for the blanks that switches explain."""
        blank = column.missing
        if column.problem or not (blank & self._worked).any():
            return column
        rules = self._explain(name, blank, self._worked)
        units = self._one_row_a_unit(blank, rules) if rules else None
        if not rules or (units is not None and not self._explain(name, blank, units)):
            return column
        rows = blank & np.any([rule.rows for rule in rules], axis=0)
        where = ", or ".join(f"{rule.switch!r} is {rule.values}" for rule in rules)
        notice = (
            f"is blank wherever {where}. Those {rows.sum():,} rows are kept, with "
            f"{NOT_APPLICABLE!r} as a level of its own."
        )
        # Of nested switches the innermost is named, which is itself blank most often.
        nearest = max(rules, key=lambda rule: self._columns[rule.switch].missing.sum())
        return replace(
            _with_level(column, rows),
            missing=blank & ~rows,
            not_applicable=rows,
            applies_by=nearest.switch,
            notices=(*column.notices, notice),
        )

    def _explain(self, name: str, blank: Rows, among: Rows) -> list[_Rule]:
        """Rules for the blanks, the most telling first; none if chance could have done as well."""
        rules, evidence = [], 0.0
        while gaps := int((blank & among).sum()):
            count, scored = int(among.sum()), []
            for switch in self._switches:
                for rule in switch.rules(blank, among) if switch.name != name else ():
                    met = int((rule.rows & among).sum())
                    surprise = _log_choose(count, gaps) - _log_choose(count - met, gaps - met)
                    scored.append((surprise - rule.choices - log(len(self._switches)), met, rule))
            if not scored:
                break
            score, met, rule = max(scored, key=lambda one: one[0])
            if score <= 0 and not (rules and met == gaps):
                break
            rules.append(rule)
            evidence, among = evidence + max(score, 0), among & ~rule.rows
        return rules if evidence > -log(_FALSE_ALARMS) else []

    def _one_row_a_unit(self, blank: Rows, rules: list[_Rule]) -> Rows | None:
        """One gap that is copied to every step of its run is still only one gap."""
        used = {rule.switch for rule in rules}
        measured = [
            column
            for name, column in self._columns.items()
            if name not in used and column.values.dtype.kind == "f"
        ]
        rows = np.flatnonzero(self._worked)
        for column in (*self._identifiers.values(), *measured):
            if column.missing[rows].any():
                continue
            _, firsts, unit = np.unique(column.values[rows], return_index=True, return_inverse=True)
            repeats = _FEWEST_UNITS <= len(firsts) <= len(rows) / 2
            if repeats and (blank[rows[firsts]][unit] == blank[rows]).all():
                return np.isin(np.arange(len(blank)), rows[firsts])
        return None


def _with_level(column: Column, rows: Rows) -> Column:
    if column.kind == "category":
        labels = tuple(dict.fromkeys((*column.labels, NOT_APPLICABLE)))
        codes = np.where(rows, labels.index(NOT_APPLICABLE), column.values).astype(np.int32)
        return replace(column, values=codes, labels=labels, boolean=False)
    values = column.values.copy()
    low, high = values[~column.missing].min().item(), values[~column.missing].max().item()
    # Clear of the others, yet near enough to leave a model's scaling of the column as it is.
    if values.dtype.kind == "f":
        below = low - ((high / 4 - low / 4) or abs(low) or 1)
        below = min(below, np.nextafter(values.dtype.type(low), -np.inf))
    elif (below := low - max((high - low) // 4, 1)) < np.iinfo(values.dtype).min:
        values = values.astype(np.float64)
    values[rows] = below
    return replace(column, values=values, categories=None)


def _log_choose(count: int, chosen: int) -> float:
    return lgamma(count + 1) - lgamma(chosen + 1) - lgamma(count - chosen + 1)
