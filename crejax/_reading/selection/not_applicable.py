"""Inputs that apply to only some rows.

Such an input is blank wherever another column, its switch, has certain values: `momentum` is blank
wherever `optimizer` is "adam". Those blanks become a level of the input, so that their rows are
kept. A switch is accepted only if blanks placed at random would rarely fit it so well.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from math import lgamma, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from crejax._reading.selection.identifiers import MIN_CLUSTERS, words_of
from crejax._reading.table import NOT_APPLICABLE, Column
from crejax._reading.values.columns import as_categories

_Mask = Bool[np.ndarray, " n"]

# The accepted chance of taking random gaps for a switch. A lower one needs more runs to find one.
_SIGNIFICANCE_LEVEL = 0.01
# A numeric switch with more values acts only through a threshold, not through its levels.
_MAX_SWITCH_LEVELS = 100
# A threshold must explain this share of the blanks. Gaps that only grow likelier towards one end
# of a column also finish in a few consecutive blanks.
_MIN_THRESHOLD_SHARE = 0.9
# Names and labels that report how a run ended. The blanks of a failed run are truly missing.
_OUTCOME_NAME = re.compile(
    r"converged|success(ful)?|succeeded|failed|crashed|error|exit(code)?|returncode|status|ok"
)
_FAILURE = re.compile(
    r"fail|\berror|crash|abort|diverg|time.?out|timed.out|prun|kill|(un|not.?|non.?)converg", re.I
)


class _Rule(NamedTuple):
    """A claim that an input is blank in `rows`, where `switch` has the described `values`.

    `log_choices` is the log of the number of such rules, which corrects for multiple testing.
    """

    switch: str
    rows: _Mask
    log_choices: float
    values: str


class _Switch:
    """A column that may switch inputs off, by its levels or by a threshold."""

    def __init__(self, name: str, column: Column) -> None:
        self.name = name
        self.column = column

    @cached_property
    def _levels(self) -> Column | None:
        """The column as categories, or None if it has too many. Its first rows are tried first."""
        column = self.column
        if column.kind == "number":
            for rows in (slice(1000), slice(None)):
                if len(np.unique(column.values[rows][~column.missing[rows]])) > _MAX_SWITCH_LEVELS:
                    return None
        return as_categories(replace(column, categories=None))

    @cached_property
    def _extreme_rows(self) -> dict[str, int]:
        """The rows of the smallest and largest value, from which a threshold could start.

        A sorted column has none: it would seem to explain any column that merely ends early.
        """
        rows = np.flatnonzero(~self.column.missing)
        values = self.column.values[rows]
        if self.column.kind != "number" or (values[1:] > values[:-1]).all():
            return {}
        return {"below": rows[values.argmin()], "above": rows[values.argmax()]}

    def rules(self, blank: _Mask, among: _Mask) -> Iterator[_Rule]:
        """The rules that select only blank rows, as far as the rows `among` go."""
        sides = [side for side, row in self._extreme_rows.items() if blank[row]]
        if self._levels is None and not sides:
            return
        present = among & ~self.column.missing
        filled = present & ~blank
        if not filled.any():
            return
        if (levels := self._levels) is not None:
            seen, used = (
                np.bincount(levels.values[rows], minlength=len(levels.labels)) > 0
                for rows in (present, filled)
            )
            off = seen & ~used
            off[off] = [not _FAILURE.search(levels.labels[i]) for i in np.flatnonzero(off)]
            if off.any():
                rows = off[levels.values] & ~levels.missing
                log_choices = _log_choose(int(seen.sum()), int(off.sum()))
                yield _Rule(
                    self.name, rows, log_choices, self._describe(levels.labels, off, seen & ~off)
                )
        for side in sides:
            values = self.column.values
            threshold = values[filled].min() if side == "below" else values[filled].max()
            rows = (
                values < threshold if side == "below" else values > threshold
            ) & ~self.column.missing
            if (rows & present).sum() >= _MIN_THRESHOLD_SHARE * (present & blank).sum() > 0:
                yield _Rule(self.name, rows, log(2 * present.sum()), f"{side} {threshold:.6g}")

    def _describe(self, labels: tuple[str, ...], off: np.ndarray, on: np.ndarray) -> str:
        """The levels that switch the input off, or those that do not if they are fewer."""
        negated = off.sum() > max(on.sum(), 3)
        show = repr if self.column.kind == "category" else str
        shown = [show(labels[i]) for i in np.flatnonzero(on if negated else off)]
        text = " or ".join(shown[:6]) + (", and so on" if len(shown) > 6 else "")
        return f"not {text}" if negated else text


class Switches:
    """The columns that may decide whether an input applies, judged on the successful runs."""

    def __init__(
        self, columns: Mapping[str, Column], identifiers: Mapping[str, Column], succeeded: _Mask
    ) -> None:
        self._columns = columns
        self._identifiers = identifiers
        self._succeeded = succeeded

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
        if column.problem or not (blank & self._succeeded).any():
            return column
        rules = self._explain(name, blank, self._succeeded)
        if not rules:
            return column
        independent = self._one_row_per_cluster(blank, rules)
        if independent is not None and not self._explain(name, blank, independent):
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

    def _explain(self, name: str, blank: _Mask, among: _Mask) -> list[_Rule]:
        """Choose rules for the blanks greedily; return none if they are not significant.

        A rule's score is minus the log of the hypergeometric probability that blanks placed at
        random would cover all of its rows, with a Bonferroni correction for the rules and switches
        that could have been chosen.
        """
        rules = []
        evidence = 0.0
        while gaps := int((blank & among).sum()):
            count = int(among.sum())
            scored = []
            for switch in self._switches:
                for rule in switch.rules(blank, among) if switch.name != name else ():
                    covered = int((rule.rows & among).sum())
                    minus_log_p = _log_choose(count, gaps) - _log_choose(
                        count - covered, gaps - covered
                    )
                    score = minus_log_p - rule.log_choices - log(len(self._switches))
                    scored.append((score, covered, rule))
            if not scored:
                break
            score, covered, rule = max(scored, key=lambda entry: entry[0])
            if score <= 0 and not (rules and covered == gaps):
                break
            rules.append(rule)
            evidence = evidence + max(score, 0)
            among = among & ~rule.rows
        return rules if evidence > -log(_SIGNIFICANCE_LEVEL) else []

    def _one_row_per_cluster(self, blank: _Mask, rules: list[_Rule]) -> _Mask | None:
        """The first row of each cluster, if the rows form clusters that share their blanks.

        A gap that is copied to every time step of a run is evidence only once.
        """
        used = {rule.switch for rule in rules}
        continuous = [
            column
            for name, column in self._columns.items()
            if name not in used and column.values.dtype.kind == "f"
        ]
        rows = np.flatnonzero(self._succeeded)
        for column in (*self._identifiers.values(), *continuous):
            if column.missing[rows].any():
                continue
            _, firsts, cluster = np.unique(
                column.values[rows], return_index=True, return_inverse=True
            )
            repeats = MIN_CLUSTERS <= len(firsts) <= len(rows) / 2
            if repeats and (blank[rows[firsts]][cluster] == blank[rows]).all():
                return np.isin(np.arange(len(blank)), rows[firsts])
        return None


def _with_level(column: Column, rows: _Mask) -> Column:
    """The column with "does not apply" in `rows`: a new label, or a number below the rest."""
    if column.kind == "category":
        labels = tuple(dict.fromkeys((*column.labels, NOT_APPLICABLE)))
        codes = np.where(rows, labels.index(NOT_APPLICABLE), column.values).astype(np.int32)
        return replace(column, values=codes, labels=labels, boolean=False)
    values = column.values.copy()
    low = values[~column.missing].min().item()
    high = values[~column.missing].max().item()
    # A quarter of the range below: distinct, yet close enough to keep the column's scale.
    if values.dtype.kind == "f":
        below = low - ((high / 4 - low / 4) or abs(low) or 1)
        below = min(below, np.nextafter(values.dtype.type(low), -np.inf))
    elif (below := low - max((high - low) // 4, 1)) < np.iinfo(values.dtype).min:
        values = values.astype(np.float64)
    values[rows] = below
    return replace(column, values=values, categories=None)


def _log_choose(count: int, chosen: int) -> float:
    return lgamma(count + 1) - lgamma(chosen + 1) - lgamma(count - chosen + 1)
