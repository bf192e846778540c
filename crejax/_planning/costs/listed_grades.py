"""One input's rows of a price list, as the distributions that they give it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from crejax._distributions.description import naming
from crejax._distributions.files.toml_tolerances import deviations_in, number_in
from crejax._distributions.marginals import Marginal, rigidity
from crejax._distributions.quantile_maps import has_same_shape, scale_between
from crejax._distributions.restating import family_keeper, restated, table_of
from crejax._distributions.tightening import adjusted
from crejax._distributions.tolerances import DEFAULT_SIGMAS, is_in_percent, stated_of, tolerance_of
from crejax._errors import InputError, listed
from crejax._planning.costs.grades import Grades, Replacement
from crejax._reading.selection.names import fold
from crejax._records.plan import Grade

_TYPED_PRECISION = 0.005  # A share of the spread, since numbers are typed with about three digits.
_ROUNDING = 1e-6  # The share of the spread by which two computations of a number may differ.
_COMPARED_QUANTILES = (0.01, 0.25, 0.5, 0.75, 0.99)


class ListedGrade(NamedTuple):
    """One row of the list. `keys` has the cells that describe the grade, without the blanks."""

    position: int
    input: str
    grade: str | None
    price: float
    keys: dict[str, Any]

    def is_pattern_for(self, name: str) -> bool:
        return fold(self.input) != fold(name)


class _Candidate(NamedTuple):
    """A row with its distribution, and whether a scale alone describes that."""

    row: ListedGrade
    marginal: Marginal
    scale: float
    is_scale: bool


def grades_of(
    today: Marginal, rows: Sequence[ListedGrade], is_moved: bool, keep_family: bool
) -> tuple[Grades | tuple[Replacement, ...], list[str]]:
    """The input's grades, and warnings about its rows.

    The grades are a `Grades` if all of them are plain scales. Each warning completes a sentence
    that begins "the price list".
    """
    warnings = []
    wider = []
    todays_row = None
    candidates: list[_Candidate] = []
    # Of equal grades, one that names the input wins over a pattern's, and then the cheaper.
    for row in sorted(rows, key=lambda row: (row.is_pattern_for(today.name), row.price)):
        named = f" ({row.grade!r})" if row.grade else ""
        with naming(today.name, f"the price list, row {row.position}{named}"):
            candidate = _candidate(today, row, is_moved, keep_family)
            warnings += _about_tolerance(today, candidate, is_moved)
        new = candidate.marginal
        if _are_alike(today, new, 0.0 if "scale" in row.keys else _TYPED_PRECISION):
            todays_row = todays_row or row
        elif candidate.scale > 1 and not _is_elsewhere(today, new):
            wider.append(f"row {row.position}{named}")
        elif not any(_are_alike(other.marginal, new, _ROUNDING) for other in candidates):
            candidates.append(candidate)
    if wider:
        warnings.append(
            f"offers {listed(wider)}, looser than today and no different in size. A plan never "
            "buys that. Correct the spread, give the grade's mean or nominal, or remove the row."
        )
    grades = [Replacement(Grade(scale=1.0, price=0.0, name=todays_row and todays_row.grade), today)]
    paid = todays_row.price if todays_row else 0.0
    for row, marginal, scale, _ in sorted(candidates, key=lambda c: (c.row.price, -c.scale)):
        grade = Grade(scale=scale, price=max(row.price - paid, 0.0), name=row.grade)
        if table := table_of(marginal):
            grade["distribution"] = table
        grades.append(Replacement(grade, marginal))
    if not all(candidate.is_scale for candidate in candidates):
        return tuple(grades), warnings
    prices = {grade["scale"]: grade["price"] for grade, _ in grades}
    names = {grade["scale"]: grade["name"] for grade, _ in grades if grade["name"]}
    return Grades(prices, names=names), warnings


def _candidate(today: Marginal, row: ListedGrade, is_moved: bool, keep_family: bool) -> _Candidate:
    """The row's distribution: today's with the row's keys, and then scaled to any scale or std."""
    keys = dict(row.keys)
    scale = keys.pop("scale", None)
    if not math.isfinite(today.mean):
        raise InputError("It has no mean to tighten about. Truncate its distribution.")
    if row.keys.keys() != {"scale"} and not today.std < math.inf:
        raise InputError("It has no standard deviation to compare with. Give its scales.")
    if is_moved and not keys.keys().isdisjoint({"nominal", "mean", "median"}):
        raise InputError(
            "The grade sets the input's size, and so does move. Leave it out of one of them."
        )
    std = keys.pop("std") if _is_std_a_scale(today, keys) else None
    new = Marginal(today.name, restated(today, keys))
    if not (math.isfinite(new.mean) and (new.std < math.inf or not keys)):
        raise InputError("The grade has no finite mean and spread. Check its numbers.")
    if rigidity(new) != rigidity(today) or (std is not None and not new.std):
        raise InputError("A grade cannot make an input constant or discrete, or a constant vary.")
    if std is not None:
        scale = number_in("std", std, stated_of(today.distribution).unit) / new.std
    if scale is not None:
        if not 0 < scale < math.inf:
            raise InputError("Its std or scale is zero or negative. Give one above zero.")
        keeper = family_keeper(new) if keep_family else None
        new = Marginal(today.name, keeper(scale, 0.0) if keeper else adjusted(new, scale, 0.0))
        if not keys:
            return _Candidate(row, new, scale, is_scale=True)
    if table_of(today) is None and _is_shifted_through_zero(today, new):
        raise InputError(
            "The input is skewed and of no named family, so the grade would shift it below zero. "
            "Give a scale too, in proportion to the mean, or state its distribution, as with "
            "--distributions."
        )
    is_scale = keys.keys() == {"tolerance"} and _is_centred(today, new)
    return _Candidate(row, new, scale_between(today, new), is_scale)


def _is_std_a_scale(today: Marginal, keys: dict[str, Any]) -> bool:
    """Whether the row's std sets a scale, and is not a parameter of the family.

    It is a parameter only beside other parameters, and in a family that has it.
    """
    if "std" not in keys or len(keys) == 1:
        return "std" in keys
    return "distribution" not in keys and ("nominal" in keys or table_of(today) is None)


def _is_shifted_through_zero(today: Marginal, new: Marginal) -> bool:
    """Whether a positive input with a long tail, such as a failure rate, would turn negative."""
    is_skewed = today.mean < DEFAULT_SIGMAS * today.std
    lowest = _COMPARED_QUANTILES[:1]
    rounding = _TYPED_PRECISION * abs(new.mean)
    return is_skewed and today.quantile(lowest)[0] > 0 and new.quantile(lowest)[0] < -rounding


def _is_centred(today: Marginal, new: Marginal) -> bool:
    return abs(new.mean - today.mean) <= _ROUNDING * today.std and has_same_shape(today, new)


def _are_alike(first: Marginal, second: Marginal, precision: float) -> bool:
    quantiles = first.quantile(_COMPARED_QUANTILES)
    differences = np.abs(second.quantile(_COMPARED_QUANTILES) - quantiles)
    return bool((differences <= precision * np.ptp(quantiles) / 2).all())


def _is_elsewhere(today: Marginal, new: Marginal) -> bool:
    """Whether both the mean and the median have moved, since widening may keep either."""
    quartiles = today.quantile([0.25, 0.5, 0.75])
    distances = [new.mean - today.mean, new.quantile([0.5])[0] - quartiles[1]]
    return bool(np.abs(distances).min() > _TYPED_PRECISION * np.ptp(quartiles))


def _about_tolerance(today: Marginal, candidate: _Candidate, is_moved: bool) -> Iterator[str]:
    """Warnings that a grade's tolerance may not mean what today's does."""
    keys = candidate.row.keys
    if "tolerance" not in keys or "distribution" in keys:
        return
    percent = deviations_in(keys["tolerance"], stated_of(today.distribution).unit)[2]
    today_in_percent = is_in_percent(today.distribution)
    if tolerance_of(today.distribution, today.mean, today.std).shape == "other":
        yield (
            "gives tolerances, and the inputs have none. Each is taken as 3 standard deviations. "
            "If that is wrong, give the inputs by nominal and tolerance."
        )
    if today_in_percent and not percent:
        yield (
            "gives tolerances without a percent sign, though today's are in percent. They are "
            "taken in the input's own unit. A workbook keeps the sign only in cells of text."
        )
    if is_moved and percent and not today_in_percent and candidate.is_scale:
        yield (
            "gives tolerances in percent, though today's are not. They are taken at today's "
            "nominal value, and do not follow its move. Give today's in percent too."
        )
